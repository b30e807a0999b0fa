"""`angles.csv`: the table's angle for each image."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from acquisition.headings import ANGLES, Heading, Unit
from acquisition.images import SUFFIXES, find_images
from acquisition.tables import Column, Table, counts_rows, read_table
from acquisition.text import parse_number

# Patterns for the headings of the two columns, in order of preference.
IMAGE = (
    "(?:image|img|file|photo|picture|frame)(?:file)?(?:name|path)s?",
    "(?:image|img|file|photo|picture|imagefile)s?",
    "name|path|bild|datei|foto",
    "frame|view|shot",
)
ANGLE = (
    "angle(?=deg)",
    "(?:table|turntable|stage|platform|rotation|turn)?angles?|winkel|angulo",
    "theta|θ|phi|φ|rotation|azimuth|yaw",
    "(?:table|turntable|stage)?(?:position|pos)|table|turntable|turn",
    f"(?=(?:{'|'.join(ANGLES)})$)",  # the unit alone
)
DEGREES, RADIANS, *_ = ANGLES.values()
RADIAN_SPANS = (2.0, 6.4)  # in degrees no scan is so short, and in radians it is a third of a turn to a whole one
MIN_ANGLES_FOR_RADIANS = 4  # fewer are no scan, and their span says nothing of their unit


@dataclass(frozen=True)
class Angles:
    by_image_deg: dict[Path, float]
    notes: tuple[str, ...]  # which columns and which unit were taken, unless they are the usual ones


def read_angles(path: Path, images: Sequence[Path]) -> Angles:
    """The angle of each of these images that the file lists."""
    table = read_table(path, known="|".join(IMAGE + ANGLE), expected=[image.stem for image in images])
    image, angle = _named_columns(table) if table.header else _columns_by_position(table)
    values = table.numbers([angle.index])[:, 0]
    _check_rows(table, values, column_count=len(table.header) or max(image.index, angle.index) + 1)
    unit, reason = _unit(table, angle, values)
    listed = find_images(table.cells(image.index), images, listed_in=path)
    usual = unit == DEGREES and (not table.header or angle.heading.matches("angle"))
    note = f"{path.name}: the images are in {_label(image)}, and the angles in {_label(angle)}, in {unit.name}{reason}."
    return Angles(dict(zip(listed, (values * unit.size).tolist(), strict=True)), () if usual else (note,))


def _check_rows(table: Table, angles: np.ndarray, *, column_count: int) -> None:
    for index, angle in enumerate(angles):
        if not np.isfinite(angle):
            raise InputError(f"{table.where(index)} has no angle.")
        if any(table.row(index)[column_count:]):
            raise InputError(
                f"{table.where(index)} has more cells than there are columns: {table.lines[index][:80]!r}. "
                "With decimal commas, part the cells with semicolons."
            )


def _named_columns(table: Table) -> tuple[Column, Column]:
    """Where only one column holds the names of image files, its heading does not matter."""
    files = [at for at, cell in enumerate(table.row(0)[: len(table.header)]) if cell.lower().endswith(SUFFIXES)]
    image = Column(files[0], table.header[files[0]], "") if len(files) == 1 else table.column(*IMAGE)
    if image is None or (angle := table.column(*ANGLE)) is None:
        raise table.refusal("needs the columns image and angle_deg")
    return image, angle


def _columns_by_position(table: Table) -> tuple[Column, Column]:
    """An image and a number in either order, perhaps after an index."""
    first = int(table.width == 3 and (table.row_names or counts_rows(table.sample())))
    if table.width != first + 2 or len(row := table.row(0)) < table.width:
        raise table.refusal("needs the columns image and angle_deg")
    one, other = (Column(at, Heading(""), "") for at in (first, first + 1))
    return (one, other) if parse_number(row[other.index]) is not None else (other, one)


def _unit(table: Table, angle: Column, values: np.ndarray) -> tuple[Unit, str]:
    """The angles' unit, and the reason for it if the file does not state it."""
    if stated := table.unit(angle, ANGLES):
        return stated, ""
    has_degree_sign = any(not cell[-1].isdigit() for cell in table.cells(angle.index))
    short_span = len(values) >= MIN_ANGLES_FOR_RADIANS and RADIAN_SPANS[0] < np.ptp(values) < RADIAN_SPANS[1]
    if short_span and (values % 1).any() and not has_degree_sign:
        return RADIANS, f", since they span only {np.ptp(values):.3g}. The heading angle_rad or angle_deg settles it"
    return DEGREES, ""


def _label(column: Column) -> str:
    return f'"{column.heading.text}"' if column.heading.text else f"column {column.index + 1}"
