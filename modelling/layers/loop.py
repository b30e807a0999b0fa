"""A layer that is one closed loop: its conics order the points, expose outliers, bridge gaps and give a base curve."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import gaussian_filter1d, median_filter, rank_filter

from modelling.errors import FitError
from modelling.layers.conics import CIRCLE, CONIC, Conic, fit_conic
from modelling.layers.segments import TOLERANCE_SIGMAS, Segment, reach, split_run
from modelling.robust import cauchy_weights, consensus, reweighted, robust_scale

FEWEST = 20
SAMPLES = 360  # of the base curve
MOST_FITTED = 400  # points that the conics are fitted to
OUTLIER_SIGMAS = 4.0
LEAST_GAP = np.radians(10)
ROUGHNESS = 0.002  # of the radius: finer detail is left to the spline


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


def close_loop(points_mm: np.ndarray, *, roughness: float = ROUGHNESS) -> Loop:
    """Trace (n, 2) unordered points. The loop need not be convex, but all of it must be in sight of its centre."""
    if len(points_mm) < FEWEST:
        raise FitError(f"A loop needs {FEWEST} points, and this layer has {len(points_mm)}.")
    centre, stretch = _guiding_ellipse(points_mm)
    x, y = np.linalg.solve(stretch, (points_mm - centre).T)
    angles, radii = np.arctan2(y, x) % (2 * np.pi), np.hypot(x, y)  # the ellipse has radius 1
    size_mm = float(np.sqrt(np.linalg.det(stretch)))
    order, noise = _steady_points(np.argsort(angles), radii)
    if len(order) < FEWEST // 2:
        raise FitError("The points of this layer form no loop.")
    order = order[~_lonely(angles[order])]
    gaps = _gaps(angles[order])
    order = order[:: -(-len(order) // MOST_FITTED)]
    tolerance_mm = size_mm * max(TOLERANCE_SIGMAS * noise, roughness)
    first = np.searchsorted(angles[order], gaps[0][1] % (2 * np.pi) - 1e-9) if gaps else 0
    segments = split_run(points_mm, np.roll(order, -first), tolerance_mm, closed=False)

    grid = np.arange(SAMPLES) * 2 * np.pi / SAMPLES
    rays = np.column_stack([np.cos(grid), np.sin(grid)]) @ stretch.T
    rough = np.interp(grid, angles[order], radii[order], period=2 * np.pi)
    near = 5 * tolerance_mm / size_mm
    spans = [(part.conic, angles[part.indices[0]], angles[part.indices[-1]], near) for part in segments]
    for start, end in gaps:
        if bridge := _bridge(points_mm[order], angles[order], start, end, tolerance_mm):
            spans.append((bridge, start, end, 0.5))
    base = rough.copy()
    for conic, start, end, furthest in spans:
        span = _between(grid, start, end)
        steps = conic.crossings(centre + rough[span, None] * rays[span], rays[span])
        base[span] = rough[span] + np.where(np.abs(steps) < furthest, steps, 0)
    base = gaussian_filter1d(base, SAMPLES / 240, mode="wrap")  # rounds the joints off

    curve = centre + base[:, None] * rays
    lengths = np.concatenate([[0], np.cumsum(np.hypot(*(np.roll(curve, -1, axis=0) - curve).T))])
    closed_grid = np.append(grid, 2 * np.pi)
    even = np.interp(np.arange(SAMPLES) / SAMPLES, lengths / lengths[-1], closed_grid)
    offsets = radii - np.interp(angles, grid, base, period=2 * np.pi)
    noise = robust_scale(offsets[order])
    return Loop(
        curve_mm=np.column_stack([np.interp(even, grid, column, period=2 * np.pi) for column in curve.T]),
        bridged=np.any([np.zeros(SAMPLES, bool), *(_between(even, *gap) for gap in gaps)], axis=0),
        centre_mm=centre,
        parameters=np.interp(angles, closed_grid, lengths / lengths[-1]) % 1,
        inliers=np.abs(offsets) <= OUTLIER_SIGMAS * max(noise, ROUGHNESS / 2),
        noise_mm=noise * size_mm,
        segments=segments,
    )


def _guiding_ellipse(points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The centre of one robust ellipse, and the matrix that stretches a unit circle into it and keeps x's direction."""
    points = points_mm[:: -(-len(points_mm) // MOST_FITTED)]
    middle = np.median(points, axis=0)
    spread = float(np.median(np.hypot(*(points - middle).T)))
    if not spread:
        raise FitError("The points of this layer coincide.")

    def distances(conic: Conic) -> np.ndarray:
        return conic.distances_mm(points)

    # Outliers are allowed for, but a lobe is none: a wide scale keeps the ellipse central.
    def refit(start: Conic, family: str) -> Conic:
        return reweighted(
            start,
            lambda _, weights: fit_conic(points, family, weights),
            distances,
            rounds=2,
            scale=max(robust_scale(distances(start)), 0.1 * spread),
            weigh=cauchy_weights,
        ).model

    start = consensus(
        lambda sample: fit_conic(points[sample], CIRCLE), distances, count=len(points), sample_size=6, trials=6
    ).model
    for family in (CONIC, CIRCLE):
        conic = refit(start, family)
        if np.linalg.det(conic.quadratic) > 0:
            shape = conic.quadratic / -conic.values(conic.centre_mm)
            if np.linalg.eigvalsh(shape)[0] > 1 / (4 * spread) ** 2:
                return conic.centre_mm, np.linalg.inv(np.linalg.cholesky(shape).T)
    return middle, spread * np.eye(2)


def _steady_points(order: np.ndarray, radii: np.ndarray) -> tuple[np.ndarray, float]:
    """Those that keep to their neighbours' radius, where the neighbours agree (in a gap they do not); and the noise."""
    radii = radii[order]
    window = 2 * int(np.clip(len(order) // 60, 3, 10)) + 1
    bends = np.abs(np.roll(radii, 1) - 2 * radii + np.roll(radii, -1)) / np.sqrt(6)
    limit = OUTLIER_SIGMAS * max(robust_scale(bends), ROUGHNESS / 2)
    steady = np.abs(radii - median_filter(radii, window, mode="wrap")) <= limit
    steady &= rank_filter(bends, window // 3, window, mode="wrap") <= limit / 2
    steady &= np.convolve(np.pad(steady, 3, mode="wrap"), np.ones(7), mode="valid") >= 3
    if steady.sum() < 3:
        return order[steady], limit
    return order[steady], robust_scale(np.diff(radii[steady], 2)) / np.sqrt(6)


def _lonely(angles: np.ndarray) -> np.ndarray:
    """Which rising angles stand alone or in pairs. In a gap, such a point is an outlier that nothing contradicts."""
    triples = (np.roll(angles, -2) - angles) % (2 * np.pi)
    return np.min([np.roll(triples, shift) for shift in range(3)], axis=0) > max(LEAST_GAP, 4 * np.median(triples))


def _gaps(angles: np.ndarray) -> list[tuple[float, float]]:
    """The stretches, widest first, that rising angles leave emptier than chance would."""
    widths = np.diff(angles, append=angles[0] + 2 * np.pi)
    wide = np.flatnonzero(widths > max(LEAST_GAP, 10 * float(np.median(widths))))
    return [(angles[index], angles[index] + widths[index]) for index in wide[np.argsort(-widths[wide])]]


def _bridge(points_mm: np.ndarray, angles: np.ndarray, start: float, end: float, tolerance_mm: float) -> Conic | None:
    """The conic that follows both sides of a gap for as far as one can."""
    beyond = np.minimum((start - angles) % (2 * np.pi), (angles - end + 1e-9) % (2 * np.pi))
    flanks = points_mm[np.argsort(beyond)]
    least = max(FEWEST // 2, int((beyond < 0.75 * (end - start)).sum()))
    if least > len(flanks):
        return None
    return fit_conic(flanks[: reach(flanks, CONIC, tolerance_mm / TOLERANCE_SIGMAS, at_least=least) or least])


def _between(angles: np.ndarray, start: float, end: float) -> np.ndarray:
    return (angles - start) % (2 * np.pi) <= (end - start) % (2 * np.pi)
