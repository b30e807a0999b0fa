"""From a result's body to a clump's files."""

import json
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from acquisition.errors import InputError
from modelling.inertia import inertia_of, principal
from modelling.mesh import Mesh
from modelling.vectors import length, unit
from turnscan.elements.centred import motion, moved
from turnscan.elements.clumps.fitting import fit_spheres
from turnscan.elements.clumps.lammps import write_molecule
from turnscan.elements.clumps.picture import draw_clump
from turnscan.elements.clumps.spheres import Spheres
from turnscan.elements.sources import read_body, result_warnings
from turnscan.exchange.results import PathLike, numbered, whole_folder
from turnscan.exchange.stored import read_report

VERSION = 1
MOST_SPHERES = 1000  # the fit's time and memory go as the square
POINTS, POINTS_EACH = 5000, 20  # of the fruit's surface: at least so many, and so many for each sphere
WATER_KG_M3 = 1000.0  # the density that is assumed
FRUIT_KG_M3 = (100, 3000)  # a density outside these suggests a slip of the unit
G_MM3_PER_KG_M3 = 1e-6
MOMENT_TOLERANCE_PCT, SURFACE_TOLERANCE_PCT = 5, 2  # a clump that is further from the fruit gets a warning
MOST_COMPARED = 5000  # points of the clump's surface


def clump_result(
    result: PathLike,
    *,
    out: PathLike | None = None,
    spheres: int = 50,
    mass_g: float | None = None,
    density_kg_m3: float | None = None,
) -> dict[str, Any]:
    """Fit overlapping spheres to a result's body, and write clump.csv, clump.json, clump.mol and clump.png into `out`.

    The keywords are the flags of `turnscan clump`. Gives the content of clump.json, with `folder` added.
    Raises `InputError` for bad input; nothing is written then.
    """
    result, out = Path(result), Path(out) if out else numbered("clump")
    _check_options(spheres, mass_g, density_kg_m3)
    report = read_report(result) if (result / "report.json").is_file() else {}
    body = read_body(result, report)
    volume_mm3, _, centroid_mm, second_mm5 = body.moments
    moments_mm5, axes = principal(inertia_of(second_mm5))
    clump_from_result = motion(axes, centroid_mm)
    fruit = Mesh(moved(body.vertices_mm, clump_from_result), body.faces)
    clump = _clump(fruit, int(spheres), volume_mm3, body.size_mm)
    mass_g, mass_from = _mass(volume_mm3, mass_g, density_kg_m3, report)
    figures = {
        "version": VERSION,
        "spheres": int(spheres),
        "mass_g": mass_g,
        "mass_from": mass_from,
        "density_kg_m3": mass_g / volume_mm3 / G_MM3_PER_KG_M3,
        "volume_mm3": volume_mm3,
        "diameter_mm": body.size_mm,
        "principal_moments_mm5": moments_mm5.tolist(),
        "principal_moments_g_mm2": (moments_g_mm2 := moments_mm5 * mass_g / volume_mm3).tolist(),
        **_errors(clump, fruit, volume_mm3, moments_mm5, body.size_mm),
        "clump_from_result": clump_from_result.tolist(),
    }
    figures["warnings"] = result_warnings(report, "clump") + _warnings(figures)
    with whole_folder(out, keep_earlier=True) as folder:
        rows = np.c_[clump.centres_mm, clump.radii_mm]
        np.savetxt(folder / "clump.csv", rows, "%.9g", ",", header="x_mm,y_mm,z_mm,radius_mm", comments="")
        (folder / "clump.json").write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")
        write_molecule(folder / "clump.mol", clump, mass_g, moments_g_mm2)
        (folder / "clump.png").write_bytes(cv2.imencode(".png", draw_clump(clump, fruit)[..., ::-1])[1].tobytes())
    return {**figures, "folder": str(out)}


def _check_options(spheres: int, mass_g: float | None, density_kg_m3: float | None) -> None:
    if spheres not in range(1, MOST_SPHERES + 1):
        raise InputError(f"--spheres must be a whole number from 1 to {MOST_SPHERES}, not {spheres!r}.")
    for flag, value in (("--mass-g", mass_g), ("--density-kg-m3", density_kg_m3)):
        if value is not None and not 0 < value < np.inf:
            raise InputError(f"{flag} must be positive, not {value:g}.")
    if mass_g and density_kg_m3:
        raise InputError("Give --mass-g or --density-kg-m3, not both: each fixes the other.")


