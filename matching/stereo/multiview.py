"""Multi-view stereo: refine the depths of a rough body from views with wide baselines.

Each neighbour is warped into a reference view through the body, once from a little nearer (R0) and once from a little
further (R1). In each window L = a R0 + b R1 + c then gives the depth, with no prior gain or offset, as in a pair. The
warp follows the surface's slant and curvature, so views 30 degrees apart compare well.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from calibration.geometry.camera import View
from matching.stereo.multiview_kernels import cell_moments, project_cells, solve_windows
from matching.stereo.texture import CELL_PX, Texture
from matching.views.depth import depth_map
from matching.views.photo import Photo, angles_between, projected, projection
from matching.views.points import Points, pixel_rays, surface_normals
from modelling.mesh import Mesh
from modelling.parallel import parallel_map
from modelling.vectors import dot, length, unit

NEIGHBOURS_DEG = (-28, 28, -13, 13)  # the views nearest to these turns from a reference view measure it
FACING = 0.3  # the least cosine between a sight and the normal
CLEAR_CELLS = 3.5  # nearer to the outline than this, a window on plain skin would match the outline
SURE_PX, NARROW = 0.25, 0.62  # where most depths are this sure, narrower windows keep more of the relief
WINDOW_CELLS = 1.2  # the window is a Gaussian of this width
WINDOW_GROWTH = 1.6  # times as wide for each coarser level of the pyramid
NEAREST_DEG, FURTHEST_DEG = 1.5, 60  # a nearer view gives no depth, and a further one shares too little surface
CLOSE_DEG = 8  # a nearer view has a tenth of the weight of a wide one, and is not worth sampling densely
OCCLUSION_CELLS = 4  # a point this far behind another view's depth map is hidden there
PIXELS_PER_SAMPLE = 8  # blurred pixels are correlated, so this many count as one independent sample
RANGE_SIGMA_CELLS, SPACE_SIGMA_CELLS = 3, 0.9  # of the bilateral filter, which smooths depths but keeps occlusions
SPREAD_CELLS = 0.7  # the sigma over which a pass's steps are smoothed
STEP_PRIOR = 0.5  # per cell: the inverse sigma of the prior that a step is zero
WIDE_SPREAD = 4  # times that sigma fills the cells that have no sure step of their own
FEWEST_VIEWS = 2  # neighbours that must match a cell, so that one checks the other
SIGMAS_PER_CELL, STEPS_PER_CELL = 3, 2  # a point is kept if a cell spans this many of its sigmas, and of its last steps


@dataclass(frozen=True, eq=False)
class TexturedDepths:
    """A photo's texture laid over a body, whose depth is known in each cell."""

    photo: Photo
    cells: View
    depth_mm: np.ndarray
    clear_mm: np.ndarray  # the same, but minus infinity near the outline and beyond
    levels: list[np.ndarray]

    @staticmethod
    def of(texture: Texture, body: Mesh) -> "TexturedDepths":
        photo, camera = texture.photo, texture.photo.view.camera
        columns, rows = camera.width // CELL_PX, camera.height // CELL_PX
        whole = type(camera)(columns * CELL_PX, rows * CELL_PX, camera.matrix)
        cells = View(whole.resized(columns, rows), photo.view.camera_from_object)
        depth_mm = depth_map(body, cells)
        clear = cv2.distanceTransform(np.isfinite(depth_mm).view(np.uint8), cv2.DIST_L2, 3) > CLEAR_CELLS
        return TexturedDepths(photo, cells, depth_mm, np.where(clear, depth_mm, -np.inf), texture.levels)


def neighbours(views: Sequence[View], index: int) -> list[int]:
    """The views that best measure one view: on either side of it, near and wide."""
    axes = np.array([view.camera_from_object.rotation[2] for view in views])
    apart = angles_between(views)[index]
    others = np.flatnonzero(apart > NEAREST_DEG)
    steps = axes[others] - axes[index]
    turns = np.copysign(apart[others], steps @ steps[apart[others].argmin()])
    chosen: list[int] = []
    for wanted in NEIGHBOURS_DEG:
        ranked = others[np.argsort(np.abs(turns - wanted))].tolist()
        chosen += [other for other in ranked if other not in chosen and apart[other] < FURTHEST_DEG][:1]
    return chosen


