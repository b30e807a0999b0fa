"""A trial's sheet, as people keep it: a row for each fruit, with its id, its options and columns of their own."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from math import isfinite
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from acquisition.text import WIDE_SIGNS
from turnscan.trials.cells import UNCOMPUTED, Reading, read_grids
from turnscan.trials.headings import (
    EXCLUDE,
    IDS,
    NUMBERS,
    OPTIONS,
    SheetHeading,
    is_unit,
    key_of,
    read_heading,
    units_of,
)
from turnscan.trials.ids import plain_id

TITLE_ROWS = 50  # the most that may stand above the headings
MOST_FAULTS = 10  # in one message
EMPTY = ("", "NA", ".")  # as R and Breedbase write it
NO = ("", "no", "n", "false", "f", "0", "na", "nein", "non", "nee", "falsch", "faux", "falso")  # in `exclude`
SUMMARIES = ("total", "totals", "sum", "mean", "average")  # in place of an id, in the last rows
DECIMAL = re.compile(r"[-+]?\d+([.,]\d+)?")
GROUPED = re.compile(r"[1-9]\d{0,2}([.,])\d{3}")  # thousands, or three decimals


@dataclass(frozen=True)
class Row:
    number: int  # as a spreadsheet counts
    id: str
    options: dict[str, Any]  # keywords of `reconstruct`
    cells: dict[str, str]  # the user's own columns
    excluded: str | None  # the cell that excludes it


@dataclass(frozen=True)
class Sheet:
    path: Path
    rows: list[Row]
    columns: list[str]  # the user's own
    notes: list[str]  # what was assumed or left out

    def column(self, text: str) -> str:
        """The user's own column of this heading, in any case."""
        if (key := key_of(text)) not in self.columns:
            known = f"Those to group by are {', '.join(self.columns)}." if self.columns else "It has none to group by."
            raise InputError(f'{self.path} has no column "{text}". {known}')
        return key


def read_sheet(path: Path, *, expected: Collection[str] = ()) -> Sheet:
    """Raises `InputError` with the row of every fault. The `expected` ids tell a legacy code page, and are fruit."""
    grid, top, id_key = find_headings(read_grids(path, expected=expected), path)
    texts, lines = grid.rows[top], [(number, row) for number, row in enumerate(grid.rows, 1) if number > top + 1]
    lines = [(number, row) for number, row in lines if any(row) and row != texts]
    id_at = [key_of(text) for text in texts].index(id_key)
    if lines and _is_row_of_units(units := _padded(lines[0][1], texts), id_at):
        texts, lines = [*map(_with_unit, texts, units)], lines[1:]
    headings = {at: read_heading(text) for at, text in enumerate(texts) if key_of(text) and at != id_at}
    notes = [heading.doubt for heading in headings.values() if heading.doubt]
    faults = [*_repeated_headings(headings.values(), top + 1), *_overfull(lines, texts, grid.separator)]
    table = {number: _padded(row, texts) for number, row in lines}
    if nameless := [str(number) for number, row in table.items() if not row[id_at]]:
        notes.append(f"These rows of {path} have no id, and are left out: {', '.join(nameless)}.")
    table = {number: row for number, row in table.items() if row[id_at]}
    while table and key_of(id := table[max(table)][id_at]) in SUMMARIES and id not in expected:
        notes.append(f'Row {table.popitem()[0]} of {path}, "{id}", is taken for no fruit, and is left out.')
    rows = list(_rows(table, id_at, headings, grid.separator, faults))
    refuse(path, [*faults, *_faulty_ids(rows)])
    if not rows:
        raise InputError(f"{path} has no fruit below its headings.")
    return Sheet(path, rows, [each.key for each in headings.values() if each.key not in OPTIONS], notes)


def refuse(path: Path, faults: list[str]) -> None:
    """Raise `InputError` if there are any. Each begins with its row."""
    more = [f"And {len(faults) - MOST_FAULTS} more."] if faults[MOST_FAULTS:] else []
    if faults:
        raise InputError("\n".join([f"{path}, {fault}" for fault in faults[:MOST_FAULTS]] + more))


def find_headings(grids: list[Reading], path: Path) -> tuple[Reading, int, str]:
    """The grid and the row with the likeliest heading for an id, and that heading."""
    found = [
        (not is_headings, IDS.index(key), grid.separator == " ", -width * bool(grid.separator), order, at)
        for order, grid in enumerate(grids)
        for at, row in enumerate(grid.rows[:TITLE_ROWS])
        for key in {*map(key_of, row)} & {*IDS}
        for width, is_headings in [(sum(map(bool, row)), _heads_its_rows(grid, at))]
    ]
    if not found:
        raise InputError(f'{path} has no column headed "id". That column holds the names of the fruit\'s folders.')
    _, rank, *_, order, at = min(found)
    return grids[order], at, IDS[rank]


def _heads_its_rows(grid: Reading, at: int) -> bool:
    """A title may hold the word id too, and a wrong separator may split it off. Then the rows below do not match."""
    below = [len(row) for row in grid.rows[at + 1 :] if any(row)]
    return grid.separator is None or 2 * below.count(len(grid.rows[at])) >= len(below) or grid.separator not in ": "


