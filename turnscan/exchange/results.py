"""Result folders, written whole or not at all."""

import itertools
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from acquisition.errors import InputError
from acquisition.writing import scratch_folder

MANIFEST = ".turnscan.json"  # lists the files that we wrote, and so may replace
MANIFEST_VERSION = 1

PathLike = str | os.PathLike[str]


def numbered(stem: str, suffix: str = "") -> Path:
    """The first of `stem-001`, `stem-002`, ... that does not exist in the working folder."""
    return next(path for number in itertools.count(1) if not (path := Path(f"{stem}-{number:03}{suffix}")).exists())


@contextmanager
def whole_folder(out: Path, *, keep_earlier: bool = False) -> Iterator[Path]:
    """Give an empty folder to write files into, and move them to `out` if the block ends well.

    They take the place of an earlier result there, or join it if `keep_earlier`. Other files are never touched.
    """
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out a folder.")
    home = out if out.is_dir() else out.absolute().parent
    home.mkdir(parents=True, exist_ok=True)
    with scratch_folder(home) as scratch:
        staged = Path(scratch, "result")
        staged.mkdir()
        yield staged
        new, earlier = _files(staged), _manifest_files(out)
        if taken := sorted(name for name in new - earlier if (out / name).exists()):
            raise InputError(f"{out / taken[0]} is not from an earlier result, so it stays. Give another --out.")
        listed = {"version": MANIFEST_VERSION, "files": sorted(new | earlier if keep_earlier else new)}
        (staged / MANIFEST).write_text(json.dumps(listed), encoding="utf-8")
        if out.is_dir():
            _swap(staged, out, replaced=new & earlier if keep_earlier else earlier)
        else:
            staged.rename(out)


def _files(folder: Path) -> set[str]:
    """Those in a folder and one level below, as paths from it."""
    return {path.relative_to(folder).as_posix() for path in (*folder.glob("*"), *folder.glob("*/*")) if path.is_file()}


def _manifest_files(folder: Path) -> set[str]:
    try:
        listed = set(json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["files"])
        return listed & _files(folder)
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _swap(staged: Path, out: Path, replaced: set[str]) -> None:
    """Exchange the files by renaming alone, which needs no disk space, and undo it if interrupted."""
    backup = staged.with_name("earlier")
    backup.mkdir()
    moves = [(out / name, backup / name) for name in (*sorted(replaced), MANIFEST) if (out / name).exists()]
    moves += [(staged / name, out / name) for name in sorted(_files(staged))]
    done = 0
    try:
        for source, target in moves:
            done += 1
            target.parent.mkdir(exist_ok=True)
            shutil.move(source, target)
    except BaseException:
        for source, target in reversed(moves[:done]):
            if target.exists() and not source.exists():
                shutil.move(target, source)
        raise
    finally:
        for folder in {path.parent for move in moves for path in move} - {out, staged, backup}:
            with suppress(OSError):  # only an empty one is removed
                folder.rmdir()
