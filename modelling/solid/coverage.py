"""Which parts of a surface were measured, and how sure each part is."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from modelling.errors import FitError
from modelling.neighbourhoods import cube_numbers
from modelling.parallel import THREADS
from modelling.solid.relief import ROUGHEST

FEWEST_INLIERS = 100  # fewer describe no body
SHARED = 0.5  # of the mean gap is taken as an error that neighbours share. The rest is noise, which averages out
LOCAL_EXCESS = 4  # times the mean gap: only what a region has beyond this counts as a misfit of its own
PEAK_QUANTILE, PEAK_FACTOR = 0.75, 2.25  # from the rays' gaps to the height of the peaks; see `roughness`
# Lengths are shares of the body's radius.
REACH = 0.04  # the surface counts as seen this far round a measurement
BIAS = 0.0008  # the systematic error that all measurements may share
FILLED = 0.0098  # the sigma of filled-in surface, well away from all measurements
HIDDEN_HOLLOWS = 0.0142  # added to that on a plain skin, whose cavities no outline shows
REGION = 0.1  # the side of the cubes in which gaps are averaged
LARGEST_GAP = 0.05  # gaps are clipped here, so that outliers do not dominate a mean


@dataclass(frozen=True, eq=False)
class Coverage:
    """For each vertex."""

    seen: np.ndarray
    sigma_mm: np.ndarray  # along the normal
    residual_mm: np.ndarray  # of the measurements nearby, positive if they lie outside; NaN where unseen
    nearest: np.ndarray  # (V, 2) the indices of the two nearest inliers


def coverage(
    vertices_mm: np.ndarray,
    measured_mm: np.ndarray,
    gaps_mm: np.ndarray,
    inliers: np.ndarray,
    *,
    radius_mm: float,
    plain: float = 0.0,
) -> Coverage:
    """From the positions of the measurements, the gaps that the fit leaves there, and a mask of its inliers.

    `plain` runs from 0, where points cover the skin in view, to 1, where there are only outlines.
    """
    if np.count_nonzero(inliers) < FEWEST_INLIERS:
        raise FitError("Next to nothing that was measured lies on one body. Check the rig file and the angles.")
    tree = cKDTree(measured_mm[inliers], balanced_tree=False)
    distances, nearest = tree.query(vertices_mm, 2, eps=0.1, workers=THREADS)
    apart = distances[:, 1]  # a lone measurement may be chance
    seen, residual = apart < REACH * radius_mm, gaps_mm[inliers][nearest].mean(axis=1)
    shared = np.hypot(BIAS * radius_mm, _misfits(measured_mm, gaps_mm, radius_mm)[inliers][nearest].mean(axis=1))
    filled_mm = radius_mm * (FILLED + plain * HIDDEN_HOLLOWS)
    sigma = np.hypot(shared, filled_mm * np.tanh(np.maximum(apart / (REACH * radius_mm) - 1, 0) / 2))
    return Coverage(seen, sigma, np.where(seen, residual, np.nan), np.flatnonzero(inliers)[nearest])


def _misfits(measured_mm: np.ndarray, gaps_mm: np.ndarray, radius_mm: float) -> np.ndarray:
    """The mean gap, for each measurement. It is more in a region that stands far out, such as a ragged crown."""
    gaps = np.minimum(np.abs(gaps_mm), LARGEST_GAP * radius_mm)
    cubes = cube_numbers(measured_mm / (REGION * radius_mm))
    return np.maximum(SHARED * gaps.mean(), np.bincount(cubes, gaps) / np.bincount(cubes) - LOCAL_EXCESS * gaps.mean())[
        cubes
    ]


def roughness(ray_gaps_mm: np.ndarray, *, radius_mm: float, noise_mm: float = 0.0) -> float:
    """How far the skin's peaks stand above a smooth fit.

    Matching finds the mean of a rough skin, but an outline rides on its peaks, as a caliper's jaw does. The jaw picks
    the highest of a patch and a ray only of a line, hence the factor, which was found on rendered fruit. `noise_mm` is
    what the same measure gives on a smooth skin.
    """
    if not len(ray_gaps_mm):
        return 0.0
    peak_mm = max(PEAK_FACTOR * float(np.quantile(ray_gaps_mm, PEAK_QUANTILE)), noise_mm)
    return min(float(np.sqrt(peak_mm**2 - noise_mm**2)), ROUGHEST * radius_mm)
