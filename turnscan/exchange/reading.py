"""Read a cloud, a mesh or a range image of any format, clean it, and scale it to millimetres."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from acquisition.text import MAX_DATA_BYTES
from turnscan.exchange.cloud import NO_MEASUREMENT, Cloud, check_count
from turnscan.exchange.obj import read_obj
from turnscan.exchange.pcd import read_pcd
from turnscan.exchange.ply import read_ply
from turnscan.exchange.range_image import read_npy, read_range_image
from turnscan.exchange.results import put_right
from turnscan.exchange.stl import read_stl
from turnscan.exchange.xyz import read_xyz

READERS: dict[str, Callable[[Path], Cloud]] = {
    ".ply": read_ply,
    ".pcd": read_pcd,
    ".obj": read_obj,
    ".stl": read_stl,
    ".npy": read_npy,
    **dict.fromkeys((".xyz", ".pts", ".csv", ".tsv", ".txt", ".asc"), read_xyz),
    **dict.fromkeys((".pfm", ".png", ".tif", ".tiff"), read_range_image),
}
UNIT_RANGE_MM = (1e-9, 1e9)  # of --unit-mm and --pixel-mm: wider than any real unit, and safe from overflow
MIN_POINTS = 3  # span a surface
SIZE_PERCENTILES = (2, 98)  # of each coordinate give a cloud's size, without its outliers
MIN_SIZE_MM = 1  # nothing smaller is modelled, so a smaller cloud with no unit is in metres
MAX_ZERO_SHARE = 0.01  # of a range image's pixels: if more are exactly 0, that may mark empty ones
_ROW_AS_BYTES = "V24"  # three 8-byte numbers as one value, which `np.unique` sorts faster than rows


def read_cloud(path: Path, *, unit_mm: float | None = None, pixel_mm: float | None = None) -> Cloud:
    """Read finite, distinct points in the file's order. What had to be dropped or assumed is in their `warnings`.

    `unit_mm` is the length of the file's unit, and `pixel_mm` the spacing of a range image's pixels.
    """
    for flag, length in (("--unit-mm", unit_mm), ("--pixel-mm", pixel_mm)):
        if length is not None and not UNIT_RANGE_MM[0] <= length <= UNIT_RANGE_MM[1]:
            raise InputError(f"{flag} must be a positive length, not {length:g}.")
    put_right(path.parent)
    with np.errstate(invalid="ignore", over="ignore"):  # casting a file's NaN or garbage
        cloud = replace(_parsed(path), name=path.name)
    if cloud.measured is None and pixel_mm is not None:
        raise InputError(f"{path} holds points, and --pixel-mm is for range images. Use --unit-mm.")
    cloud = _cleaned(cloud) if cloud.measured is None else cloud
    if len(cloud.points_mm) < MIN_POINTS:
        raise InputError(f"{path} holds {len(cloud.points_mm)} usable points, which is too few for a surface.")
    return _scaled(cloud, unit_mm) if cloud.measured is None else _scaled_image(cloud, unit_mm, pixel_mm)


def _parsed(path: Path) -> Cloud:
    if not path.is_file():
        raise InputError(f"{path} is a folder, not a file." if path.is_dir() else f"{path} does not exist.")
    suffix = path.suffix.lower()
    if suffix not in READERS:
        raise InputError(f"{path} is not a cloud, mesh or range image. These are read: {' '.join(READERS)}.")
    try:
        if not 0 < (size := path.stat().st_size) <= MAX_DATA_BYTES:
            raise InputError(f"it is past the limit of {MAX_DATA_BYTES >> 30} GB." if size else "it is empty.")
        cloud = READERS[suffix](path)
        check_count(len(cloud.points_mm), "points")
        if cloud.faces is not None and not ((cloud.faces >= 0) & (cloud.faces < len(cloud.points_mm))).all():
            raise InputError(f"a face names a vertex that is not among its {len(cloud.points_mm):,}.")
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None
    except MemoryError:
        raise InputError(f"{path} does not fit into this computer's memory. Thin or crop the data first.") from None
    except Exception as error:  # the parsers of numpy and Pillow raise many kinds
        raise InputError(f"{path} cannot be read as {suffix[1:].upper()}: {error}.") from error
    return cloud


def _cleaned(cloud: Cloud) -> Cloud:
    """Drop rows that are not numbers and merge equal points, which also welds a mesh."""
    finite = np.flatnonzero((np.abs(cloud.points_mm) < NO_MEASUREMENT).all(axis=1))
    kept, new_numbers = _distinct(cloud.points_mm, finite)
    faces = None if cloud.faces is None else _proper_faces(new_numbers[cloud.faces])

    warnings = list(cloud.warnings)
    if missing := len(cloud.points_mm) - len(finite):
        warnings.append(f"{cloud.name}: {missing:,} points with no finite position were left out.")
    if faces is None and len(kept) < len(finite):
        warnings.append(f"{cloud.name}: {len(finite) - len(kept):,} duplicate points were left out.")
    return replace(
        cloud,
        points_mm=cloud.points_mm[kept],
        faces=faces,
        normals=None if cloud.normals is None else _unit_normals(cloud.normals[kept]),
        colours=None if cloud.colours is None else cloud.colours[kept],
        warnings=tuple(warnings),
    )


def _distinct(points: np.ndarray, among: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The first index of each distinct point among these; and every point's new number, -1 for the others."""
    rows = np.ascontiguousarray(points[among] + 0.0)  # adding zero turns -0.0 into 0.0
    _, first, group = np.unique(rows.view(_ROW_AS_BYTES).ravel(), return_index=True, return_inverse=True)
    new_numbers = np.full(len(points), -1)
    new_numbers[among] = np.argsort(np.argsort(first))[group]
    return among[np.sort(first)], new_numbers


