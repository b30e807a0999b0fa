"""A mesh to turn and zoom, in the three.js viewer that comes with trimesh."""

import base64
import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from zipfile import ZipFile

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from modelling.mesh import proper_faces
from turnscan.exchange.glb import cut_open, glb_bytes
from turnscan.report.drawing import view_axes
from turnscan.report.page import data_url, template

MOST_VERTICES = 40_000  # a page with four colourings is then about 3.5 MB
FIELD_DEG = 30.0


@dataclass(frozen=True, eq=False)
class Colouring:
    name: str  # on its button
    colours: np.ndarray  # 8-bit RGB: (V, 3) for the vertices, or a picture that wraps the mesh
    legend: str = ""


def viewer_page(
    vertices: np.ndarray,
    faces: np.ndarray,
    colourings: Sequence[Colouring],
    *,
    up: ArrayLike = (0, 0, 1),
    places: np.ndarray | None = None,
) -> str:
    """A page of its own, for `write_page`. It opens upright, with the first colouring.

    Pictures need the vertices' `places` in them, as a `turnscan.exchange.glb.Wrapping` has them.
    """
    kept, faces = _thinned(vertices, faces)
    attributes = {}
    if places is not None:
        copied, faces, attributes["TEXCOORD_0"] = cut_open(faces, places[kept])
        kept = kept[copied]
    centred = vertices[kept] - (vertices.min(axis=0) + vertices.max(axis=0)) / 2
    upright = Rotation.align_vectors([0, 0, 1], up)[0].apply(centred)
    unit = upright @ view_axes(-60, 25).T / np.linalg.norm(centred, axis=1).max()
    scene = base64.b64encode(glb_bytes(unit, faces, attributes, field_deg=FIELD_DEG)).decode()
    choices = [{"name": one.name, "legend": one.legend} | _paint(one.colours, kept) for one in colourings]
    buttons = template("viewer.html").substitute(colourings=json.dumps(choices).replace("<", "\\u003c"))
    start, end, rest = _trimesh_page().replace("$B64GLTF", scene).rpartition("</body>")
    return start + buttons + end + rest


def _paint(colours: np.ndarray, kept: np.ndarray) -> dict[str, str]:
    if colours.ndim == 3:
        return {"picture": data_url(colours)}
    return {"rgb": base64.b64encode(colours[kept].astype("u1")).decode()}


def _trimesh_page() -> str:
    """Read from trimesh's folder, since the package itself is slow to import."""
    package = find_spec("trimesh")
    assert package and package.origin
    with ZipFile(Path(package.origin).parent / "resources/templates/viewer.zip") as archive:
        return archive.read("viewer.html.template").decode()


def _thinned(vertices: np.ndarray, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which vertices to show, and the faces between them: of a large mesh, one vertex for each cell of a grid."""
    kept = merged = np.arange(len(vertices))
    cell = np.ptp(vertices, axis=0).max() / 200
    while len(kept) > MOST_VERTICES:
        cells = ((vertices - vertices.min(axis=0)) / cell).astype(np.int64) @ [1, 256, 256**2]
        _, kept, merged = np.unique(cells, return_index=True, return_inverse=True)
        cell *= 1.05 * np.sqrt(len(kept) / MOST_VERTICES)
    return kept, proper_faces(merged[faces])
