"""Subpixel refinement of the corners at which four squares meet.

A window on such a corner is point-symmetric, whatever the blur, the exposure or the spread of the ink.
"""

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from calibration.boards.board import Board

WINDOW = np.mgrid[-5:6, -5:6].reshape(2, -1).T / 5  # (121, 2) sample offsets, in half-widths of the window
WINDOWS_PER_SQUARE = 5  # on a chessboard, a square's side over the window's half-width
CHARUCO_REACH = 0.45  # there, the half-width as a share of square less marker: under a half keeps clear of the marker
MIN_BLUR_PX, REACH_PER_BLUR = 0.6, 20  # smoothing against noise; it grows with the spacing of the window's samples
ITERATIONS, MAX_STEP_PX = 8, 2  # of Gauss-Newton, whose linearisation holds only near the corner
MIN_CONTRAST = 0.15  # of the detected corners' median: a corner with less is hidden
# Asymmetry is the residual over the contrast. A corner is an outlier above this multiple of the detected corners'
# median plus this margin, and always above the maximum.
ASYMMETRY_FACTOR, ASYMMETRY_MARGIN, MAX_ASYMMETRY = 3, 0.1, 1


def refine_chess_corners(
    grey: np.ndarray, board: Board, detected: np.ndarray, detected_px: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The numbers and pixels of all corners that can be measured, from those of the detected ones.

    A homography predicts the others, whose markers may have been too small or too slanted to read.
    """
    corners_mm = board.corners_mm[:, :2]
    homography = cv2.findHomography(corners_mm[detected], detected_px)[0]
    if homography is None:
        return np.zeros(0, int), np.zeros((0, 2))
    windows = cv2.perspectiveTransform(corners_mm[:, None] + _reach_mm(board) * WINDOW, homography)
    starts = windows[:, len(WINDOW) // 2].copy()
    offsets = windows - starts[:, None]
    starts[detected] = detected_px
    reach_px = np.linalg.norm(offsets, axis=2).max(axis=1)
    blur_px = max(MIN_BLUR_PX, float(np.median(reach_px)) / REACH_PER_BLUR)
    pixels, samples = _centres_of_symmetry(cv2.GaussianBlur(grey.astype(np.float32), (0, 0), blur_px), starts, offsets)

    windows = pixels[:, None] + offsets
    in_frame = ((windows >= 0) & (windows <= np.array(grey.shape[::-1]) - 1)).all(axis=(1, 2))
    converged = np.linalg.norm(pixels - starts, axis=1) < reach_px
    good = in_frame & converged & _look_like_corners(samples, board, detected)
    return np.flatnonzero(good), pixels[good]


def _reach_mm(board: Board) -> float:
    """The window's half-width on the board."""
    if board.dictionary is None:
        return board.square_mm / WINDOWS_PER_SQUARE
    return CHARUCO_REACH * (board.square_mm - board.marker_mm)


def _centres_of_symmetry(image: np.ndarray, centres: np.ndarray, offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Move each window until it equals itself rotated by 180 degrees. Returns the centres and the windows' samples."""

    def sample(pixels: np.ndarray) -> np.ndarray:
        return map_coordinates(image, [pixels[..., 1], pixels[..., 0]], order=1, mode="nearest")

    for _ in range(ITERATIONS):
        pixels = centres[:, None] + offsets
        samples = sample(pixels)
        gradients = np.stack([sample(pixels + half) - sample(pixels - half) for half in np.eye(2) / 2], axis=1)
        jacobians, residuals = gradients - gradients[..., ::-1], samples - samples[:, ::-1]
        normal_matrices = jacobians @ jacobians.swapaxes(1, 2) + np.eye(2)
        steps = np.linalg.solve(normal_matrices, jacobians @ residuals[..., None])[..., 0]
        centres = centres - np.clip(steps, -MAX_STEP_PX, MAX_STEP_PX)
    return centres, samples


def _look_like_corners(samples: np.ndarray, board: Board, detected: np.ndarray) -> np.ndarray:
    """Which windows have the polarity that the board predicts, with contrast and symmetry like the detected ones."""
    polarity = 1 - 2 * (np.round(board.corners_mm[:, :2] / board.square_mm).sum(axis=1) % 2)
    contrast = polarity * (samples @ np.sign(WINDOW.prod(axis=1))) / len(WINDOW)
    contrast *= np.sign(np.median(contrast[detected]))
    asymmetry = np.std(samples - samples[:, ::-1], axis=1) / np.maximum(contrast, 1e-6)
    limit = min(MAX_ASYMMETRY, ASYMMETRY_FACTOR * np.median(asymmetry[detected]) + ASYMMETRY_MARGIN)
    return (contrast > MIN_CONTRAST * np.median(contrast[detected])) & (asymmetry < limit)
