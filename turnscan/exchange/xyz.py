"""Text clouds (XYZ, PTS, CSV): one point a row, with or without a header."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from acquisition.text import Table, parse_number, read_table, read_text
from turnscan.exchange.cloud import Cloud, check_lines, check_whole, from_columns, from_rows

_UNITS_MM = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4}
_AXIS = "(?:pos|position|point|points|coord)?(?:{})(?:coord|coordinate)?(" + "|".join(_UNITS_MM) + ")?"
_HEADINGS = {
    "x": _AXIS.format("x"),
    "y": _AXIS.format("y"),
    "z": _AXIS.format("z|depth|height"),
    **{f"n{axis}": f"n{axis}|normal{axis}" for axis in "xyz"},
    **{colour: f"{colour}|{colour[0]}" for colour in ("red", "green", "blue")},
}


def read_xyz(path: Path) -> Cloud:
    check_lines(path)
    table = read_table(path, heading=_HEADINGS["x"])
    if path.suffix.lower() == ".pts":
        table = _without_counts(table)
    return _by_heading(table) if table.header else _by_position(table)


def _without_counts(table: Table) -> Table:
    """In PTS, each scan follows a line that holds the number of its points."""
    announced = sum(map(int, re.findall(r"(?m)^ *(\d+) *$", read_text(table.path))))
    rows = [index for index, line in enumerate(table.lines) if not line.strip().isdigit()]
    check_whole(len(rows), announced, "points")
    return replace(table, lines=[table.lines[i] for i in rows], line_numbers=[table.line_numbers[i] for i in rows])


def _by_heading(table: Table) -> Cloud:
    found = {name: index for name, pattern in _HEADINGS.items() if (index := table.column(pattern)) is not None}
    if missing := [axis for axis in "xyz" if axis not in found]:
        raise InputError(f"its header has no {missing[0]} column, only: {', '.join(table.header)}.")
    units = set()
    for axis in "xyz":
        matches = [match for name in table.header if (match := re.fullmatch(_HEADINGS[axis], name))]
        if sum(match[0] == matches[0][0] for match in matches) > 1:
            raise InputError(f"its header has two {axis} columns. Delete one.")
        units.add(matches[0][1])
    if len(units - {None}) > 1:
        raise InputError("its header gives x, y and z different units.")
    cloud = from_columns(dict(zip(found, table.numbers(list(found.values())).T, strict=True)))
    return replace(cloud, stated_unit_mm=next((_UNITS_MM[unit] for unit in units if unit), None))


def _by_position(table: Table) -> Cloud:
    spread = [table.row(index) for index in range(0, len(table.lines), len(table.lines) // 50 + 1)]
    usual = max(([at for at, cell in enumerate(row) if parse_number(cell) is not None] for row in spread), key=len)
    if len(usual) < 3:
        raise InputError(f"{table.where(0)} does not hold x, y and z: {table.lines[0][:60]!r}.")
    columns, warnings = table.numbers(usual), _doubtful_titles(table)
    if len(usual) > 3 and len(columns) > 3 and (np.diff(columns[:, 0]) == 1).all():
        columns = columns[:, 1:]
        warnings.append(f"{table.path.name}: the first column counts the rows, so x, y and z were taken to follow it.")
    return replace(from_rows(columns), warnings=tuple(warnings))


def _doubtful_titles(table: Table) -> list[str]:
    """With no header below it, a damaged first point looks like a title."""
    count = table.line_numbers[0] - 1
    above = read_text(table.path).split("\n", count)[:count] if count else []
    return [
        f"{table.path.name}: line {number} was taken for a title and left out: {line[:60]!r}."
        for number, line in enumerate(above, 1)
        if len(re.findall(r"\d[.,]\d", line)) > 1 and not line.lstrip().startswith(("#", "//"))
    ][:1]
