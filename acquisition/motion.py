"""What has moved between photographs from a fixed camera. These are the capture's quick checks, not measurements."""

import cv2
import numpy as np

# Change detection
WORKING_SIDE_PX = 512  # larger frames are reduced to this, for speed
COARSE_SIDE_PX = 96  # at this size a fine pattern is gone, and the object is left
STILL_SHARE = 0.002  # of the frame; if less has changed, nothing has
NOISE_BLUR_PX, SHADING_BOX_PX = 0.8, 9  # the band of detail: finer is noise, and coarser is shading and flicker
WINDOW_PX = 7  # the side of the box over which differences are averaged
NOISE_QUANTILE, MIN_NOISE_LEVELS = 0.1, 0.1  # the quietest tenth of the frame gives the noise, but never less than this
TREMOR_SHARE, NOISE_FACTOR = 0.45, 3  # a change exceeds this share of the local detail, plus this multiple of the noise

# Tracking
MAX_CORNERS, CORNER_QUALITY = 200, 0.002  # the quality is a share of the best corner's; it is low, since skin is faint
CORNERS_ACROSS = 100  # the frame's longer side over the least distance between corners, which spreads them out
TRACKER_WINDOW_PX = (15, 15)  # of Lucas-Kanade
MAX_ROUND_TRIP_PX = 0.5  # a corner that is tracked there and back must return to within this
MIN_FLOW_PX, MIN_FLOW_SHARE = 0.3, 0.15  # the share is of the longest flow; a shorter one gives no position
INLIER_PX, INLIER_FLOW_SHARE = 0.3, 0.08  # an inlier's residual is below this, plus this share of its flow
MIN_TRACKED, MIN_INLIER_SHARE = 12, 0.6  # with fewer inliers, the image is not from between the two


def small_grey(image: np.ndarray, side_px: int = WORKING_SIDE_PX) -> np.ndarray:
    """A BGR image as 8-bit grey, no longer than `side_px`."""
    grey, scale = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY), side_px / max(image.shape)
    return cv2.resize(grey, None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA) if scale < 1 else grey


def changed(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Where two grey images differ in their detail, by more than noise, flicker or a slight tremor explains."""
    one, other = _band_pass(before), _band_pass(after)
    difference, strength = _local_mean(cv2.absdiff(one, other)), _local_mean(np.abs(one) + np.abs(other)) / 2
    noise = max(float(np.quantile(difference[::4, ::4], NOISE_QUANTILE)), MIN_NOISE_LEVELS)
    return difference > TREMOR_SHARE * strength + NOISE_FACTOR * noise


def has_moved(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether anything differs between two BGR images. A fine pattern that moves all over passes for noise."""
    sides_px = WORKING_SIDE_PX, COARSE_SIDE_PX
    return any(changed(small_grey(before, side), small_grey(after, side)).mean() > STILL_SHARE for side in sides_px)


def position_between(image: np.ndarray, first: np.ndarray, second: np.ndarray) -> float | None:
    """Where `image` was taken, on a scale from 0 at `first` to 1 at `second`, which is a few degrees on.

    None unless most corners that move between those two have moved by the same share of their flow in `image`.
    """
    grey, one, other = (small_grey(each, 2 * WORKING_SIDE_PX) for each in (image, first, second))
    moved = changed(small_grey(first), small_grey(second))
    moving = cv2.resize(moved.astype(np.uint8), one.shape[::-1], interpolation=cv2.INTER_NEAREST)
    corners = cv2.goodFeaturesToTrack(one, MAX_CORNERS, CORNER_QUALITY, max(one.shape) / CORNERS_ACROSS, mask=moving)
    if corners is None:
        return None
    flow, shifts = _track(one, other, corners), _track(one, grey, corners)
    lengths = np.linalg.norm(flow, axis=1)
    usable = lengths > max(MIN_FLOW_PX, MIN_FLOW_SHARE * np.nan_to_num(lengths).max())
    flow, shifts, lengths = flow[usable], shifts[usable], lengths[usable]
    positions = np.sum(shifts * flow, axis=1) / lengths**2
    if np.isfinite(positions).sum() < MIN_TRACKED:
        return None
    residuals = np.linalg.norm(shifts - np.nanmedian(positions) * flow, axis=1)
    inliers = residuals < INLIER_PX + INLIER_FLOW_SHARE * lengths
    enough = inliers.sum() >= max(MIN_TRACKED, MIN_INLIER_SHARE * len(inliers))
    return float(np.median(positions[inliers])) if enough else None


def _track(start: np.ndarray, end: np.ndarray, corners: np.ndarray) -> np.ndarray:
    """(N, 2) shifts of corners, NaN where tracking back does not return to the start."""
    end = cv2.convertScaleAbs(end, alpha=(start.mean() + 1) / (end.mean() + 1))
    there, found, _ = cv2.calcOpticalFlowPyrLK(start, end, corners, corners.copy(), winSize=TRACKER_WINDOW_PX)
    back, returned, _ = cv2.calcOpticalFlowPyrLK(end, start, there, there.copy(), winSize=TRACKER_WINDOW_PX)
    round_trip_px = np.linalg.norm((back - corners).reshape(-1, 2), axis=1)
    consistent = np.logical_and(found, returned).ravel() & (round_trip_px < MAX_ROUND_TRIP_PX)
    return np.where(consistent[:, None], (there - corners).reshape(-1, 2), np.nan)


def _band_pass(grey: np.ndarray) -> np.ndarray:
    values = grey.astype(np.float32)
    return cv2.GaussianBlur(values, (0, 0), NOISE_BLUR_PX) - cv2.blur(values, (SHADING_BOX_PX, SHADING_BOX_PX))


def _local_mean(values: np.ndarray) -> np.ndarray:
    return cv2.blur(values, (WINDOW_PX, WINDOW_PX))
