"""Made-up fruit, as surfaces and as result folders."""

import json

import numpy as np

from modelling.nurbs.basis import Basis
from modelling.nurbs.surface import Surface
from turnscan.exchange.cad import write_surfaces
from turnscan.reconstruction.body import Body

AROUND, POLAR = np.meshgrid(np.arange(40) * np.pi / 20, np.linspace(np.pi, 0, 30), indexing="ij")


def surface_on(ring, heights):
    points = np.dstack([ring.real, ring.imag, heights])
    return Surface(Basis.uniform(40, periodic=True), Basis.uniform(30), points, np.ones((40, 30)))


def crowned_ball():
    radii = 30 + 4 * (POLAR < 0.3) * (1 + np.cos(10 * AROUND) * (POLAR > 0))
    return surface_on(radii * np.sin(POLAR) * np.exp(1j * (AROUND + 3 * POLAR * (POLAR < 0.3))), radii * np.cos(POLAR))


def apple():
    """Its stem cavity is about 8 mm deep."""
    heights = 30 * np.cos(POLAR) - 13 * np.exp(-((POLAR / 0.35) ** 2))
    return surface_on(np.sin(POLAR) * (35 * np.cos(AROUND) + 31j * np.sin(AROUND)), heights)


def banana():
    """It is bent round the y axis, 70 mm away."""
    ring, turn = 15 * np.sin(POLAR) ** 0.7 * np.exp(1j * AROUND) * (POLAR % np.pi > 0), np.cos(POLAR)
    return surface_on((70 + ring.real) * np.cos(turn) + 1j * ring.imag, (70 + ring.real) * np.sin(turn))


def write_result(folder, surface, **entries):
    folder.mkdir()
    write_surfaces(folder, [surface])
    axes = dict(zip(("width", "thickness", "length"), np.eye(3).tolist(), strict=True))
    report = {"version": 1, "axes": axes, "centroid_mm": Body.exact(surface).moments.centroid_mm.tolist(), **entries}
    (folder / "report.json").write_text(json.dumps(report))
    return folder
