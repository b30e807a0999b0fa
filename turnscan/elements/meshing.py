"""From a result folder's STEP solid to mesh files, with Netgen."""

import json
import os
import shutil
import tempfile
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acquisition.errors import InputError
from modelling.errors import FitError
from turnscan.elements.files import write_inp, write_msh, write_vtu
from turnscan.elements.tetrahedra import Tetrahedra
from turnscan.report.stored import read_report
from turnscan.results import numbered, whole_folder

VERSION = 1
NETGEN_ORDER = [0, 2, 1, 3, 5, 7, 4, 6, 9, 8]  # its tetrahedra are left-handed, and it lists their edges otherwise
ELEMENTS_ACROSS = 12  # by default, over the diameter of the ball of the same volume
CONTACT_SHARE = 1 / 5  # of the size, by default
CONTACT_REACH = 4  # elements of the contact size around a contact point
MOST_ELEMENTS = 5_000_000
VOLUME_TOLERANCE_PCT = 0.3


def mesh_result(
    result: str | os.PathLike[str],
    *,
    out: str | os.PathLike[str] | None = None,
    size_mm: float | None = None,
    contact: ArrayLike = (),
    contact_size_mm: float | None = None,
    centred: bool = False,
) -> dict[str, Any]:
    """Fill a result's solid with ten-node tetrahedra, and write mesh.inp, mesh.msh, mesh.vtu and mesh.json into `out`.

    The keywords are the flags of `turnscan mesh`; `contact` is one point (x, y, z) in mm, or a list of them.
    Gives the content of mesh.json, with `folder` added.
    Raises `InputError` for bad input and `FitError` if there is no sound mesh; nothing is written then.
    """
    result, out, contacts_mm = Path(result), Path(out) if out else numbered("mesh"), _points(contact)
    for flag, length in (("--size-mm", size_mm), ("--contact-size-mm", contact_size_mm)):
        if length is not None and not 0 < length < np.inf:
            raise InputError(f"{flag} must be a positive length, not {length:g}.")
    if contact_size_mm and not len(contacts_mm):
        raise InputError("--contact-size-mm applies around the points of --contact, and none was given.")
    if not (result / "model.step").is_file():
        raise InputError(f"{result} has no model.step. Give the folder that `reconstruct` or `model` wrote.")
    report = read_report(result) if (result / "report.json").exists() else {}
    mesh_from_result = _fruit_frame(report, result) if centred else np.eye(4)
    geometry = _read_solid(result / "model.step")
    solid_mm3 = float(geometry.shape.mass)
    size_mm = size_mm or float(np.cbrt(6 / np.pi * solid_mm3)) / ELEMENTS_ACROSS
    if size_mm < (least_mm := np.cbrt(6 * solid_mm3 / MOST_ELEMENTS)):
        raise InputError(f"--size-mm {size_mm:g} would make millions of elements. Give at least {least_mm:.2g}.")
    curved = _fill(geometry, size_mm, contacts_mm, min(contact_size_mm or CONTACT_SHARE * size_mm, size_mm))
    mesh = curved.untangled()
    figures = _figures(mesh, curved, solid_mm3)
    if figures["min_jacobian_ratio"] <= 0:
        raise FitError(f"The mesh of {result} has inverted elements. Try a smaller --size-mm.")
    figures = {"version": VERSION, "size_mm": size_mm, **figures, "mesh_from_result": mesh_from_result.tolist()}
    figures["warnings"] = _warnings(figures, report)
    mesh = replace(mesh, nodes_mm=mesh.nodes_mm @ mesh_from_result[:3, :3].T + mesh_from_result[:3, 3])
    with whole_folder(out, keep_earlier=True) as folder:
        write_inp(folder / "mesh.inp", mesh)
        write_msh(folder / "mesh.msh", mesh)
        write_vtu(folder / "mesh.vtu", mesh)
        (folder / "mesh.json").write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")
    return {**figures, "folder": str(out)}


def _points(contact: ArrayLike) -> np.ndarray:
    with suppress(TypeError, ValueError):
        points = np.asarray_chkfinite(contact, dtype=float)
        if points.shape[-1:] == (3,) or not points.size:
            return points.reshape(-1, 3)
    raise InputError("Each --contact is three numbers in mm, such as 0,-12.5,30.")


