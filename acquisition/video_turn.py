"""Where in a video the table turns once, and which frames to keep of that.

Times are in frame periods, so a dropped frame leaves a gap of two. The turn is found from each frame's distance to the
first, as thumbnails: it rises when the table starts, and falls again when the turn closes.
"""

from dataclasses import dataclass

import numpy as np

FRAMES_KEPT = 48  # two for each of the most pairs that are matched by default
EVEN_JITTER = 0.25  # of a frame: timestamps this near to an even clock are only rounded
MARGIN = 5  # one part in this many is passed over at each end of a kept frame's span, which keeps the frames apart
FAR_PERCENTILE = 75  # of the distances: what a frame of another side of the object typically has
# Shares of that far distance.
LEAVING, AWAY = 0.3, 0.8  # the table has started; and the first view is out of sight
NOT_BACK = 0.4  # a video that comes no nearer than this is part of a turn
RETURNING = 0.15  # above the nearest approach
# In the distance between neighbouring frames. A video of few frames may end one step short of its first view: then no
# frame is nearer than the first figure, and the last frame is within the second.
SAME_VIEW_STEPS, ONE_SHORT_STEPS = 0.6, 1.5
FALLING = 0.9  # the distance is still falling if it drops below this share of itself within the look-ahead
LOOK_AHEAD_FRAMES, FRAMES_PER_LOOK_AHEAD = 2, 100  # that is so many frames, and one more for each hundred


@dataclass(frozen=True)
class FilmedTurn:
    start: float
    duration: float
    is_full: bool


def frame_times(timestamps: np.ndarray) -> np.ndarray:
    """Rising times from timestamps of any unit. Where those are missing or jump back, a frame has its usual length."""
    intervals = np.diff(timestamps)
    valid = intervals > 0
    valid[1:] &= valid[:-1]  # the way back from a missing timestamp is no interval
    if not valid.any():
        return np.arange(len(timestamps), dtype=float)
    middle = np.quantile(intervals[valid], 0.5, method="lower")
    usual = intervals[valid & (np.abs(intervals / middle - 1) < EVEN_JITTER)].mean()
    times = np.r_[0, np.cumsum(np.where(valid, intervals / usual, 1))]
    even = np.arange(len(times), dtype=float)
    return even if np.abs(times - even).max() < EVEN_JITTER else times


def find_turn(thumbnails: np.ndarray, times: np.ndarray) -> FilmedTurn:
    """From where the table starts to where it is back there, perhaps just past the last frame, or else stops."""
    start, end = _start_and_return(thumbnails)
    last = len(times) - 1
    if end is not None and end > start:
        return FilmedTurn(times[start], times[min(end, last)] + max(end - last, 0) - times[start], is_full=True)
    stop = last - _start_and_return(thumbnails[::-1])[0]
    start, stop = (start, stop) if stop > start else (0, last)
    return FilmedTurn(times[start], times[stop] + 1 - times[start], is_full=False)


def sharpest_frames(turn: FilmedTurn, times: np.ndarray, sharpness: np.ndarray) -> np.ndarray:
    """The sharpest frame in the middle of each equal span of the turn, or the nearest frame if none is there."""
    ticks = max(round(turn.duration), 1)
    if turn.start + ticks > times[-1] + 1.5:  # the turn ends past the video
        ticks = round(times[-1] - turn.start) + 1
    spans = min(FRAMES_KEPT, ticks)
    lengths = ticks // spans + (np.arange(spans) < ticks % spans)
    kept = []
    for middle, length in zip(turn.start + np.cumsum(lengths) - (lengths + 1) / 2, lengths, strict=True):
        offsets = np.abs(times[times < turn.start + turn.duration - 0.5] - middle)
        inside = np.flatnonzero(offsets <= max(length / 2 - length // MARGIN, offsets.min()))
        kept.append(inside[sharpness[inside].argmax()])
    return np.unique(kept)


def _start_and_return(thumbnails: np.ndarray) -> tuple[int, int | None]:
    """The frame at which the table starts, and the one, perhaps just past the last, at which it is back there."""
    distances = np.linalg.norm(thumbnails - thumbnails[0], axis=1)
    far, last = np.percentile(distances, FAR_PERCENTILE), len(distances) - 1
    reach = len(distances) // FRAMES_PER_LOOK_AHEAD + LOOK_AHEAD_FRAMES
    leaving, away = (int(np.argmax(distances >= share * far)) for share in (LEAVING, AWAY))
    start = leaving - _descent(distances[leaving::-1], reach=reach)
    step = np.median(np.linalg.norm(np.diff(thumbnails[start : away + 2], axis=0), axis=1))
    soonest = min(2 * away - start + 1, last)
    nearest = distances[soonest:].min()
    if nearest > max(SAME_VIEW_STEPS * step, LEAVING * far) and distances[last] < ONE_SHORT_STEPS * step:
        return start, last + 1
    if nearest >= NOT_BACK * far:
        return start, None
    returning = soonest + int(np.argmax(distances[soonest:] <= nearest + RETURNING * far))
    end = returning + _descent(distances[returning:], reach=reach)
    return start, end + (round(distances[end] / step) if end == last and step else 0)


def _descent(distances: np.ndarray, *, reach: int) -> int:
    """For how many frames the distances go on falling, before they reach their noise or rise again."""
    ahead = np.lib.stride_tricks.sliding_window_view(np.pad(distances, (0, reach), "edge"), reach + 1)
    return int(np.argmax(FALLING * distances <= ahead.min(axis=1)))
