"""Digital morphology on sets of points, through the grid that they fall on (Sekita et al., equations 8 and 16)."""

import numpy as np
from scipy import ndimage

from modelling.errors import FitError
from modelling.ranges.grid import HeightGrid

LEAST_OPENED = 0.7  # of the inliers survive an opening. If fewer do, scattered outliers have made holes among them
FEWEST_POINTS = 30  # in the largest part: a few more than the 25 control points of the highest degree
RIM_WIDTH = 5  # nodes: the side of the square that finds the background, and the rim next to it


class Raster:
    """Every method takes and gives one boolean a point."""

    def __init__(self, grid: HeightGrid, points_mm: np.ndarray) -> None:
        self.grid, self._covered = grid, grid.covered(points_mm)
        self._nodes = np.ravel_multi_index(grid.nearest(points_mm), grid.shape)

    def main_part(self, near: np.ndarray) -> np.ndarray:
        """Without the thin strips where a patch cuts the background, and of what remains only the largest part."""
        region = self._covered & (self._counts(near) >= self._counts(~near))
        opened = _opened(region)
        if self._at_points(opened)[near].mean() < LEAST_OPENED:  # close the holes first
            opened = _opened(~_opened(~region))
        parts = ndimage.label(opened)[0]
        sizes = np.bincount(self._at_points(parts)[near], minlength=2)[1:]
        if sizes.max() < FEWEST_POINTS:
            raise FitError("No connected surface dominates the region. Mark one that a single surface mostly fills.")
        return near & self._at_points(ndimage.maximum_filter(parts == sizes.argmax() + 1, 3))

    def interior(self, inliers: np.ndarray) -> np.ndarray:
        """Without the rim, where a few false inliers would bend a patch towards the background."""
        background = self._covered & _opened(self._counts(inliers) == 0, RIM_WIDTH)
        interior = inliers & ~self._at_points(ndimage.maximum_filter(background, RIM_WIDTH))
        return interior if interior.sum() > inliers.sum() / 2 else inliers

    def dilated(self, inliers: np.ndarray, nodes: int) -> np.ndarray:
        return self._at_points(ndimage.maximum_filter(self._counts(inliers) > 0, 2 * nodes + 1))

    def _counts(self, chosen: np.ndarray) -> np.ndarray:
        return np.bincount(self._nodes[chosen], minlength=self._covered.size).reshape(self.grid.shape)

    def _at_points(self, image: np.ndarray) -> np.ndarray:
        return image.ravel()[self._nodes]


def _opened(image: np.ndarray, width: int = 3) -> np.ndarray:
    return ndimage.maximum_filter(ndimage.minimum_filter(image, width), width)
