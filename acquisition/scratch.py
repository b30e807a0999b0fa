"""Hidden folders in which results are prepared. Each is locked while its run lives, so a killed run's can be told."""

import platform
import secrets
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

PREFIX, LOCK = ".turnscan-", "lock"
NEEDED = "earlier"  # a scratch folder stays while it has this sub-folder, since it then holds a part of a result
LONGEST_RUN_S = 24 * 3600  # where a lock may not tell, a folder counts as abandoned at this age


@contextmanager
def scratch_folder(home: Path) -> Iterator[Path]:
    """A hidden folder in `home`, for files that are then renamed out of it. Those of killed runs there are removed.

    On Windows, one from `tempfile` is open to its owner alone, and its files would stay so.
    """
    for _ in abandoned_folders(home):
        pass
    while True:  # another run may take a new folder for abandoned, in the instant before it is locked
        (folder := home / f"{PREFIX}{secrets.token_hex(4)}").mkdir()
        try:
            lock = (folder / LOCK).open("a+b", buffering=0)
        except FileNotFoundError:
            continue
        with lock:
            if take_lock(lock) is not False and (folder / LOCK).exists():
                try:
                    lock.write(platform.node().encode())
                    yield folder
                finally:
                    _remove(folder, lock)
                return


def abandoned_folders(home: Path) -> Iterator[Path]:
    """Those that killed runs left in `home`. Each is locked for the caller, and then removed unless it is needed."""
    for folder in sorted(home.glob(PREFIX + "[0-9a-f]" * 8)):
        if folder.is_symlink():
            continue
        try:
            lock = (folder / LOCK).open("a+b", buffering=0)
        except OSError:  # it is gone, or another user's
            continue
        with lock:
            if _is_abandoned(folder, lock):
                yield folder
                _remove(folder, lock)


def _is_abandoned(folder: Path, lock: BinaryIO) -> bool:
    """A shared disk may not pass locks on to other computers. But a swap lasts an instant, so one found is cut off."""
    with suppress(OSError):
        if (taken := take_lock(lock)) is not False:
            certain = taken and lock.read() in (b"", platform.node().encode())
            return certain or (folder / NEEDED).exists() or time.time() - folder.stat().st_mtime > LONGEST_RUN_S
    return False


def take_lock(lock: BinaryIO) -> bool | None:
    """Whether the lock was free, or None if the disk has no locks. It is held until the file closes."""
    lock.seek(0)
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return False if isinstance(error, BlockingIOError | PermissionError) else None
    return True


def _remove(folder: Path, lock: BinaryIO) -> None:
    if (folder / NEEDED).exists():
        return
    shutil.rmtree(folder, ignore_errors=True)
    lock.close()
    with suppress(OSError):  # on Windows and on network disks, an open file keeps its folder
        if sys.platform == "win32":
            (folder / LOCK).unlink()
        folder.rmdir()
