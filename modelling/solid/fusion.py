"""A watertight mesh for shapes that one skin cannot follow, fused from the same points and outlines.

It starts from the visual hull. Each point carves the space towards its camera, and adds a truncated signed distance.
"""

from functools import partial

import numpy as np
from scipy import ndimage

from modelling import compiled
from modelling.parallel import parallel_map
from modelling.volumes import blurred

BAND_VOXELS = 3.0  # distances are cut off here
FREE_SPACE_WEIGHT = 0.3  # of a vote beyond that band, where a point says only that the voxel is empty
# A blur's sigma in voxels, and the prior's weight beside a usual voxel's. The wide one bridges the gaps between points.
SMOOTHING_PASSES = (1.8, 0.03), (0.6, 0.1)


def fuse(
    hull: np.ndarray, points: np.ndarray, normals: np.ndarray, sights: np.ndarray, sigma: np.ndarray
) -> np.ndarray:
    """How far each voxel lies inside the fused body, which is one piece with no hollow.

    `hull` is that signed distance for the visual hull. Lengths are in voxels. `sights` point to the cameras.
    """
    # A point inside the hull is moved outwards by about two sigmas, so that noise carves nothing.
    points, unsure = points.copy(), np.flatnonzero(2 * sigma > 0.5)
    depth = ndimage.map_coordinates(hull, points[unsure].T, order=1)
    points[unsure] += sights[unsure] * np.clip(depth, 0, 2 * sigma[unsure] - 0.5)[:, None]
    hull = np.clip(hull, -BAND_VOXELS, BAND_VOXELS).astype(np.float32)
    total, weight = np.zeros((2, *hull.shape), np.float32)
    points, normals, sights = (np.ascontiguousarray(array, np.float32) for array in (points, normals, sights))
    _integrate(hull, points, normals, sights, total, weight)
    usual = float(np.median(weight[weight > 0])) if weight.any() else 1.0
    field = hull
    for width, prior in SMOOTHING_PASSES:
        near_total, near_weight = parallel_map(partial(blurred, sigma=width), (total, weight))
        field = (near_total + prior * usual * field) / (near_weight + prior * usual)
    # Where points are dense, the surface may lie up to a voxel outside the visual hull.
    return one_piece(np.minimum(field, hull + near_weight / (near_weight + usual)))


def one_piece(field: np.ndarray) -> np.ndarray:
    """Flip the sign of all positive pieces but the largest, and of all hollows inside it."""
    pieces, count = ndimage.label(field > 0)
    body = pieces == (1 + np.bincount(pieces.ravel())[1:].argmax() if count > 1 else 1)
    outside = ndimage.label(np.pad(~body, 1, constant_values=True))[0][1:-1, 1:-1, 1:-1] == 1
    return np.copysign(np.abs(field) + 2e-3, np.float32(0.5) - outside)


@compiled.kernel(fastmath=True)
def _integrate(
    hull: np.ndarray, points: np.ndarray, normals: np.ndarray, sights: np.ndarray, total: np.ndarray, weight: np.ndarray
) -> None:
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        facing = normals[n, 0] * sights[n, 0] + normals[n, 1] * sights[n, 1] + normals[n, 2] * sights[n, 2]
        for along in range(-int(BAND_VOXELS), max(hull.shape)):
            i = int(x + along * sights[n, 0] + 0.5)
            j = int(y + along * sights[n, 1] + 0.5)
            k = int(z + along * sights[n, 2] + 0.5)
            if not (0 <= i < hull.shape[0] and 0 <= j < hull.shape[1] and 0 <= k < hull.shape[2]):
                break
            if along > BAND_VOXELS and hull[i, j, k] <= -BAND_VOXELS:
                break
            inside = (x - i) * normals[n, 0] + (y - j) * normals[n, 1] + (z - k) * normals[n, 2]
            share = facing if along <= BAND_VOXELS else FREE_SPACE_WEIGHT * facing
            total[i, j, k] += share * max(inside, -BAND_VOXELS)
            weight[i, j, k] += share
