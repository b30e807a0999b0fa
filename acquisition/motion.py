"""What has moved between photographs from a fixed camera. These are the capture's quick checks, not measurements."""

import cv2
import numpy as np

WORKING_SIDE_PX = 512
MIN_TRACKED = 12
STILL_SHARE = 0.002  # of the frame; if less has changed, nothing has


def small_grey(image: np.ndarray, side_px: int = WORKING_SIDE_PX) -> np.ndarray:
    """A BGR image as 8-bit grey, no longer than `side_px`."""
    grey, scale = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), side_px / max(image.shape)
    return cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) if scale < 1 else grey


def changed(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where two grey images differ in their detail, by more than noise, flicker or a slight tremor explains."""
    one, other = _detail(before), _detail(after)
    difference, strength = _local_mean(cv2.absdiff(one, other)), _local_mean(np.abs(one) + np.abs(other)) / 2
    noise = max(float(np.quantile(difference[::4, ::4], 0.1)), 0.1)
    return difference > 0.45 * strength + 3 * noise


def has_moved(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether anything differs between two BGR images."""
    return bool(changed(small_grey(before), small_grey(after)).mean() > STILL_SHARE)


def place_between(image: np.ndarray, first: np.ndarray, second: np.ndarray) -> float | None:
    """Where `image` was taken, on a scale from 0 at `first` to 1 at `second`, which is a few degrees on.

    None unless most of what moves between those two is found in `image`, on its track and at one place along it.
    """
    grey, one, other = (small_grey(each, 2 * WORKING_SIDE_PX) for each in (image, first, second))
    moved = changed(small_grey(first), small_grey(second))
    moving = cv2.resize(moved.astype(np.uint8), one.shape[::-1], interpolation=cv2.INTER_NEAREST)
    corners = cv2.goodFeaturesToTrack(one, 200, 0.002, max(one.shape) / 100, mask=moving)
    if corners is None:
        return None
    tracks, trips = _follow(one, other, corners), _follow(one, grey, corners)
    lengths = np.linalg.norm(tracks, axis=1)
    usable = lengths > max(0.3, 0.15 * np.nan_to_num(lengths).max())
    tracks, trips, lengths = tracks[usable], trips[usable], lengths[usable]
    places = np.sum(trips * tracks, axis=1) / lengths**2
    if np.isfinite(places).sum() < MIN_TRACKED:
        return None
    agree = np.linalg.norm(trips - np.nanmedian(places) * tracks, axis=1) < 0.3 + 0.08 * lengths
    return float(np.median(places[agree])) if agree.sum() >= max(MIN_TRACKED, 0.6 * len(agree)) else None


def _follow(start: np.ndarray, end: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """(N, 2) shifts of corners, NaN where tracking back does not return to the start."""
    end = cv2.convertScaleAbs(end, alpha=(start.mean() + 1) / (end.mean() + 1))
    there, found, _ = cv2.calcOpticalFlowPyrLK(start, end, corners, corners.copy(), winSize=(15, 15))
    back, returned, _ = cv2.calcOpticalFlowPyrLK(end, start, there, there.copy(), winSize=(15, 15))
    sound = np.logical_and(found, returned).ravel() & (np.linalg.norm((back - corners).reshape(-1, 2), axis=1) < 0.5)
    return np.where(sound[:, None], (there - corners).reshape(-1, 2), np.nan)


def _detail(grey: np.ndarray) -> np.ndarray:
    values = grey.astype(np.float32)
    return cv2.GaussianBlur(values, (0, 0), 0.8) - cv2.blur(values, (9, 9))


def _local_mean(values: np.ndarray) -> np.ndarray:
    return cv2.blur(values, (7, 7))
