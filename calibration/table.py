"""The table top, as a flat layer among the points that the photographs share; and which way is up."""

import numpy as np

from calibration.camera import Plane
from calibration.motion import Motion

FEWEST_CELLS = 25  # of ground that a table's points cover
LEVEL_DEG = 8.0  # a camera that looks down by less says little of which way is up
THICKNESS = 0.01  # of the layer, as a share of the points' spread
PLANE_TRIALS = 300


def table_height_mm(points_mm: np.ndarray) -> float | None:
    """The z of a thin layer of points that covers far more ground than those just above it, and all below."""
    if len(points_mm) < 2 * FEWEST_CELLS:
        return None
    thickness_mm = THICKNESS * np.ptp(np.percentile(points_mm, [2, 98], axis=0), axis=0).max()
    heights_mm, cells = points_mm[:, 2], np.round(points_mm[:, :2] / (4 * thickness_mm)) @ [1, 1j]

    def between(level_mm: float, low: float, high: float) -> np.ndarray:
        return (heights_mm > level_mm + low * thickness_mm) & (heights_mm < level_mm + high * thickness_mm)

    def ground(level_mm: float, low: float, high: float) -> int:
        return len(np.unique(cells[between(level_mm, low, high)]))

    levels_mm = np.percentile(heights_mm, np.arange(0.25, 30, 0.25), method="nearest")
    top_mm = max(levels_mm, key=lambda level_mm: ground(level_mm, -1, 1))
    for _ in range(5):
        top_mm = np.quantile(heights_mm[between(top_mm, -1, 1)], 0.5, method="nearest")
    others = max(ground(top_mm, 2, 4), ground(top_mm, -np.inf, -3))
    return float(top_mm) if ground(top_mm, -1, 1) > max(2 * others, FEWEST_CELLS) else None


def is_upside_down(motion: Motion) -> bool:
    """Whether z points down. Cameras look down at the origin or, if they are level with it, are held upright."""
    poses = motion.camera_from_table
    centres = np.array([pose.inverse().translation_mm for pose in poses])
    elevation_deg = np.degrees(np.arcsin(centres[:, 2] / np.linalg.norm(centres, axis=1))).mean()
    image_up = -np.mean([pose.rotation[1, 2] for pose in poses])
    return bool(image_up < 0 if abs(elevation_deg) < LEVEL_DEG and abs(image_up) > 0.7 else elevation_deg < 0)


def supporting_plane(points_mm: np.ndarray, centres_mm: np.ndarray) -> Plane | None:
    """The table top among some points in any frame, if they show one. All camera centres lie above it."""
    if len(points_mm) < 2 * FEWEST_CELLS:
        return None
    thickness_mm = THICKNESS * np.ptp(np.percentile(points_mm, [2, 98], axis=0), axis=0).max()
    a, b, c = points_mm[np.random.default_rng(0).integers(len(points_mm), size=(3, PLANE_TRIALS))]
    ups = np.cross(b - a, c - a)
    ups *= np.sign(np.sum(ups * (centres_mm.mean(axis=0) - a), axis=1, keepdims=True)) / (
        np.linalg.norm(ups, axis=1, keepdims=True) + 1e-30
    )
    levels_mm = np.sum(ups * a, axis=1)
    near = (np.abs(points_mm @ ups.T - levels_mm) < thickness_mm) & np.all(centres_mm @ ups.T > levels_mm, axis=0)
    layer_mm = points_mm[near[:, near.sum(axis=0).argmax()]]
    if len(layer_mm) < FEWEST_CELLS:
        return None
    axes = np.linalg.svd(layer_mm - layer_mm.mean(axis=0), full_matrices=False)[2]
    axes[2] *= np.sign(axes[2] @ (centres_mm.mean(axis=0) - layer_mm.mean(axis=0)))
    height_mm = table_height_mm(points_mm @ axes.T)
    return None if height_mm is None else Plane(axes[2], height_mm)
