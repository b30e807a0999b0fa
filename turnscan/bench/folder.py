"""The bench's folder: where each thing lies in it, and that nothing leads out of it."""

import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from itertools import count
from pathlib import Path

from acquisition.errors import InputError
from acquisition.scratch import take_lock
from turnscan.trials.filing import ASIDE


class BenchFolder:
    """`turnscan batch fruit/* --sheet sheet.csv --out results` works in it as it stands."""

    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        self.sheet, self.earlier_sheet = self.root / "sheet.csv", self.root / "sheet-earlier.csv"
        self.fruit, self.results, self.rolls = self.root / "fruit", self.root / "results", self.root / "rolls"
        self.own = self.root / ".bench"
        self.uploads, self.scratch = self.own / "uploads", self.own / "scratch"

    def holds(self, path: Path) -> bool:
        """Whether it lies inside, wherever its links lead."""
        return Path(os.path.realpath(path)).is_relative_to(self.root)

    def inside(self, path: Path) -> Path:
        if not self.holds(path):
            raise InputError(f"{path} lies outside the bench's folder, or is a link that leads out. Copy it in.")
        return path

    def folders_in(self, home: Path) -> dict[str, Path]:
        """By name, without hidden ones and links that lead out."""
        try:
            with os.scandir(self.inside(home)) as entries:
                found = [entry for entry in entries if entry.is_dir() and not entry.name.startswith(".")]
        except (OSError, InputError):
            return {}
        names = sorted(entry.name for entry in found if not entry.is_symlink() or self.holds(Path(entry)))
        return {name: home / name for name in names}

    def next_take(self, name: str) -> str:
        """The first name that is free for a take of this fruit, among both the photographs and the results aside."""
        names = (f"{ASIDE}/{name}-take-{number}" for number in count(1))
        return next(one for one in names if not ((self.fruit / one).exists() or (self.results / one).exists()))

    def put_take(self, name: str, photographs: Path) -> None:
        """Make these the fruit's photographs. Its earlier ones and their result move aside."""
        aside = self.next_take(name)
        for home in (self.results, self.fruit):
            if (home / name).exists():
                self.move(home / name, home / aside)
        self.move(photographs, self.fruit / name)

    def earlier_takes(self, name: str) -> list[Path]:
        aside = self.folders_in(self.fruit / ASIDE)
        return [path for one, path in aside.items() if one.rpartition("-take-")[0] == name]

    def move(self, source: Path, target: Path) -> None:
        self.inside(target).parent.mkdir(parents=True, exist_ok=True)
        self.inside(source).rename(target)


@contextmanager
def opened_folder(root: Path) -> Iterator[BenchFolder]:
    """Ready to be written, and held against a second bench."""
    folder = BenchFolder(root)
    with ExitStack() as stack:
        try:
            for home in (folder.fruit, folder.results, folder.uploads):
                folder.inside(home).mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(folder.inside(folder.own / "lock").open("a+b", buffering=0))
            if take_lock(lock) is False:
                raise InputError(f"Another bench is at work in {root}. Use its page, or give another folder.")
            shutil.rmtree(folder.inside(folder.scratch), ignore_errors=True)
            folder.scratch.mkdir(exist_ok=True)
        except OSError as error:
            raise InputError(f"{root} cannot be written: {error.strerror}. Give the bench another folder.") from error
        yield folder
