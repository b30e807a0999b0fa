"""From a result folder's solid to mesh files."""

import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acquisition.errors import InputError
from modelling.errors import FitError
from turnscan.elements.files import write_inp, write_msh, write_vtu
from turnscan.elements.sizes import SizeField
from turnscan.elements.solids import Solid, read_solid
from turnscan.elements.tetrahedra import Tetrahedra
from turnscan.exchange.results import PathLike, numbered, whole_folder
from turnscan.exchange.stored import read_report

VERSION = 1
# Elements across the diameter of the ball of the same volume.
ELEMENTS_ACROSS = 12  # by default
FEWEST_ACROSS = 3  # a larger size is reduced to this
MOST_ACROSS = 1000  # a finer contact size is refused
CONTACT_SHARE = 1 / 5  # the default size at a contact, as a share of the size elsewhere
MOST_ELEMENTS = 5_000_000  # a size that would make more is refused, for memory's sake
VOLUME_TOLERANCE_PCT = 0.3  # a mesh that is further from the solid's volume gets a warning
ELEMENTS_PER_CUBE = 6  # of the element size: as a cube splits into tetrahedra
MOVED_MM = 1e-6  # a node that moved by less did so by rounding


def mesh_result(
    result: PathLike,
    *,
    out: PathLike | None = None,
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
    _check_options(size_mm, contacts_mm, contact_size_mm)
    solid = read_solid(result)
    report = read_report(result) if (result / "report.json").exists() else {}
    mesh_from_result = _fruit_frame(report, result) if centred else np.eye(4)
    sizes = _sizes(solid, size_mm, contacts_mm, contact_size_mm)
    curved = solid.tetrahedralise(sizes)
    mesh = curved.untangled()
    figures = _figures(mesh, curved, solid.volume_mm3)
    if figures["min_jacobian_ratio"] <= 0:
        raise FitError(f"The mesh of {result} has inverted elements. Try a smaller --size-mm.")
    figures = {"version": VERSION, "size_mm": sizes.size_mm, **figures, "mesh_from_result": mesh_from_result.tolist()}
    figures["warnings"] = _warnings(figures, report)
    _write(out, replace(mesh, nodes_mm=mesh.nodes_mm @ mesh_from_result[:3, :3].T + mesh_from_result[:3, 3]), figures)
    return {**figures, "folder": str(out)}


def _check_options(size_mm: float | None, contacts_mm: np.ndarray, contact_size_mm: float | None) -> None:
    for flag, length in (("--size-mm", size_mm), ("--contact-size-mm", contact_size_mm)):
        if length is not None and not 0 < length < np.inf:
            raise InputError(f"{flag} must be a positive length, not {length:g}.")
    if contact_size_mm and not len(contacts_mm):
        raise InputError("--contact-size-mm applies around the points of --contact, and none was given.")


def _write(out: Path, mesh: Tetrahedra, figures: dict[str, Any]) -> None:
    with whole_folder(out, keep_earlier=True) as folder:
        write_inp(folder / "mesh.inp", mesh)
        write_msh(folder / "mesh.msh", mesh)
        write_vtu(folder / "mesh.vtu", mesh)
        (folder / "mesh.json").write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")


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


def _sizes(solid: Solid, size_mm: float | None, contacts_mm: np.ndarray, contact_size_mm: float | None) -> SizeField:
    diameter_mm = float(np.cbrt(6 / np.pi * solid.volume_mm3))
    size_mm = min(size_mm or diameter_mm / ELEMENTS_ACROSS, diameter_mm / FEWEST_ACROSS)
    if size_mm < (least_mm := np.cbrt(ELEMENTS_PER_CUBE * solid.volume_mm3 / MOST_ELEMENTS)):
        raise InputError(f"--size-mm {size_mm:g} would make millions of elements. Give at least {least_mm:.2g}.")
    if contact_size_mm and contact_size_mm < (least_mm := diameter_mm / MOST_ACROSS):
        raise InputError(f"--contact-size-mm {contact_size_mm:g} is too fine. Give at least {least_mm:.2g}.")
    for contact in contacts_mm:
        if (gap_mm := solid.distance_mm(contact)) > size_mm:
            place = ",".join(f"{coordinate:g}" for coordinate in contact)
            raise InputError(f"--contact {place} is {gap_mm:.3g} mm from the surface. Give it in the result's frame.")
    return SizeField.around(contacts_mm, contact_size_mm or CONTACT_SHARE * size_mm, size_mm)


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
        "straightened_nodes": int(np.sum(moved_mm > MOVED_MM)),
        "max_straightening_mm": float(moved_mm.max()),
    }


def _warnings(figures: dict[str, Any], report: dict[str, Any]) -> list[str]:
    checks = {
        f"The mesh's volume is {figures['volume_error_pct']:+.2f}% from the solid's. Give a smaller --size-mm.": (
            abs(figures["volume_error_pct"]) > VOLUME_TOLERANCE_PCT
        ),
        "The verdict on this result is doubtful. Its report.html says why.": report.get("verdict") == "doubtful",
        "The scale of this result is unknown, so the mesh is not in millimetres.": report.get("metric") is False,
        "This is the NURBS solid, which could not follow the object. model.stl is nearer to it.": (
            report.get("model") == "fused"
        ),
    }
    return [warning for warning, applies in checks.items() if applies]
