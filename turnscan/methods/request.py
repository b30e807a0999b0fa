"""What a reconstruction is asked for. Impossible values are refused before any work, and before any capture."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING, Any

from acquisition.board_option import board_option
from acquisition.errors import InputError
from acquisition.recorded import Scan
from calibration.boards.board import Board
from turnscan.methods import Method, check_options

if TYPE_CHECKING:
    from turnscan.reconstruction.scale import Ruler

AS_IT_STOOD = ("height_mm", "widest_mm")
CALIPER_SIZES = (*AS_IT_STOOD, "length_mm", "width_mm", "thickness_mm")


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
    length_mm: float | None = None
    width_mm: float | None = None
    thickness_mm: float | None = None
    source: Mapping[str, Any] = field(default_factory=dict)  # the input and all options, for the report
    board: Board | None = field(init=False)

    def __post_init__(self) -> None:
        for name in ("unit_mm", *CALIPER_SIZES, "tolerance_mm", "mass_g"):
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
    def sizes_mm(self) -> dict[str, float]:
        return {name: float(value) for name in CALIPER_SIZES if (value := getattr(self, name))}

    def check_scale(self, scan: Scan) -> None:
        """L, W and T may check a scale that the scan has, where a solid is measured. A flipped scan needs none."""
        idle = [name for name in self.sizes_mm if name in AS_IT_STOOD or self.method != Method.SKIN]
        if idle and (scan.metric or self.board):
            flag = "--" + idle[0].replace("_", "-")
            raise InputError(f"{flag} sets the scale of a scan that has none, and this one has a rig, a mat or a unit.")

    def ruler(self, scan: Scan) -> "Ruler | None":
        from turnscan.reconstruction.scale import Ruler  # the numerics load while the photographs are decoded
        from turnscan.traits.measurements import caliper_extents

        if not self.sizes_mm:
            return None
        return Ruler(**self.sizes_mm, extents=caliper_extents, sets_scale=not (scan.metric or self.board))
