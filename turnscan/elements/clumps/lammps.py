"""A clump as a molecule file of LAMMPS, in SI units."""

from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

from turnscan.elements.clumps.spheres import Spheres

VERSION = 1
METRE_MM, KILOGRAM_G = 1000, 1000
SLACK = 1e-6  # of the balance, so that there is an answer for two or three spheres, which cannot surround the origin
EVEN_SHARE = 1e-6  # of the mass is spread evenly, since LAMMPS refuses a sphere with none


def write_molecule(path: Path, spheres: Spheres, mass_g: float, moments_g_mm2: np.ndarray) -> None:
    """The header has the fruit's own mass, centroid and inertia, which overlapping spheres would overstate."""
    mass_kg, inertia = mass_g / KILOGRAM_G, moments_g_mm2 / (KILOGRAM_G * METRE_MM**2)
    sections = {
        "Coords": spheres.centres_mm / METRE_MM,
        "Types": np.ones(len(spheres.radii_mm)),
        "Diameters": 2 * spheres.radii_mm / METRE_MM,
        "Masses": mass_kg * _mass_shares(spheres),
    }
    lines = [f"# turnscan clump, version {VERSION}, for `units si` and `atom_style sphere`", ""]
    lines += [f"{len(spheres.radii_mm)} atoms", f"{mass_kg:.9g} mass", "0 0 0 com", f"{_row(inertia)} 0 0 0 inertia"]
    for name, rows in sections.items():
        lines += ["", name, "", *(f"{number} {_row(row)}" for number, row in enumerate(rows, 1))]
    path.write_text("\n".join(lines) + "\n", encoding="ascii", newline="\n")


def _mass_shares(spheres: Spheres) -> np.ndarray:
    """Each sphere's share of the mass. They balance about the origin, or `fix gravity` would turn the clump.

    Of all shares that do, they are the nearest to those of the spheres' volumes, by relative entropy.
    """
    arms, prior = spheres.centres_mm / spheres.radii_mm.max(), 3 * np.log(spheres.radii_mm)

    def dual(tilt: np.ndarray) -> tuple[float, np.ndarray]:
        weights = prior + arms @ tilt
        return logsumexp(weights) + SLACK * tilt @ tilt / 2, softmax(weights) @ arms + SLACK * tilt

    shares = softmax(prior + arms @ minimize(dual, np.zeros(3), jac=True, tol=1e-9).x)
    return (1 - EVEN_SHARE) * shares + EVEN_SHARE / len(shares)


def _row(values: np.ndarray) -> str:
    return " ".join(f"{value:.9g}" for value in np.atleast_1d(values))
