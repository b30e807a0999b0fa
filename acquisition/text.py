"""Text files as editors and spreadsheets save them: the one decoder, and the one reader of tables."""

import codecs
import csv
import difflib
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from acquisition.errors import InputError

MAX_TEXT_BYTES = 2**31
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "big5", "mac_roman", "cp850", "latin-1")
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
UNIT = r"[(\[]?(mm|deg|degrees|°|-|)[)\]]?"  # in a row below the header
PREAMBLE_LINES = 100  # a title and a header are looked for in this many lines


def read_bytes(path: Path, *, limit: int) -> bytes:
    """A whole file of at most `limit` bytes."""
    try:
        if (size := path.stat().st_size) > limit:
            raise InputError(f"{path} holds {size:,} bytes, and the limit for such a file is {limit:,}.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def read_text(path: Path, *, expected: Collection[str] = ()) -> str:
    """A file's text, with plain line ends and no byte-order mark.

    A legacy code page is not marked, so the one that spells most of the `expected` words is taken, else Windows-1252.
    """
    text = _decode(read_bytes(path, limit=MAX_TEXT_BYTES), expected).lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. From a spreadsheet, save it as CSV.")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _decode(data: bytes, expected: Collection[str]) -> str:
    for mark, encoding in MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    even, odd = data[:400:2].count(0), data[1:400:2].count(0)
    if abs(even - odd) > len(data[:400]) / 4:  # UTF-16 with no mark
        return data.decode("utf-16-be" if even > odd else "utf-16-le", errors="replace")
    with suppress(UnicodeDecodeError):
        return data.decode("utf-8")
    words = [unicodedata.normalize("NFC", word) for word in expected if not word.isascii()]
    readings = [data.decode(page, errors="replace") for page in (CODE_PAGES if words else CODE_PAGES[:1])]
    return max(readings, key=lambda text: sum(word in text for word in words))


def check_keys(found: Mapping, known: Collection[str], *, path: Path) -> None:
    """Name a key of a settings file that is not among the known ones, with what may have been meant."""
    for key in found:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, n=1)
            advice = f'Did you mean "{close[0]}"?' if close else f"The keys here are {', '.join(known)}."
            raise InputError(f'{path} has an unknown key, "{key}". {advice}')


def parse_number(cell: str) -> float | None:
    """A number as people type it, with a decimal point or comma and perhaps a degree sign. None if it is not one."""
    cell = re.sub(r"(?i)\s*(°|º|˚|deg|degrees)$", "", cell.strip().lstrip("'")).replace("\u2212", "-")
    try:
        return None if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None


@dataclass(frozen=True)
class Table:
    """The rows of a text table, below its title and header."""

    path: Path
    header: tuple[str, ...]  # in lower case, letters and digits only: "Angle (deg)" is "angledeg". Empty if none
    lines: Sequence[str]
    line_numbers: Sequence[int]
    delimiter: str | None  # None is any run of spaces

    def row(self, index: int) -> list[str]:
        return _split(self.lines[index], self.delimiter)

    def column(self, pattern: str) -> int | None:
        """The first column whose whole heading matches this regular expression."""
        return next((index for index, name in enumerate(self.header) if re.fullmatch(pattern, name)), None)

    def where(self, index: int) -> str:
        return f"{self.path}, line {self.line_numbers[index]}"

    def cells(self, column: int) -> list[str]:
        rows = [self.row(index) for index in range(len(self.lines))]
        return [row[column] if column < len(row) else "" for row in rows]

    def numbers(self, columns: Sequence[int]) -> np.ndarray:
        """(rows, columns) floats. An empty cell is NaN; any other that is no number is an error naming its line."""
        lines = self.lines if self.delimiter == "," else [line.replace(",", ".") for line in self.lines]
        with suppress(ValueError):
            return np.loadtxt(lines, delimiter=self.delimiter, usecols=columns, ndmin=2, comments=None)
        return np.array([self._row_numbers(index, columns) for index in range(len(self.lines))])

    def _row_numbers(self, index: int, columns: Sequence[int]) -> list[float]:
        row, numbers = self.row(index), []
        if len(row) <= max(columns):
            raise InputError(f"{self.where(index)} has too few columns: {self.lines[index][:80]!r}.")
        for column in columns:
            if (number := parse_number(row[column] or "nan")) is None:
                raise InputError(f"{self.where(index)}: {row[column][:40]!r} is not a number such as 1234.5.")
            numbers.append(number)
        return numbers


def read_table(path: Path, *, heading: str, expected: Collection[str] = ()) -> Table:
    """Read a table whose cells are parted by commas, semicolons, tabs, bars or spaces.

    The header, if any, is the first row in which a cell matches the regular expression `heading` (see `Table.header`).
    Titles above it, empty rows and comments after `#` or `//` are left out. For `expected`, see `read_text`.
    """
    lines = read_text(path, expected=expected).split("\n")
    filled = [index for index, line in enumerate(lines) if line.strip(' \t,;|"\xa0')]
    body = [index for index in filled if not lines[index].lstrip().startswith(("#", "//"))]
    sample = [lines[index] for index in body[len(body) // 2 :][:PREAMBLE_LINES]]
    delimiter = _delimiter(sample)
    header: tuple[str, ...] = ()
    for index in filled[:PREAMBLE_LINES]:
        cells = _split(lines[index].lstrip("#/ "), delimiter)
        names = tuple(re.sub(r"[\W_]", "", cell.casefold()) for cell in cells)
        is_words = sum(map(bool, names)) > 1 and all(parse_number(cell) is None for cell in cells)
        if is_words and any(re.fullmatch(heading, name) for name in names):
            header, body = names, [below for below in body if below > index]
            if body and all(re.fullmatch(UNIT, cell) for cell in _split(lines[body[0]], delimiter)):
                body = body[1:]
            break
    else:
        body = body[_title_length([lines[index] for index in body[:PREAMBLE_LINES]], sample, delimiter) :]
    if not body:
        raise InputError(f"{path} holds no rows of numbers.")
    return Table(path, header, [lines[index] for index in body], [index + 1 for index in body], delimiter)


def _split(line: str, delimiter: str | None) -> list[str]:
    if delimiter is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:  # a cell of absurd length
        return [line]


def _delimiter(sample: list[str]) -> str | None:
    """Commas come last, because they may be decimal marks."""
    for delimiter in ";\t|,":
        holding = [line for line in sample if len(_split(line.strip(), delimiter)) > 1]
        if 2 * len(holding) > len(sample):
            spaced = all(re.fullmatch(r"\s*([-+\d.eE]+(,[-+\deE]+)?\s+){2,}", line + " ") for line in holding)
            return None if spaced and (delimiter == "," or all(" " in line for line in holding)) else delimiter
    return None


def _title_length(first: list[str], sample: list[str], delimiter: str | None) -> int:
    """How many lines come before the first that has numbers where the table's usual row has them."""

    def numeric(line: str) -> frozenset[int]:
        return frozenset(at for at, cell in enumerate(_split(line, delimiter)) if parse_number(cell) is not None)

    usual = Counter(filter(None, map(numeric, sample))).most_common(1)
    return next((at for at, line in enumerate(first) if usual and numeric(line) >= usual[0][0]), len(first))
