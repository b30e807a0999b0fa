"""Any table that a program can turn: on a Raspberry Pi's pins, by an infrared remote, or through a script."""

import time

from hardware.devices import Turntable
from hardware.program import Program
from hardware.turntables.base import Drive

PLACEHOLDER = "{degrees}"
STARTING_S = 20.0  # allowed for each run, beside the turn itself
# A turn may take this many times as long as at `speed_deg_s`; tables with a remote make 5 degrees a second.
SLOWNESS = 4
DECIMALS = 3  # of the degrees in the command


class CommandTable(Turntable):
    """`command` turns the table by {degrees} more, and returns when it has. That number is always positive."""

    counts_degrees = True

    def __init__(self, command: str, drive: Drive) -> None:
        self._program, self._drive = Program("turntable", command), drive
        self.name, self.degrees_per_unit = self._program.name, drive.degrees_per_unit or 1.0

    def move_to(self, position: float) -> float:
        """A run that failed is never repeated, since nobody knows how far it got."""
        if (turn := round(position - self.position, DECIMALS)) <= 0:
            return self.position
        number = f"{turn:.{DECIMALS}f}".rstrip("0").rstrip(".")
        self._program.run(
            [word.replace(PLACEHOLDER, number) for word in self._program.arguments],
            limit_s=STARTING_S + SLOWNESS * turn * abs(self.degrees_per_unit) / self._drive.speed_deg_s,
            if_late="If the table is that slow, lower speed_deg_s in turnscan.toml.",
        )
        self.position += turn
        time.sleep(self._drive.settle_s)
        return self.position
