"""One fruit of a batch: a row of its table."""

from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any

from turnscan.batches.stored import Report, is_doubtful
from turnscan.methods.request import CALIPER_SIZES

BY_HAND = (*CALIPER_SIZES, "mass_g")  # options that a stored result can take up


class Status(StrEnum):
    """In the order in which they want attention."""

    DOUBTFUL = "doubtful"
    FAILED = "failed"
    MISSING = "missing"
    GOOD = "good"
    EXCLUDED = "excluded"


@dataclass(frozen=True)
class Fruit:
    name: str  # of its result's folder
    id: str  # in the sheet, or else as its name spells it
    scan: Path | None  # None for a row with no folder
    options: dict[str, Any] = field(default_factory=dict)  # keywords of `reconstruct`
    cells: dict[str, str] = field(default_factory=dict)  # the sheet's other columns
    excluded: bool = False
    note: str = ""  # why it is missing or excluded, or what else was not as expected
    report: Report | None = None
    failure: str | None = None
    diagnosis: Path | None = None

    @property
    def by_hand(self) -> dict[str, float]:
        return {name: self.options[name] for name in BY_HAND if name in self.options}

    @property
    def status(self) -> Status:
        if self.report:
            return Status.DOUBTFUL if is_doubtful(self.report) else Status.GOOD
        return Status.EXCLUDED if self.excluded else Status.FAILED if self.scan else Status.MISSING

    @property
    def cause(self) -> str:
        """A doubtful result's first warning gives its cause."""
        doubt = self.report["warnings"][:1] if self.report and is_doubtful(self.report) else []
        return " ".join(filter(None, [self.failure, *doubt, self.note]))
