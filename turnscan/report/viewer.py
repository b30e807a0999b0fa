"""A mesh to turn and zoom, in the three.js viewer that comes with trimesh."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import trimesh
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation
from trimesh.viewer.notebook import scene_to_html

from turnscan.report.drawing import view_axes
from turnscan.report.page import template

MOST_VERTICES = 40_000  # a page with four colourings is then about 3.5 MB
FIELD_DEG = 30.0


@dataclass(frozen=True, eq=False)
class Colouring:
    name: str  # on its button
    colours: np.ndarray  # (V, 3) 8-bit RGB
    legend: str = ""


def viewer_page(
    vertices: np.ndarray, faces: np.ndarray, colourings: Sequence[Colouring], *, up: ArrayLike = (0, 0, 1)
) -> str:
    """A page of its own, for `write_page`. It opens upright, with the first colouring."""
    kept, faces = _thinned(vertices, faces)
    centred = vertices[kept] - (vertices.min(axis=0) + vertices.max(axis=0)) / 2
    upright = Rotation.align_vectors([0, 0, 1], up)[0].apply(centred)
    unit = upright @ view_axes(-60, 25).T / np.linalg.norm(centred, axis=1).max()
    scene = trimesh.Scene(trimesh.Trimesh(unit, faces, process=False))
    scene.set_camera(distance=1.1 / np.sin(np.radians(FIELD_DEG / 2)), center=np.zeros(3), fov=(FIELD_DEG, FIELD_DEG))
    choices = [
        {"name": one.name, "legend": one.legend, "rgb": base64.b64encode(one.colours[kept].astype("u1")).decode()}
        for one in colourings
    ]
    buttons = template("viewer.html").substitute(colourings=json.dumps(choices).replace("<", "\\u003c"))
    start, end, rest = scene_to_html(scene).rpartition("</body>")
    return start + buttons + end + rest


def _thinned(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which vertices to show, and the faces between them: of a large mesh, one vertex for each cell of a grid."""
    kept = merged = np.arange(len(vertices))
    cell = np.ptp(vertices, axis=0).max() / 200
    while len(kept) > MOST_VERTICES:
        cells = ((vertices - vertices.min(axis=0)) / cell).astype(np.int64) @ [1, 256, 256**2]
        _, kept, merged = np.unique(cells, return_index=True, return_inverse=True)
        cell *= 1.05 * np.sqrt(len(kept) / MOST_VERTICES)
    faces = merged[faces]
    return kept, faces[np.all(faces != np.roll(faces, 1, axis=1), axis=1)]
