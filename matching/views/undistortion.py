"""A bicubic warp that is nearly a shift, as that of a lens is.

Along a row, the whole part of such a shift changes only now and then. In each run between those places the warp is a
filter down the columns and another along the row, which is several times as fast as OpenCV's general warp.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from modelling import compiled

BEFORE, AFTER = 1, 2  # the pixels that a cubic needs on either side
SHARPNESS = -0.75  # Keys' parameter, as OpenCV has it


@dataclass(frozen=True, eq=False)
class Warp:
    shape: tuple[int, int]  # of the source
    runs: np.ndarray  # (R, 5): the target's row, first column and length; and the source's row and first column
    shares: np.ndarray  # (2, height, width) the fractions of a pixel in x and y

    @staticmethod
    def of(x: np.ndarray, y: np.ndarray, shape: tuple[int, int]) -> "Warp":
        """From the place in the source of each pixel. Beyond the source its border continues."""
        places = np.array([x.clip(0, shape[1] - 1), y.clip(0, shape[0] - 1)], np.float32)
        left, top = corners = places.astype(np.int32)
        starts = np.ones(x.shape, bool)
        starts[:, 1:] = (np.diff(left) != 1) | (np.diff(top) != 0)
        firsts = np.flatnonzero(starts)
        rows, columns = np.divmod(firsts, x.shape[1])
        runs = np.c_[rows, columns, np.diff(firsts, append=x.size), top.flat[firsts], left.flat[firsts]]
        return Warp(shape, runs, places - corners.astype(np.float32))

    def __call__(self, image: np.ndarray) -> np.ndarray:
        """Of an 8-bit image."""
        assert image.shape[:2] == self.shape
        planes = cv2.split(cv2.copyMakeBorder(image, BEFORE, AFTER, BEFORE, AFTER, cv2.BORDER_REPLICATE))
        warped = np.empty((len(planes), *self.shares.shape[1:]), np.uint8)
        for plane, target in zip(planes, warped, strict=True):
            _warp(plane, self.runs, self.shares, target)
        return cv2.merge(list(warped))


@compiled.step(fastmath=True)
def _cubic(a: np.float32, b: np.float32, c: np.float32, d: np.float32, t: np.float32) -> np.float32:
    """Between b and c."""
    one, rest = np.float32(1), np.float32(1) - t
    slopes = np.float32(SHARPNESS) * ((a - c) * rest + (d - b) * t)
    return b + t * ((c - b) * t * (one + rest + rest) + rest * slopes)


@compiled.kernel(fastmath=True)
def _warp(source: np.ndarray, runs: np.ndarray, shares: np.ndarray, target: np.ndarray) -> None:
    line, down = np.empty(source.shape[1], np.float32), np.empty(source.shape[1], np.float32)
    for run in range(len(runs)):
        row, first, count = np.uint64(runs[run, 0]), np.uint64(runs[run, 1]), np.uint64(runs[run, 2])
        top, left = np.uint64(runs[run, 3]), np.uint64(runs[run, 4])
        one, two, three = np.uint64(1), np.uint64(2), np.uint64(3)
        for k in range(count):
            down[k + one] = shares[1, row, first + k]
        down[0], down[count + one], down[count + two] = down[1], down[count], down[count]
        for k in range(count + three):
            at = left + k
            a, b = np.float32(source[top, at]), np.float32(source[top + one, at])
            line[k] = _cubic(a, b, np.float32(source[top + two, at]), np.float32(source[top + three, at]), down[k])
        for k in range(count):
            value = _cubic(line[k], line[k + one], line[k + two], line[k + three], shares[0, row, first + k])
            target[row, first + k] = np.int32(
                np.minimum(np.maximum(value, np.float32(0)), np.float32(255)) + np.float32(0.5)
            )
