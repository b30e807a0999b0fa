"""The queue's one worker. It cuts each roll and brings each fruit's result up to date, as a batch would."""

import os
import re
import subprocess
import threading
from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from turnscan.batches.jobs import why_failed
from turnscan.batches.stored import is_result
from turnscan.batches.updating import update
from turnscan.bench.catalogue import Catalogue, Entry
from turnscan.bench.chores import packed_video
from turnscan.bench.inheritance import adopt
from turnscan.bench.processes import start_python
from turnscan.bench.refusal import reason_for
from turnscan.bench.rolls import Roll, list_rolls
from turnscan.runtime.progress import DONE_BEFORE, FIRST_RUN

CHORES = ("-m", "turnscan.bench.chores")
IDLE_S = 1.0  # between looks at the queue
LAST_LINES = 50  # of a process's, which hold the reason for its failure


@dataclass
class Job:
    name: str | None  # the fruit's, or None for a roll
    stage: str
    share: float = 0.0  # of its time that is over
    is_first_run: bool = False
    is_cancelled: bool = False
    process: subprocess.Popen[str] | None = None

    def hear(self, line: str) -> None:
        """A stage's name from `reconstruct`, or two counts from a roll."""
        if found := re.fullmatch(r"(\w+)\.\.\.", line):
            self.stage, self.share = found[1], max(self.share, DONE_BEFORE.get(found[1], 0))
        elif found := re.fullmatch(r"(\d+) (\d+)", line):
            self.share = int(found[1]) / int(found[2])
        self.is_first_run |= line == FIRST_RUN


class Worker:
    """`file_take` is given the name and the folder of each fruit that a roll holds."""

    def __init__(self, catalogue: Catalogue, file_take: Callable[[str, Path], object]) -> None:
        self.job: Job | None = None
        self.fault: str | None = None  # what keeps it from noting its work, such as a full disk
        self._catalogue, self._folder, self._file_take = catalogue, catalogue.folder, file_take
        self._turn, self._held, self._is_closed = threading.Condition(), list[str](), False
        self._thread = threading.Thread(target=self._work, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def close(self) -> None:
        """The job under way stays in the queue."""
        with self._turn:
            self._is_closed = True
            self._cancel()
        self._thread.join()

    def wake(self) -> None:
        with self._turn:
            self._turn.notify_all()

    @contextmanager
    def holding(self, name: str) -> Iterator[None]:
        """Keep off a fruit while its files change. Work on it that is under way is given up."""
        with self._turn:
            self._held.append(name)
            if (job := self.job) and job.name == name:
                self._cancel()
                self._turn.wait_for(lambda: self.job is not job)
        try:
            yield
        finally:
            with self._turn:
                self._held.remove(name)
                self._turn.notify_all()

    def _cancel(self) -> None:
        if self.job:
            self.job.is_cancelled = True
            if self.job.process:
                self.job.process.terminate()
        self._turn.notify_all()

    def _work(self) -> None:
        while not self._is_closed:
            try:
                if task := self._next():
                    task()
                    self.fault = None
            except Exception as error:  # whatever it is, the queue must outlive it
                self.fault = reason_for(error)
            with self._turn:
                was_busy, self.job = self.job is not None, None
                self._turn.notify_all()
                if self.fault or not was_busy:
                    self._turn.wait_for(lambda: self._is_closed or (not self.fault and self._ready()), IDLE_S)

    def _ready(self) -> list[Entry]:
        listing = self._catalogue.listing
        entries = () if listing.fault else listing.entries.values()
        return [entry for entry in entries if entry.is_ready and entry.fruit.name not in self._held]

    def _next(self) -> Callable[[], None] | None:
        roll = next((roll for roll in list_rolls(self._folder) if not roll.outcome or self._unfiled(roll)), None)
        with self._turn:
            if self._is_closed:
                return None
            if roll:
                self.job = Job(None, "roll")
                return partial(self._cut, roll, self.job)
            if entry := min(self._ready(), key=lambda entry: entry.place_in_queue, default=None):
                self.job = Job(entry.fruit.name, "starting")
                return partial(self._attempt, entry, self.job)
        return None

    def _unfiled(self, roll: Roll) -> dict[str, Path]:
        return self._folder.folders_in(roll.fruit) if (outcome := roll.outcome) and not outcome["failed"] else {}

    def _cut(self, roll: Roll, job: Job) -> None:
        if not roll.outcome and (failure := self._run(job, [*CHORES, "roll", str(roll.path)])) and not job.is_cancelled:
            roll.conclude(failure, failed=True)
        for name, photographs in self._unfiled(roll).items():
            self._file_take(name, photographs)

    def _attempt(self, entry: Entry, job: Job) -> None:
        try:
            if not entry.is_ours and entry.stored:
                with self._catalogue.changing():
                    adopt(self._catalogue, entry)
                return
            failure = self._measure(entry, job)
        except Exception as error:
            failure = reason_for(error)
        if not job.is_cancelled:  # its paths are kept from the folder on, since that may be moved
            self._catalogue.tried(entry, failure and failure.replace(f"{self._folder.root}{os.sep}", ""))

    def _measure(self, entry: Entry, job: Job) -> str | None:
        """Gives the reason if it fails. A video is only unpacked, after which its fruit is due again."""
        fruit, results = entry.fruit, self._folder.results
        assert fruit.scan
        named = [self._folder.root / value for value in fruit.options.values() if isinstance(value, Path)]
        for top in (fruit.scan, results / fruit.name, *named):
            for path in (self._folder.inside(top), *top.rglob("*")):
                self._folder.inside(path)
        if fruit.scan.parent != results and is_result(fruit.scan):
            return f"{fruit.scan} holds a result, and no photographs. Move it to {results}."
        if video := packed_video(fruit.scan):
            job.stage = "video"
            if not (failure := self._run(job, [*CHORES, "video", str(video)])):
                with self._catalogue.changing():
                    self._catalogue.ask(fruit.name)
            return failure

        def runner(jobs: Mapping[str, Sequence[str]]) -> Iterator[tuple[str, str | None]]:
            return ((name, self._run(job, arguments)) for name, arguments in jobs.items())

        ((done, _),) = update([fruit], results, runner)
        return done.failure

    def _run(self, job: Job, arguments: Sequence[str]) -> str | None:
        with self._turn:
            if job.is_cancelled:
                return "It was given up."
            quiet = subprocess.DEVNULL
            job.process = start_python(
                arguments, cwd=self._folder.root, stdin=quiet, stdout=quiet, stderr=subprocess.PIPE
            )
        said = deque[str](maxlen=LAST_LINES)
        with job.process as process:
            for line in process.stderr or ():
                job.hear(line.strip())
                said.append("" if line.rstrip().endswith("...") else line)
        return why_failed(process.returncode, "".join(said))
