"""Small pairs find the match; wide ones measure it.

Each neighbour is warped into a reference view through the body, once from a little nearer (R0) and once from a little
further (R1). In each window L = a R0 + b R1 + c then gives the depth, with no prior gain or offset, as in a pair. The
warp follows the surface's slant and curvature, so views 30 degrees apart compare well.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from calibration.camera import View
from matching.body import Body
from matching.photo import Photo, angles_between, each, projection
from matching.points import Points, dot, pixel_rays, surface_normals, unit

CELL_PX = 4  # one depth is measured for each square of this size
NEIGHBOURS_DEG = (-28, 28, -13, 13)  # the views nearest to these turns from a reference view measure it
FACING = 0.3  # the least cosine between a sight and the normal
CORRELATED = 0.55
WINDOW_CELLS = 1.2  # the window is a Gaussian of this width


@dataclass(frozen=True, eq=False)
class Plate:
    """A photo prepared for warping: its texture at several sizes, and the body's depth in each cell."""

    photo: Photo
    cells: View
    depth_mm: np.ndarray

    @staticmethod
    def of(photo: Photo, body: Body) -> "Plate":
        camera = photo.view.camera
        columns, rows = camera.width // CELL_PX, camera.height // CELL_PX
        whole = type(camera)(columns * CELL_PX, rows * CELL_PX, camera.matrix)
        cells = View(whole.resized(columns, rows), photo.view.camera_from_object)
        return Plate(photo, cells, body.depth(cells))

    @cached_property
    def textures(self) -> list[np.ndarray]:
        """Relative contrast at full, half and quarter size. The lamps do not turn, so shading is taken out."""
        rows, columns = self.depth_mm.shape
        levels = [cv2.log(self.photo.grey[: rows * CELL_PX, : columns * CELL_PX] + 20)]
        for _ in range(2):
            levels.append(cv2.resize(levels[-1], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA))
        return [
            _evened(cv2.GaussianBlur(level, (5, 5), 0.7) - cv2.GaussianBlur(level, (13, 13), 3)) for level in levels
        ]


def _evened(detail: np.ndarray) -> np.ndarray:
    """Fade what stands far out from the usual contrast, such as highlights and the outline."""
    energy = cv2.GaussianBlur(detail * detail, (7, 7), 1.5)
    return detail / cv2.sqrt(energy + 4 * float(np.median(energy[::5, ::5])) + 1e-9)


def neighbours(views: Sequence[View], index: int) -> list[int]:
    """The views that best measure one view: on either side of it, near and wide."""
    axes = np.array([view.camera_from_object.rotation[2] for view in views])
    apart = angles_between(views)[index]
    others = np.flatnonzero(apart > 1.5)
    steps = axes[others] - axes[index]
    turns = np.copysign(apart[others], steps @ steps[apart[others].argmin()])
    chosen: list[int] = []
    for wanted in NEIGHBOURS_DEG:
        ranked = others[np.argsort(np.abs(turns - wanted))].tolist()
        chosen += [other for other in ranked if other not in chosen and apart[other] < 60][:1]
    return chosen


def measure(photos: Sequence[Photo], references: Sequence[int], body: Body, *, levels: Sequence[int]) -> Points:
    """Points near a body, measured in each reference view in one pass for each of the pyramid's `levels`."""
    plates = each(lambda photo: Plate.of(photo, body), photos)
    each(lambda plate: plate.textures, plates)
    views = [photo.view for photo in photos]

    def one(index: int) -> Points:
        return _measure_view(Patch.of(plates[index]), [plates[other] for other in neighbours(views, index)], levels)

    return Points.joined(each(one, references))


@dataclass(frozen=True, eq=False)
class Patch:
    """The block of a plate's cells that shows the body."""

    plate: Plate
    block: tuple[slice, slice]
    covered: np.ndarray
    rays: np.ndarray
    depth_mm: np.ndarray  # finite: continued beyond the body

    @staticmethod
    def of(plate: Plate) -> "Patch":
        x, y, width, height = cv2.boundingRect(np.isfinite(plate.depth_mm).view(np.uint8))
        block = np.s_[y : y + max(height, 3), x : x + max(width, 3)]
        depth = plate.depth_mm[block]
        covered = np.isfinite(depth)
        known = np.where(covered, depth, np.float32(0))
        far = known.max() or float(np.linalg.norm(plate.cells.centre_mm))
        beyond = (cv2.blur(known, (5, 5)) + 1e-4 * far) / (cv2.blur(covered.astype(np.float32), (5, 5)) + 1e-4)
        return Patch(plate, block, covered, pixel_rays(plate.cells)[block], np.where(covered, depth, beyond))

    def positions(self, depth_mm: np.ndarray) -> np.ndarray:
        return self.plate.cells.centre_mm.astype(np.float32) + self.rays * depth_mm[..., None]

    def texture(self, level: int) -> np.ndarray:
        size = CELL_PX >> level
        return self.plate.textures[level][tuple(slice(side.start * size, side.stop * size) for side in self.block)]

    def shared_with(self, other: Plate) -> np.ndarray:
        """1 in the cells that face both cameras and that nothing hides from the other, else 0."""
        positions = self.positions(self.depth_mm)
        normals = surface_normals(positions)
        cells, depth = projected(other.cells, positions)
        nearest = cv2.remap(other.depth_mm, cells, None, cv2.INTER_NEAREST, borderValue=(-np.inf,))
        shared = self.covered & (depth < nearest + 4 * depth / other.cells.camera.focal_px)
        for view in (self.plate.cells, other.cells):
            shared &= dot(normals, unit(view.centre_mm.astype(np.float32) - positions)) > FACING
        return shared.astype(np.float32)

    def warped(self, other: Plate, cells: np.ndarray, level: int) -> np.ndarray:
        """The other plate's texture on this patch, given where each cell lies among the other's cells."""
        size = CELL_PX >> level
        pixels = cv2.resize((cells + 0.5) * size - 0.5, None, fx=size, fy=size, interpolation=cv2.INTER_LINEAR)
        return cv2.remap(other.textures[level], pixels, None, cv2.INTER_LINEAR)


