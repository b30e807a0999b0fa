"""Text files as editors and spreadsheets save them: the one decoder, and their numbers and cells."""

import codecs
import csv
import difflib
import json
import re
import unicodedata
from collections.abc import Collection, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from acquisition.errors import InputError

MAX_TEXT_BYTES = 16 << 20  # of settings, rig files and angles, which never come near it
MAX_DATA_BYTES = 2 << 30  # of a file of points
START_BYTES = 1 << 14  # of a file, from which its format is recognised
# UTF-16 with no byte-order mark has a zero as every other byte. Among this many bytes, the zeros at even and at odd
# offsets then differ in number by more than this share.
UTF16_SAMPLE_BYTES, UTF16_ZERO_SHARE = 400, 0.25
# The typographic minus, and the full-width signs of East Asian keyboards.
WIDE_SIGNS = str.maketrans("\u2212\uff0d\uff0b\uff0e", "--+.")
CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp932", "gbk", "cp949", "big5", "mac_roman", "cp850", "latin-1")
BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: Path, *, limit: int) -> bytes:
    """A whole file of at most `limit` bytes."""
    try:
        if (size := path.stat().st_size) > limit:
            raise InputError(f"{path} holds {size:,} bytes, and the limit for such a file is {limit:,}.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def read_text(path: Path, *, expected: Collection[str] = (), limit: int = MAX_TEXT_BYTES) -> str:
    """The text of a file of at most `limit` bytes, with plain line ends and no byte-order mark.

    A legacy code page is not marked, so the one that spells most of the `expected` words is taken, else Windows-1252.
    """
    text = _decode(read_bytes(path, limit=limit), expected).lstrip("\ufeff").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. From a spreadsheet, save it as CSV.")
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def read_start(path: Path) -> str:
    """The first lines of a file of any size, to tell its kind by."""
    try:
        with path.open("rb") as file:
            return _decode(file.read(START_BYTES), ()).lstrip("\ufeff")
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from error


def read_json(path: Path, *, limit: int = MAX_TEXT_BYTES) -> Any:
    try:
        return json.loads(read_text(path, limit=limit))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno} is not valid JSON: {error.msg}.") from error
    except RecursionError as error:
        raise InputError(f"{path} is nested too deeply to be read.") from error


def _decode(data: bytes, expected: Collection[str]) -> str:
    for mark, encoding in BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    sample = data[:UTF16_SAMPLE_BYTES]
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if abs(even - odd) > UTF16_ZERO_SHARE * len(sample):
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
    cell = re.sub(r"(?i)\s*(°|º|˚|deg|degrees)$", "", cell.strip().lstrip("'"))
    cell = cell if cell.isascii() else cell.translate(WIDE_SIGNS)
    try:
        return None if "_" in cell else float(cell.replace(",", "."))
    except ValueError:
        return None


def split_cells(line: str, delimiter: str | None) -> list[str]:
    """The cells of one row. A delimiter of None is any run of spaces."""
    if delimiter is None:
        return [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:  # a cell of absurd length
        return [line]
