"""Text clouds (XYZ, PTS, CSV): one point a row, with or without a header."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from acquisition.errors import InputError
from acquisition.headings import LENGTHS, Unit
from acquisition.table_header import is_comment
from acquisition.tables import Column, Table, counts_rows, read_table
from acquisition.text import MAX_DATA_BYTES, parse_number
from turnscan.exchange.cloud import Cloud, check_lines, check_whole, from_columns
from turnscan.exchange.unnamed_columns import from_rows

_PLACE = "(?:pos|position|loc|location|points?|pt|p|coords?|coordinates?|coor|koordinate|vertex|vertices|node|xyz)"
_FILLER = f"(?:{_PLACE}|world|global|cartesian|centroid|cent(?:er|re)|axis|values?)"
_NORMAL = "(?:n|nor|norm|normals?|(?:point|vertex|surface)normals?)"
_COLOUR = "(?:colou?rs?|rgba?|diffuse)"
MIN_ROWS_FOR_INDEX = 4  # in fewer, a first column of distinct whole numbers may be chance


def _spellings(bare: Sequence[str], filler: str, vector: str) -> list[list[str]]:
    """Patterns for three columns' headings, best first: as `x`, as `X Location`, or as `Points:0` or `Points_1`."""
    numbered = [[f"{vector}+{first + at}" for at in range(3)] for first in (0, 1)]
    return [list(bare), [f"{filler}*(?:{name}){filler}*" for name in bare], *numbered]


POSITIONS = [*_spellings("xyz", _FILLER, _PLACE), ["x|easting", "y|northing", "depth|height|elevation"]]
NORMALS = _spellings([f"{_NORMAL}{axis}|{axis}{_NORMAL}" for axis in "xyz"], "(?:direction)", _NORMAL)
COLOURS = [["red", "green", "blue"], *_spellings(["red|r", "green|g", "blue|b"], _COLOUR, _COLOUR), ["rf", "gf", "bf"]]
KNOWN = "|".join(name for spelling in (*POSITIONS, *NORMALS, *COLOURS) for name in spelling)


def read_xyz(path: Path) -> Cloud:
    check_lines(path)
    table = _without_counts(read_table(path, known=KNOWN, limit=MAX_DATA_BYTES))
    positions = position_columns(table) if table.header else None
    cloud = _by_heading(table, positions) if positions else _by_position(table)
    try:
        return replace(cloud, stated_units=stated_units(table, positions))
    except InputError as error:
        return replace(cloud, unit_fault=str(error))


def position_columns(table: Table) -> list[Column]:
    """The columns of x, y and z in a table with a header."""
    if positions := _three_columns(table, POSITIONS):
        return positions
    missing = [axis for at, axis in enumerate("xyz") if not table.column(*(spelling[at] for spelling in POSITIONS))]
    raise table.refusal(f"has no {missing[0]} column" if len(missing) == 1 else "has no columns x, y and z")


def stated_units(table: Table, positions: Sequence[Column] | None) -> tuple[Unit, ...]:
    """The units of x, y and z, if the file names any. One alone holds for all three."""
    units = [table.unit(column, LENGTHS) for column in positions] if positions else [table.unit(None, LENGTHS)] * 3
    named = [unit for unit in units if unit]
    if len(named) == 2 and named[0] != named[1]:
        raise table.refusal("gives two of x, y and z different units, and the third none")
    return tuple(unit or named[0] for unit in units) if named else ()


def _three_columns(table: Table, spellings: Sequence[Sequence[str]]) -> list[Column] | None:
    for names in spellings:
        if len(found := [column for name in names if (column := table.column(name))]) == 3:
            return found
    return None


def _without_counts(table: Table) -> Table:
    """A line may hold the number of points that follow: below a header, and in PTS before each scan."""
    pts = table.path.suffix.lower() == ".pts"
    lines = table.lines if pts else table.lines[:1]
    counts = {at: int(line) for at, line in enumerate(lines) if re.fullmatch(r"\s*\d{1,18}\s*", line)}
    above = [int(line) for _, line in table.titles if pts and re.fullmatch(r"\s*\d{1,18}\s*", line)]
    check_whole(len(table.lines) - len(counts), sum([*above, *counts.values()]), "points")
    if not counts:
        return table
    rows = [at for at in range(len(table.lines)) if at not in counts]
    return replace(table, lines=[table.lines[at] for at in rows], line_numbers=[table.line_numbers[at] for at in rows])


def _by_heading(table: Table, positions: list[Column]) -> Cloud:
    warnings = _unnamed_columns(table, positions)
    columns = dict(zip("xyz", positions, strict=True))
    for names, spellings in ((("nx", "ny", "nz"), NORMALS), ("rgb", COLOURS)):
        with suppress(InputError):  # the points are of use without them
            columns |= dict(zip(names, _three_columns(table, spellings) or (), strict=False))
    values = table.numbers([column.index for column in columns.values()])
    cloud = from_columns(dict(zip(columns, values.T, strict=True)))
    return replace(cloud, columns=tuple(f'"{column.heading.text}"' for column in positions), warnings=warnings)


def _unnamed_columns(table: Table, positions: list[Column]) -> tuple[str, ...]:
    """Refuse a header that does not fit the rows, or say that it names only their first columns."""
    named, rows = len(table.header), table.sample()
    leading = max(column.index for column in positions) == 2
    if named > max(map(len, rows)) or (named < table.width and not leading):
        raise table.refusal(f"has {named} headings for {table.width} columns")
    if named >= table.width:
        return ()
    if table.delimiter == "," and not any("." in cell for row in rows for cell in row):
        raise table.refusal("has more cells than headings. With decimal commas, part the cells with semicolons")
    return (f"{table.path.name} has {named} headings for {table.width} columns, taken to be for the first {named}.",)


def _by_position(table: Table) -> Cloud:
    rows, warnings = table.sample(), _title_warnings(table)
    numeric = max(([at for at, cell in enumerate(row) if parse_number(cell) is not None] for row in rows), key=len)
    if numeric[:1] == [0] and table.row_names:
        numeric = numeric[1:]
    elif numeric[:1] == [0] and len(numeric) > 3 and len(rows) >= MIN_ROWS_FOR_INDEX and counts_rows(rows):
        numeric = numeric[1:]
        warnings.append(f"{table.path.name}: the first column counts the rows, so x, y and z were taken to follow it.")
    if len(numeric) < 3:
        raise InputError(f"{table.where(0)} does not hold x, y and z: {table.lines[0][:60]!r}.")
    cloud = from_rows(table.numbers(numeric), intensity_first=table.path.suffix.lower() == ".pts")
    warnings += [f"{table.path.name}: {warning}" for warning in cloud.warnings]
    return replace(cloud, columns=tuple(str(at + 1) for at in numeric[:3]), warnings=tuple(warnings))


def _title_warnings(table: Table) -> list[str]:
    """Warn of a title that holds several decimal numbers, since it may be a damaged first point."""
    return [
        f"{table.path.name}: line {number} was taken for a title and left out: {line[:60]!r}."
        for number, line in table.titles
        if len(re.findall(r"\d[.,]\d", line)) > 1 and not is_comment(line)
    ][:1]