def projected(view: View, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    image = cv2.transform(positions, projection(view))
    return np.ascontiguousarray(image[..., :2] / image[..., 2:]), image[..., 2]


def window_moments(images: Sequence[np.ndarray], shared: np.ndarray, width_cells: float) -> np.ndarray:
    """The (K, K, rows, columns) mean products of K images, in a window round each cell.

    The textures have no mean to speak of, so these are their covariances, and the offset c is already accounted for.
    """
    moments = np.empty((len(images), len(images), *shared.shape), np.float32)
    for i, first in enumerate(images):
        for j in range(i + 1):
            cells = cv2.resize(first * images[j], shared.shape[::-1], interpolation=cv2.INTER_AREA)
            moments[i, j] = moments[j, i] = cv2.GaussianBlur(cells * shared, (0, 0), width_cells)
    return moments


def _depth_step(
    patch: Patch, other: Plate, depth: np.ndarray, shared: np.ndarray, level: int
) -> tuple[np.ndarray, np.ndarray]:
    """How much deeper one neighbour puts each cell, in mm, and the inverse variance of that; 0 where unlike."""
    cells, deeper = (projected(other.cells, patch.positions(depth + more))[0] for more in (0, 1))
    pixel_mm = 2**level / CELL_PX / max(float(np.median(np.linalg.norm((deeper - cells)[::4, ::4], axis=-1))), 1e-6)
    r0, r1 = (patch.warped(other, cells + side * pixel_mm * (deeper - cells), level) for side in (-0.5, 0.5))
    width = WINDOW_CELLS * 1.6**level
    (ll, lw, lg), (_, ww, wg), (_, _, gg) = window_moments([patch.texture(level), r0 + r1, r1 - r0], shared, width)
    determinant = ww * gg - wg * wg + 1e-12
    gain, tilt = (lw * gg - lg * wg) / determinant, (lg * ww - lw * wg) / determinant  # (a + b) / 2 and (b - a) / 2
    explained = np.clip((gain * lw + tilt * lg) / (ll + 1e-9), 0, 0.98)
    alike = (explained > CORRELATED**2) & (gain > np.abs(tilt) / 3) & (shared > 0)
    step = np.where(alike, tilt / np.maximum(gain, 1e-6), 0) * (pixel_mm / 2)
    samples = 4 * np.pi * (width * CELL_PX / 2**level) ** 2 / 8  # the smoothed pixels are worth one in eight
    information = samples * explained / (1 - explained) * 4 * determinant / (ww * ww + 1e-12) / pixel_mm**2
    fade = np.clip((np.sqrt(explained) - CORRELATED) / 0.15, 0, 1)
    return step, np.where(alike, information * fade, 0).astype(np.float32)


def _measure_view(patch: Patch, others: Sequence[Plate], levels: Sequence[int]) -> Points:
    cell_mm = float(patch.depth_mm.mean()) / patch.plate.cells.camera.focal_px
    shares = [patch.shared_with(other) for other in others]
    depth = patch.depth_mm
    for turn, level in enumerate(levels, start=1):
        depth = cv2.bilateralFilter(depth, 5, 3 * cell_mm, 0.9)
        found = np.array(
            [_depth_step(patch, other, depth, share, level) for other, share in zip(others, shares, strict=True)]
        )
        steps, weights = found[:, 0], found[:, 1]
        information = weights.sum(axis=0) + 1e-9
        step = (steps * weights).sum(axis=0) / information
        if turn < len(levels):
            depth = depth + _spread(step, information, 0.7 * 1.6**level, cell_mm)
    scatter = (weights * (steps - step) ** 2).sum(axis=0)
    witnesses = np.count_nonzero(weights, axis=0)
    positions = patch.positions(depth + step)
    normals, sights = surface_normals(patch.positions(depth)), -unit(patch.rays)
    sigma = np.sqrt((1 + scatter / np.maximum(witnesses - 1, 1)) / information)
    kept = (witnesses >= min(2, len(others))) & (sigma < cell_mm / 3) & (np.abs(step) < cell_mm / 2)
    colours = cv2.resize(
        patch.plate.photo.image[tuple(slice(side.start * CELL_PX, side.stop * CELL_PX) for side in patch.block)],
        kept.shape[::-1],
        interpolation=cv2.INTER_AREA,
    )
    sigma *= dot(normals, sights)
    return Points(positions[kept], normals[kept], sights[kept], sigma[kept], colours[kept][:, ::-1])


def _spread(step: np.ndarray, information: np.ndarray, width_cells: float, cell_mm: float) -> np.ndarray:
    """Steps smoothed by their weights: over `width_cells` where they are sure, and further where they are not."""
    smooth = np.zeros_like(step)
    prior = (0.5 / cell_mm) ** 2
    for width in (4 * width_cells, width_cells):
        total, weight = (cv2.GaussianBlur(image, (0, 0), width) for image in (step * information, information))
        smooth = (total + prior * smooth) / (weight + prior)
        prior *= 16
    return smooth
