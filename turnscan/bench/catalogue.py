"""The fruit in the bench's folder, as the disk has them now. So whatever a command does there shows on the page."""

import hashlib
import os
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from acquisition.errors import InputError
from turnscan.batches.fruit import Fruit
from turnscan.batches.joining import NO_ROW, join
from turnscan.batches.stored import MEASURED, Report
from turnscan.bench.attempts import Attempt, read_attempts, write_attempts
from turnscan.bench.folder import BenchFolder
from turnscan.exchange.stored import read_report
from turnscan.report.revision import measured_by_hand
from turnscan.trials.sheet import Sheet, read_sheet

QUIET_S = 3  # a folder that changed behind the page's back waits this long, since more files may be on their way

Change = tuple[int, int, int]  # tells a file's or a folder's versions apart: its time, its size and its inode


@dataclass(frozen=True)
class Entry:
    key: str  # stands for it in the page's addresses, so that no request names a file
    fruit: Fruit  # with its report or its failure, unless it is due or excluded
    stored: Report | None  # the result on disk, even if it is out of date
    stamp: str  # changes with its photographs and its options
    is_due: bool
    is_ours: bool  # whether the bench has worked on it or been asked to, so that its row has all its options
    changed_ns: int  # of its photographs
    asked_ns: int
    result_ns: int | None

    @property
    def is_ready(self) -> bool:
        return self.is_due and (self.asked_ns >= self.changed_ns or abs(time.time() - self.changed_ns / 1e9) > QUIET_S)

    @property
    def place_in_queue(self) -> int:
        return max(self.asked_ns, self.changed_ns)


@dataclass(frozen=True)
class Listing:
    entries: Mapping[str, Entry] = field(default_factory=dict)  # by key
    fault: str | None = None  # of the sheet. The queue waits until it is put right
    revision: str = field(default="", compare=False)


def key_for(name: str) -> str:
    return hashlib.sha256(os.fsencode(name)).hexdigest()[:16]


class Catalogue:
    """`listing` is as the last `refresh` found it, and can be read at any time."""

    def __init__(self, folder: BenchFolder) -> None:
        self.folder, self.listing, self._lock = folder, Listing(), threading.RLock()
        self._attempts_file = folder.own / "attempts.json"
        self._attempts = read_attempts(self._attempts_file)
        self._reports: dict[str, tuple[Change, Report | None]] = {}
        self._joined: tuple[object, list[Fruit], str | None] = None, [], None
        self.refresh()

    @contextmanager
    def changing(self) -> Iterator[None]:
        """For a change to the folder, which no listing then shows half made."""
        with self._lock:
            try:
                yield
            finally:
                self.refresh()

    def ask(self, name: str) -> None:
        """Put a fruit into the queue."""
        self._note(name, Attempt(time.time_ns()))

    def tried(self, entry: Entry, failure: str | None) -> None:
        """Take it out again, unless it was asked for anew in the meantime."""
        name = entry.fruit.name
        with self.changing():
            if self._attempts.get(name, Attempt()).asked_ns == entry.asked_ns:
                result = _change(self.folder.results / name / "report.json")
                self._note(name, Attempt(entry.asked_ns, entry.stamp, failure, result and result[0]))

    def refresh(self) -> None:
        with self._lock:
            results = self.folder.folders_in(self.folder.results)
            found = {name: self._read(name, path) for name, path in results.items()}
            self._reports = {name: read for name, read in found.items() if read}
            finished = {name: results[name] for name, (_, report) in self._reports.items() if report}
            fruit, fault = self._join(finished | self.folder.folders_in(self.folder.fruit))
            entries = (self._entry(one, is_paused=bool(fault)) for one in fruit)
            listing = Listing({entry.key: entry for entry in entries}, fault, str(time.time_ns()))
            if listing != self.listing or not self.listing.revision:
                self.listing = listing

    def _note(self, name: str, attempt: Attempt) -> None:
        with self._lock:
            self._attempts[name] = attempt
            write_attempts(self._attempts_file, self._attempts)

    def _read(self, name: str, result: Path) -> tuple[Change, Report | None] | None:
        """A mean fruit, a machined part and a damaged file give no report."""
        if (change := _change(result, "report.json")) is None:
            return None
        if (known := self._reports.get(name)) and known[0] == change:
            return known
        try:
            self.folder.inside(result / "report.json")
            report = read_report(result)
        except InputError:
            return change, None
        return change, report if report.keys() >= MEASURED and "mean_of" not in report else None

    def _join(self, scans: dict[str, Path]) -> tuple[list[Fruit], str | None]:
        """A result with no photographs stands for its scan, as in a batch."""
        path = self.folder.sheet
        if (asked := (_change(path), scans)) != self._joined[0]:
            try:
                sheet = (
                    read_sheet(self.folder.inside(path), expected=scans) if path.exists() else Sheet(path, [], [], [])
                )
                self._joined = asked, join(scans, sheet, {}), None
            except InputError as error:
                self._joined = asked, join(scans, None, {}), str(error)
        return self._joined[1:]

    def _entry(self, fruit: Fruit, *, is_paused: bool) -> Entry:
        result, stored = self._reports.get(fruit.name, (None, None))
        attempt, result_ns = self._attempts.get(fruit.name), result and result[0]
        has_photographs = bool(fruit.scan and fruit.scan.parent != self.folder.results)
        changes = [_change(fruit.scan, part) for part in ("", "masks")] if fruit.scan and has_photographs else []
        stamp = key_for(ascii([changes, sorted(fruit.options.items())]))
        failure = attempt.failure if attempt and attempt.result_ns == result_ns else None
        # A result outlives its row, which may be gone only for the moment in which a spreadsheet saves the sheet.
        is_ours = attempt is not None and not (attempt.stamp and stored and fruit.note == NO_ROW)
        if attempt and is_ours:
            is_due = attempt.stamp != stamp or not (stored or failure)
        else:  # what a command made stays, unless the sheet corrects it
            is_due = not (stored and fruit.by_hand.items() <= measured_by_hand(stored).items())
        counts = bool(fruit.scan) and not fruit.excluded
        is_due = counts and (not (stored or failure) if is_paused else is_due)
        if counts and not is_due:
            fruit = replace(fruit, report=None if failure else stored, failure=failure)
        changed_ns = max((change[0] for change in changes if change), default=0)
        asked_ns = attempt.asked_ns if attempt else 0
        return Entry(key_for(fruit.name), fruit, stored, stamp, is_due, is_ours, changed_ns, asked_ns, result_ns)


def _change(path: Path, below: str = "") -> Change | None:
    try:
        found = os.stat(os.path.join(path, below) if below else path)  # noqa: PTH116, PTH118 (thrice as fast)
    except OSError:
        return None
    return found.st_mtime_ns, found.st_size, found.st_ino
