"""The fruit's own frame, and its solid in that frame."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.errors import InputError
from modelling.nurbs.tessellation import tessellate
from turnscan.elements.solids import NurbsSolid
from turnscan.exchange.step import write_step
from turnscan.exchange.stl import write_stl

SOLID_FILES = ["centred.step", "centred.stl"]
FACETS_ACROSS = 20  # the diameter: a few thousand triangles, which lose about 0.3% of the volume


def fruit_frame(report: dict[str, Any], result: Path) -> np.ndarray:
    """The motion that takes the centroid to the origin, and width, thickness and length to x, y and z."""
    try:
        rotation = np.array([report["axes"][name] for name in ("width", "thickness", "length")], float)
        return motion(rotation, report["centroid_mm"])
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"--centred needs the axes that `reconstruct` writes, and {result} has none.") from error


def motion(axes: np.ndarray, origin_mm: np.ndarray) -> np.ndarray:
    """(4, 4) into the frame with these rows as its axes."""
    return np.r_[np.c_[axes, -axes @ origin_mm], [[0, 0, 0, 1]]]


def moved(points_mm: np.ndarray, by: np.ndarray) -> np.ndarray:
    return points_mm @ by[:3, :3].T + by[:3, 3]


def write_solid(folder: Path, solid: NurbsSolid, mesh_from_result: np.ndarray, name: str) -> None:
    surface = replace(solid.surface, points=moved(solid.surface.points, mesh_from_result))
    light = tessellate(surface, edge_mm=solid.body.size_mm / FACETS_ACROSS)
    write_step(folder / SOLID_FILES[0], [surface], name=name)
    write_stl(folder / SOLID_FILES[1], light.vertices_mm, light.faces)
