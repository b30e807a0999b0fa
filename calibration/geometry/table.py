"""The table top, as a flat layer among the points that the photographs share; and which way is up."""

import numpy as np

from calibration.geometry.camera import Plane
from calibration.geometry.motion import Motion
from calibration.geometry.observations import RANSAC_TRIALS

FEWEST_CELLS = 25  # of ground that a table's points cover
LEVEL_DEG = 8.0  # a camera that looks down by less says little of which way is up
THICKNESS = 0.01  # of the layer, as a share of the points' spread
CELL = 4  # thicknesses: the side of the cells in which ground is counted
LOW_PERCENTILES = np.arange(0.25, 30, 0.25)  # of the heights, that are tried. The table is among the lowest points
ABOVE, BELOW = (2, 4), (-np.inf, -3)  # thicknesses from the layer: the layers that it is compared with
DOMINANCE = 2  # the table covers this many times the ground of either
CENTRING_ROUNDS = 5  # of moving the layer to the median of its points
UPRIGHT = 0.7  # the least cosine between the image's vertical and the axis, for a camera that is not on its side


def table_height_mm(points_mm: np.ndarray) -> float | None:
    """The z of a thin layer of points that covers far more ground than those just above it, and all below."""
    if len(points_mm) < 2 * FEWEST_CELLS:
        return None
    thickness_mm = _thickness_mm(points_mm)
    heights_mm, cells = points_mm[:, 2], np.round(points_mm[:, :2] / (CELL * thickness_mm)) @ [1, 1j]

    def between(level_mm: float, low: float, high: float) -> np.ndarray:
        return (heights_mm > level_mm + low * thickness_mm) & (heights_mm < level_mm + high * thickness_mm)

    def ground(level_mm: float, low: float, high: float) -> int:
        return len(np.unique(cells[between(level_mm, low, high)]))

    levels_mm = np.percentile(heights_mm, LOW_PERCENTILES, method="nearest")
    top_mm = max(levels_mm, key=lambda level_mm: ground(level_mm, -1, 1))
    for _ in range(CENTRING_ROUNDS):
        top_mm = np.quantile(heights_mm[between(top_mm, -1, 1)], 0.5, method="nearest")
    others = max(ground(top_mm, *ABOVE), ground(top_mm, *BELOW))
    return float(top_mm) if ground(top_mm, -1, 1) > max(DOMINANCE * others, FEWEST_CELLS) else None


def _thickness_mm(points_mm: np.ndarray) -> float:
    """Of a layer, from the points' spread without their outliers."""
    return THICKNESS * np.ptp(np.percentile(points_mm, [2, 98], axis=0), axis=0).max()


def is_upside_down(motion: Motion) -> bool:
    """Whether z points down. Cameras look down at the origin or, if they are level with it, are held upright."""
    poses = motion.camera_from_table
    centres = np.array([pose.inverse().translation_mm for pose in poses])
    elevation_deg = np.degrees(np.arcsin(centres[:, 2] / np.linalg.norm(centres, axis=1))).mean()
    image_up = -np.mean([pose.rotation[1, 2] for pose in poses])
    return bool(image_up < 0 if abs(elevation_deg) < LEVEL_DEG and abs(image_up) > UPRIGHT else elevation_deg < 0)


def supporting_plane(points_mm: np.ndarray, centres_mm: np.ndarray) -> Plane | None:
    """The table top among some points in any frame, if they show one. All camera centres lie above it."""
    if len(points_mm) < 2 * FEWEST_CELLS:
        return None
    layer_mm = points_mm[_plane_inliers(points_mm, centres_mm)]
    if len(layer_mm) < FEWEST_CELLS:
        return None
    axes = np.linalg.svd(layer_mm - layer_mm.mean(axis=0), full_matrices=False)[2]
    axes[2] *= np.sign(axes[2] @ (centres_mm.mean(axis=0) - layer_mm.mean(axis=0)))
    height_mm = table_height_mm(points_mm @ axes.T)
    return None if height_mm is None else Plane(axes[2], height_mm)


def _plane_inliers(points_mm: np.ndarray, centres_mm: np.ndarray) -> np.ndarray:
    """RANSAC: which points lie in the fullest plane that has all camera centres on one side."""
    a, b, c = points_mm[np.random.default_rng(0).integers(len(points_mm), size=(3, RANSAC_TRIALS))]
    ups = np.cross(b - a, c - a)
    sides = np.sign(np.sum(ups * (centres_mm.mean(axis=0) - a), axis=1, keepdims=True))
    ups *= sides / (np.linalg.norm(ups, axis=1, keepdims=True) + 1e-30)
    levels_mm = np.sum(ups * a, axis=1)
    below_cameras = np.all(centres_mm @ ups.T > levels_mm, axis=0)
    near = (np.abs(points_mm @ ups.T - levels_mm) < _thickness_mm(points_mm)) & below_cameras
    return near[:, near.sum(axis=0).argmax()]
