"""`angles.csv`: the table's angle for each image."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from acquisition.images import find_images
from acquisition.text import Table, parse_number, read_table

IMAGE = r"(image|img|file|photo|picture)(file)?(name|path)?s?|name"
ANGLE = r"(table)?angles?(in)?(deg|degrees?|º)?|deg|degrees?"


def read_angles(path: Path, images: Sequence[Path]) -> dict[Path, float]:
    """The angle in degrees of each of these images that the file lists."""
    table = read_table(path, heading=f"{IMAGE}|{ANGLE}", expected=[image.stem for image in images])
    image_column, angle_column = _columns(table)
    angles_deg = table.numbers([angle_column])[:, 0]
    for index, angle_deg in enumerate(angles_deg):
        if not np.isfinite(angle_deg):
            raise InputError(f"{table.where(index)} has no angle.")
        if any(table.row(index)[len(table.header) or 2 :]):
            raise InputError(
                f"{table.where(index)} has more cells than there are columns: {table.lines[index][:80]!r}. "
                "With decimal commas, part the cells with semicolons."
            )
    listed = find_images(table.cells(image_column), images, listed_in=path)
    return dict(zip(listed, angles_deg.tolist(), strict=True))


def _columns(table: Table) -> tuple[int, int]:
    if not table.header and len(first := table.row(0)) == 2:
        return (0, 1) if parse_number(first[1]) is not None else (1, 0)
    image_column, angle_column = table.column(IMAGE), table.column("angledeg")
    angle_column = table.column(ANGLE) if angle_column is None else angle_column
    if image_column is None or angle_column is None:
        found = f"Its columns are {', '.join(table.header)}." if table.header else "It has no such header."
        raise InputError(f"{table.path} needs the columns image and angle_deg. {found}")
    return image_column, angle_column
