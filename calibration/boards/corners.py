"""A board's corners in a photograph, or the reason why there are none."""

import math
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from calibration.boards.board import MIN_SQUARES, Board
from calibration.boards.chess_corners import refine_chess_corners
from calibration.boards.markers import refine_marker_corners, side_correction

SEARCH_PX = 2000  # longer photographs are reduced for the search, though not for the refinement
MIN_CORNERS = 8  # twice what a homography needs
MIN_MARKERS = 3  # with fewer, a misread one cannot be outvoted
MIN_MARKERS_FOR_SIZE = 6  # fewer do not show their size beside their spacing
MIN_MARKERS_FOR_DIAGNOSIS = 6  # fewer may be read by chance, and say nothing about the dictionary or a mirror
MAX_MARKER_RESIDUAL = 0.25  # of a square: a marker further from its place on the board is an outlier
MIN_INLIER_SHARE = 0.75  # of the markers: with fewer, the photograph shows another board
COLLINEAR_STEPS = 16  # to a square: positions are rounded to these, so that a test of rank is exact
BLANK_PERCENTILES, BLANK_LEVELS = (0.5, 99.5), 30  # a photograph that spans fewer of 255 levels shows no print
NO_CORNERS = np.zeros(0, int), np.zeros((0, 2))
FAMILIES = ("DICT_4X4_1000", "DICT_5X5_1000", "DICT_6X6_1000", "DICT_7X7_1000", "DICT_ARUCO_ORIGINAL")


@dataclass(frozen=True, eq=False)
class Corners:
    """The corners that one photograph shows."""

    size: tuple[int, int]  # of the photograph: width, height
    numbers: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # (K,) rows of `Board.corners_mm`
    pixels: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)))  # (K, 2)
    trouble: str = ""  # why there are none


def find_corners(image: np.ndarray, board: Board) -> Corners:
    """Find the board in a grey or BGR image. One with markers may be partly hidden."""
    grey = image if image.ndim == 2 else cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    size = grey.shape[1], grey.shape[0]
    small, factor = _reduced(grey)
    numbers, pixels = _detect(small, board)
    if _span_a_plane(numbers, board):
        pixels = (pixels + 0.5) * factor - 0.5
        if board.grid:
            pixels = refine_marker_corners(grey, board, pixels)
        else:
            numbers, pixels = refine_chess_corners(grey, board, numbers, pixels)
    if len(numbers) < MIN_CORNERS or not _span_a_plane(numbers, board):
        return Corners(size, trouble=_why_not_found(small, board))
    return Corners(size, numbers, pixels)


def measured_marker_mm(image: np.ndarray, board: Board) -> tuple[float, float]:
    """A marker's side in a BGR image, at the stated spacing, and what blur may hide of it; NaN if too few show."""
    assert board.dictionary
    grey, _ = _reduced(cv2.cvtColor(image, cv2.COLOR_BGR2GRAY))
    outlines_px, numbers = _detect_markers(grey, board.dictionary)
    for legacy in (False, True):
        pattern_mm = board.markers_mm(legacy=legacy)[..., :2]
        if (known := numbers < len(pattern_mm)).sum() < MIN_MARKERS_FOR_SIZE:
            continue
        stated_mm, detected_px = pattern_mm[numbers[known]], outlines_px[known]
        _, residuals_mm, inliers = _fit_homography(board, stated_mm, detected_px)
        if inliers.mean() >= MIN_INLIER_SHARE:
            side_mm = _side_mm((stated_mm + residuals_mm)[inliers], stated_mm[inliers])
            correction, unsure = side_correction(grey, board, detected_px[inliers])
            return side_mm * correction, side_mm * unsure
    return np.nan, np.nan


def _side_mm(rectified_mm: np.ndarray, stated_mm: np.ndarray) -> float:
    """The mean side of (K, 4, 2) rectified outlines, at the scale that gives their centres the stated spacing."""
    scale = np.sqrt(rectified_mm.mean(axis=1).var(axis=0).sum() / stated_mm.mean(axis=1).var(axis=0).sum())
    return np.linalg.norm(rectified_mm - np.roll(rectified_mm, 1, axis=1), axis=2).mean() / scale


def _reduced(grey: np.ndarray) -> tuple[np.ndarray, int]:
    """The image reduced by a whole factor to at most SEARCH_PX, and that factor."""
    factor = math.ceil(max(grey.shape) / SEARCH_PX)
    return cv2.resize(grey, None, fx=1 / factor, fy=1 / factor, interpolation=cv2.INTER_AREA), factor


def _span_a_plane(numbers: np.ndarray, board: Board) -> bool:
    """Whether the corners fix a homography: they do not, if all but one lie on a line."""
    rounded = np.round(COLLINEAR_STEPS * board.corners_mm[numbers, :2] / board.square_mm)
    points = np.column_stack([rounded, np.ones(len(numbers))])
    scatters_without_one = points.T @ points - points[:, :, None] * points[:, None]
    return len(numbers) >= 4 and bool((np.linalg.matrix_rank(scatters_without_one) == 3).all())


