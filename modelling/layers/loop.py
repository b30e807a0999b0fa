"""A layer that is one closed loop: its conics order the points, expose outliers, bridge gaps and give a base curve."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, rank_filter

from modelling.errors import FitError
from modelling.layers.conics import CIRCLE, CONIC, Conic, fit_conic
from modelling.layers.segments import TOLERANCE_SIGMAS, Segment, longest_fit, split_run
from modelling.robust import cauchy_weights, consensus, reweighted, robust_scale

FEWEST = 20  # points in a loop
SAMPLES = 360  # of the base curve
GRID = np.arange(SAMPLES) * 2 * np.pi / SAMPLES  # their angles
MOST_FITTED = 400  # points that the conics are fitted to
OUTLIER_SIGMAS = 4.0  # noise next to never puts a point this far from its curve
LEAST_GAP = np.radians(10)  # a narrower gap needs no bridge
ROUGHNESS = 0.002  # of the radius: finer detail is left to the spline
NEAR_TOLERANCES = 5  # a segment's conic that strays further from the points is not followed there
BRIDGE_REACH = 0.5  # of the radius: likewise for the conic across a gap
JOINT_BLUR = SAMPLES / 240  # in samples: rounds the joints between conics off
LEAST_ROBUST_SCALE = 0.1  # of the points' spread, so that a lobe is no outlier and the ellipse stays central
LONGEST_SEMIAXIS = 4  # times that spread: a longer ellipse does not surround the points
ISOLATED_SPACINGS, GAP_SPACINGS = 4, 10  # times the median spacing of three points, and of two: more than chance leaves
FLANK = 0.75  # a bridge follows the points for at least this share of its gap's width, on each side
HALF_WINDOWS = 3, 10  # points each way in the running median of the radii: a 60th of the loop, within these limits


@dataclass(frozen=True, eq=False)
class Loop:
    """A closed base curve, anticlockwise from where it crosses the x direction from its centre."""

    curve_mm: np.ndarray  # (SAMPLES, 2), evenly spaced: sample i has the parameter i / SAMPLES
    bridged: np.ndarray  # (SAMPLES,) true where the curve crosses a gap
    centre_mm: np.ndarray  # (2,)
    parameters: np.ndarray  # (n,) of every point, from 0 to 1
    inliers: np.ndarray  # (n,) mask
    noise_mm: float  # of the inliers, about the curve
    segments: list[Segment]


class _Arc(NamedTuple):
    """A conic between two angles of the loop."""

    conic: Conic
    start: float
    end: float
    reach: float  # how far it may move the curve, as a share of the radius


def close_loop(points_mm: np.ndarray, *, roughness: float = ROUGHNESS) -> Loop:
    """Trace (n, 2) unordered points. The loop need not be convex, but all of it must be in sight of its centre."""
    if len(points_mm) < FEWEST:
        raise FitError(f"A loop needs {FEWEST} points, and this layer has {len(points_mm)}.")
    centre, stretch = _guiding_ellipse(points_mm)
    x, y = np.linalg.solve(stretch, (points_mm - centre).T)
    angles, radii = np.arctan2(y, x) % (2 * np.pi), np.hypot(x, y)  # the ellipse has radius 1
    size_mm = float(np.sqrt(np.linalg.det(stretch)))
    order, noise = _radial_inliers(np.argsort(angles), radii)
    if len(order) < FEWEST // 2:
        raise FitError("The points of this layer form no loop.")
    order = order[~_isolated(angles[order])]
    gaps = _gaps(angles[order])
    order = order[:: -(-len(order) // MOST_FITTED)]
    tolerance_mm = size_mm * max(TOLERANCE_SIGMAS * noise, roughness)
    first = np.searchsorted(angles[order], gaps[0][1] % (2 * np.pi) - 1e-9) if gaps else 0
    segments = split_run(points_mm, np.roll(order, -first), tolerance_mm, closed=False)

    near = NEAR_TOLERANCES * tolerance_mm / size_mm
    arcs = [_Arc(part.conic, angles[part.indices[0]], angles[part.indices[-1]], near) for part in segments]
    arcs += _bridges(points_mm[order], angles[order], gaps, tolerance_mm)
    rays = np.column_stack([np.cos(GRID), np.sin(GRID)]) @ stretch.T
    base = _base_radii(np.interp(GRID, angles[order], radii[order], period=2 * np.pi), arcs, centre, rays)
    curve = centre + base[:, None] * rays
    even, parameters = _by_arc_length(curve, angles)
    offsets = radii - np.interp(angles, GRID, base, period=2 * np.pi)
    noise = robust_scale(offsets[order])
    return Loop(
        curve_mm=np.column_stack([np.interp(even, GRID, column, period=2 * np.pi) for column in curve.T]),
        bridged=np.any([np.zeros(SAMPLES, bool), *(_between(even, *gap) for gap in gaps)], axis=0),
        centre_mm=centre,
        parameters=parameters,
        inliers=np.abs(offsets) <= OUTLIER_SIGMAS * max(noise, ROUGHNESS / 2),
        noise_mm=noise * size_mm,
        segments=segments,
    )


def _base_radii(rough: np.ndarray, arcs: list[_Arc], centre_mm: np.ndarray, rays: np.ndarray) -> np.ndarray:
    """The rough radii along the rays at GRID, each moved onto the conic that spans its angle."""
    base = rough.copy()
    for arc in arcs:
        span = _between(GRID, arc.start, arc.end)
        steps = arc.conic.crossings(centre_mm + rough[span, None] * rays[span], rays[span])
        base[span] = rough[span] + np.where(np.abs(steps) < arc.reach, steps, 0)
    return gaussian_filter1d(base, JOINT_BLUR, mode="wrap")


def _by_arc_length(curve_mm: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For a closed curve sampled at GRID: the angles at even steps of its length, and the parameters of `angles`."""
    lengths = np.concatenate([[0], np.cumsum(np.hypot(*(np.roll(curve_mm, -1, axis=0) - curve_mm).T))])
    shares, closed_grid = lengths / lengths[-1], np.append(GRID, 2 * np.pi)
    return np.interp(np.arange(SAMPLES) / SAMPLES, shares, closed_grid), np.interp(angles, closed_grid, shares) % 1


