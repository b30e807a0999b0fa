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


def stand_height(surface_mm: np.ndarray, heights_mm: np.ndarray) -> float | None:
    """The height of a stand under a body, from points all over both and their heights above the table.

    Fruit widens ever more slowly from the table up. On a cap or on putty it has a foot, and then widens anew.
    """
    edges = np.linspace(0, 0.45 * heights_mm.max(), 31)
    level = np.digitize(heights_mm, edges)
    widths = np.array(
        [np.ptp(surface_mm[level == k], axis=0).sum() / 2 if (level == k).sum() > 5 else 0 for k in range(1, 31)]
    )
    middles = (edges[1:] + edges[:-1]) / 2
    ends = np.arange(len(widths))
    # The deepest dip of the widths under any chord.
    low, at, high = np.meshgrid(ends[1:], ends, ends, indexing="ij")
    chords = widths[low] + (widths[high] - widths[low]) * (at - low) / np.maximum(high - low, 1)
    dips = np.where((low < at) & (at < high) & (widths[low] > 0) & (widths[at] > 0), chords - widths[at], 0).max(
        axis=(0, 2)
    )
    return float(middles[dips.argmax()]) if dips.max() > 0.05 * widths.max() else None