def _unit_normals(normals: np.ndarray) -> np.ndarray | None:
    """None if any of them has no direction."""
    with np.errstate(invalid="ignore", over="ignore", divide="ignore"):
        normals = normals / np.linalg.norm(normals, axis=1, keepdims=True)
    return normals if np.isfinite(normals).all() else None


def _proper_faces(faces: np.ndarray) -> np.ndarray | None:
    """Each face once, if it has three different vertices."""
    ordered = np.sort(faces, axis=1)
    first = np.sort(np.unique(ordered.view(_ROW_AS_BYTES).ravel(), return_index=True)[1])
    proper = first[(np.diff(ordered[first], axis=1, prepend=-1) > 0).all(axis=1)]
    return faces[proper] if len(proper) else None


def _scaled(cloud: Cloud, unit_mm: float | None) -> Cloud:
    """In millimetres, by --unit-mm, or else by the unit that the file states, or else by the cloud's size."""
    size = float(np.linalg.norm(np.ptp(np.percentile(cloud.points_mm, SIZE_PERCENTILES, axis=0), axis=0)))
    warnings = cloud.warnings
    if unit_mm is not None:
        scale, unit = [unit_mm], f"units of {unit_mm:g} mm, as --unit-mm says"
    elif cloud.unit_fault:
        raise InputError(f"{cloud.unit_fault} Give the unit's length with --unit-mm.")
    elif units := cloud.stated_units:
        names = [one.name for one in (units if len(set(units)) > 1 else units[:1])]
        scale, unit = [one.size for one in units], f"{', '.join(names)}, as the file says"
    elif size >= MIN_SIZE_MM:
        scale, unit = [1], "millimetres, since no unit is given"
    else:
        scale, unit = [1000], "metres, to judge by its size"
        warnings += (
            f"{cloud.name} is only {size:.3g} units across, so it was taken to be in metres. "
            "Give --unit-mm 1000 to confirm that, or --unit-mm 1 for millimetres.",
        )
    columns = f"x, y and z are the columns {', '.join(cloud.columns)}," if cloud.columns else "the points are"
    read_as = f"{cloud.name}: {columns} in {unit}."
    return replace(cloud, points_mm=cloud.points_mm * scale, warnings=warnings, read_as=read_as)


def _scaled_image(cloud: Cloud, unit_mm: float | None, pixel_mm: float | None) -> Cloud:
    warnings = cloud.warnings
    if pixel_mm is None:
        warnings += (f"{cloud.name}: with no --pixel-mm, a pixel is one unit wide, and the result is not metric.",)
    if (share := np.mean(cloud.points_mm[:, 2] == 0)) > MAX_ZERO_SHARE:
        warnings += (f"{cloud.name}: {share:.0%} of the pixels are 0, taken as measured. Mark empty ones with NaN.",)
    scale = np.array([pixel_mm or 1, pixel_mm or 1, unit_mm or 1])
    return replace(cloud, points_mm=cloud.points_mm * scale, metric=pixel_mm is not None, warnings=warnings)
