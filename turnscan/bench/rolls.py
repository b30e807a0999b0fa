"""A camera roll that was sent: `rolls/NNN`, with its photographs, what `split` makes of them, and `roll.json`."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from acquisition.writing import write_whole
from turnscan.bench.folder import BenchFolder

VERSION = 1


@dataclass(frozen=True)
class Roll:
    path: Path

    @property
    def photographs(self) -> Path:
        return self.path / "photographs"

    @property
    def fruit(self) -> Path:
        """Each fruit's folder moves on from here, once the whole roll is cut."""
        return self.path / "split"

    @property
    def outcome(self) -> dict[str, Any] | None:
        """The `summary`, the `warnings` and whether it `failed`; or None if it is still to be cut."""
        try:
            stored = json.loads((self.path / "roll.json").read_bytes())
            return {key: stored[key] for key in ("summary", "warnings", "failed")}
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def conclude(self, summary: str, warnings: Sequence[str] = (), *, failed: bool = False) -> None:
        outcome = {"version": VERSION, "summary": summary, "warnings": warnings, "failed": failed}
        write_whole(self.path / "roll.json", json.dumps(outcome, indent=1).encode())


def list_rolls(folder: BenchFolder) -> list[Roll]:
    """In the order in which they came."""
    rolls = (Roll(path) for name, path in folder.folders_in(folder.rolls).items() if name.isdecimal())
    held = (roll for roll in rolls if roll.photographs.is_dir() and all(map(folder.holds, roll.path.iterdir())))
    return sorted(held, key=lambda roll: int(roll.path.name))


def next_roll(folder: BenchFolder) -> Roll:
    last = max((int(name) for name in folder.folders_in(folder.rolls) if name.isdecimal()), default=0)
    return Roll(folder.rolls / f"{last + 1:03}")