def _padded(row: list[str], headings: list[str]) -> list[str]:
    return row + [""] * (len(headings) - len(row))


def _is_row_of_units(row: list[str], id_at: int) -> bool:
    return not row[id_at] and any(map(is_unit, row))


def _with_unit(text: str, unit: str) -> str:
    """A heading that has the unit already does not get it twice."""
    return text if key_of(text).endswith(f"_{key_of(unit)}") else f"{text} {unit}".strip()


def _repeated_headings(headings: Collection[SheetHeading], number: int) -> Iterator[str]:
    first: dict[str, SheetHeading] = {}
    for heading in headings:
        if (other := first.setdefault(heading.key, heading)) is not heading:
            yield f'row {number}: "{other.text}" and "{heading.text}" are both {heading.key}. Rename one.'


def _overfull(lines: list[tuple[int, list[str]]], headings: list[str], separator: str | None) -> Iterator[str]:
    """A separator within a cell shifts the cells after it. An empty cell at the end of every row does no harm."""
    shortest = min((len(row) for _, row in lines), default=0)
    for number, row in lines if separator else ():
        if any(row[len(headings) :]) or (separator == "," and len(row) > max(len(headings), shortest)):
            yield f"row {number} has more cells than there are headings. Put quotes round a cell with {separator!r}."


def _faulty_ids(rows: list[Row]) -> Iterator[str]:
    first: dict[str, int] = {}
    for row in rows:
        if row.id == UNCOMPUTED:
            yield f"row {row.number}: the id is {UNCOMPUTED}. Open the sheet in a spreadsheet, and save it."
        elif "\n" in row.id:
            yield f"row {row.number}: the id runs over several lines. Look for a quote that is not closed."
        elif first.setdefault(row.id, row.number) != row.number:
            yield f"row {row.number}: the id {row.id} is also in row {first[row.id]}. Give each fruit its own."


def _rows(
    table: dict[int, list[str]], id_at: int, headings: dict[int, SheetHeading], separator: str | None, faults: list[str]
) -> Iterator[Row]:
    """Adds to `faults`. An excluded row's options are not read."""
    own = {at: heading.key for at, heading in headings.items() if heading.key not in OPTIONS}
    numeric = {at for at in own if all(row[at] in EMPTY or DECIMAL.fullmatch(row[at]) for row in table.values())}
    numbers = [row[at] for row in table.values() for at, heading in headings.items() if heading.key in NUMBERS]
    grouping = _grouping_marks(numbers, separator)
    for number, row in table.items():
        cells = {key: row[at].replace(",", ".") if at in numeric else plain_id(row[at]) for at, key in own.items()}
        excluded = next((cells[key] for key in EXCLUDE if key_of(cells.get(key, "")) not in NO), None)
        options = {}
        for at, heading in headings.items():
            if heading.key in OPTIONS and row[at] not in EMPTY and not excluded:
                try:
                    options[heading.key] = _number(row[at], heading, grouping) if heading.key in NUMBERS else row[at]
                except ValueError as error:
                    faults.append(f'row {number}: "{row[at]}" under "{heading.text}" {error}.')
        yield Row(number, plain_id(row[id_at]), options, cells, excluded)


def _grouping_marks(numbers: list[str], separator: str | None) -> set[str]:
    """The marks that may part thousands here: those that the plainly decimal numbers do not use."""
    decimal = {mark for cell in numbers if not GROUPED.match(cell) for mark in ",." if mark in cell}
    return {"."} - decimal if "," in decimal else {","} if decimal or separator in (",", None) else set()


def _number(cell: str, heading: SheetHeading, grouping: set[str]) -> float:
    """In the option's unit. The cell may name a unit of its own. Raises `ValueError` with the end of a sentence."""
    units, cell = units_of(heading.key), cell.translate(WIDE_SIGNS).casefold()
    found = re.fullmatch(r"([-+]?[\d.,\s']+(?:e[-+]?\d+)?)([a-z]*)", cell)
    if not found or (found[2] and found[2] not in units):
        raise ValueError("is not a number")
    digits = re.sub(r"(?<=\d)[\s'](?=\d{3}\b)", "", found[1].strip())
    if (grouped := GROUPED.fullmatch(digits)) and grouped[1] in grouping:
        raise ValueError("may be thousands or decimals. Leave out the mark, or add a 0")
    if re.fullmatch(r"\d{1,3}(,\d{3})+\.\d+|\d{1,3}(\.\d{3})+,\d+", digits):
        digits = re.sub(r"[.,](?=.*[.,])", "", digits)
    try:
        value = float(f"{float(digits.replace(',', '.')) * units.get(found[2], heading.factor):.12g}")
    except ValueError:
        raise ValueError("is not a number") from None
    if not isfinite(value) or (heading.key == "views" and not value.is_integer()):
        raise ValueError("is not a whole number" if isfinite(value) else "is not a number")
    return int(value) if heading.key == "views" else value
