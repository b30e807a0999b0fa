"""Printed calibration boards.

A board's frame is OpenCV's: the origin at the pattern's outer top-left corner, x right, y down, z into the paper.
"""

import re
from dataclasses import dataclass

import cv2
import numpy as np

MAX_SQUARES = 60  # along one side
MIN_SQUARES, MIN_GRID_MARKERS = 4, 2  # along one side: OpenCV needs three inner corners, and a grid must span a plane
LENGTH = r"(\d+(?:\.\d+)?)"  # the pattern of a length in a board's name


@dataclass(frozen=True)
class Board:
    """A chessboard, with ArUco markers in its white squares if it has a dictionary; or a grid of markers alone."""

    across: int  # squares, or a grid's markers
    down: int
    square_mm: float  # of a grid: a marker and a gap
    marker_mm: float = 0.0
    dictionary: str | None = None
    grid: bool = False  # OpenCV's GridBoard

    def __str__(self) -> str:
        if self.grid:
            return f"aruco:{self.across}x{self.down}:{self.marker_mm:g}:{self.gap_mm:g}:{self.dictionary}"
        if self.dictionary is None:
            return f"chessboard:{self.across - 1}x{self.down - 1}:{self.square_mm:g}"
        return f"charuco:{self.across}x{self.down}:{self.square_mm:g}:{self.marker_mm:g}:{self.dictionary}"

    @property
    def gap_mm(self) -> float:
        """Between a grid's markers."""
        return (self.square_mm - self.marker_mm) * self.grid

    @property
    def size_mm(self) -> tuple[float, float]:
        return self.across * self.square_mm - self.gap_mm, self.down * self.square_mm - self.gap_mm

    @property
    def corners_mm(self) -> np.ndarray:
        """(N, 3) inner corners, row by row. Of a grid, each marker's four, clockwise from its top left."""
        if self.grid:
            return self.markers_mm().reshape(-1, 3)
        y, x = np.mgrid[1 : self.down, 1 : self.across] * self.square_mm
        return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])

    @property
    def symmetric(self) -> bool:
        """Whether it looks the same after half a turn, so that its pose is ambiguous."""
        return self.dictionary is None and (self.across + self.down) % 2 == 0

    @property
    def codes(self) -> "cv2.aruco.Dictionary":
        return cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, str(self.dictionary)))

    def charuco(self, *, legacy: bool = False) -> "cv2.aruco.CharucoBoard":
        """OpenCV's board. Before version 4.6, one with an even number of rows began with a white square."""
        board = cv2.aruco.CharucoBoard((self.across, self.down), self.square_mm, self.marker_mm, self.codes)
        board.setLegacyPattern(legacy)
        return board

    def markers_mm(self, *, legacy: bool = False) -> np.ndarray:
        """(K, 4, 3) the outlines of the markers, by their numbers."""
        if self.grid:
            grid = cv2.aruco.GridBoard((self.across, self.down), self.marker_mm, self.gap_mm, self.codes)
            return np.array(grid.getObjPoints(), float).reshape(-1, 4, 3)
        return np.array(self.charuco(legacy=legacy).getObjPoints(), float).reshape(-1, 4, 3)

    def black_squares_mm(self) -> np.ndarray:
        """(K, 3): left, top and side of every black square, and of every black cell of the markers."""
        rows, columns = np.nonzero(np.indices((self.down, self.across)).sum(axis=0) % 2 == 0)
        squares = [] if self.grid else [np.column_stack([columns, rows, np.ones(len(rows))]) * self.square_mm]
        if self.dictionary is not None:
            cells = self.codes.markerSize + 2
            for number, outline in enumerate(self.markers_mm()):
                rows, columns = np.nonzero(self.codes.generateImageMarker(number, cells) == 0)
                marker = np.column_stack([columns, rows, np.ones(len(rows))]) * self.marker_mm / cells
                squares.append(marker + outline[0])
        return np.vstack(squares)

    def image(self, px_per_mm: float) -> np.ndarray:
        """The pattern in 8-bit grey, with no margin. A pixel is as dark as its share of black."""
        left, top, side = (self.black_squares_mm() * px_per_mm).T[..., None]
        x, y = (np.arange(round(length_mm * px_per_mm)) for length_mm in self.size_mm)
        across, down = (
            np.clip(edge + side - at, 0, 1) - np.clip(edge - at, 0, 1) for edge, at in ((left, x), (top, y))
        )
        return np.round(255 * np.clip(1 - down.T @ across, 0, 1)).astype(np.uint8)


def parse_board(text: str) -> Board:
    """A board from its name. A ValueError says what is wrong with it."""
    board = _named_board(text)
    _check_size(board, text)
    if board.dictionary is not None:
        _check_markers(board, text)
    return board


def _named_board(text: str) -> Board:
    if found := re.fullmatch(rf"(ch)?aruco:(\d+)x(\d+):{LENGTH}:{LENGTH}:(\w+)", text.strip(), re.IGNORECASE):
        known = {name.upper(): name for name in dir(cv2.aruco) if name.startswith("DICT_")}
        if (dictionary := known.get(found[6].upper())) is None:
            raise ValueError(f"{text}: OpenCV has no dictionary {found[6]}. A usual one is DICT_4X4_100.")
        is_charuco, first_mm, second_mm = bool(found[1]), float(found[4]), float(found[5])
        square_mm, marker_mm = (first_mm, second_mm) if is_charuco else (first_mm + second_mm, first_mm)
        return Board(int(found[2]), int(found[3]), square_mm, marker_mm, dictionary, grid=not is_charuco)
    if found := re.fullmatch(rf"chessboard:(\d+)x(\d+):{LENGTH}", text.strip(), re.IGNORECASE):
        return Board(int(found[1]) + 1, int(found[2]) + 1, float(found[3]))
    raise ValueError(
        f"{text} is not a board. Write charuco:9x7:15:11:DICT_4X4_100 (squares across and down, square and marker "
        "in mm, dictionary), aruco:5x7:33:7:DICT_7X7_1000 (markers across and down, marker and gap in mm, "
        "dictionary) or chessboard:9x6:25 (inner corners, square in mm)."
    )


def _check_size(board: Board, text: str) -> None:
    fewest, cells = (MIN_GRID_MARKERS, "markers") if board.grid else (MIN_SQUARES, "squares")
    if not (fewest <= board.across <= MAX_SQUARES and fewest <= board.down <= MAX_SQUARES and board.square_mm > 0):
        raise ValueError(
            f"{text}: a board has from {fewest} to {MAX_SQUARES} {cells} along each side, larger than 0 mm."
        )


def _check_markers(board: Board, text: str) -> None:
    if not 0 < board.marker_mm < board.square_mm:
        rule = "a marker and a gap must be" if board.grid else "a marker must be smaller than its square, and"
        raise ValueError(f"{text}: {rule} larger than 0 mm.")
    needed, available = board.across * board.down // (1 if board.grid else 2), len(board.codes.bytesList)
    if needed > available:
        raise ValueError(f"{text} needs {needed} markers, and {board.dictionary} has only {available}.")
