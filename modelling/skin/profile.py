"""The mean profile of a body about its spine, which says where sections are needed."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from modelling.errors import FitError
from modelling.layers.conics import fit_conic
from modelling.skin.spine import Spine, binned_medians

CAP_BINS = 18  # from an end of the spine to its pole: 5 degrees each
LEAST_DENSITY = 0.05  # of the median density of points. A sparser bin holds only strays
FEWEST_BINS = 8  # with points: fewer do not surround a body
DOME_RANGE = (-0.7, 0.5)  # of the last measured radius: how far an ellipse may move the radii of an empty end
SMOOTHING_BINS = 0.5  # the Gaussian's standard deviation, on the profile

STEPS_PER_BIN = 3  # at which the profile's length and turning are measured
RADIUS_SMOOTHING, TURN_SMOOTHING = 3, 5  # standard deviations, in those steps: noise would count as turning
TURN_WEIGHT = 0.3  # of all the turning, beside 1 for all the length


@dataclass(frozen=True, eq=False)
class Profile:
    """The median radius at each level, whatever the angle."""

    levels: np.ndarray
    radii_mm: np.ndarray

    def at(self, levels: np.ndarray) -> np.ndarray:
        return np.interp(levels, self.levels, self.radii_mm)


def measure_profile(spine: Spine, levels: np.ndarray, radii: np.ndarray) -> Profile:
    """From points' coordinates. An empty end is closed by the ellipse that follows the nearer half of the profile."""
    edges = _bin_edges(spine, radii)
    middles, bins = (edges[1:] + edges[:-1]) / 2, np.searchsorted(edges[1:-1], levels)
    medians = binned_medians(bins, radii, len(middles), fewest=2)
    shares = np.diff(np.sin(_rises(edges)))
    areas = medians * np.where(_rises(middles) == 0, np.diff(edges) * spine.length_mm, medians * shares)
    densities = np.bincount(bins, minlength=len(middles)) / (areas + 1e-300)
    known = np.flatnonzero((densities > LEAST_DENSITY * np.nanmedian(densities)) & (medians > 0))
    if len(known) < FEWEST_BINS:
        raise FitError("No closed skin fits these points: they do not surround a body.")
    filled = _with_domes(spine, middles, np.interp(middles, middles[known], medians[known]), known)
    return Profile(middles, gaussian_filter1d(filled, SMOOTHING_BINS, mode="nearest"))


def _bin_edges(spine: Spine, radii: np.ndarray) -> np.ndarray:
    """Levels from pole to pole, about as far apart along the spine as they are on its caps."""
    cap = np.linspace(0, 1, CAP_BINS + 1)
    along = int(np.clip(CAP_BINS * spine.length_mm / (np.pi / 2 * np.median(radii) + 1e-300), 2, 2 * CAP_BINS))
    return np.r_[cap - 1, np.arange(1, along) / along, cap + 1]


def _rises(levels: np.ndarray) -> np.ndarray:
    """The angles in radians by which the levels' cones rise out of a plane."""
    return (levels - levels.clip(0, 1)) * np.pi / 2


def _with_domes(spine: Spine, levels: np.ndarray, radii: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The radii, with those beyond the first and the last `known` one moved onto an ellipse."""
    apexes = np.c_[np.zeros_like(levels), levels.clip(0, 1) * spine.length_mm]
    rays = np.c_[np.cos(_rises(levels)), np.sin(_rises(levels))]
    curve, half, radii = apexes + radii[:, None] * rays, len(known) // 2, radii.copy()
    for flank, end in ((known[:half], np.s_[known[0] :: -1]), (known[half:], np.s_[known[-1] :])):
        dome = fit_conic(np.r_[curve[flank], curve[flank] * [-1, 1]])
        steps = dome.crossings(curve[end], rays[end]) / radii[end]
        if dome.kind == "ellipse" and np.isfinite(steps).all():
            radii[end] *= 1 + np.clip(steps - steps[0], *DOME_RANGE)
    return radii


def section_levels(spine: Spine, profile: Profile, count: int) -> np.ndarray:
    """The poles, and `count` levels between them at even steps of the profile's length and turning."""
    knots = np.r_[-1, profile.levels, 2]
    levels = np.interp(np.arange(STEPS_PER_BIN * (len(knots) - 1) + 1) / STEPS_PER_BIN, np.arange(len(knots)), knots)
    rises, radii = _rises(levels), gaussian_filter1d(profile.at(levels), RADIUS_SMOOTHING, mode="nearest")
    chords = np.diff(levels.clip(0, 1) * spine.length_mm + radii * (np.sin(rises) + 1j * np.cos(rises)))
    turns = gaussian_filter1d(np.abs(np.gradient(np.unwrap(np.angle(chords)))), TURN_SMOOTHING)
    total = np.r_[0, np.cumsum(np.abs(chords) / np.abs(chords).sum() + TURN_WEIGHT * turns / turns.sum())]
    return np.interp(np.linspace(0, total[-1], count + 2), total, levels)
