"""Printed calibration boards.

A board's frame is OpenCV's: the origin at the pattern's outer top-left corner, x right, y down, z into the paper.
"""

import re
from dataclasses import dataclass

import cv2
import numpy as np

MAX_SQUARES = 60  # along one side
LENGTH = r"(\d+(?:\.\d+)?)"


@dataclass(frozen=True)
class Board:
    """A chessboard, with ArUco markers in its white squares if it has a dictionary."""

    across: int  # squares
    down: int
    square_mm: float
    marker_mm: float = 0.0
    dictionary: str | None = None

    def __str__(self) -> str:
        if self.dictionary is None:
            return f"chessboard:{self.across - 1}x{self.down - 1}:{self.square_mm:g}"
        return f"charuco:{self.across}x{self.down}:{self.square_mm:g}:{self.marker_mm:g}:{self.dictionary}"

    @property
    def size_mm(self) -> tuple[float, float]:
        return self.across * self.square_mm, self.down * self.square_mm

    @property
    def corners_mm(self) -> np.ndarray:
        """(N, 3) inner corners, row by row."""
        y, x = np.mgrid[1 : self.down, 1 : self.across] * self.square_mm
        return np.column_stack([x.ravel(), y.ravel(), np.zeros(x.size)])

    @property
    def symmetric(self) -> bool:
        """Whether it looks the same after half a turn, so that its pose is ambiguous."""
        return self.dictionary is None and (self.across + self.down) % 2 == 0

    def charuco(self, *, legacy: bool = False) -> "cv2.aruco.CharucoBoard":
        """OpenCV's board. Before version 4.6, one with an even number of rows began with a white square."""
        dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, str(self.dictionary)))
        board = cv2.aruco.CharucoBoard((self.across, self.down), self.square_mm, self.marker_mm, dictionary)
        board.setLegacyPattern(legacy)
        return board

    def black_squares_mm(self) -> np.ndarray:
        """(K, 3): left, top and side of every black square, and of every black cell of the markers."""
        rows, columns = np.nonzero(np.indices((self.down, self.across)).sum(axis=0) % 2 == 0)
        squares = [np.column_stack([columns, rows, np.ones(len(rows))]) * self.square_mm]
        if self.dictionary is not None:
            board = self.charuco()
            cells = board.getDictionary().markerSize + 2
            for number, outline in enumerate(board.getObjPoints()):
                rows, columns = np.nonzero(board.getDictionary().generateImageMarker(number, cells) == 0)
                marker = np.column_stack([columns, rows, np.ones(len(rows))]) * self.marker_mm / cells
                squares.append(marker + np.asarray(outline)[0])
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
    if found := re.fullmatch(rf"charuco:(\d+)x(\d+):{LENGTH}:{LENGTH}:(\w+)", text.strip(), re.IGNORECASE):
        known = {name.upper(): name for name in dir(cv2.aruco) if name.startswith("DICT_")}
        if (dictionary := known.get(found[5].upper())) is None:
            raise ValueError(f"{text}: OpenCV has no dictionary {found[5]}. A usual one is DICT_4X4_100.")
        board = Board(int(found[1]), int(found[2]), float(found[3]), float(found[4]), dictionary)
    elif found := re.fullmatch(rf"chessboard:(\d+)x(\d+):{LENGTH}", text.strip(), re.IGNORECASE):
        board = Board(int(found[1]) + 1, int(found[2]) + 1, float(found[3]))
    else:
        raise ValueError(
            f"{text} is not a board. Write charuco:9x7:15:11:DICT_4X4_100 (squares across and down, square and marker "
            "in mm, dictionary) or chessboard:9x6:25 (inner corners, square in mm)."
        )
    if not (4 <= board.across <= MAX_SQUARES and 4 <= board.down <= MAX_SQUARES and board.square_mm > 0):
        raise ValueError(f"{text}: a board has from 4 to {MAX_SQUARES} squares along each side, larger than 0 mm.")
    if board.dictionary is not None:
        if not 0 < board.marker_mm < board.square_mm:
            raise ValueError(f"{text}: a marker must be smaller than its square, and larger than 0 mm.")
        needed, held = board.across * board.down // 2, len(board.charuco().getDictionary().bytesList)
        if needed > held:
            raise ValueError(f"{text} needs {needed} markers, and {board.dictionary} has only {held}.")
    return board
