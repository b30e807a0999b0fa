"""The bench's sheet. A person may edit it too, so only the cells that are meant change, and all else stays as typed."""

import csv
import io
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath

from acquisition.errors import InputError
from acquisition.writing import stage
from turnscan.bench.details import Cells
from turnscan.trials.cells import Reading, read_grids
from turnscan.trials.headings import EXCLUDE, NUMBERS, PATHS, key_of, read_heading
from turnscan.trials.ids import plain_id
from turnscan.trials.sheet import GROUPED, Sheet, find_headings, read_sheet, refuse

FIRST_HEADINGS = ("id", "widest_mm", "mass_g", "exclude")
FORMULA_SIGNS = ("=", "+", "-", "@")  # a spreadsheet would run text that begins with one


def write_cells(path: Path, changes: Mapping[str, Cells]) -> None:
    """By id. Rows and columns are added as needed. The file changes only if the new one can be read."""
    empty = Reading([[*FIRST_HEADINGS]], ","), 0, "id"
    grid, top, id_key = find_headings(read_grids(path), path) if path.exists() else empty
    rows, separator = grid.rows, grid.separator or ","
    texts, id_at = rows[top], [*map(key_of, rows[top])].index(id_key)
    by_id = {plain_id(row[id_at]): row for row in rows[top + 1 :] if row[id_at:]}
    keys = [_column(text) for text in texts]
    for id, cells in changes.items():
        if (row := by_id.get(id)) is None:
            rows.append(row := [""] * id_at + [id])
        for key, value in cells.items():
            if key not in keys and value is not None:
                keys.append(key)
                texts.append(key)
            row += [""] * (len(texts) - len(row))
            if key in keys:
                row[keys.index(key)] = _cell(value, key, texts[keys.index(key)], separator)
    with io.StringIO() as text:
        lines = ([*map(_as_text, row), *[""] * (len(texts) - len(row))] for row in rows)
        csv.writer(text, delimiter=separator).writerows(lines)
        _replace(path, text.getvalue().encode("utf-8-sig"), changes)


def cells_of(sheet: Sheet) -> dict[str, Cells]:
    """What a sheet that was sent adds to the bench's own. A file that it names must lie in the bench's folder."""
    named = ((row, key, PureWindowsPath(row.options[key])) for row in sheet.rows for key in PATHS if key in row.options)
    outside = [(row, key) for row, key, path in named if path.anchor or ".." in path.parts]
    refuse(sheet.path, [f"row {row.number}: its {key} lies outside the bench's folder." for row, key in outside])
    return {row.id: row.options | {_column(key): cell for key, cell in row.cells.items() if cell} for row in sheet.rows}


def _column(heading: str) -> str:
    key = read_heading(heading).key
    return EXCLUDE[0] if key in EXCLUDE else key


def _cell(value: float | str | None, key: str, heading: str, separator: str) -> str:
    """A number names its unit where the heading may mean another, and cannot be taken for thousands."""
    if not isinstance(value, float | int):
        return value or ""
    digits = f"{value:.12g}"
    digits += "0" * bool(GROUPED.fullmatch(digits))
    unit = " " + key.partition("_")[2] if key in NUMBERS and key_of(heading) != key else ""
    return (digits.replace(".", ",") if separator == ";" else digits) + unit


def _as_text(cell: str) -> str:
    is_number = cell[1:].replace(".", "").replace(",", "").isdecimal()
    return "'" + cell if cell.startswith(FORMULA_SIGNS) and not is_number else cell


def _replace(path: Path, contents: bytes, ids: Mapping[str, Cells]) -> None:
    staged = stage(path, contents)
    try:
        if lost := ids.keys() - {row.id for row in read_sheet(staged).rows}:
            raise InputError(f"A sheet cannot hold the id {lost.pop()} as it is written. Give another.")
        staged.replace(path)
    except InputError as error:
        raise InputError(str(error).replace(str(staged), str(path))) from error
    except PermissionError as error:
        raise InputError(f"{path} cannot be changed. If it is open in a spreadsheet, close it there.") from error
    finally:
        staged.unlink(missing_ok=True)
