"""Points from any source, as one value."""

from dataclasses import dataclass

import numpy as np

from acquisition.errors import InputError

MAX_POINTS = 50_000_000  # also of a mesh's faces, and of a range image's pixels


@dataclass(frozen=True, eq=False)
class Cloud:
    """A cloud, a mesh or a range image. The format readers fill it in the file's unit; `read_cloud` scales it."""

    points_mm: np.ndarray  # (N, 3), in the file's frame, so maybe far from the origin
    faces: np.ndarray | None = None  # (M, 3) triangles of a mesh
    normals: np.ndarray | None = None  # (N, 3)
    colours: np.ndarray | None = None  # (N, 3) uint8 RGB
    measured: np.ndarray | None = None  # of a range image: (rows, columns), true at the N pixels, in reading order
    name: str = "points"
    metric: bool = True
    warnings: tuple[str, ...] = ()
    stated_unit_mm: float | None = None  # the unit that the file itself names


def check_count(count: int, what: str) -> None:
    """Refuse a count from a header before anything of that size is read."""
    if count < 0:
        raise InputError(f"the header announces {count} {what}.")
    if count > MAX_POINTS:
        raise InputError(f"{count:,} {what} are more than the limit of {MAX_POINTS:,}. Thin or crop the data first.")


def check_whole(found: int, announced: int, what: str) -> None:
    if found < announced:
        raise InputError(f"it is cut off: it holds {found:,} of its {announced:,} {what}. Copy or export it again.")


def triangles(polygons: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """Split polygons of vertex numbers into fans of triangles."""
    if isinstance(polygons, np.ndarray):
        fans = [polygons[:, [0, corner, corner + 1]] for corner in range(1, polygons.shape[1] - 1)]
    else:
        sizes = sorted({len(polygon) for polygon in polygons})
        fans = [triangles(np.array([polygon for polygon in polygons if len(polygon) == size])) for size in sizes]
    return np.concatenate([np.empty((0, 3)), *fans]).astype(np.int64)


def bytes_of_colour(channels: np.ndarray) -> np.ndarray:
    """8-bit colours from fractions, 8-bit or 16-bit values."""
    values = np.nan_to_num(channels.astype(float), posinf=0, neginf=0)
    top = values.max(initial=0)
    full = 1 if top <= 1 and channels.dtype.kind == "f" else 255 if top <= 255 else 65535
    return np.round(values.clip(0, full) * (255 / full)).astype(np.uint8)


def from_columns(columns: dict[str, np.ndarray], *, faces: np.ndarray | None = None) -> Cloud:
    """A cloud from named columns, under any of the names that the formats give them."""

    def stack(*spellings: str) -> np.ndarray | None:
        found = [names for names in map(str.split, spellings) if all(name in columns for name in names)]
        return np.column_stack([columns[name] for name in found[0]]) if found else None

    points = stack("x y z")
    if points is None:
        raise InputError(f"it has no x, y and z, only: {', '.join(columns) or 'nothing'}.")
    normals = stack("nx ny nz", "normal_x normal_y normal_z")
    colours = stack("red green blue", "r g b", "diffuse_red diffuse_green diffuse_blue")
    return Cloud(
        points.astype(float),
        faces,
        None if normals is None else normals.astype(float),
        None if colours is None else bytes_of_colour(colours),
    )


def from_range_image(values: np.ndarray) -> Cloud:
    """The points (column, row, value). A pixel is empty where it is not finite or, among integers, zero."""
    measured = np.isfinite(values) if values.dtype.kind == "f" else values != 0
    rows, columns = np.nonzero(measured)
    return Cloud(np.column_stack([columns, rows, values[measured]]).astype(float), measured=measured)
