"""A skin's small bumps: how high their peaks are, and whether the points resolve them."""

from dataclasses import dataclass

import numpy as np

from modelling.neighbourhoods import cube_numbers
from modelling.robust import cauchy_weights, robust_scale
from modelling.solid.evidence import Contact, Evidence

# Lengths are shares of the body's radius.
CELL = 0.1  # points and rays within one cube of this size are of the same skin
PRECISE_SIGMA = 0.001  # the sigma of a cube's points together, for rays to be compared with them
ROUGHEST = 0.004  # outlines that stand farther off than this are wrong, not rough
COMPARED = 0.2  # where a smaller share of the rays can be compared, the result is trusted in proportion
RELIEF, RELIEF_SIGMAS = 0.0013, 1.3  # a net that misses its points by more than both is too coarse for the skin
PEAK_QUANTILES = [0.5, 0.9]  # of the rays' heights above the points: a usual peak, and one that the fruit rests on
LEAST_POINT_SHARE = 0.5  # of the evidence. With fewer points, most of the skin is known from outlines only


@dataclass(frozen=True)
class Peaks:
    """Matching finds the mean of a rough skin. An outline rides on its peaks, and the fruit rests on the highest."""

    outline_mm: float = 0.0
    resting_mm: float = 0.0

    @staticmethod
    def of(evidence: Evidence, contact: Contact, radius_mm: float) -> "Peaks":
        """From how far the rays pass above the points of the same skin."""
        gaps_mm, is_ray = contact.gaps_mm, evidence.is_ray
        cubes = cube_numbers(contact.positions_mm / (CELL * radius_mm))
        weights = ~is_ray * cauchy_weights(gaps_mm, evidence.sigma_mm) / evidence.sigma_mm**2
        total = np.bincount(cubes, weights)
        compared = is_ray & (total[cubes] > (PRECISE_SIGMA * radius_mm) ** -2)
        if not compared.any():
            return Peaks()
        above_mm = (gaps_mm - (np.bincount(cubes, weights * gaps_mm) / (total + 1e-9))[cubes])[compared]
        trust = min(compared.sum() / is_ray.sum() / COMPARED, 1)
        return Peaks(*np.clip(trust * np.quantile(above_mm, PEAK_QUANTILES), 0, ROUGHEST * radius_mm).tolist())


def has_relief(evidence: Evidence, contact: Contact, radius_mm: float) -> bool:
    """Whether sure points stand off a surface by more than their noise, over most of it."""
    points = ~evidence.is_ray
    if points.mean() < LEAST_POINT_SHARE:
        return False
    gaps_mm = contact.gaps_mm[points] - np.median(contact.gaps_mm[points])  # rays may have lifted the whole surface
    return (
        robust_scale(gaps_mm) > RELIEF * radius_mm and robust_scale(gaps_mm / evidence.sigma_mm[points]) > RELIEF_SIGMAS
    )
