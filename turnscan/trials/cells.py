"""A spreadsheet's cells as text, from CSV with any separator or from xlsx."""

import csv
import io
import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from acquisition.text import MAX_TEXT_BYTES, read_bytes, read_text

SEPARATORS = ",;\t|: "  # the likelier first
ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"  # how such files begin
FENCE = re.compile(r"^(```|~~~)\w*[ \t]*(?=\r?$)", re.MULTILINE)  # round a table that was copied from a message
UNCOMPUTED = "a formula that was never computed"


@dataclass(frozen=True)
class Reading:
    """One way to read a file: by one separator, or one of its worksheets."""

    rows: list[list[str]]
    separator: str | None = None  # None for a worksheet


def read_grids(path: Path, *, expected: Collection[str] = ()) -> list[Reading]:
    """The `expected` words tell a legacy code page."""
    data = read_bytes(path, limit=MAX_TEXT_BYTES)
    if data.startswith(OLD_EXCEL):
        raise InputError(f"{path} is in Excel's old format, or has a password. Save it as xlsx or CSV.")
    if data.startswith(ZIP):
        return _worksheets(data, path)
    text = FENCE.sub("", read_text(path, expected=expected))
    try:
        return [Reading(_split(text, separator), separator) for separator in SEPARATORS]
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as CSV: {error}. Look for a quote that is not closed.") from error


def _split(text: str, separator: str) -> list[list[str]]:
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    return [[_unguarded(cell.strip()) for cell in row] for row in rows]


def _unguarded(cell: str) -> str:
    """Without what people add so that a spreadsheet keeps it as text: `'007` and `="007"`."""
    found = re.fullmatch(r"""'([-+=@\d].*)|="(.*)\"""", cell)
    return found[1] or found[2] if found else cell


def _worksheets(data: bytes, path: Path) -> list[Reading]:
    """The one that was open comes first, and hidden ones are left out."""
    from openpyxl import load_workbook

    try:
        with warnings.catch_warnings(action="ignore"):  # of styles and validations, which are not used
            values, formulas = (load_workbook(io.BytesIO(data), data_only=computed) for computed in (True, False))
    except Exception as error:  # its parsers raise many kinds
        raise InputError(f"{path} is damaged, or is no Excel workbook. Save it as xlsx or CSV.") from error
    shown = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    return [_grid(sheet, formulas[sheet.title]) for sheet in sorted(shown, key=lambda one: one is not values.active)]


def _grid(sheet: Any, formulas: Any) -> Reading:
    rows = [[_text(cell, formulas[cell.coordinate]) for cell in row] for row in sheet.iter_rows()]
    for merged in sheet.merged_cells.ranges:  # as a genotype is, over its replicates
        for row in rows[merged.min_row : merged.max_row]:
            row[merged.min_col - 1] = rows[merged.min_row - 1][merged.min_col - 1]
    return Reading(rows)


def _text(cell: Any, formula: Any) -> str:
    match cell.value:
        case None:
            return UNCOMPUTED if formula.data_type == "f" and cell.data_type == "n" else ""
        case bool():
            return str(cell.value).upper()
        case int() | float() if cell.value == int(cell.value) and re.fullmatch("0+", cell.number_format):
            return f"{int(cell.value):0{len(cell.number_format)}}"  # 7, shown as 007
        case int() | float():
            return f"{cell.value:.15g}"
        case datetime() if cell.value.time() == time():
            return cell.value.date().isoformat()
        case date() | time():
            return cell.value.isoformat()
    return str(cell.value).strip()
