"""What a person takes away: the table, and a fruit's files."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZIP_STORED, ZipFile

from acquisition.errors import InputError
from turnscan.batches.fruit import Fruit
from turnscan.batches.stored import read_result
from turnscan.batches.table import table_rows, write_table
from turnscan.bench.catalogue import Entry
from turnscan.bench.folder import BenchFolder
from turnscan.traits.shape import SHAPE_TRAITS

WAITING = "It has not been measured yet."


def write_tables(folder: BenchFolder, entries: Iterable[Entry], into: Path) -> None:
    """As a batch writes them. A fruit that is still in the queue is `missing`."""
    if not (fruit := [_as_in_batch(folder, entry) for entry in entries]):
        raise InputError("There is no fruit yet, and so no table.")
    write_table(into, table_rows(fruit))


def result_files(folder: BenchFolder, entry: Entry) -> dict[str, Path]:
    return {path.name: path for path in _files(folder, folder.results / entry.fruit.name, "*")}


def write_archive(folder: BenchFolder, entry: Entry, path: Path) -> None:
    """The result, and beside it the photographs, which are compressed already."""
    name = entry.fruit.name
    with ZipFile(path, "w", strict_timestamps=False) as archive:
        for home, part, method in ((folder.results, "result", ZIP_DEFLATED), (folder.fruit, "photographs", ZIP_STORED)):
            for file in _files(folder, home / name, "**/*"):
                inner = Path(name, part, file.relative_to(home / name)).as_posix()
                archive.write(file, inner.encode(errors="replace").decode(), method, compresslevel=1)


def _files(folder: BenchFolder, home: Path, pattern: str) -> list[Path]:
    shown = (path for path in home.glob(pattern) if not any(part[0] == "." for part in path.relative_to(home).parts))
    return sorted(path for path in shown if path.is_file() and folder.holds(path))


def _as_in_batch(folder: BenchFolder, entry: Entry) -> Fruit:
    fruit = entry.fruit
    if entry.is_due:
        return replace(fruit, scan=None, note=WAITING)
    if fruit.report and not fruit.report.keys() >= {*SHAPE_TRAITS}:
        with suppress(InputError):  # a result of an earlier release has them measured now
            return replace(fruit, report=read_result(folder.results / fruit.name))
    return fruit