def _detect(grey: np.ndarray, board: Board) -> tuple[np.ndarray, np.ndarray]:
    """The corners' numbers, and their positions to about a pixel."""
    if board.dictionary is None:
        found, pixels = cv2.findChessboardCorners(grey, (board.across - 1, board.down - 1))
        return (np.arange(len(board.corners_mm)), pixels.reshape(-1, 2).astype(float)) if found else NO_CORNERS
    outlines_px, numbers = _detect_markers(grey, board.dictionary)
    patterns_mm = [board.markers_mm(legacy=old)[..., :2] for old in (False, True)]
    known = numbers < min(map(len, patterns_mm))
    if known.sum() < MIN_MARKERS:
        return NO_CORNERS
    if board.grid:
        return _grid_corners(board, numbers[known], outlines_px[known])
    tries = [_charuco_corners(board, outlines_mm[numbers[known]], outlines_px[known]) for outlines_mm in patterns_mm]
    share, corners = max(tries, key=lambda tried: tried[0])
    return corners if share >= MIN_INLIER_SHARE else NO_CORNERS


def _detect_markers(grey: np.ndarray, dictionary: str) -> tuple[np.ndarray, np.ndarray]:
    """(K, 4, 2) outlines, and (K,) numbers."""
    detector = cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, dictionary)))
    outlines, numbers, _ = detector.detectMarkers(grey)
    return np.array(outlines, float).reshape(-1, 4, 2), np.zeros(0, int) if numbers is None else numbers.ravel()


def _fit_homography(
    board: Board, outlines_mm: np.ndarray, outlines_px: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """board_from_image by least median of squares, the markers' residuals on the board, and which are inliers."""
    board_from_image = cv2.findHomography(outlines_px.reshape(-1, 2), outlines_mm.reshape(-1, 2), cv2.LMEDS)[0]
    if board_from_image is None:
        return np.eye(3), outlines_mm, np.zeros(len(outlines_mm), bool)
    residuals_mm = cv2.perspectiveTransform(outlines_px, board_from_image) - outlines_mm
    return board_from_image, residuals_mm, np.abs(residuals_mm).max(axis=(1, 2)) < MAX_MARKER_RESIDUAL * board.square_mm


def _grid_corners(board: Board, numbers: np.ndarray, outlines_px: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The corners of the inlier markers, if enough are inliers."""
    inliers = _fit_homography(board, board.markers_mm()[numbers, :, :2], outlines_px)[2]
    numbers, first = np.unique(numbers[inliers], return_index=True)
    corners = (4 * numbers[:, None] + np.arange(4)).ravel(), outlines_px[inliers][first].reshape(-1, 2)
    return corners if inliers.mean() >= MIN_INLIER_SHARE else NO_CORNERS


def _charuco_corners(
    board: Board, outlines_mm: np.ndarray, outlines_px: np.ndarray
) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
    """The share of the markers that are inliers, and the chessboard corners that touch their squares.

    OpenCV's own step from markers to corners loses whole boards at some slants.
    """
    board_from_image, residuals_mm, inliers = _fit_homography(board, outlines_mm, outlines_px)
    if not inliers.any():
        return 0, NO_CORNERS
    corners_mm = board.corners_mm[:, :2]
    touching = inliers & (np.abs(corners_mm[:, None] - outlines_mm.mean(axis=1)).max(axis=2) < board.square_mm)
    distortion_mm = touching @ residuals_mm.mean(axis=1) / np.maximum(touching.sum(axis=1, keepdims=True), 1)
    pixels = cv2.perspectiveTransform((corners_mm + distortion_mm)[None], np.linalg.pinv(board_from_image))[0]
    numbers = np.flatnonzero(touching.any(axis=1))
    return float(inliers.mean()), (numbers, pixels[numbers])


def _why_not_found(grey: np.ndarray, board: Board) -> str:
    if np.ptp(np.percentile(grey, BLANK_PERCENTILES)) < BLANK_LEVELS:
        return "the photograph is nearly one shade: check the light and the exposure"
    if board.dictionary is None:
        smaller = replace(board, across=board.across - 1, down=board.down - 1)
        if min(board.across, board.down) > MIN_SQUARES and len(_detect(grey, smaller)[0]):
            return f"it shows {smaller}: count the inner corners, not the squares"
        return "no such chessboard: all of it must be in view and sharp, with a white margin; count its inner corners"
    if (markers := len(_detect_markers(grey, board.dictionary)[1])) >= MIN_MARKERS_FOR_DIAGNOSIS:
        swapped = replace(board, across=board.down, down=board.across)
        if swapped != board and len(_detect(grey, swapped)[0]) >= MIN_CORNERS:
            return f"it shows {swapped}: the number across comes first"
        return f"{markers} markers but too few corners: check the numbers across and down, and that the board is sharp"
    for family in FAMILIES:
        if len(_detect_markers(grey, family)[1]) >= MIN_MARKERS_FOR_DIAGNOSIS:
            return f"its markers are of {family} or a shorter dictionary of that family, not {board.dictionary}"
    if len(_detect_markers(cv2.flip(grey, 1), board.dictionary)[1]) >= MIN_MARKERS_FOR_DIAGNOSIS:
        return "the photograph is mirrored: turn off the camera's mirroring"
    return f"{markers} markers can be read: the board is out of view, blurred, too small or too slanted"
