"""Files written whole or not at all."""

import os
from contextlib import suppress
from pathlib import Path


def write_whole(path: Path, contents: bytes, *, private: bool = False) -> None:
    """Write a file whole, or leave an earlier one as it was. A private one can be read by its owner alone."""
    stage(path, contents, private=private).replace(path)


def stage(path: Path, contents: bytes, *, private: bool = False) -> Path:
    """Put the contents on the disk under a hidden name beside `path`, ready to be renamed."""
    path.parent.mkdir(parents=True, exist_ok=True)
    staged = path.with_name(f".{path.name}")
    try:
        with staged.open("wb") as file:
            if private:
                with suppress(OSError):  # a memory stick's file system has no owners
                    staged.chmod(0o600)
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        with suppress(OSError):
            staged.unlink()
        raise OSError(f"{path} cannot be written: {error.strerror}.") from error
    return staged
