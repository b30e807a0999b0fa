"""A pressed and a cooling sphere, in closed form and in CalculiX."""

import re
import subprocess
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

import turnscan
from examples import cool, press

RADIUS_MM, PRESSURE_MPA = 30.0, 0.01
TERMS = 30  # of the series for a cooling sphere


def shrinkage_ratio(ball: Path, out: Path, study: press.Study) -> float:
    """How far a sphere with a skin shrinks under even pressure, over Lamé's answer."""
    made = turnscan.mesh(ball, out=out, size_mm=study.size_mm, skin_mm=study.skin_mm)
    blocks = dict(re.findall(r"^\*([A-Z].*)\n([^*]*)", (out / "mesh.inp").read_text(), flags=re.MULTILINE))
    nodes = np.loadtxt(blocks["NODE, NSET=ALL_NODES"].splitlines(), delimiter=",")[:, 1:]
    first, second, third = nodes[:, 0].argmin() + 1, nodes[:, 0].argmax() + 1, nodes[:, 1].argmax() + 1
    (out / "job.inp").write_text(
        f"*INCLUDE, INPUT=mesh.inp\n{press.material_cards(study, [*made['layers']])}\n"
        f"*BOUNDARY\n{first}, 1, 3\n{second}, 2, 3\n{third}, 3\n*STEP\n*STATIC\n*DLOAD\nOUTER, P, {PRESSURE_MPA}\n"
        "*NODE PRINT, NSET=OUTER_NODES\nU\n*END STEP\n"
    )
    subprocess.run(["ccx", "job"], cwd=out, capture_output=True, check=True)
    rows = np.loadtxt(out / "job.dat", skiprows=3)
    outer, moves = nodes[rows[:, 0].astype(int) - 1], rows[:, 1:]
    outwards = np.sum(outer * moves, axis=1) / RADIUS_MM
    return float(np.linalg.lstsq(np.c_[np.ones(len(outer)), outer], outwards)[0][0] / _lame_mm(study))  # less a shift


def _lame_mm(study: press.Study) -> float:
    """The flesh moves by A r, and the skin by B r + C / r²."""
    inner, outer = RADIUS_MM - (study.skin_mm or 0), RADIUS_MM
    flesh, skin = np.array([study.flesh_mpa, study.skin_mpa]) / (1 - 2 * study.poisson)
    shear = 2 * study.skin_mpa / (1 + study.poisson)
    conditions = [[inner, -inner, -(inner**-2)], [flesh, -skin, shear / inner**3], [0, skin, -shear / outer**3]]
    _, b, c = np.linalg.solve(conditions, [0, 0, -PRESSURE_MPA])
    return b * outer + c / outer**2


def cooling_ratios(columns: dict[str, np.ndarray], study: cool.Study) -> np.ndarray:
    """At each step, the core's excess over the air's temperature, over that of the series for a sphere's centre."""
    radius_m = RADIUS_MM / 1000
    biot = study.film * radius_m / study.conductivity
    fourier = (
        60 * columns["minutes"][1:] * study.conductivity / (study.density_kg_m3 * study.specific_heat * radius_m**2)
    )
    ends = np.pi * np.arange(TERMS + 1) + 1e-9
    roots = np.array([brentq(lambda z: z * np.cos(z) + (biot - 1) * np.sin(z), *ends[n : n + 2]) for n in range(TERMS)])
    weights = 4 * (np.sin(roots) - roots * np.cos(roots)) / (2 * roots - np.sin(2 * roots))
    left = (columns["core_c"][1:] - study.air_c) / (study.start_c - study.air_c)
    return left / (np.exp(-np.outer(fourier, roots**2)) @ weights)
