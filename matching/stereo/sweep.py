"""A surface sweep: a small sheet of skin, measured at once in all the views that face it.

This serves where pairs fail, as in a cavity: its walls are steep, dark and partly hidden by the stalk, so that no one
pair is sure of them. The sheet is swept along its normals, and the correlations of all pairs are pooled at each step.
A sheet is an (N, N, 3) grid of positions, which faces along its first axis cross its second.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy import ndimage

from calibration.geometry.camera import View
from matching.views.depth import depth_map
from matching.views.photo import Photo, angles_between, projected
from modelling.mesh import Mesh, grid_faces
from modelling.parallel import parallel_map
from modelling.vectors import bounds, cross, dot, length, unit

MOST_VIEWS = 16  # those that look most squarely at the sheet
NEAREST_DEG = 8.0  # nearer views than this give no depth
FACING = 0.15, 0.35  # over this range of cosines between sight and normal, a view comes to count in full
STEPS = 11  # of a sweep, from one end of its reach to the other
DARK = 8  # grey levels added before the logarithm
NOISE = 0.01  # a relative contrast below this is no texture
WINDOW_CELLS = 7  # the side of a correlation window
OCCLUSION_CELLS = 2  # a cell this far behind the sheet's own depth map is hidden
BLURS_PER_CELL = 3  # a cell spans this many sigmas of the blur that prevents aliasing
SIGNIFICANT = 0.5  # a peak's height over the sweep's ends, times the root of the number of pairs


@dataclass(frozen=True)
class Cue:
    shading_cells: int  # what varies more slowly than over this is no texture
    widest_deg: float  # between the views of a pair
    sigma_cells: float  # of a point whose peak has a significance of 1
    fewest_pairs: float


# Fine grain measures best. Hue is coarse, but it survives the stalk's shadows and looks alike from far apart. Its
# edges are smooth, so that a few pairs may agree by chance.
BRIGHTNESS, HUE = Cue(5, 42.0, 0.15, 0), Cue(11, 60.0, 0.25, 14)


@dataclass(frozen=True, eq=False)
class Closeup:
    """The part of a photo round a sheet, about as sharp as the sheet's cells."""

    view: View
    image: np.ndarray
    blur_px: float

    @cached_property
    def logs(self) -> dict[Cue, np.ndarray]:
        green, red = cv2.split(cv2.GaussianBlur(cv2.log(self.image[..., 1:] + np.float32(DARK)), (0, 0), self.blur_px))
        return {BRIGHTNESS: green, HUE: red - green}


def closeups(photos: Sequence[Photo], sheet_mm: np.ndarray, *, margin_mm: float) -> list[Closeup]:
    """From the photos that show the sheet's front whole."""
    middle_mm, outward = sheet_mm.mean(axis=(0, 1)), _normals(sheet_mm).mean(axis=(0, 1))
    facing = [float(unit(photo.view.centre_mm - middle_mm) @ outward) for photo in photos]
    found: list[Closeup] = []
    for photo in (photos[at] for at in np.argsort(facing)[::-1] if facing[at] > 0):
        low, high = bounds(photo.view.project(sheet_mm[::4, ::4]))
        if len(found) < MOST_VIEWS and low.min() >= 0 and np.all(high < photo.image.shape[1::-1]):
            pixel_mm = photo.pixel_mm(middle_mm)
            part = photo.cropped(low - margin_mm / pixel_mm, high - low + 2 * margin_mm / pixel_mm)
            found.append(Closeup(part.view, part.image, _cell_mm(sheet_mm) / pixel_mm / BLURS_PER_CELL))
    return found


def in_view(views: Sequence[Closeup], sheet_mm: np.ndarray) -> np.ndarray:
    """(N, N) the share of the views that see each cell."""
    sheet_mm = sheet_mm.astype(np.float32)
    return _visibility([one.view for one in views], sheet_mm, _normals(sheet_mm)).mean(axis=0)


