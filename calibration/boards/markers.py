"""Subpixel refinement of ArUco markers. Blur rounds a corner, so it is found where the lines of two sides cross."""

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from calibration.boards.board import Board

ALONG = np.linspace(0.12, 0.88, 12)  # the places on a side at which its edge is found, clear of the corners
ACROSS = np.linspace(-0.6, 0.6, 13)  # the samples across it, in widths of the marker's black frame or of the gap
BLUR_PX = 0.7  # smoothing against noise, before the edges are found
BLUR_ERROR = 0.24  # of the width of a blurred edge: by up to so much, rendered markers measure too small
ITERATIONS = 2  # the second samples the sides where the first found them


def refine_marker_corners(grey: np.ndarray, board: Board, rough_px: np.ndarray) -> np.ndarray:
    """(4 K, 2) corners of a grid's markers, from their places to a pixel or so."""
    smooth, corners = cv2.GaussianBlur(grey.astype(np.float32), (0, 0), BLUR_PX), rough_px.reshape(-1, 4, 2)
    reach = min(1 / (board.codes.markerSize + 2), board.gap_mm / board.marker_mm)
    for _ in range(ITERATIONS):
        edges = _edge_points(smooth, corners, reach)
        middles, directions = edges.mean(axis=2), np.einsum("n,ksni->ksi", ALONG - 0.5, edges)
        lines = np.cross(np.insert(middles, 2, 1, axis=2), np.insert(directions, 2, 0, axis=2))
        crossings = np.cross(np.roll(lines, 1, axis=1), lines)
        corners = crossings[..., :2] / crossings[..., 2:]
    return corners.reshape(-1, 2)


def side_correction(grey: np.ndarray, board: Board, outlines_px: np.ndarray) -> tuple[float, float]:
    """The markers' true side over the side of their detected (K, 4, 2) outlines, and how unsure that is.

    Blur and ink move the black frame's outer edge one way and its inner edge the other, so its middle is measured.
    """
    cell = 1 / (board.codes.markerSize + 2)
    inwards = cell * np.linspace(-0.5, 1.5, 41)
    starts, ends = (corners[:, :, None, None] for corners in (outlines_px, np.roll(outlines_px, -1, axis=1)))
    along = np.linspace(1.5 * cell, 1 - 1.5 * cell, 12)[:, None, None]
    near = starts + along * (ends - starts)
    far = np.roll(ends, -1, axis=1) + (1 - along) * (np.roll(starts, 1, axis=1) - np.roll(ends, -1, axis=1))
    places = near + inwards[:, None] * (far - near)
    profiles = map_coordinates(grey, [places[..., 1], places[..., 0]], float, order=1, mode="nearest")
    profile = profiles.mean(axis=(0, 1, 2))
    slopes, between = np.diff(profile), (inwards[1:] + inwards[:-1]) / 2
    outer, inner = (np.average(between, weights=np.maximum(sign * slopes, 0) ** 2 + 1e-9) for sign in (-1, 1))
    blur = np.minimum(slopes, 0).sum() / min(slopes.min(), -1e-9) * (inwards[1] - inwards[0])
    return float((1 - outer - inner) / (1 - cell)), float(BLUR_ERROR * blur)


def _edge_points(image: np.ndarray, corners: np.ndarray, reach: float) -> np.ndarray:
    """(K, 4, n, 2) places along each side where black turns to white."""
    sides = (np.roll(corners, -1, axis=1) - corners)[:, :, None, None]
    outward = reach * np.roll(sides, 1, axis=1)
    places = corners[:, :, None, None] + ALONG[:, None, None] * sides + ACROSS[:, None] * outward
    profiles = map_coordinates(image, [places[..., 1], places[..., 0]], order=1, mode="nearest")
    weights = np.maximum(np.diff(profiles), 0)[..., None] ** 2 + 1e-9
    return np.sum(weights * (places[..., 1:, :] + places[..., :-1, :]) / 2, axis=3) / weights.sum(axis=3)
