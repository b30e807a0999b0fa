"""Fields on a grid of voxels."""

import cv2
import numpy as np


def blurred(field: np.ndarray, sigma: float) -> np.ndarray:
    """By a Gaussian, cut off at 2.5 sigmas. OpenCV does this for images several times as fast as scipy for volumes."""
    taps, keep = cv2.getGaussianKernel(2 * int(2.5 * sigma + 0.5) + 1, sigma, cv2.CV_32F), np.ones(1, np.float32)
    rows = field.astype(np.float32, copy=False).reshape(len(field), -1)
    slabs = cv2.sepFilter2D(rows, -1, keep, taps, borderType=cv2.BORDER_REFLECT).reshape(field.shape)
    for slab in slabs:
        slab[:] = cv2.sepFilter2D(slab, -1, taps, taps, borderType=cv2.BORDER_REFLECT)
    return slabs


def crossed_cells(field: np.ndarray) -> np.ndarray:
    """Marks the last corner of each cube whose corners differ in sign."""
    some = every = field > 0
    for axis in range(3):
        first, second = ((slice(None),) * axis + (part,) for part in (slice(None, -1), slice(1, None)))
        some, every = some[first] | some[second], every[first] & every[second]
    return np.pad(some & ~every, (1, 0))
