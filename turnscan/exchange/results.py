"""Result folders, written whole or not at all."""

import itertools
import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from acquisition.errors import InputError
from acquisition.scratch import NEEDED, abandoned_folders, scratch_folder

MANIFEST = ".turnscan.json"  # lists the files that we wrote, and so may replace
MANIFEST_VERSION = 1
STAGED = "result"  # in a scratch folder

PathLike = str | os.PathLike[str]
DIAGNOSIS = "diagnosis.html"  # in the folder of a refused or a doubtful scan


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
    put_right(home)
    with scratch_folder(home) as scratch:
        staged = scratch / STAGED
        staged.mkdir()
        yield staged
        put_right(out)
        new, earlier = _files(staged), _manifest_files(out)
        if taken := sorted(name for name in new - earlier if (out / name).exists()):
            raise InputError(f"{out / taken[0]} is not from an earlier result, so it stays. Give another --out.")
        listed = {"version": MANIFEST_VERSION, "files": sorted(new | earlier if keep_earlier else new)}
        (staged / MANIFEST).write_text(json.dumps(listed), encoding="utf-8")
        if out.is_dir():
            _swap(staged, out)
        else:
            staged.rename(out)


def put_right(folder: Path) -> None:
    """Finish a swap that a kill cut off, and remove what killed runs left. Whatever opens a result calls this first."""
    try:
        for scratch in abandoned_folders(folder):
            if (scratch / NEEDED).is_dir():
                if _is_cut_off(scratch / STAGED, folder):
                    _swap(scratch / STAGED, folder)
                else:
                    _release(scratch / NEEDED)
    except OSError as error:
        raise InputError(f"{folder} was left half replaced, and cannot be put right: {error}") from error


def _is_cut_off(staged: Path, out: Path) -> bool:
    """Whether a swap has moved files, and their places are still empty. If not, `out` holds a whole result."""
    awaited = _files(staged.with_name(NEEDED) if (staged / MANIFEST).exists() else staged)
    return bool(awaited) and not any((out / name).exists() for name in awaited)


def _files(folder: Path) -> set[str]:
    """Those in a folder and one level below, as paths from it."""
    return {path.relative_to(folder).as_posix() for path in (*folder.glob("*"), *folder.glob("*/*")) if path.is_file()}


def _listed(folder: Path) -> set[str]:
    try:
        return set(json.loads((folder / MANIFEST).read_text(encoding="utf-8"))["files"])
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _manifest_files(folder: Path) -> set[str]:
    return _listed(folder) & _files(folder)


def _moves(staged: Path, out: Path) -> list[tuple[Path, Path]]:
    """Those that are still to do. The old manifest leaves last and the new one comes first, so the files tell which."""
    backup, new = staged.with_name(NEEDED), _files(staged)
    leaving = [*sorted(_manifest_files(out) - (_listed(staged) - new)), MANIFEST] if MANIFEST in new else []
    moves = [(out / name, backup / name) for name in leaving if (out / name).exists()]
    return moves + [(staged / name, out / name) for name in sorted(new, key=lambda name: (name != MANIFEST, name))]


def _swap(staged: Path, out: Path) -> None:
    """Exchange the files by renaming alone, which needs no disk space, and undo it if interrupted."""
    backup, moves, done = staged.with_name(NEEDED), _moves(staged, out), 0
    resumed = backup.exists()
    try:
        backup.mkdir(exist_ok=True)
        for source, target in moves:
            done += 1
            target.parent.mkdir(exist_ok=True)
            shutil.move(source, target)
    except BaseException:
        if not resumed:
            for source, target in reversed(moves[:done]):
                if target.exists() and not source.exists():
                    shutil.move(target, source)
            _release(backup)
        raise
    finally:
        for folder in {out / Path(name).parent for name in (*_files(backup), *_files(staged))} - {out}:
            with suppress(OSError):  # only an empty one is removed
                folder.rmdir()
    _release(backup)


def _release(backup: Path) -> None:
    """In one step, after which the scratch folder may be removed."""
    with suppress(FileNotFoundError):
        backup.rename(backup.with_name("replaced"))
