"""What a reconstruction is asked for. Impossible values are refused before any work, and before any capture."""

from dataclasses import dataclass, field
from math import inf

from acquisition.board_option import board_option
from acquisition.errors import InputError
from acquisition.recorded import Scan
from calibration.boards.board import Board
from turnscan.methods import Method, check_options


@dataclass(frozen=True)
class Request:
    method: str = Method.SKIN
    views: int | None = None
    mat: str | None = None
    unit_mm: float | None = None
    height_mm: float | None = None
    widest_mm: float | None = None
    tolerance_mm: float | None = None
    support_mm: float | None = None
    mass_g: float | None = None
    board: Board | None = field(init=False)

    def __post_init__(self) -> None:
        for name in ("unit_mm", "height_mm", "widest_mm", "tolerance_mm", "mass_g"):
            if (value := getattr(self, name)) is not None and not 0 < value < inf:
                raise InputError(f"--{name.replace('_', '-')} must be more than 0, not {value:g}.")
        if self.height_mm and self.widest_mm:
            raise InputError("--height-mm and --widest-mm both set the scale. Give one: the width is surer.")
        if self.support_mm is not None and not 0 <= self.support_mm < inf:
            raise InputError(f"--support-mm must be 0 or more, not {self.support_mm:g}.")
        object.__setattr__(self, "board", board_option(self.mat) if self.mat else None)
        if self.method not in list(Method):
            raise InputError(f"--method is one of {', '.join(Method)}, not {self.method!r}.")
        if self.method != Method.SKIN:
            check_options(self.method, {"tolerance_mm": self.tolerance_mm})

    @property
    def ruler_flag(self) -> str | None:
        return "--height-mm" if self.height_mm else "--widest-mm" if self.widest_mm else None

    def check_scale(self, scan: Scan, flipped: Scan | None) -> None:
        if (flag := self.ruler_flag) and (scan.metric or self.board):
            raise InputError(f"{flag} sets the scale of a scan that has none, and this one has a rig, a mat or a unit.")
        if flipped and not (self.board or (scan.metric and flipped.metric)):
            raise InputError("--flipped needs both scans in millimetres: give each a rig file or a mat.")
