"""Each silhouette's convex outline at sub-pixel accuracy, for the epipolar tangents that constrain the poses."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import ndimage

from calibration.geometry.camera import Camera
from calibration.geometry.tangents import Contours
from matching.silhouettes.masks import main_body
from matching.silhouettes.subpixel import border_offsets
from matching.views.photo import Photo
from modelling.parallel import parallel_map
from modelling.vectors import unit

DIRECTIONS = 180  # in which the outline's extreme point is kept
FEWEST_SAMPLES = 10  # a shorter border has no usable shape
REACH_PX = 2.5  # how far from a mask's border the edge is looked for
CLEAR_PX = 0.6  # an edge with a larger sigma gives no tangent
BORDER_PX = 5  # nor does one this near to the window's border
STEP_PX, SMOOTHING_PX = 2, 2.5  # along the outline


def convex_contours(windows: Sequence[Photo], frame: Camera) -> Contours:
    """From the masks of some windows, in pixels of the whole frames. Thin parts come and go, so they are left out."""
    pixels, sure = zip(*parallel_map(_contour, windows), strict=True)
    framed = [frame.project(window.view.camera.rays(own)) for window, own in zip(windows, pixels, strict=True)]
    return Contours(np.array(framed), np.array(sure))


def _contour(window: Photo) -> tuple[np.ndarray, np.ndarray]:
    """The (K, 2) extreme points of one mask's refined outline, and which of them lie on a clear edge."""
    mask = window.silhouette
    size = np.array(mask.shape[::-1])
    turns = np.linspace(0, 2 * np.pi, DIRECTIONS, endpoint=False)
    directions = np.column_stack([np.cos(turns), np.sin(turns)])
    left, top, width, height = cv2.boundingRect(mask.view(np.uint8))
    inside = main_body(mask[top : top + height, left : left + width].copy()) if width else mask
    borders, _ = cv2.findContours(inside.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE, offset=(left, top))
    if len(border := max(borders, key=len, default=np.empty((0, 1, 2)))[::STEP_PX, 0].astype(float)) < FEWEST_SAMPLES:
        return size / 2 + size.min() / 4 * directions, np.zeros(DIRECTIONS, bool)

    def smoothed(values: np.ndarray, order: int = 0) -> np.ndarray:
        return ndimage.gaussian_filter1d(values, SMOOTHING_PX / STEP_PX, axis=0, order=order, mode="wrap")

    outward, border = unit(smoothed(smoothed(border), 1)[:, ::-1] * [-1, 1]), smoothed(border)
    offset, sigma = border_offsets(window, border, outward, REACH_PX)
    weights = sigma**-2.0 + 1e-9
    edge = border + (smoothed(weights * offset) / smoothed(weights))[:, None] * outward
    sure = (smoothed(weights) > CLEAR_PX**-2) & np.all((edge > BORDER_PX) & (edge < size - 1 - BORDER_PX), axis=1)
    extreme = (edge @ directions.T).argmax(axis=0)
    return edge[extreme], sure[extreme]
