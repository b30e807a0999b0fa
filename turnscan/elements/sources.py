"""What a mesh and a clump take from a result."""

from pathlib import Path
from typing import Any

import numpy as np

from acquisition.errors import InputError
from modelling.mesh import Mesh
from modelling.nurbs.measure import volume
from turnscan.exchange.geomdl_json import read_surface_json
from turnscan.exchange.reading import read_cloud
from turnscan.reconstruction.body import Body

EDGES_ACROSS = 40  # the diagonal of a mesh's box. A longer edge is split, since the vertices stand for the surface
FLAT = 1e-6  # volume over area to the power 1.5; a ball has 0.094


def result_warnings(report: dict[str, Any], product: str) -> list[str]:
    checks = {
        "The verdict on this result is doubtful. Its report.html says why.": report.get("verdict") == "doubtful",
        f"The scale of this result is unknown, so the {product} is not in millimetres.": report.get("metric") is False,
    }
    return [warning for warning, applies in checks.items() if applies]


def read_body(result: Path, report: dict[str, Any]) -> Body:
    """The body that was measured: the NURBS solid, or else the closed mesh. `result` may be a mesh's own file."""
    if result.is_file():
        return _closed_mesh(result)
    if report.get("model") != "fused" and (result / "model.json").is_file():
        surfaces = read_surface_json(result / "model.json")
        if len(surfaces) == 1 and (surface := surfaces[0]).closed:
            return Body.exact(surface if volume(surface) > 0 else surface.reversed())
    if not (result / "model.stl").is_file():
        raise InputError(f"{result} has no solid in model.json or model.stl. Give the folder that `reconstruct` wrote.")
    return _closed_mesh(result / "model.stl")


def _closed_mesh(path: Path) -> Body:
    from trimesh.remesh import subdivide_to_size

    cloud = read_cloud(path, unit_mm=1)
    if cloud.faces is None or not _is_closed(given := Mesh(cloud.points_mm, cloud.faces)):
        raise InputError(f"{path} is not a closed mesh, so it has no volume to fill with spheres.")
    faces = given.faces if given.volume_mm3 > 0 else given.faces[:, ::-1]
    diagonal_mm = np.linalg.norm(np.ptp(given.vertices_mm, axis=0))
    vertices_mm, faces = subdivide_to_size(given.vertices_mm, faces, diagonal_mm / EDGES_ACROSS)
    return Body(vertices_mm, faces, np.ones(len(vertices_mm), bool), np.zeros(len(vertices_mm)))


def _is_closed(mesh: Mesh) -> bool:
    """Whether each edge is run along as often one way as the other, round some volume."""
    starts, ends, count = mesh.faces.ravel(), np.roll(mesh.faces, -1, axis=1).ravel(), len(mesh.vertices_mm)
    paired = np.array_equal(np.sort(starts * count + ends), np.sort(ends * count + starts))
    return paired and abs(mesh.volume_mm3) > FLAT * mesh.area_mm2**1.5
