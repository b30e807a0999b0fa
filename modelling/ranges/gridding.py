"""Scattered depths to a grid and a spline, by any of the methods of Jain et al., sections 13.6 and 13.7."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from modelling.nurbs.surface import Surface
from modelling.ranges.grid import HeightGrid
from modelling.ranges.interpolation import bilinear, triangular
from modelling.ranges.least_median import least_median_grid
from modelling.ranges.splines import regression_spline, spline_on
from modelling.ranges.variational import smoothed


@dataclass(frozen=True, eq=False)
class Gridded:
    depth_mm: np.ndarray  # NaN outside the data's outline. Holes within it are filled
    measured: np.ndarray  # the nodes among the points, as opposed to those in holes
    surface: Surface
    inliers: np.ndarray  # (N,)
    smoothing_mm: float | None = None


def fit_grid(
    points_mm: np.ndarray, grid: HeightGrid, *, scheme: str = "weighted", smoothing_mm: float | None = None
) -> Gridded:
    """The schemes `triangular` and `bilinear` keep every point, and `median` drops outliers.

    `regression`, `variational` and `weighted` smooth the points that `median` keeps, as Sinha and Schunck do.
    """
    measured = grid.covered(points_mm)
    wanted = ndimage.binary_fill_holes(measured)
    if scheme in ("triangular", "bilinear"):
        depth = np.where(wanted, (triangular if scheme == "triangular" else bilinear)(points_mm, grid), np.nan)
        return Gridded(depth, measured, spline_on(grid, depth), np.ones(len(points_mm), bool))

    cleaned = least_median_grid(points_mm, grid, ndimage.maximum_filter(wanted, 3))
    match scheme:
        case "median":
            depth = cleaned.depth_mm
        case "variational" | "weighted":
            depth, smoothing_mm = smoothed(
                points_mm, grid, cleaned, keep_steps=scheme == "weighted", width_mm=smoothing_mm
            )
        case "regression":
            surface, smoothing_mm = regression_spline(points_mm[cleaned.inliers], grid, knot_mm=smoothing_mm)
            depth = surface.grid(np.linspace(0, 1, grid.shape[1]), np.linspace(0, 1, grid.shape[0]))[0][..., 2].T
        case _:
            raise ValueError(f"There is no scheme {scheme!r}.")
    surface = surface if scheme == "regression" else spline_on(grid, depth)
    return Gridded(np.where(wanted, depth, np.nan), measured, surface, cleaned.inliers, smoothing_mm)
