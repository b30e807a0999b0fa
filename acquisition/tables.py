"""The one reader of text tables: their rows, their columns by name, and the columns' units."""

import re
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from acquisition.headings import Heading, Unit, plain, unit_named, units_in_title
from acquisition.table_header import RowShape, find_header, is_comment, is_nameless, is_unit_row
from acquisition.text import MAX_TEXT_BYTES, parse_number, read_text, split_cells

PREAMBLE_LINES = 100  # a title and a header are looked for in this many lines
SAMPLE_ROWS = 100  # this many tell what the rows are like
EMPTY = ("", "NA")  # a missing value, as spreadsheets and R write it
RULE_CHARACTERS = ' \t,;|"\xa0-=+:`'  # a line of these alone is empty, or a drawn rule


@dataclass(frozen=True)
class Column:
    index: int
    heading: Heading
    unit_word: str  # known or not; empty if the heading has none


@dataclass(frozen=True)
class Table:
    """The rows of a text table, below its titles and header."""

    path: Path
    lines: Sequence[str]
    line_numbers: Sequence[int]
    delimiter: str | None  # None is any run of spaces
    width: int  # of a usual row
    header: tuple[Heading, ...] = ()  # empty if the columns have no names
    header_line: int | None = None
    titles: Sequence[tuple[int, str]] = ()  # the other lines above the rows, with their numbers
    row_names: bool = False  # whether the header leaves the first column without a name

    def row(self, index: int) -> list[str]:
        return split_cells(self.lines[index], self.delimiter)

    def sample(self) -> list[list[str]]:
        """Rows from all over the table."""
        return [self.row(index) for index in range(0, len(self.lines), len(self.lines) // SAMPLE_ROWS + 1)]

    def where(self, index: int) -> str:
        return f"{self.path}, line {self.line_numbers[index]}"

    def column(self, *names: str) -> Column | None:
        """The column with the first of these names that the header has. For their form, see `Heading.matches`."""
        for name in names:
            found = [Column(at, one, one.unit_word(name)) for at, one in enumerate(self.header) if one.matches(name)]
            if len(found) > 1:
                both = " and ".join(f'"{column.heading.text}"' for column in found[:2])
                raise InputError(f"{self.path} has two columns for the same thing, {both}. Delete or rename one.")
            if found:
                return found[0]
        return None

    def refusal(self, fault: str) -> InputError:
        """The error for a header that cannot be placed."""
        if not self.header:
            return InputError(f"{self.path} {fault}. It has no header that names its columns.")
        names = ", ".join(heading.text[:40] for heading in self.header[:30] if heading.text)
        return InputError(
            f"{self.path} {fault}. Line {self.header_line} names the columns {names}. "
            "Rename them, or delete that line if it is a title."
        )

    def unit(self, column: Column | None, units: Mapping[str, Unit]) -> Unit | None:
        """The unit in a column's heading, or else in a title or comment. One that is not among `units` is refused."""
        if column and column.unit_word:
            if unit := unit_named(column.unit_word, units):
                return unit
            known = ", ".join(unit.name for unit in units.values())
            raise InputError(f'{self.path}: the unit of "{column.heading.text}" is none of {known}.')
        stated = {unit for _, line in self.titles for unit in units_in_title(line, units)}
        if len(stated) > 1:
            raise InputError(f"{self.path} names both {' and '.join(sorted(unit.name for unit in stated))} as units.")
        return stated.pop() if stated else None

    def cells(self, column: int) -> list[str]:
        rows = [self.row(index) for index in range(len(self.lines))]
        return [row[column] if column < len(row) else "" for row in rows]

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """(rows, columns) floats. An empty cell is NaN; any other that is no number is an error naming its line."""
        lines = self.lines if self.delimiter == "," else [line.replace(",", ".") for line in self.lines]
        with suppress(ValueError):
            numbers = np.loadtxt(lines, float, None, self.delimiter, usecols=columns, ndmin=2, quotechar='"')
            if len(numbers) == len(lines):  # a stray quotation mark joins rows
                return numbers
        return np.array([self._row_numbers(index, columns) for index in range(len(self.lines))])

    def _row_numbers(self, index: int, columns: Sequence[int]) -> list[float]:
        row, numbers = self.row(index), []
        if len(row) <= max(columns):
            raise InputError(f"{self.where(index)} has too few columns: {self.lines[index][:80]!r}.")
        for column in columns:
            if (number := parse_number("nan" if row[column] in EMPTY else row[column])) is None:
                raise InputError(f"{self.where(index)}: {row[column][:40]!r} is not a number such as 1234.5.")
            numbers.append(number)
        return numbers


def read_table(path: Path, *, known: str, expected: Collection[str] = (), limit: int = MAX_TEXT_BYTES) -> Table:
    """Read a table whose cells are parted by commas, semicolons, tabs, bars or spaces.

    `known` is a regular expression for all the headings that are sought, by which the header is told from a title.
    Empty rows, rules and comments are left out. For `expected` and `limit`, see `read_text`.
    """
    lines = read_text(path, expected=expected, limit=limit).split("\n")
    filled = [at for at, line in enumerate(lines) if line.strip(RULE_CHARACTERS)]
    body = [at for at in filled if not is_comment(lines[at])]
    shape, sample = _row_shape([lines[at] for at in body[len(body) // 2 :][:SAMPLE_ROWS]])
    first = _first_row([split_cells(lines[at], shape.delimiter) for at in body[:PREAMBLE_LINES]], sample)
    preamble = [at for at in filled[:PREAMBLE_LINES] if first is None or at < body[first]]

    header = find_header([lines[at] for at in preamble], shape, known)
    header_at, cells = (preamble[header[0]], header[1]) if header else (None, [])
    if header_at is None or not any(Heading(cell).matches(known) for cell in cells):
        body = [] if first is None else body[first:]
    else:  # what follows a known header is a row, however damaged
        body = [at for at in body if at > header_at]
    if cells and body and is_unit_row(units := split_cells(lines[body[0]], shape.delimiter)):
        cells, body = _with_units(cells, units), body[1:]
    if not body:
        raise InputError(f"{path} holds no rows of numbers.")

    titles = [(at + 1, lines[at]) for at in preamble if at < body[0] and at != header_at]
    rows, line_numbers = [lines[at] for at in body], [at + 1 for at in body]
    table = Table(path, rows, line_numbers, shape.delimiter, shape.width, titles=titles)
    return _without_numbering(table) if header_at is None else _with_header(table, cells, header_at + 1, shape)


def _row_shape(lines: list[str]) -> tuple[RowShape, list[list[str]]]:
    """The shape of these rows, with their commonest width or the wider of two; and their cells."""
    delimiter = _delimiter(lines)
    rows = [split_cells(line, delimiter) for line in lines]
    widths = Counter(map(_width, rows))
    width = max(widths, key=lambda width: (widths[width], width), default=0)
    return RowShape(delimiter, width, _may_be_named(lines, rows, delimiter)), rows


def counts_rows(rows: Sequence[Sequence[str]]) -> bool:
    """Whether the first column is an index: distinct whole numbers, which run on or stand before fractions."""
    if not all(re.fullmatch(r"\d{1,18}(\.0*(e\+00)?)?", row[0]) for row in rows):
        return False
    numbers = np.sort([float(row[0]) for row in rows])
    fractions = any((parse_number(row[1]) or 0) % 1 for row in rows if len(row) > 1)
    return bool(len(rows) > 1 and np.diff(numbers).min() > 0 and (fractions or np.ptp(np.diff(numbers)) == 0))


def _with_header(table: Table, cells: list[str], line: int, shape: RowShape) -> Table:
    if is_unit_row(cells) and len(set(cells)) == 1:  # it names no column
        return replace(table, titles=[*table.titles, (line, cells[0])])
    if shape.may_be_named and len(cells) == shape.width - 1:
        cells = ["", *cells]
    header = () if is_nameless(cells) else tuple(map(Heading, cells))
    return replace(table, header=header, header_line=line, row_names=not cells[0] or cells[0].startswith("Unnamed"))


def _with_units(names: list[str], units: list[str]) -> list[str]:
    """Join a row of units to the header above it."""
    words = [unit.strip("()[]") for unit in units] + [""] * len(names)
    return [f"{name} ({word})" if plain(word) else name for name, word in zip(names, words, strict=False)]


def _without_numbering(table: Table) -> Table:
    """The table without a first row of 0, 1, 2, as pandas heads unnamed columns. Among whole numbers it is a row."""
    cells = (row := table.row(0))[: _width(row) or 1]
    names = cells[1:] if cells[0] in ("", "Unnamed: 0") else cells
    if len(table.lines) < 2 or len(names) < 2 or names != [str(number) for number in range(len(names))]:
        return table
    if names == cells and all(re.fullmatch(r"[-+]?\d*", cell) for row in table.sample() for cell in row):
        return table
    rest = replace(table, lines=table.lines[1:], line_numbers=table.line_numbers[1:])
    return replace(rest, header_line=table.line_numbers[0], row_names=names != cells)


def _delimiter(sample: list[str]) -> str | None:
    """Commas come last, because they may be decimal marks."""
    for delimiter in ";\t|,":
        holding = [line for line in sample if len(split_cells(line.strip(), delimiter)) > 1]
        if 2 * len(holding) > len(sample):
            spaced = all(re.fullmatch(r"\s*([-+\d.eE]+(,[-+\deE]+)?\s+){2,}", line + " ") for line in holding)
            return None if spaced and (delimiter == "," or all(" " in line for line in holding)) else delimiter
    return None


def _first_row(first: Sequence[Sequence[str]], sample: Sequence[Sequence[str]]) -> int | None:
    """The first of these rows that has numbers where the table's usual row has them, or is pandas's numbering."""

    def numeric(row: Sequence[str]) -> frozenset[int]:
        return frozenset(at for at, cell in enumerate(row) if parse_number(cell) is not None)

    usual = Counter(filter(None, map(numeric, sample))).most_common(1)
    rows = ([*"0", *row[1:]] if list(row[1:3]) == ["0", "1"] and is_nameless(row) else row for row in first)
    return next((at for at, row in enumerate(rows) if usual and numeric(row) >= usual[0][0]), None)


def _width(row: Sequence[str]) -> int:
    """Without empty cells or a comment at the end."""
    ended = next((at for at, cell in enumerate(row) if is_comment(cell)), len(row))
    return max((at + 1 for at, cell in enumerate(row[:ended]) if cell), default=0)


def _may_be_named(lines: Sequence[str], rows: Sequence[Sequence[str]], delimiter: str | None) -> bool:
    """Whether each row begins with a name of its own. Unquoted words count only if commas are not the delimiter."""
    if not rows or len({row[0] for row in rows}) < len(rows):
        return False
    quoted = all(re.match(r'\s*"[^"]*"', line) and not line.rstrip().endswith('"') for line in lines)
    worded = delimiter != "," and all(parse_number(row[0]) is None for row in rows)
    return quoted or worded or counts_rows(rows)
