"""`.bench/attempts.json`: what the bench last did with each fruit. The queue follows from it and from the folders."""

import json
from dataclasses import dataclass
from pathlib import Path

from acquisition.errors import InputError
from acquisition.writing import write_whole

VERSION = 1


@dataclass(frozen=True)
class Attempt:
    asked_ns: int = 0  # when a person last asked for it, which is its place in the queue
    stamp: str | None = None  # of the photographs and the options that were tried. None until they are
    failure: str | None = None
    result_ns: int | None = None  # when the result was written that a failure outranks


def read_attempts(path: Path) -> dict[str, Attempt]:
    """Without the file, results stay as they are and failed fruit are tried again."""
    try:
        stored = json.loads(path.read_bytes())
        if stored["version"] <= VERSION:
            return {name: Attempt(**attempt) for name, attempt in stored["attempts"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
    raise InputError(f"{path} is from a newer turnscan. Upgrade, or give another folder.")


def write_attempts(path: Path, attempts: dict[str, Attempt]) -> None:
    stored = {"version": VERSION, "attempts": {name: vars(attempt) for name, attempt in attempts.items()}}
    write_whole(path, json.dumps(stored).encode())
