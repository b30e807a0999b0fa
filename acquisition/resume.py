"""Find where the table stands, after a scan was cut short and its controller has forgotten."""

from dataclasses import dataclass

import numpy as np

from acquisition.motion import place_between
from hardware.devices import Camera, Turntable
from hardware.errors import DeviceError

SLACK_DEG = 1.5  # a first move of this much closes the play in the gears
SEARCH_STEP_DEG = 3.5
MAX_OVERSHOOT_DEG = 0.5  # a photograph is taken this far past its planned angle, rather than a whole turn later


@dataclass(frozen=True)
class Dial:
    """A table read in degrees of the scan, counted the way that it turns."""

    table: Turntable
    start_deg: float = 0.0  # the reading where the table was opened

    @property
    def reading_deg(self) -> float:
        return self.start_deg + self.table.position * abs(self.table.degrees_per_unit)

    def advance_to(self, angle_deg: float) -> float:
        """Never backwards: a table that is already past the angle stays where it is."""
        position = (angle_deg - self.start_deg) / abs(self.table.degrees_per_unit)
        if position > self.table.position or self.table.by_hand:
            self.table.move_to(position)
        return self.reading_deg

    def now_reading(self, angle_deg: float) -> "Dial":
        return Dial(self.table, self.start_deg + angle_deg - self.reading_deg)


def dial_from_zero(table: Turntable) -> Dial:
    """For a new scan, which calls zero wherever the table is."""
    if table.by_hand:
        return Dial(table)
    dial = Dial(table)
    dial.advance_to(dial.reading_deg + SLACK_DEG)
    return dial.now_reading(0)


def dial_from_photograph(table: Turntable, camera: Camera, last: np.ndarray, last_deg: float, next_deg: float) -> Dial:
    """Turn until two new photographs have the last stored one between them, which fixes the angle again.

    The table is looked for where it was, then anywhere in the move that may have been under way, then all round.
    """
    if table.by_hand:
        dial = Dial(table)
        if _look(dial, camera, last, [last_deg, last_deg + SEARCH_STEP_DEG + SLACK_DEG]) is not None:
            return dial
    else:
        dial = dial_from_zero(table)
        all_round = 360 - (next_deg - last_deg) - SLACK_DEG + SEARCH_STEP_DEG * np.arange(-1, 360 / SEARCH_STEP_DEG + 1)
        for stops_deg in ([0, SEARCH_STEP_DEG], all_round.tolist()):
            if (past_deg := _look(dial, camera, last, stops_deg)) is not None:
                overshot = last_deg + past_deg > next_deg + MAX_OVERSHOOT_DEG
                return dial.now_reading(last_deg + past_deg - 360 * overshot)
    raise DeviceError(
        "The table is not where it was: no angle gives the last photograph again. The object or the camera has "
        "moved, the table does not turn, or there is too little texture to tell. Start a new scan."
    )


def _look(dial: Dial, camera: Camera, wanted: np.ndarray, stops_deg: list[float]) -> float | None:
    """Photograph at each stop until `wanted` is passed. Returns by how many degrees."""
    before_deg, before = dial.advance_to(stops_deg[0]), camera.take().image
    for stop_deg in stops_deg[1:]:
        after_deg, after = dial.advance_to(stop_deg), camera.take().image
        if after.shape != wanted.shape:
            raise DeviceError(f"{camera.name} delivers another frame size than the photographs of this scan have.")
        if (place := place_between(wanted, before, after)) is not None and -0.6 <= place <= 1:
            return (1 - place) * (after_deg - before_deg)
        before_deg, before = after_deg, after
    return None
