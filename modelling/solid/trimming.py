"""What is not fruit: stalks, leaves and stands. These work on a field of each voxel's depth inside a rough body."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.optimize import isotonic_regression

THIN = 0.13  # a part is a stalk or a leaf if it is thinner than this share of the body's thickness
WAIST = 0.012  # a waist this deep, as a share of the widest radius, is taken for a stand


def core_distance(inside: np.ndarray) -> np.ndarray:
    """How far each voxel lies outside the body without its thin parts, in voxels: a morphological opening."""
    solid = inside[::2, ::2, ::2] > 0
    depth = ndimage.distance_transform_edt(np.pad(solid, 1))[1:-1, 1:-1, 1:-1]
    radius = max(THIN * depth.max(), 1.0)
    pieces, _ = ndimage.label(depth > radius)
    core = pieces == 1 + np.bincount(pieces.ravel(), minlength=2)[1:].argmax()
    return 2 * (ndimage.distance_transform_edt(~core) - radius)


@dataclass(frozen=True)
class Stand:
    height_mm: float
    clear_mm: float  # above this height the outlines are the body's own


def find_stand(areas_mm2: np.ndarray, heights_mm: np.ndarray, *, known_mm: float | None = None) -> Stand | None:
    """A stand under a body, from the areas of their hull's level sections at even heights above the table.

    Fruit widens ever more slowly from the table up. On a cap or on putty it has a narrow foot, and then a waist: a
    camera above cannot see into the corner between the two, so the hull fills that with a cone.
    """
    radii = np.sqrt(areas_mm2 / np.pi)
    below = slice(0, max(int(radii.argmax()), 2) + 1)
    top_mm, radii, heights_mm = heights_mm[-1], radii[below], heights_mm[below]
    widening = np.diff(radii) / np.diff(heights_mm)
    convex = radii[0] + np.r_[0, np.cumsum(isotonic_regression(widening, increasing=False).x * np.diff(heights_mm))]
    waist = (convex - radii) * (heights_mm < 0.35 * top_mm) * (radii < 0.65 * radii.max())
    if known_mm == 0 or (known_mm is None and waist.max() < WAIST * radii.max()):
        return None
    seen_mm = known_mm or float(heights_mm[waist.argmax()])
    widening = ndimage.uniform_filter1d(widening, 3) * (heights_mm[1:] >= seen_mm)
    clear_mm = max(float(heights_mm[1:][widening >= 0.9 * widening.max()].max()), seen_mm)
    return Stand(known_mm or seen_mm + 0.15 * (clear_mm - seen_mm), clear_mm)
