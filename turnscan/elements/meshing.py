"""From a result folder's solid to mesh files."""

import json
import math
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acquisition.errors import InputError
from modelling.errors import FitError
from modelling.inertia import principal
from turnscan.elements.centred import SOLID_FILES, fruit_frame, moved, write_solid
from turnscan.elements.core import Room
from turnscan.elements.files import write_inp, write_msh, write_vtu
from turnscan.elements.layers import Layers, layered, plain
from turnscan.elements.shell import Shell
from turnscan.elements.sizes import SizeField
from turnscan.elements.skin import Ground, SkinLayer
from turnscan.elements.solids import NurbsSolid, Solid, read_solid
from turnscan.elements.sources import result_warnings
from turnscan.exchange.results import PathLike, numbered, whole_folder
from turnscan.exchange.stored import read_report
from turnscan.traits.axes import stem_axis
from turnscan.traits.centre_line import centre_line

VERSION = 1
# Elements across the diameter of the ball of the same volume.
ELEMENTS_ACROSS = 12  # by default
FEWEST_ACROSS = 3  # a larger size is reduced to this
MOST_ACROSS = 1000  # a finer contact size is refused
CONTACT_SHARE = 1 / 5  # the default size at a contact, as a share of the size elsewhere
MOST_ELEMENTS = 5_000_000  # a size that would make more is refused, for memory's sake
VOLUME_TOLERANCE_PCT = 0.3  # a mesh that is further from the solid's volume gets a warning
ELEMENTS_PER_CUBE = 6  # of the element size: as a cube splits into tetrahedra
THINNEST_SKIN = 1e-4  # of the diameter; the files' digits would not hold a thinner one well
LEAST_CORE = 0.001  # of the volume; a thinner thread would need more elements than the flesh
THINNED = 0.9  # of the stated thickness: a skin that is thinner somewhere gets a warning


def mesh_result(
    result: PathLike,
    *,
    out: PathLike | None = None,
    size_mm: float | None = None,
    contact: ArrayLike = (),
    contact_size_mm: float | None = None,
    centred: bool = False,
    skin_mm: float | None = None,
    core: float | None = None,
) -> dict[str, Any]:
    """Fill a result's solid with quadratic elements, and write mesh.inp, mesh.msh, mesh.vtu and mesh.json into `out`.

    The keywords are the flags of `turnscan mesh`; `contact` is one point (x, y, z) in mm, or a list of them, and
    `core` a share of the volume. Gives the content of mesh.json, with `folder` added.
    Raises `InputError` for bad input and `FitError` if there is no sound mesh; nothing is written then.
    """
    result, out, contacts_mm = Path(result), Path(out) if out else numbered("mesh"), _points(contact)
    _check_options(size_mm, contacts_mm, contact_size_mm)
    _check_layers(skin_mm, core)
    solid = read_solid(result)
    report = read_report(result) if (result / "report.json").exists() else {}
    mesh_from_result = fruit_frame(report, result) if centred else np.eye(4)
    sizes = _sizes(solid, size_mm, contacts_mm, contact_size_mm)
    if not (skin_mm or core):
        mesh = plain(solid.tetrahedralise(sizes))
    elif isinstance(solid, NurbsSolid):
        outside = _skin(solid, sizes, skin_mm, result) if skin_mm else Shell.over(solid.surface, sizes)
        mesh = layered(outside, _core(solid, sizes, core, skin_mm or 0, report, result) if core else None, sizes)
    else:
        raise InputError(f"--skin-mm and --core need one smooth surface in model.json, and {result} has none.")
    figures = {"version": VERSION, "size_mm": sizes.size_mm, **_figures(mesh, solid.volume_mm3)}
    if figures["min_jacobian_ratio"] <= 0:
        raise FitError(f"The mesh of {result} has inverted elements. Try a smaller --size-mm.")
    figures |= _layer_figures(mesh, skin_mm) | _inertia(solid, mesh_from_result)
    figures["mesh_from_result"] = mesh_from_result.tolist()
    figures["solid_files"] = SOLID_FILES.copy() if centred and isinstance(solid, NurbsSolid) else []
    figures["warnings"] = _warnings(figures, report, centred)
    stale = set(_earlier_solid_files(out)) - set(figures["solid_files"])
    with whole_folder(out, keep_earlier=True) as folder:
        _write(folder, mesh.with_nodes(moved(mesh.nodes_mm, mesh_from_result)), figures)
        if centred and isinstance(solid, NurbsSolid):
            write_solid(folder, solid, mesh_from_result, result.resolve().name)
    for name in stale:
        (out / name).unlink(missing_ok=True)
    return {**figures, "folder": str(out)}


def _check_options(size_mm: float | None, contacts_mm: np.ndarray, contact_size_mm: float | None) -> None:
    for flag, length in (("--size-mm", size_mm), ("--contact-size-mm", contact_size_mm)):
        if length is not None and not 0 < length < np.inf:
            raise InputError(f"{flag} must be a positive length, not {length:g}.")
    if contact_size_mm and not len(contacts_mm):
        raise InputError("--contact-size-mm applies around the points of --contact, and none was given.")


def _check_layers(skin_mm: float | None, core: float | None) -> None:
    if skin_mm is not None and not 0 <= skin_mm < np.inf:
        raise InputError(f"--skin-mm must be a positive length, or 0 for no skin, not {skin_mm:g}.")
    if core and not LEAST_CORE <= core < 1:
        raise InputError(f"--core is a share of the volume, from {LEAST_CORE:g} to below 1, not {core:g}. 5% is 0.05.")


