"""The visual hull: the space that lies inside the object's outline in every view."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy import ndimage
from skimage.measure import marching_cubes

from calibration.geometry.camera import Plane, View
from matching.silhouettes.masks import grown
from matching.views.photo import Photo, projection
from modelling import compiled
from modelling.mesh import Mesh
from modelling.parallel import parallel_map
from modelling.vectors import bounds
from modelling.volumes import blurred, crossed_cells

VIEWS_PER_OUTLIER = 12  # one view in so many may have a notch in its mask without carving the hull
OUTLIER_VOXELS = 1.5  # by more than this
UNLIKELY = 12  # of 255: where a mask is above this, it is too unsure to carve
FLOOR_VOXELS = 4  # distances outside the hull are cut off here
FAR = 1e6  # mm: the distance in a view whose frame does not hold the voxel
SMOOTHING_VOXELS = 1.2  # the sigma that removes the voxels' steps
MOST_EROSION_VOXELS = 0.3  # by which smoothing may move the surface inwards, so that thin parts stay


@dataclass(frozen=True, eq=False)
class Grid:
    origin_mm: np.ndarray  # (3,) the centre of voxel (0, 0, 0)
    voxel_mm: float
    shape: tuple[int, ...]

    @staticmethod
    def around(points_mm: np.ndarray, *, margin: float, voxels: int) -> "Grid":
        """About `voxels` cubed voxels round some points, with a margin given as a share of their largest extent."""
        low, high = bounds(points_mm)
        extent = high - low + 2 * margin * (high - low).max()
        voxel = float(extent.prod() ** (1 / 3) / voxels)
        shape = np.ceil(extent / voxel).astype(int) + 1
        return Grid((low + high - (shape - 1) * voxel) / 2, voxel, tuple(shape.tolist()))

    def centres(self) -> np.ndarray:
        return self.origin_mm + self.voxel_mm * np.moveaxis(np.indices(self.shape), 0, -1)

    def heights(self, plane: Plane) -> np.ndarray:
        """How far each voxel lies above a plane."""
        x, y, z = (
            np.float32(step) * at
            for step, at in zip(self.voxel_mm * plane.up, np.indices(self.shape, np.float32, sparse=True), strict=True)
        )
        return np.float32(plane.heights(self.origin_mm)) + x + y + z


@dataclass(frozen=True, eq=False)
class Hull:
    grid: Grid
    inside_mm: np.ndarray  # how far each voxel lies inside; negative outside

    @cached_property
    def mesh(self) -> Mesh:
        field = np.pad(self.inside_mm, 1, constant_values=-self.grid.voxel_mm)
        vertices, faces, _, _ = marching_cubes(field, 0, gradient_direction="ascent", mask=crossed_cells(field))
        return Mesh(self.grid.origin_mm + (vertices.astype(float) - 1) * self.grid.voxel_mm, faces.astype(np.int64))

    @property
    def volume_mm3(self) -> float:
        return float(np.count_nonzero(self.inside_mm > 0) * self.grid.voxel_mm**3)

    @property
    def radius_mm(self) -> float:
        """Of the ball of the same volume."""
        return float(np.cbrt(self.volume_mm3 * 3 / (4 * np.pi)))

    def smoothed(self) -> "Hull":
        """Without the steps of its voxels, which a warp through it would pass on to the points. Thin parts stay."""
        change = blurred(self.inside_mm, SMOOTHING_VOXELS) - self.inside_mm
        return Hull(self.grid, self.inside_mm + np.maximum(change, -MOST_EROSION_VOXELS * self.grid.voxel_mm))

    def depth_inside(self, points_mm: np.ndarray) -> np.ndarray:
        where = (points_mm - self.grid.origin_mm).T / self.grid.voxel_mm
        return ndimage.map_coordinates(self.inside_mm, where, order=1, cval=-np.inf)


def carve(windows: Sequence[Photo], grid: Grid, *, table: Plane | None) -> Hull | None:
    """The largest piece of the hull of some windows' masks, or None if they have nothing in common.

    A view does not carve space outside its frame, but at least half of the views must see a voxel.
    Nothing lies below the `table`.
    """
    outliers = len(windows) // VIEWS_PER_OUTLIER
    order = np.argsort(np.arange(len(windows)) * 0.382 % 1)  # golden-ratio order: far-apart views carve most
    views, masks = [windows[at].view for at in order], [_possible(windows[at]) for at in order]
    sizes = np.array([mask.shape for mask in masks])
    stack = np.zeros((len(masks), *sizes.max(axis=0)), np.float32)

    def fill(layer: np.ndarray, view: View, mask: np.ndarray) -> None:
        np.divide(_signed_distance(mask), view.camera.focal_px, out=layer[: len(mask), : mask.shape[1]])

    parallel_map(fill, stack, views, masks)
    from_index = np.diag([*[grid.voxel_mm] * 3, 1])
    from_index[:3, 3] = grid.origin_mm
    matrices = np.array([projection(view) @ from_index for view in views])
    inside = np.empty(grid.shape, np.float32)
    parallel_map(
        lambda i: _carve_slab(matrices, stack, sizes, i, outliers, grid.voxel_mm, inside[i]), range(len(inside))
    )
    if table:
        inside = np.minimum(inside, grid.heights(table))
    pieces, count = ndimage.label(inside > 0)
    if not count:
        return None
    largest = 1 + (np.bincount(pieces.ravel())[1:].argmax() if count > 1 else 0)
    return Hull(grid, np.where(pieces == largest, inside, -np.abs(inside) - 1e-6).astype(np.float32, copy=False))


def _possible(window: Photo) -> np.ndarray:
    """A silhouette with the patches that its mask is unsure of. The thin fringe of a sharp border is none."""
    unsure = (np.asarray(window.mask) > UNLIKELY) & ~window.silhouette
    return window.silhouette | grown(grown(unsure, -1), 2) & unsure


def _signed_distance(mask: np.ndarray) -> np.ndarray:
    inner, outer = (cv2.distanceTransform(side.view(np.uint8), cv2.DIST_L2, 5) for side in (mask, ~mask))
    return cv2.blur(np.clip(inner - outer, -1e4, 1e4) + (np.float32(0.5) - mask), (3, 3))


@compiled.kernel(fastmath=True)
def _carve_slab(
    matrices: np.ndarray,
    distances: np.ndarray,
    sizes: np.ndarray,
    i: int,
    outliers: int,
    voxel_mm: float,
    inside: np.ndarray,
) -> None:
    """Each voxel's least distance inside an outline, but so many `outliers` among the views carve only a little."""
    (columns, count), floor = inside.shape, np.float32(-FLOOR_VOXELS * voxel_mm)
    least, blind = np.empty((columns, outliers + 1, count), np.float32), np.zeros(inside.shape, np.int32)
    xs, ys, found = np.empty(count, np.float32), np.empty(count, np.float32), np.empty(count, np.float32)
    live = np.zeros((columns, 2), np.int32)  # the part of each column that may still be inside
    least[:], live[:, 1] = FAR, count
    for view in range(len(matrices)):  # outermost, so that neighbouring columns find the image in the cache
        m, image = matrices[view], distances[view]
        dx, dy, dz = np.float32(m[0, 2]), np.float32(m[1, 2]), np.float32(m[2, 2])
        right, bottom = np.float32(sizes[view, 1] - 1), np.float32(sizes[view, 0] - 1)
        for j in range(columns):
            first, last = live[j, 0], live[j, 1]
            x0 = np.float32(m[0, 0] * i + m[0, 1] * j + m[0, 3])
            y0 = np.float32(m[1, 0] * i + m[1, 1] * j + m[1, 3])
            z0 = np.float32(m[2, 0] * i + m[2, 1] * j + m[2, 3])
            part = range(np.uint32(first), np.uint32(last))
            for k in part:
                found[k] = max(z0 + dz * np.float32(np.int32(k)), np.float32(1e-6))
                xs[k], ys[k] = (
                    (x0 + dx * np.float32(np.int32(k))) / found[k],
                    (y0 + dy * np.float32(np.int32(k))) / found[k],
                )
            for k in part:
                if 0 <= xs[k] < right and 0 <= ys[k] < bottom:
                    left, top, one = np.floor(xs[k]), np.floor(ys[k]), np.uint32(1)
                    column, row, s, t = np.uint32(left), np.uint32(top), xs[k] - left, ys[k] - top
                    upper = image[row, column] + s * (image[row, column + one] - image[row, column])
                    lower = image[row + one, column] + s * (image[row + one, column + one] - image[row + one, column])
                    found[k] *= upper + t * (lower - upper)
                else:
                    found[k] = FAR
                    blind[j, k] += 1
            for rank in range(outliers + 1):
                for k in part:
                    least[j, rank, k], found[k] = min(least[j, rank, k], found[k]), max(least[j, rank, k], found[k])
            while first < last and least[j, outliers, first] < floor:
                first += 1
            while first < last and least[j, outliers, last - 1] < floor:
                last -= 1
            live[j, 0], live[j, 1] = first, last
    for j in range(columns):
        for k in range(count):
            value = max(least[j, 0, k], least[j, outliers, k] - OUTLIER_VOXELS * voxel_mm)
            inside[j, k] = floor if 2 * blind[j, k] > len(matrices) else max(value, floor)
