"""What a stage has to tell the user."""

from dataclasses import dataclass
from enum import Enum, auto

POINT_IT_OUT = (
    "If the wrong thing is outlined, point out the object with --at X,Y, a mask in masks/ or an alpha channel."
)


class Kind(Enum):
    CAUSE = auto()  # a fault of the scan, which makes the result doubtful
    SYMPTOM = auto()  # a check that failed. It does so too, but is told only where no cause was found
    NOTE = auto()  # something that was done or left out
    HINT = auto()  # a way to make a good result better
    SUSPICION = auto()  # a symptom in the outlines, which a skin that is matched all over refutes


@dataclass(frozen=True)
class Finding:
    kind: Kind
    text: str  # one sentence on what was found, and what to do about it


def notes(*texts: str) -> tuple[Finding, ...]:
    return tuple(Finding(Kind.NOTE, text) for text in texts)
