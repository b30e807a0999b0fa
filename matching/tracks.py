"""Windows followed into the neighbouring photographs, with nothing known of the camera."""

from collections.abc import Sequence

import cv2
import numpy as np

from calibration.bundle import Observations
from matching.errors import NoObjectError
from matching.photo import each

WINDOW_PX = 15
CONTRAST = 40  # grey levels of a texture's standard deviation
DIFFERENT = 25  # the mean difference of two windows that correlate by 0.7
SEEDS = 300  # in each photograph
MAX_SEEDED = 48  # photographs
GAPS_DEG = (2.5, 31.0)  # the least and the most that the table may turn between neighbours


def track_windows(images: Sequence[np.ndarray], angles_deg: np.ndarray, *, working_px: int = 1100) -> Observations:
    """Follow what moves in each BGR image into the one before and the one after, by their nominal angles.

    What stands still is left out, so the room cannot outvote the object. Some tracks will be wrong. The images are
    reduced until their longer side is `working_px`.
    """
    height, width = images[0].shape[:2]
    scale = min(1.0, working_px / max(width, height))
    size = round(width * scale), round(height * scale)
    seeded = range(0, len(images), -(-len(images) // MAX_SEEDED))
    neighbours = {index: found for index in seeded if (found := _neighbours(angles_deg, index))}
    if not neighbours:
        raise NoObjectError(f"With no rig or mat, the photographs must be at most {GAPS_DEG[1] - 1:.0f} degrees apart.")
    needed = sorted(set(neighbours).union(*neighbours.values()))

    def pyramid(index: int) -> list[np.ndarray]:
        grey = cv2.cvtColor(images[index], cv2.COLOR_BGR2GRAY).astype(np.float32)
        return texture_pyramid(cv2.resize(grey, size, interpolation=cv2.INTER_AREA))

    pyramids = dict(zip(needed, each(pyramid, needed), strict=True))

    def tracks_from(index: int) -> np.ndarray:
        """(seeds, images, 2) pixels, NaN where unseen."""
        seeds = _seeds(pyramids[index][0], pyramids[neighbours[index][0]][0])
        tracks = np.full((len(seeds), len(images), 2), np.nan, np.float32)
        for other in neighbours[index] if len(seeds) else ():
            tracks[:, other] = moved(seeds, follow(pyramids[index], pyramids[other], seeds))
        followed = np.isfinite(tracks).any(axis=(1, 2))
        tracks[:, index] = seeds
        return tracks[followed]

    tracks: np.ndarray = np.concatenate(each(tracks_from, neighbours))
    if not len(tracks):
        raise NoObjectError("Nothing in the photographs turns with the table.")
    point, view = np.nonzero(np.isfinite(tracks[..., 0]))
    return Observations(point, view, (tracks[point, view] + 0.5) * np.divide((width, height), size) - 0.5)


def _neighbours(angles_deg: np.ndarray, index: int) -> list[int]:
    """The nearest photograph on either side, round the whole circle, but not across the gap between two pairs."""
    gaps_deg = np.outer([1, -1], angles_deg - angles_deg[index]) % 360
    gaps_deg = np.where(gaps_deg < GAPS_DEG[0], np.inf, gaps_deg)
    return [int(side.argmin()) for side in gaps_deg if side.min() <= min(GAPS_DEG[1], 3 * gaps_deg.min())]


def texture_pyramid(grey: np.ndarray, levels: int = 6) -> list[np.ndarray]:
    """Texture at each scale of a float image, with even contrast and without the shading, which does not turn."""
    pyramid: list[np.ndarray] = []
    while not pyramid or (min(grey.shape) > 2 * WINDOW_PX and len(pyramid) < levels):
        detail = grey - cv2.blur(grey, (9, 9))
        contrast = cv2.sqrt(cv2.blur(detail * detail, (WINDOW_PX, WINDOW_PX)) + 0.25)
        pyramid.append(np.clip(128 + CONTRAST * detail / contrast, 0, 255).astype(np.uint8))
        grey = cv2.pyrDown(grey)
    return pyramid


def _seeds(texture: np.ndarray, other: np.ndarray) -> np.ndarray:
    """(N, 2) corners where the two photographs differ."""
    moving = cv2.blur(cv2.absdiff(texture, other), (WINDOW_PX, WINDOW_PX)) > DIFFERENT
    smooth = cv2.GaussianBlur(texture, (0, 0), 1)
    corners = cv2.goodFeaturesToTrack(smooth, SEEDS, 0.05, WINDOW_PX / 2, mask=moving.astype(np.uint8), blockSize=9)
    return np.zeros((0, 2), np.float32) if corners is None else corners.reshape(-1, 2)


def follow(source: list[np.ndarray], target: list[np.ndarray], seeds: np.ndarray) -> np.ndarray:
    """Where (N, 2) seeds go from one pyramid to another, or NaN if they do not lead back or look different there."""
    there, difference = _flow(source, target, seeds)
    good = difference < DIFFERENT
    if good.any():
        good[good] = np.linalg.norm(_flow(target, source, there[good])[0] - seeds[good], axis=1) < 0.5
    return np.where(good[:, None], there, np.nan)


def moved(seeds: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The places, with NaN for those that stand still in the frame, as the room and the lamps do."""
    return np.where(np.linalg.norm(places - seeds, axis=1, keepdims=True) > 1.5, places, np.nan)


def _flow(source: list[np.ndarray], target: list[np.ndarray], seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lucas and Kanade's differential matching, from coarse to fine: the places, and the windows' mean differences."""
    shifts = np.zeros_like(seeds)
    for level in reversed(range(len(source))):
        start = seeds / 2**level
        end, inside, difference = cv2.calcOpticalFlowPyrLK(
            source[level],
            target[level],
            start,
            start + 2 * shifts,
            winSize=(WINDOW_PX, WINDOW_PX),
            maxLevel=0,
            criteria=(cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 15, 0.02),
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        shifts = end - start
    return seeds + shifts, np.where(inside, difference, np.inf).ravel()