def measure(textures: Sequence[Texture], references: Sequence[int], body: Mesh, *, levels: Sequence[int]) -> Points:
    """Points near a body, measured in each reference view in one pass for each of the pyramid's `levels`."""
    textured = parallel_map(lambda texture: TexturedDepths.of(texture, body), textures)
    views = [texture.photo.view for texture in textures]

    def one(index: int) -> Points:
        return _measure_view(Block.of(textured[index]), [textured[other] for other in neighbours(views, index)], levels)

    return Points.joined(parallel_map(one, references))


@dataclass(frozen=True, eq=False)
class Block:
    """The block of a photo's cells that shows the body."""

    source: TexturedDepths
    part: tuple[slice, slice]
    rays: np.ndarray
    depth_mm: np.ndarray  # finite: continued beyond the body

    @staticmethod
    def of(source: TexturedDepths) -> "Block":
        x, y, width, height = cv2.boundingRect(np.isfinite(source.depth_mm).view(np.uint8))
        part = np.s_[y : y + max(height, 3), x : x + max(width, 3)]
        depth = source.depth_mm[part]
        covered = np.isfinite(depth)
        known = np.where(covered, depth, np.float32(0))
        far = known.max() or float(np.linalg.norm(source.cells.centre_mm))
        beyond = (cv2.blur(known, (5, 5)) + 1e-4 * far) / (cv2.blur(covered.astype(np.float32), (5, 5)) + 1e-4)
        return Block(source, part, pixel_rays(source.cells)[part].copy(), np.where(covered, depth, beyond))

    def positions(self, depth_mm: np.ndarray) -> np.ndarray:
        return self.source.cells.centre_mm.astype(np.float32) + self.rays * depth_mm[..., None]

    @cached_property
    def levels(self) -> list[np.ndarray]:
        """Its part of the source's textures."""
        return [
            np.ascontiguousarray(texture[self._pixels(CELL_PX >> at)]) for at, texture in enumerate(self.source.levels)
        ]

    def _pixels(self, cell_px: int) -> tuple[slice, ...]:
        return tuple(slice(side.start * cell_px, side.stop * cell_px) for side in self.part)

    def colours(self) -> np.ndarray:
        """The mean RGB of each cell."""
        image = self.source.photo.image[self._pixels(CELL_PX)]
        means = cv2.resize(image, self.depth_mm.shape[::-1], interpolation=cv2.INTER_AREA)
        return cv2.cvtColor(means, cv2.COLOR_BGR2RGB)

    @cached_property
    def initial(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The body's positions and normals, and which cells face the camera."""
        positions = self.positions(self.depth_mm)
        normals = surface_normals(positions)
        return positions, normals, (self.source.clear_mm[self.part] > 0) & (dot(normals, unit(self.rays)) < -FACING)

    def shared_with(self, other: TexturedDepths) -> np.ndarray:
        """The cells that face both cameras, and that nothing hides from the other."""
        positions, normals, facing = self.initial
        cells, depth = projected(other.cells, positions)
        nearest = cv2.remap(other.clear_mm, cells, None, cv2.INTER_NEAREST, borderValue=(-np.inf,))
        sights = other.cells.centre_mm.astype(np.float32) - positions
        unhidden = depth < nearest + OCCLUSION_CELLS * depth / other.cells.camera.focal_px
        return facing & unhidden & (dot(normals, sights) > FACING * np.sqrt(dot(sights, sights)))


def _depth_step(
    block: Block, other: TexturedDepths, positions: np.ndarray, shared: np.ndarray, level: int, width: float, last: bool
) -> tuple[np.ndarray, np.ndarray]:
    """How much deeper one neighbour puts each cell, in mm, and the inverse variance of that: 0 without a match."""
    cells, slopes = project_cells(projection(other.cells), positions, block.rays)
    pixel_mm = 2**level / CELL_PX / max(float(np.median(length(slopes[::6, ::6]))), 1e-6)
    dense = (last or level > 0) and angles_between([block.source.cells, other.cells])[0, 1] > CLOSE_DEG
    moments = cell_moments(block.levels[level], other.levels[level], cells, slopes, pixel_mm, shared, dense)
    samples = 4 * np.pi * (width * CELL_PX / 2**level) ** 2 / PIXELS_PER_SAMPLE
    return solve_windows(cv2.GaussianBlur(moments, (0, 0), width), shared, pixel_mm, samples)


def _measure_view(block: Block, others: Sequence[TexturedDepths], levels: Sequence[int]) -> Points:
    """Refine one view's depths in a pass for each level, and keep the points that the last pass measures well."""
    cell_mm = float(block.depth_mm.mean()) / block.source.cells.camera.focal_px
    overlaps = [(other, block.shared_with(other)) for other in others]
    depth, narrowing = block.depth_mm, 1.0
    for number, level in enumerate(levels, start=1):
        last, scale = number == len(levels), narrowing * WINDOW_GROWTH**level
        depth = cv2.bilateralFilter(depth, 5, RANGE_SIGMA_CELLS * cell_mm, SPACE_SIGMA_CELLS)
        steps = _DepthSteps.of(block, overlaps, depth, level, WINDOW_CELLS * scale, last=last)
        if not last:
            depth = depth + _spread(steps.mean_mm, steps.information, SPREAD_CELLS * scale, cell_mm)
            narrowing = NARROW if _mostly_sure(block, steps.information, level, cell_mm) else narrowing
    return _inlier_points(block, depth, steps, cell_mm)


@dataclass(frozen=True, eq=False)
class _DepthSteps:
    """The corrections that the neighbours make to a block's depths in one pass."""

    each_mm: np.ndarray  # (neighbours, rows, columns)
    weights: np.ndarray  # their inverse variances
    mean_mm: np.ndarray  # (rows, columns) their weighted mean
    information: np.ndarray  # its inverse variance

    @staticmethod
    def of(
        block: Block,
        overlaps: Sequence[tuple[TexturedDepths, np.ndarray]],
        depth_mm: np.ndarray,
        level: int,
        width: float,
        *,
        last: bool,
    ) -> "_DepthSteps":
        positions = block.positions(depth_mm)
        found = np.array([_depth_step(block, one, positions, shared, level, width, last) for one, shared in overlaps])
        steps, weights = found[:, 0], found[:, 1]
        information = weights.sum(axis=0) + 1e-9
        return _DepthSteps(steps, weights, (steps * weights).sum(axis=0) / information, information)


def _mostly_sure(block: Block, information: np.ndarray, level: int, cell_mm: float) -> bool:
    """Whether most cells that face the camera have a sigma below `SURE_PX` at this level."""
    _, _, facing = block.initial
    sure = information[facing] > (CELL_PX / cell_mm / (SURE_PX * 2**level)) ** 2
    return bool(sure.sum() > len(sure) / 2)


def _inlier_points(block: Block, depth_mm: np.ndarray, steps: _DepthSteps, cell_mm: float) -> Points:
    """The points after the last steps, where these are small and the neighbours agree. Scatter enlarges a sigma."""
    scatter = (steps.weights * (steps.each_mm - steps.mean_mm) ** 2).sum(axis=0)
    matched = np.count_nonzero(steps.weights, axis=0)
    sigma = np.sqrt((1 + scatter / np.maximum(matched - 1, 1)) / steps.information)
    kept = (
        (matched >= min(FEWEST_VIEWS, len(steps.weights)))
        & (sigma < cell_mm / SIGMAS_PER_CELL)
        & (np.abs(steps.mean_mm) < cell_mm / STEPS_PER_CELL)
    )
    positions = block.positions(depth_mm + steps.mean_mm)
    normals, sights = surface_normals(block.positions(depth_mm)), -unit(block.rays)
    sigma *= dot(normals, sights)  # from along the ray to along the normal
    return Points.of_images(kept, positions, normals, sights, sigma, block.colours())


def _spread(step: np.ndarray, information: np.ndarray, width_cells: float, cell_mm: float) -> np.ndarray:
    """Steps smoothed by their weights: over `width_cells` where they are sure, and further where they are not."""
    smooth = np.zeros_like(step)
    prior = (STEP_PRIOR / cell_mm) ** 2
    for width in (WIDE_SPREAD * width_cells, width_cells):
        total, weight = (cv2.GaussianBlur(image, (0, 0), width) for image in (step * information, information))
        smooth = (total + prior * smooth) / (weight + prior)
        prior *= WIDE_SPREAD**2
    return smooth
