"""The mean profile of a body about its spine, which says where sections are needed."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d

from modelling.errors import FitError
from modelling.layers.conics import fit_conic
from modelling.skin.spine import Spine, binned_medians

CAP_BINS = 18


@dataclass(frozen=True, eq=False)
class Profile:
    """The median radius at each level, whatever the angle."""

    levels: np.ndarray
    radii_mm: np.ndarray

    def at(self, levels: np.ndarray) -> np.ndarray:
        return np.interp(levels, self.levels, self.radii_mm)


def measure_profile(spine: Spine, levels: np.ndarray, radii: np.ndarray) -> Profile:
    """From points' coordinates. An empty end is closed by the ellipse that follows the nearer half of the profile."""
    cap = np.linspace(0, 1, CAP_BINS + 1)
    along = int(np.clip(CAP_BINS * spine.length_mm / (np.pi / 2 * np.median(radii) + 1e-300), 2, 2 * CAP_BINS))
    edges = np.r_[cap - 1, np.arange(1, along) / along, cap + 1]
    middles, bins = (edges[1:] + edges[:-1]) / 2, np.searchsorted(edges[1:-1], levels)
    medians = binned_medians(bins, radii, len(middles), fewest=2)
    rises = (middles - middles.clip(0, 1)) * np.pi / 2
    shares = np.diff(np.sin((edges - edges.clip(0, 1)) * np.pi / 2))
    areas = medians * np.where(rises == 0, np.diff(edges) * spine.length_mm, medians * shares)
    densities = np.bincount(bins, minlength=len(middles)) / (areas + 1e-300)
    known = np.flatnonzero((densities > 0.05 * np.nanmedian(densities)) & (medians > 0))
    if len(known) < 8:
        raise FitError("No closed skin fits these points: they do not surround a body.")
    filled = np.interp(middles, middles[known], medians[known])
    apexes, rays = (
        np.c_[np.zeros_like(middles), middles.clip(0, 1) * spine.length_mm],
        np.c_[np.cos(rises), np.sin(rises)],
    )
    curve, half = apexes + filled[:, None] * rays, len(known) // 2
    for flank, end in ((known[:half], np.s_[known[0] :: -1]), (known[half:], np.s_[known[-1] :])):
        dome = fit_conic(np.r_[curve[flank], curve[flank] * [-1, 1]])
        steps = dome.crossings(curve[end], rays[end]) / filled[end]
        if dome.kind == "ellipse" and np.isfinite(steps).all():
            filled[end] *= 1 + np.clip(steps - steps[0], -0.7, 0.5)
    return Profile(middles, gaussian_filter1d(filled, 0.5, mode="nearest"))


def section_levels(spine: Spine, profile: Profile, count: int) -> np.ndarray:
    """The poles, and `count` levels between them at even steps of the profile's length and turning."""
    knots = np.r_[-1, profile.levels, 2]
    levels = np.interp(np.arange(3 * len(knots) - 2) / 3, np.arange(len(knots)), knots)
    rises, radii = (levels - levels.clip(0, 1)) * np.pi / 2, gaussian_filter1d(profile.at(levels), 3, mode="nearest")
    chords = np.diff(levels.clip(0, 1) * spine.length_mm + radii * (np.sin(rises) + 1j * np.cos(rises)))
    turns = gaussian_filter1d(np.abs(np.gradient(np.unwrap(np.angle(chords)))), 5)
    total = np.r_[0, np.cumsum(np.abs(chords) / np.abs(chords).sum() + 0.3 * turns / turns.sum())]
    return np.interp(np.linspace(0, total[-1], count + 2), total, levels)
