"""The table's angle within a scan: zeroed for a new scan, or found again from the last photograph on resuming."""

from dataclasses import dataclass

import numpy as np

from acquisition.motion import position_between
from hardware.devices import CameraDevice, Turntable
from hardware.errors import DeviceError

BACKLASH_DEG = 1.5  # a first move of this much closes the play in the gears
SEARCH_STEP_DEG = 3.5  # between trial photographs, over which corners can still be tracked
MAX_EXTRAPOLATION = 0.6  # in steps: the stored photograph may lie this far before the first of two trial ones
MAX_OVERSHOOT_DEG = 0.5  # a photograph is taken this far past its planned angle, rather than a whole turn later


@dataclass(frozen=True)
class AngleTracker:
    """Converts between a table's own units and the scan's angle, in degrees that rise the way that the table turns."""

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

    def reset_to(self, angle_deg: float) -> "AngleTracker":
        """A tracker that reads this angle where the table stands now."""
        return AngleTracker(self.table, self.start_deg + angle_deg - self.reading_deg)


def track_from_zero(table: Turntable) -> AngleTracker:
    """For a new scan, which calls zero wherever the table is."""
    if table.by_hand:
        return AngleTracker(table)
    tracker = AngleTracker(table)
    tracker.advance_to(tracker.reading_deg + BACKLASH_DEG)
    return tracker.reset_to(0)


def track_from_photograph(
    table: Turntable, camera: CameraDevice, last: np.ndarray, last_deg: float, next_deg: float
) -> AngleTracker:
    """Turn until two new photographs have the last stored one between them, which fixes the angle again.

    The table is looked for where it was, then anywhere in the move that may have been under way, then all round.
    """
    if table.by_hand:
        tracker = AngleTracker(table)
        if _search(tracker, camera, last, [last_deg, last_deg + SEARCH_STEP_DEG + BACKLASH_DEG]) is not None:
            return tracker
    else:
        tracker = track_from_zero(table)
        earliest_deg = 360 - (next_deg - last_deg) - BACKLASH_DEG
        all_round = earliest_deg + SEARCH_STEP_DEG * np.arange(-1, 360 / SEARCH_STEP_DEG + 1)
        for stops_deg in ([0, SEARCH_STEP_DEG], all_round.tolist()):
            if (past_deg := _search(tracker, camera, last, stops_deg)) is not None:
                overshot = last_deg + past_deg > next_deg + MAX_OVERSHOOT_DEG
                return tracker.reset_to(last_deg + past_deg - 360 * overshot)
    raise DeviceError(
        "The table is not where it was: no angle gives the last photograph again. The object or the camera has "
        "moved, the table does not turn, or there is too little texture to tell. Start a new scan."
    )


def _search(tracker: AngleTracker, camera: CameraDevice, wanted: np.ndarray, stops_deg: list[float]) -> float | None:
    """Photograph at each stop until `wanted` is passed. Returns by how many degrees."""
    before_deg, before = tracker.advance_to(stops_deg[0]), camera.take().image
    for stop_deg in stops_deg[1:]:
        after_deg, after = tracker.advance_to(stop_deg), camera.take().image
        if after.shape != wanted.shape:
            raise DeviceError(f"{camera.name} delivers another frame size than the photographs of this scan have.")
        if (position := position_between(wanted, before, after)) is not None and -MAX_EXTRAPOLATION <= position <= 1:
            return (1 - position) * (after_deg - before_deg)
        before_deg, before = after_deg, after
    return None