def _write(folder: Path, mesh: Layers, figures: dict[str, Any]) -> None:
    write_inp(folder / "mesh.inp", mesh)
    write_msh(folder / "mesh.msh", mesh)
    write_vtu(folder / "mesh.vtu", mesh)
    (folder / "mesh.json").write_text(json.dumps(figures, indent=2) + "\n", encoding="utf-8")


def _earlier_solid_files(out: Path) -> list[str]:
    """Those that came with the mesh that is replaced, and would be taken for the new one's."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        listed = json.loads((out / "mesh.json").read_text(encoding="utf-8"))["solid_files"]
        return [name for name in SOLID_FILES if name in listed]
    return []


def _points(contact: ArrayLike) -> np.ndarray:
    with suppress(TypeError, ValueError):
        points = np.asarray_chkfinite(contact, dtype=float)
        if points.shape[-1:] == (3,) or not points.size:
            return points.reshape(-1, 3)
    raise InputError("Each --contact is three numbers in mm, such as 0,-12.5,30.")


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


def _skin(solid: NurbsSolid, sizes: SizeField, skin_mm: float, result: Path) -> SkinLayer:
    if skin_mm < (least_mm := THINNEST_SKIN * solid.body.size_mm):
        raise InputError(f"--skin-mm {skin_mm:g} is too thin. Give at least {2 * least_mm:.1g}, in millimetres.")
    ground = Ground.of(solid.surface, sizes)
    if skin_mm < solid.body.size_mm and (skin := ground.skin(skin_mm)):
        return skin
    raise InputError(
        f"--skin-mm {skin_mm:g} is too thick for the curvature of {result}. "
        f"The most that fits is {ground.thickest_mm(min(skin_mm, solid.body.size_mm)):g} mm."
    )


def _core(
    solid: NurbsSolid, sizes: SizeField, share: float, skin_mm: float, report: dict[str, Any], result: Path
) -> Shell:
    axis = fruit_frame(report, result)[2, :3] if "axes" in report else stem_axis(solid.body).direction
    room = Room.within(solid.surface, centre_line(solid.body, axis).stations_mm, skin_mm)
    if share > (most := room.most_mm3 / solid.volume_mm3):
        raise InputError(
            f"--core {share:g} leaves no flesh round the core of {result}. "
            f"The most that fits is {math.floor(most / LEAST_CORE) * LEAST_CORE:g}."
        )
    return room.core(share * solid.volume_mm3, sizes.size_mm)


def _figures(mesh: Layers, solid_mm3: float) -> dict[str, Any]:
    shapes = mesh.shapes()
    return {
        "nodes": len(mesh.nodes_mm),
        "elements": len(shapes),
        "volume_mm3": (volume_mm3 := float(mesh.volumes_mm3().sum())),
        "volume_error_pct": 100 * (volume_mm3 / solid_mm3 - 1),
        "min_jacobian_ratio": float(mesh.jacobian_ratios().min()),
        "min_shape": float(shapes.min()),
        "median_shape": float(np.median(shapes)),
        "straightened_nodes": len(mesh.straightened_mm),
        "max_straightening_mm": float(mesh.straightened_mm.max(initial=0)),
    }


def _layer_figures(mesh: Layers, skin_mm: float | None) -> dict[str, Any]:
    volumes_mm3, layers = mesh.volumes_mm3(), dict[str, dict[str, float]]()
    for name, part in mesh.sets.items():
        own_mm3 = float(volumes_mm3[part].sum())
        layers[name] = {"elements": len(part), "volume_mm3": own_mm3, "share": own_mm3 / float(volumes_mm3.sum())}
    if skin_mm:
        thicknesses_mm, areas_mm2 = mesh.skin.thicknesses_mm(), mesh.skin.areas_mm2()
        layers["SKIN"] |= {
            "mean_thickness_mm": float(np.average(thicknesses_mm, weights=areas_mm2)),
            "min_thickness_mm": float(thicknesses_mm.min()),
            "thinned_area_share": float(np.average(thicknesses_mm < THINNED * skin_mm, weights=areas_mm2)),
        }
    return {"layers": layers}


def _inertia(solid: Solid, mesh_from_result: np.ndarray) -> dict[str, Any]:
    """The solid's own, about its centroid, for unit density and in the mesh's frame."""
    rotation = mesh_from_result[:3, :3]
    moments, axes = principal(rotation @ solid.inertia_mm5 @ rotation.T)
    return {"principal_moments_mm5": moments.tolist(), "principal_axes": axes.tolist()}


def _warnings(figures: dict[str, Any], report: dict[str, Any], centred: bool) -> list[str]:
    warnings = result_warnings(report, "mesh")
    if abs(error_pct := figures["volume_error_pct"]) > VOLUME_TOLERANCE_PCT:
        warnings.insert(0, f"The mesh's volume is {error_pct:+.2f}% from the solid's. Give a smaller --size-mm.")
    if report.get("model") == "fused":
        warnings.append("This is the NURBS solid, which could not follow the object. model.stl is nearer to it.")
    if (skin := figures["layers"].get("SKIN")) and skin["thinned_area_share"]:
        warnings.append(
            f"Under tight bends, {100 * skin['thinned_area_share']:.2g}% of the skin is thinner than was asked, "
            f"down to {skin['min_thickness_mm']:.2g} mm."
        )
    if centred and not figures["solid_files"]:
        warnings.append("The solid is not written in the mesh's frame: that needs one smooth surface in model.json.")
    return warnings
