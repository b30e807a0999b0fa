"""The visual hull: the space that lies inside the object's outline in every view."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numba
import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from calibration.camera import View
from matching.body import Body
from matching.photo import each, projection

VIEWS_PER_DISSENTER = 12  # one view in so many may have a notch in its mask without carving the hull


@dataclass(frozen=True, eq=False)
class Grid:
    origin_mm: np.ndarray  # (3,) the centre of voxel (0, 0, 0)
    voxel_mm: float
    shape: tuple[int, ...]

    @staticmethod
    def around(points_mm: np.ndarray, *, margin: float, voxels: int) -> "Grid":
        """About `voxels` cubed voxels round some points, with a margin given as a share of their largest extent."""
        low, high = points_mm.min(axis=0), points_mm.max(axis=0)
        extent = high - low + 2 * margin * (high - low).max()
        voxel = float(extent.prod() ** (1 / 3) / voxels)
        shape = np.ceil(extent / voxel).astype(int) + 1
        return Grid((low + high - (shape - 1) * voxel) / 2, voxel, tuple(shape.tolist()))

    def centres(self) -> np.ndarray:
        return self.origin_mm + self.voxel_mm * np.moveaxis(np.indices(self.shape), 0, -1)


@dataclass(frozen=True, eq=False)
class Hull:
    grid: Grid
    inside_mm: np.ndarray  # how far each voxel lies inside; negative outside

    @cached_property
    def body(self) -> Body:
        field = np.pad(self.inside_mm, 1, constant_values=-self.grid.voxel_mm)
        vertices, faces, _, _ = marching_cubes(field, 0, gradient_direction="ascent")
        return Body(self.grid.origin_mm + (vertices - 1) * self.grid.voxel_mm, faces.astype(np.int64))

    @property
    def volume_mm3(self) -> float:
        return float(np.count_nonzero(self.inside_mm > 0) * self.grid.voxel_mm**3)

    @property
    def radius_mm(self) -> float:
        """Of the ball of the same volume."""
        return float(np.cbrt(self.volume_mm3 * 3 / (4 * np.pi)))

    def depth_inside(self, points_mm: np.ndarray) -> np.ndarray:
        where = (points_mm - self.grid.origin_mm).T / self.grid.voxel_mm
        return ndimage.map_coordinates(self.inside_mm, where, order=1, cval=-np.inf)


def carve(views: Sequence[View], masks: Sequence[np.ndarray], grid: Grid, *, table: bool) -> Hull | None:
    """The largest piece of the hull of some masks, or None if they have nothing in common.

    A view says nothing about space outside its frame, but at least half of the views must see a voxel.
    With `table`, nothing lies below z = 0.
    """
    dissenters = len(views) // VIEWS_PER_DISSENTER
    distances = each(lambda view, mask: _signed_distance(mask) / view.camera.focal_px, views, masks)
    sizes = np.array([mask.shape for mask in masks])
    stack = np.zeros((len(masks), *sizes.max(axis=0)), np.float32)
    for layer, distance in zip(stack, distances, strict=True):
        layer[: distance.shape[0], : distance.shape[1]] = distance
    from_index = np.diag([*[grid.voxel_mm] * 3, 1])
    from_index[:3, 3] = grid.origin_mm
    matrices = np.array([projection(view) @ from_index for view in views])
    inside = np.empty(grid.shape, np.float32)
    each(lambda i: _carve_slab(matrices, stack, sizes, i, dissenters, grid.voxel_mm, inside[i]), range(len(inside)))
    if table:
        inside = np.minimum(inside, grid.origin_mm[2] + grid.voxel_mm * np.arange(grid.shape[2], dtype=np.float32))
    pieces, count = ndimage.label(inside > 0)
    if not count:
        return None
    largest = 1 + np.bincount(pieces.ravel())[1:].argmax()
    return Hull(grid, np.where(pieces == largest, inside, -np.abs(inside) - 1e-6).astype(np.float32))


def _signed_distance(mask: np.ndarray) -> np.ndarray:
    inner, outer = (cv2.distanceTransform(side.astype(np.uint8), cv2.DIST_L2, 5) for side in (mask, ~mask))
    return cv2.blur(np.clip(np.where(mask, inner - 0.5, 0.5 - outer), -1e4, 1e4), (3, 3))


@numba.njit(cache=True, nogil=True, fastmath=True)
def _carve_slab(
    matrices: np.ndarray,
    distances: np.ndarray,
    sizes: np.ndarray,
    i: int,
    dissenters: int,
    voxel_mm: float,
    inside: np.ndarray,
) -> None:
    """Each voxel's least distance inside an outline, save that the dissenters may carve half a voxel at most."""
    least = np.empty(dissenters + 1)
    for j in range(inside.shape[0]):
        for k in range(inside.shape[1]):
            least[:] = 1e6
            blind = 0
            for view in range(len(matrices)):
                m = matrices[view]
                depth = m[2, 0] * i + m[2, 1] * j + m[2, 2] * k + m[2, 3]
                x = (m[0, 0] * i + m[0, 1] * j + m[0, 2] * k + m[0, 3]) / max(depth, 1e-6)
                y = (m[1, 0] * i + m[1, 1] * j + m[1, 2] * k + m[1, 3]) / max(depth, 1e-6)
                if not (depth > 0 and 0 <= x < sizes[view, 1] - 1 and 0 <= y < sizes[view, 0] - 1):
                    blind += 1
                    continue
                column, row = int(x), int(y)
                s, t = x - column, y - row
                upper = (1 - s) * distances[view, row, column] + s * distances[view, row, column + 1]
                lower = (1 - s) * distances[view, row + 1, column] + s * distances[view, row + 1, column + 1]
                distance = depth * ((1 - t) * upper + t * lower)
                for rank in range(dissenters + 1):
                    if distance < least[rank]:
                        least[rank], distance = distance, least[rank]
                if least[dissenters] < -4 * voxel_mm:
                    break
            value = max(least[0], least[dissenters] - voxel_mm / 2)
            inside[j, k] = -4 * voxel_mm if 2 * blind > len(matrices) else max(value, -4 * voxel_mm)
