"""Which views to match with which, by their baselines."""

from collections.abc import Sequence

import numpy as np

from calibration.geometry.camera import Camera, Pose, View, turn
from modelling.vectors import dot, unit

BEST_DEG, LEAST_DEG, MOST_DEG = 5.0, 1.0, 36.0  # between the two sights to the object
FORWARD = 0.6  # the most that a baseline may point at the object, as a cosine. Normal images would stretch without end
NEARLY_AS_GOOD = 1.3  # a pair may be this many times as wide or as narrow as a view's best
FEWEST_PAIRS = 4  # to see the object from all sides
USUAL_PAIRS, MOST_PAIRS = 12, 24  # a larger set gets one pair for two views, up to a limit that bounds the time


def stereo_pairs(views: Sequence[View], up: np.ndarray, wanted: int | None = None) -> list[tuple[int, int]]:
    """Pairs a few degrees apart and side by side, spread over the set, each from right to left.

    A set that was taken in pairs gives those, and an even one gives neighbours. There may be fewer than `wanted`.
    """
    centres = np.array([view.centre_mm for view in views])
    sights = unit(common_aim(views) - centres)
    apart_deg = np.degrees(np.arccos(np.clip(sights @ sights.T, -1, 1)))
    forward = np.abs(dot(unit(centres[:, None] - centres), unit(sights[:, None] + sights)))
    usable = (apart_deg > LEAST_DEG) & (apart_deg < MOST_DEG) & (forward < FORWARD)
    costs = np.where(usable, np.abs(np.log((apart_deg + 1e-9) / BEST_DEG)) + forward, np.inf)
    good = usable & (costs < costs.min(axis=1, keepdims=True) + np.log(NEARLY_AS_GOOD))
    good = (good | good.T) & (np.cross(sights[:, None], sights) @ up < 0)
    firsts = np.flatnonzero(good.any(axis=1))
    count = min(len(firsts), wanted or max(USUAL_PAIRS, min(len(views) // 2, MOST_PAIRS)))
    chosen = firsts[np.arange(count) * len(firsts) // max(count, 1)].tolist()
    return [(first, int(np.where(good[first], costs[first], np.inf).argmin())) for first in chosen]


def level_views(angles_deg: np.ndarray) -> list[View]:
    """Those of any level camera at these angles of the table. They pair photographs that have no poses yet."""
    level = Pose(np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]), np.array([0, 0, 1.0]))
    return [View(Camera(2, 2, np.array([[1.0, 0, 1], [0, 1, 1], [0, 0, 1]])), level @ turn(one)) for one in angles_deg]


def common_aim(views: Sequence[View]) -> np.ndarray:
    """The point nearest to the sights through the middles of all frames."""
    sights = unit(np.array([view.rays(np.array([view.camera.width, view.camera.height]) / 2) for view in views]))
    across = np.eye(3) - sights[:, :, None] * sights[:, None]
    centres = np.array([view.centre_mm for view in views])
    return np.linalg.lstsq(across.sum(axis=0), np.einsum("nij,nj->i", across, centres), rcond=None)[0]