def sweep(views: Sequence[Closeup], sheet_mm: np.ndarray, *, reach_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(M, 3) points of the skin within an (N, N) reach of the sheet, and their sigmas."""
    sheet_mm = sheet_mm.astype(np.float32)
    normals, apart_deg = _normals(sheet_mm), angles_between([one.view for one in views])
    weights = _visibility([one.view for one in views], sheet_mm, normals)
    reaches_mm = normals * reach_mm[..., None].astype(np.float32)
    pixels = [_swept_pixels(one.view, sheet_mm - reaches_mm, sheet_mm + reaches_mm) for one in views]

    def measured(cue: Cue) -> np.ndarray:
        paired = np.tril((apart_deg > NEAREST_DEG) & (apart_deg < cue.widest_deg)).astype(np.float32)
        textures = np.array([*map(_texture, (one.logs[cue] for one in views), pixels, weights, [cue] * len(views))])
        pairs = np.maximum(_windowed(_over_pairs(paired, weights)), 0)
        steps, heights = _peaks(_over_pairs(paired, textures) / (pairs[..., None] + 1))
        return np.array(
            [steps, heights * np.sqrt(pairs) * (pairs > cue.fewest_pairs), np.full(steps.shape, cue.sigma_cells)]
        )

    by_brightness, by_hue = parallel_map(measured, (BRIGHTNESS, HUE))
    steps, significance, sigma_cells = np.where(by_brightness[1] > SIGNIFICANT, by_brightness, by_hue)
    kept = _joined_to_edge(significance > SIGNIFICANT)
    points_mm = sheet_mm[kept] + np.interp(steps[kept], [0, STEPS - 1], [-1, 1])[:, None] * reaches_mm[kept]
    return points_mm, _cell_mm(sheet_mm) * sigma_cells[kept] / significance[kept]


def _normals(sheet_mm: np.ndarray) -> np.ndarray:
    return unit(cross(*np.gradient(sheet_mm, axis=(0, 1))))


def _cell_mm(sheet_mm: np.ndarray) -> float:
    return float(length(np.diff(sheet_mm[0], axis=0)).min())


def _visibility(views: Sequence[View], sheet_mm: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """(V, N, N) how well each view sees each cell, from 0 to 1. A sight that the rim blocks meets the sheet's back."""
    index = np.arange(sheet_mm[..., 0].size).reshape(sheet_mm.shape[:2])
    back = Mesh(sheet_mm.reshape(-1, 3), grid_faces(index[::3, ::3].T))
    slack_mm = OCCLUSION_CELLS * _cell_mm(sheet_mm)

    def of(view: View) -> np.ndarray:
        pixels, depths = projected(view, sheet_mm)
        unhidden = depths < cv2.remap(depth_map(back, view), pixels, None, cv2.INTER_NEAREST) + slack_mm
        facing = dot(normals, unit(view.centre_mm.astype(np.float32) - sheet_mm))
        return unhidden * np.clip((facing - FACING[0]) / (FACING[1] - FACING[0]), 0, 1)

    return np.array([of(view) for view in views])


def _swept_pixels(view: View, first_mm: np.ndarray, last_mm: np.ndarray) -> np.ndarray:
    """The x and the y of each cell at each step from one sheet to another, as two (N, N x steps) images."""
    first, last = (projected(view, sheet_mm)[0].reshape(-1, 2).T for sheet_mm in (first_mm, last_mm))
    shares = np.linspace([1, 0], [0, 1], STEPS, axis=1, dtype=np.float32)
    return (np.dstack([first, last]) @ shares).reshape(2, len(first_mm), -1)


def _texture(image: np.ndarray, pixels: np.ndarray, weight: np.ndarray, cue: Cue) -> np.ndarray:
    """(N, N, steps) one view's detail at unit contrast, times its weight."""
    logs = cv2.remap(image, pixels[0], pixels[1], cv2.INTER_LINEAR).reshape(*weight.shape, STEPS)
    wide, near = (1 / (_windowed(weight, side)[..., None] + 1e-6) for side in (cue.shading_cells, WINDOW_CELLS))
    detail = logs - _windowed(logs * weight[..., None], cue.shading_cells) * wide
    weighted = detail * weight[..., None]
    return weighted / np.sqrt(np.abs(_windowed(detail * weighted)) * near + NOISE**2)


def _windowed(image: np.ndarray, side: int = WINDOW_CELLS) -> np.ndarray:
    return cv2.blur(image, (side, side))


def _over_pairs(paired: np.ndarray, images: np.ndarray) -> np.ndarray:
    """The sum of the products of those (V, ...) images that a (V, V) matrix pairs."""
    return np.einsum("v...,v...->...", images, np.tensordot(paired, images, 1))


def _peaks(products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the last axis: where each window's correlation peaks, and how far it stands above both ends and zero."""
    correlation = _windowed(products)
    best = correlation.argmax(axis=2).clip(1, STEPS - 2)[..., None]
    before, peak, after = (np.take_along_axis(correlation, best + by, 2)[..., 0] for by in (-1, 0, 1))
    heights = peak - np.maximum(np.maximum(correlation[..., 0], correlation[..., -1]), 0)
    return best[..., 0] + (after - before) / np.maximum(2 * (2 * peak - before - after), 1e-9), heights


def _joined_to_edge(matched: np.ndarray) -> np.ndarray:
    """The skin is matched from the sheet's edge inwards. An island is the stalk, or its shadow."""
    solid = ndimage.binary_opening(matched, np.ones((2, 2)))
    pieces = ndimage.label(np.pad(solid, 1, constant_values=True))[0]
    return pieces[1:-1, 1:-1] == pieces[0, 0]