def _fruit_frame(report: dict[str, Any], result: Path) -> np.ndarray:
    """The motion that takes the centroid to the origin, and width, thickness and length to x, y and z."""
    try:
        rotation = np.array([report["axes"][name] for name in ("width", "thickness", "length")], float)
        return np.r_[np.c_[rotation, -rotation @ report["centroid_mm"]], [[0, 0, 0, 1]]]
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"--centred needs the axes that `reconstruct` writes, and {result} has none.") from error


def _read_solid(path: Path) -> Any:
    try:
        from netgen import meshing, occ
    except ImportError as error:
        raise InputError("Meshing needs the extra `cad`: pip install 'turnscan[cad]'") from error
    meshing.SetMessageImportance(0)
    with tempfile.TemporaryDirectory() as scratch:  # OpenCascade cannot open every name that a folder may have
        try:
            geometry = occ.OCCGeometry(str(shutil.copyfile(path, Path(scratch, "model.step"))))
        except meshing.NgException as error:
            raise InputError(f"{path} cannot be read as STEP.") from error
    if not len(geometry.shape.solids) or geometry.shape.mass <= 0:
        raise InputError(f"{path} holds no closed solid, so it cannot be filled with elements.")
    return geometry


def _fill(geometry: Any, size_mm: float, contacts_mm: np.ndarray, contact_size_mm: float) -> Tetrahedra:
    from netgen import meshing, occ

    settings = meshing.MeshingParameters(maxh=size_mm, curvaturesafety=1, grading=0.5, optsteps3d=5)
    steps = np.indices((2 * CONTACT_REACH + 1,) * 3).reshape(3, -1).T - CONTACT_REACH
    for contact in contacts_mm:
        vertex = occ.Vertex(occ.Pnt(*contact))
        if (gap_mm := min(vertex.Distance(face) for face in geometry.shape.faces)) > size_mm:
            place = ",".join(f"{each:g}" for each in contact)
            raise InputError(f"--contact {place} is {gap_mm:.3g} mm from the surface. Give it in the result's frame.")
        for x, y, z in contact + contact_size_mm * steps[np.linalg.norm(steps, axis=1) <= CONTACT_REACH]:
            settings.RestrictH(x=x, y=y, z=z, h=contact_size_mm)
    try:
        mesh = geometry.GenerateMesh(settings)
    except meshing.NgException:
        mesh = None
    if mesh is None or mesh.dim != 3 or not len(mesh.Elements3D()):
        raise FitError("Netgen could not fill the solid. Try a smaller --size-mm, or a model with a wider tolerance.")
    mesh.SecondOrder()
    return Tetrahedra(np.array(mesh.Coordinates()), mesh.Elements3D().NumPy()["nodes"][:, NETGEN_ORDER] - 1)


def _figures(mesh: Tetrahedra, curved: Tetrahedra, solid_mm3: float) -> dict[str, Any]:
    shapes, moved_mm = mesh.shapes(), np.linalg.norm(mesh.nodes_mm - curved.nodes_mm, axis=1)
    return {
        "nodes": len(mesh.nodes_mm),
        "elements": len(mesh.elements),
        "volume_mm3": (volume_mm3 := mesh.volume_mm3()),
        "volume_error_pct": 100 * (volume_mm3 / solid_mm3 - 1),
        "min_jacobian_ratio": float(mesh.jacobian_ratios().min()),
        "min_shape": float(shapes.min()),
        "median_shape": float(np.median(shapes)),
        "straightened_nodes": int(np.sum(moved_mm > 1e-6)),
        "max_straightening_mm": float(moved_mm.max()),
    }


def _warnings(figures: dict[str, Any], report: dict[str, Any]) -> list[str]:
    checks = {
        f"The mesh's volume is {figures['volume_error_pct']:+.2f}% from the solid's. Give a smaller --size-mm.": (
            abs(figures["volume_error_pct"]) > VOLUME_TOLERANCE_PCT
        ),
        "The scale of this result is unknown, so the mesh is not in millimetres.": report.get("metric") is False,
        "This is the NURBS solid, which could not follow the object. model.stl is nearer to it.": (
            report.get("model") == "fused"
        ),
    }
    return [warning for warning, applies in checks.items() if applies]
