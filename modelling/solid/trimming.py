"""What is not fruit: stalks, leaves and stands. These work on a field of each voxel's depth inside a rough body."""

import numpy as np
from scipy import ndimage

THIN = 0.13  # a part is a stalk or a leaf if it is thinner than this share of the body's thickness


def core_distance(inside: np.ndarray) -> np.ndarray:
    """How far each voxel lies outside the body without its thin parts, in voxels: a morphological opening."""
    solid = inside[::2, ::2, ::2] > 0
    depth = ndimage.distance_transform_edt(np.pad(solid, 1))[1:-1, 1:-1, 1:-1]
    radius = max(THIN * depth.max(), 1.0)
    pieces, _ = ndimage.label(depth > radius)
    core = pieces == 1 + np.bincount(pieces.ravel(), minlength=2)[1:].argmax()
    return 2 * (ndimage.distance_transform_edt(~core) - radius)


def stand_height(areas_mm2: np.ndarray, heights_mm: np.ndarray) -> float | None:
    """The visible height of a stand under a body, from the areas of its level sections at even heights above the table.

    Fruit widens quickly from the table up. On a cap or on putty it has a steep, narrow foot, and only then widens.
    """
    radii = np.sqrt(areas_mm2 / np.pi)
    widening = np.gradient(ndimage.uniform_filter1d(radii, 2), heights_mm)
    foot = np.flatnonzero((widening < 0.35) & (radii > 0) & (np.maximum.accumulate(radii) < 0.65 * radii.max()))
    foot = foot[heights_mm[foot] < 0.35 * heights_mm[radii > 0].max()]
    return float(heights_mm[foot.max()]) if len(foot) >= 2 else None
