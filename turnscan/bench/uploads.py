"""Files on their way in. Each goes to disk as it comes, under a number, and counts only when it is whole."""

import os
import re
import secrets
import shutil
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path

from starlette.concurrency import run_in_threadpool

from acquisition.images import MAX_IMAGES
from turnscan.bench.refusal import RefusedError

MOST_FILES = MAX_IMAGES  # in one upload
MOST_FILE_BYTES = 4_000_000_000  # ten minutes of a phone's 4K video
SPARE_BYTES = 500_000_000  # of the disk stay free, for the results
ABANDONED_S = 24 * 3600  # after this long, an upload that was never finished is removed
KEY_BYTES = 16


class Uploads:
    def __init__(self, home: Path) -> None:
        self._home = home

    def begin(self, count: int, size_bytes: int) -> str:
        """Gives the key of a new upload."""
        for path in self._home.iterdir():
            with suppress(OSError):
                if time.time() - path.stat().st_mtime > ABANDONED_S:
                    shutil.rmtree(path)
        _check_count(count)
        self.check_room(size_bytes)
        (self._home / (key := secrets.token_hex(KEY_BYTES))).mkdir()
        return key

    def place(self, key: str, number: int) -> Path:
        """For one of its files."""
        _check_count(number + 1)
        return self.folder(key) / str(number)

    def files(self, key: str, count: int) -> list[Path]:
        folder = self.folder(key)
        _check_count(count)
        if missing := sum(not (folder / str(number)).is_file() for number in range(count)):
            raise RefusedError(f"{missing} of the {count} files did not arrive. Send them again.")
        return [folder / str(number) for number in range(count)]

    def folder(self, key: str) -> Path:
        if not (re.fullmatch(f"[0-9a-f]{{{2 * KEY_BYTES}}}", key) and (self._home / key).is_dir()):
            raise RefusedError("That upload is not known, or is over. Send the files again.", HTTPStatus.NOT_FOUND)
        return self._home / key

    def discard(self, key: str) -> None:
        with suppress(RefusedError):
            shutil.rmtree(self.folder(key), ignore_errors=True)

    def check_room(self, size_bytes: int) -> None:
        if size_bytes + SPARE_BYTES > (free := shutil.disk_usage(self._home).free):
            text = f"The bench's disk has {free / 1e9:.1f} GB free, which is too little. Make room, and try again."
            raise RefusedError(text, HTTPStatus.INSUFFICIENT_STORAGE)


async def receive(chunks: AsyncIterator[bytes], path: Path) -> None:
    """The file gets its name only when all of it is on the disk."""
    part = path.with_name(f".{secrets.token_hex(4)}")
    try:
        with part.open("xb") as file:
            async for chunk in chunks:
                await run_in_threadpool(file.write, chunk)
            file.flush()
            await run_in_threadpool(os.fsync, file.fileno())
        part.replace(path)
    finally:
        part.unlink(missing_ok=True)


def _check_count(count: int) -> None:
    if not 0 < count <= MOST_FILES:
        status = HTTPStatus.REQUEST_ENTITY_TOO_LARGE if count > 0 else HTTPStatus.BAD_REQUEST
        raise RefusedError(f"An upload has from 1 to {MOST_FILES:,} files.", status)