def _clump(fruit: Mesh, count: int, volume_mm3: float, size_mm: float) -> Spheres:
    """With the largest sphere first."""
    fitted = fit_spheres(*_samples(fruit, max(POINTS, POINTS_EACH * count), seed=0), count, size_mm)
    order = np.argsort(-fitted.radii_mm)
    fitted = Spheres(fitted.centres_mm[order], fitted.radii_mm[order]).with_volume(volume_mm3)
    return Spheres(fitted.centres_mm - fitted.moments()[1], fitted.radii_mm)


def _samples(fruit: Mesh, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Points of the surface, even by area and in random order, and their normals."""
    random, totals = np.random.default_rng(seed), np.cumsum(length(fruit.face_areas))
    faces = totals.searchsorted((random.permutation(count) + random.random(count)) / count * totals[-1])
    weights = random.dirichlet(np.ones(3), count)
    return np.einsum("ij,ijk->ik", weights, fruit.vertices_mm[fruit.faces[faces]]), unit(fruit.face_areas[faces])


def _mass(
    volume_mm3: float, mass_g: float | None, density_kg_m3: float | None, report: dict[str, Any]
) -> tuple[float, str]:
    if mass_g:
        return float(mass_g), "--mass-g"
    if density_kg_m3:
        return density_kg_m3 * G_MM3_PER_KG_M3 * volume_mm3, "--density-kg-m3"
    if report.get("mass_g"):
        return report["mass_g"], "report.json"
    return WATER_KG_M3 * G_MM3_PER_KG_M3 * volume_mm3, "assumed"


def _errors(clump: Spheres, fruit: Mesh, volume_mm3: float, moments_mm5: np.ndarray, size_mm: float) -> dict[str, Any]:
    """The distances run both ways, and from other points of the fruit than those that were fitted."""
    union_mm3, _, inertia_mm5 = clump.moments()
    surface_mm, areas_mm2 = clump.surface()
    some = slice(None, None, len(surface_mm) // MOST_COMPARED + 1)
    from_clump = abs(fruit.distance_mm(surface_mm[some]))
    from_fruit = clump.distances_mm(_samples(fruit, POINTS, seed=1)[0], surface_mm)
    mean_mm = float(np.average(from_clump, weights=areas_mm2[some]) + from_fruit.mean()) / 2
    return {
        "volume_error_pct": 100 * (union_mm3 / volume_mm3 - 1),
        "moment_errors_pct": (100 * (np.linalg.eigvalsh(inertia_mm5) / moments_mm5 - 1)).tolist(),
        "surface_mean_mm": mean_mm,
        "surface_mean_pct": 100 * mean_mm / size_mm,
        "surface_max_mm": float(max(from_clump.max(), from_fruit.max())),
        "pieces": int(clump.pieces()),
    }


def _warnings(figures: dict[str, Any]) -> list[str]:
    worst_pct, density = max(figures["moment_errors_pct"], key=abs), figures["density_kg_m3"]
    checks = {
        f"The result has no mass, so {WATER_KG_M3:g} kg/m^3 is assumed. Give --mass-g or --density-kg-m3.": (
            figures["mass_from"] == "assumed"
        ),
        f"The density is {density:.3g} kg/m^3, which no fruit has. Check the units.": (
            not FRUIT_KG_M3[0] < density < FRUIT_KG_M3[1]
        ),
        f"A principal moment of the spheres' union is {worst_pct:+.1f}% from the fruit's. Give more --spheres.": (
            abs(worst_pct) > MOMENT_TOLERANCE_PCT
        ),
        f"The surface is {figures['surface_mean_pct']:.1f}% of the diameter from the fruit's. Give more --spheres.": (
            figures["surface_mean_pct"] > SURFACE_TOLERANCE_PCT
        ),
        f"The spheres form {figures['pieces']} pieces, with gaps between. Give more --spheres.": figures["pieces"] > 1,
    }
    return [warning for warning, applies in checks.items() if applies]