def _guiding_ellipse(points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre of one robust ellipse, and the matrix that stretches a unit circle into it and keeps x's direction."""
    points = points_mm[:: -(-len(points_mm) // MOST_FITTED)]
    middle = np.median(points, axis=0)
    spread = float(np.median(np.hypot(*(points - middle).T)))
    if not spread:
        raise FitError("The points of this layer coincide.")

    def distances(conic: Conic) -> np.ndarray:
        return conic.distances_mm(points)

    def refit(start: Conic, family: str) -> Conic:
        return reweighted(
            start,
            lambda _, weights: fit_conic(points, family, weights),
            distances,
            rounds=2,
            scale=max(robust_scale(distances(start)), LEAST_ROBUST_SCALE * spread),
            weigh=cauchy_weights,
        ).model

    start = consensus(
        lambda sample: fit_conic(points[sample], CIRCLE), distances, count=len(points), sample_size=6, trials=6
    ).model
    for family in (CONIC, CIRCLE):
        conic = refit(start, family)
        if np.linalg.det(conic.quadratic) > 0:
            shape = conic.quadratic / -conic.values(conic.centre_mm)
            if np.linalg.eigvalsh(shape)[0] > 1 / (LONGEST_SEMIAXIS * spread) ** 2:
                return conic.centre_mm, np.linalg.inv(np.linalg.cholesky(shape).T)
    return middle, spread * np.eye(2)


def _radial_inliers(order: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, float]:
    """Those that keep to their neighbours' radius, where the neighbours agree (in a gap they do not); and the noise."""
    radii = radii[order]
    window = 2 * int(np.clip(len(order) // 60, *HALF_WINDOWS)) + 1
    bends = np.abs(np.roll(radii, 1) - 2 * radii + np.roll(radii, -1)) / np.sqrt(6)
    limit = OUTLIER_SIGMAS * max(robust_scale(bends), ROUGHNESS / 2)
    inliers = np.abs(radii - median_filter(radii, window, mode="wrap")) <= limit
    inliers &= rank_filter(bends, window // 3, window, mode="wrap") <= limit / 2
    inliers &= np.convolve(np.pad(inliers, 3, mode="wrap"), np.ones(7), mode="valid") >= 3
    if inliers.sum() < 3:
        return order[inliers], limit
    return order[inliers], robust_scale(np.diff(radii[inliers], 2)) / np.sqrt(6)


def _isolated(angles: np.ndarray) -> np.ndarray:
    """Which rising angles stand alone or in pairs. In a gap, such a point is an outlier that nothing contradicts."""
    triples = (np.roll(angles, -2) - angles) % (2 * np.pi)
    tightest = np.min([np.roll(triples, shift) for shift in range(3)], axis=0)
    return tightest > max(LEAST_GAP, ISOLATED_SPACINGS * np.median(triples))


def _gaps(angles: np.ndarray) -> list[tuple[float, float]]:
    """The stretches, widest first, that rising angles leave emptier than chance would."""
    widths = np.diff(angles, append=angles[0] + 2 * np.pi)
    wide = np.flatnonzero(widths > max(LEAST_GAP, GAP_SPACINGS * float(np.median(widths))))
    return [(angles[index], angles[index] + widths[index]) for index in wide[np.argsort(-widths[wide])]]


def _bridges(
    points_mm: np.ndarray, angles: np.ndarray, gaps: list[tuple[float, float]], tolerance_mm: float
) -> list[_Arc]:
    """For each gap with enough points beside it, the conic that follows both its sides for as far as one can."""
    bridges = []
    for start, end in gaps:
        beyond = np.minimum((start - angles) % (2 * np.pi), (angles - end + 1e-9) % (2 * np.pi))
        flanks = points_mm[np.argsort(beyond)]
        least = max(FEWEST // 2, int((beyond < FLANK * (end - start)).sum()))
        if least <= len(flanks):
            count = longest_fit(flanks, CONIC, tolerance_mm / TOLERANCE_SIGMAS, at_least=least) or least
            bridges.append(_Arc(fit_conic(flanks[:count]), start, end, BRIDGE_REACH))
    return bridges


def _between(angles: np.ndarray, start: float, end: float) -> np.ndarray:
    return (angles - start) % (2 * np.pi) <= (end - start) % (2 * np.pi)
