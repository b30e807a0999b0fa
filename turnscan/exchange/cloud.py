"""Points from any source, as one value."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from acquisition.headings import Unit

MAX_POINTS = 50_000_000  # also of a mesh's faces, and of a range image's pixels
NO_MEASUREMENT = 1e30  # some scanners write the largest float for a point that they missed
_BLOCK_BYTES = 1 << 22  # text is counted in blocks of this size, which bounds the memory
EMPTY_FLOAT, EMPTY_INTEGERS = -9999, (0, -9999, -32768, 65535)  # the usual marks for a range image's empty pixels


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
    stated_units: tuple[Unit, ...] = ()  # of x, y and z, if the file itself names them
    unit_fault: str = ""  # why the unit that the file names cannot be used
    columns: tuple[str, ...] = ()  # of a table: those taken for x, y and z
    read_as: str = ""  # a sentence on the columns and the unit that were taken
    doubts: tuple[str, ...] = ()  # warnings that make any model of these points doubtful
    on_table: bool = False  # the object is known to have stood on the plane z = 0, as in our own scans


def check_count(count: int, what: str) -> None:
    """Refuse a count from a header before anything of that size is read."""
    if count < 0:
        raise InputError(f"the header announces {count} {what}.")
    if count > MAX_POINTS:
        raise InputError(f"{count:,} {what} are more than the limit of {MAX_POINTS:,}. Thin or crop the data first.")


def check_lines(path: Path) -> None:
    """Refuse a text file of too many points, which has no header to say so, before it is decoded."""
    lines = 0
    for block in text_blocks(path):
        lines += block.count(b"\n")
        check_count(lines, "lines or more")


def text_blocks(path: Path) -> Iterator[bytes]:
    """A text of any encoding in blocks to count words in: with plain line ends and spaces."""
    with path.open("rb") as file:
        while block := file.read(_BLOCK_BYTES) + file.readline(_BLOCK_BYTES):
            yield block.replace(b"\0", b"").replace(b"\r\n", b"\n").translate(bytes.maketrans(b"\r\t", b"\n "))


def check_whole(found: int, announced: int, what: str) -> None:
    if found < announced:
        raise InputError(f"it is cut off: it holds {found:,} of its {announced:,} {what}. Copy or export it again.")


def triangles(polygons: np.ndarray | list[np.ndarray]) -> np.ndarray:
    """Split polygons of vertex numbers into fans of triangles."""
    if isinstance(polygons, np.ndarray):
        check_count(len(polygons) * max(polygons.shape[1] - 2, 0), "triangles")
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
    """The points (column, row, value), less the pixels that are masked or bear a usual mark for an empty one."""
    measured, values = ~np.ma.getmaskarray(values), np.asarray(values)
    if values.dtype.kind == "f":
        measured &= (np.abs(values) < np.float64(NO_MEASUREMENT)) & (values != EMPTY_FLOAT)
    else:
        measured &= ~np.isin(values, EMPTY_INTEGERS)
    rows, columns = np.nonzero(measured)
    return Cloud(np.column_stack([columns, rows, values[measured]]).astype(float), measured=measured)
