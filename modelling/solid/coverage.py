"""Which parts of a surface were measured, and how sure each part is."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

REACH = 0.04  # a measurement speaks for the surface this far round it, as a share of the body's radius
BIAS = 0.0008  # what all measurements may share, likewise
DRIFT = 0.1  # filled-in surface strays by this share of its distance from the nearest measurement


@dataclass(frozen=True, eq=False)
class Coverage:
    """For each vertex."""

    seen: np.ndarray
    sigma_mm: np.ndarray  # along the normal
    residual_mm: np.ndarray  # of the measurements nearby, positive if they lie outside; NaN where unseen


def coverage(vertices_mm: np.ndarray, measured_mm: np.ndarray, gaps_mm: np.ndarray, *, radius_mm: float) -> Coverage:
    """From the places where the fit believes a measurement, and the gaps that it leaves there."""
    distances, nearest = cKDTree(measured_mm, balanced_tree=False).query(vertices_mm, 2, eps=0.1, workers=-1)
    apart = distances[:, 1]  # a lone measurement may be chance
    seen, residual = apart < REACH * radius_mm, gaps_mm[nearest].mean(axis=1)
    shared = np.hypot(BIAS * radius_mm, np.median(np.abs(gaps_mm)) / 2)
    sigma = np.hypot(shared, DRIFT * np.maximum(apart - REACH * radius_mm, 0))
    return Coverage(seen, sigma, np.where(seen, residual, np.nan))
