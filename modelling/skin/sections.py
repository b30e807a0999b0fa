"""From the points of one layer to the data that its section is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.spatial import cKDTree

from modelling.errors import FitError
from modelling.layers.conics import CIRCLE, LINE, Conic, fit_conic
from modelling.layers.loop import FEWEST, OUTLIER_SIGMAS, Loop
from modelling.layers.segments import TOLERANCE_SIGMAS, Segment, split_run
from modelling.nurbs.basis import Basis
from modelling.nurbs.curve import Curve
from modelling.robust import consensus, robust_scale
from modelling.skin.fitting import fit_curve
from modelling.skin.parameters import averaged_knots, chain_parameters

OVERHANG = 1.5  # how far an open section may outrun its neighbour, in distances between the two
COVERAGE_BINS = 60  # round a loop. The base curve stands in where one holds no inlier
FEWEST_STAND_INS = 120  # to a whole loop, however sparse its inliers are
MOST_BRIDGED, LEAST_INLIERS = 0.6, 0.5  # shares of a loop's length and of its points: beyond them it is mostly a guess
BASE_COUNTS = (4, 5, 8, 12, 16)  # control points of an open base curve, round by round
POINTS_PER_CONTROL = 5  # at least, so that it does not follow the noise
# These are shares of a layer's extent.
THICKEST_LOOP = 0.05  # more noise than this is two curves or a filled region
LEAST_NOISE = 5e-4  # so that exact data do not make outliers of their own rounding
STRAIGHT = 1e-3  # a circle that bends less than about this is a line


@dataclass(frozen=True, eq=False)
class Trace:
    """Points in the order of their location parameters."""

    points_mm: np.ndarray  # (m, 2) or (m, 3)
    parameters: np.ndarray  # (m,), rising within [0, 1]


def is_sound(loop: Loop) -> bool:
    """Whether a loop is one thin curve, of which a good part is measured."""
    thin = loop.noise_mm < THICKEST_LOOP * np.ptp(loop.curve_mm, axis=0).min()
    return bool(thin and loop.bridged.mean() < MOST_BRIDGED and loop.inliers.mean() > LEAST_INLIERS)


def trace_loop(points_mm: np.ndarray, loop: Loop) -> Trace:
    """A layer's inliers at their base-curve parameters. Where there are none, the base curve of conics stands in.

    The points may have a height above the layer as a third coordinate. The seam goes where the loop's first harmonic
    points along x, so the seams of neighbouring layers line up.
    """
    kept, even = loop.parameters[loop.inliers], np.arange(len(loop.curve_mm)) / len(loop.curve_mm)
    covered = np.isin((even * COVERAGE_BINS).astype(int), (kept * COVERAGE_BINS).astype(int))
    filled = (loop.bridged | ~covered) & (
        np.arange(len(even)) % max(1, len(even) // max(len(kept), FEWEST_STAND_INS)) == 0
    )
    seam = np.angle(np.sum(loop.curve_mm @ [1, 1j] * np.exp(-2j * np.pi * even))) / (2 * np.pi)
    parameters = (np.r_[kept, even[filled]] + seam) % 1
    order = np.argsort(parameters)
    heights = [np.interp(even[filled], kept, column, period=1) for column in points_mm[loop.inliers, 2:].T]
    stand_ins = np.column_stack([loop.curve_mm[filled], *heights])
    return Trace(np.r_[points_mm[loop.inliers], stand_ins][order], parameters[order])


def trace_arc(points_mm: np.ndarray) -> tuple[Trace, list[Segment]]:
    """The inliers of an open run, (n, 3) in its layer's frame, at their base-curve parameters; and their conics.

    The base curve starts as a line or a circle, whichever ends better, and is improved recursively (section 3.2.2).
    """
    if len(points_mm) < FEWEST:
        raise FitError(f"A section needs {FEWEST} points, and this layer has {len(points_mm)}.")
    flat = points_mm[:, :2]
    arcs = [_fit_base_curve(flat, start) for start in _first_parameters(flat)]
    base, parameters, kept, noise_mm = min(arcs, key=lambda arc: arc[3])
    order = np.flatnonzero(kept)[np.argsort(parameters[kept])]
    even = np.linspace(0, 1, 200)
    lengths = np.interp(parameters[order], even, chain_parameters(base.at(even), "chord"))
    segments = split_run(flat, order, TOLERANCE_SIGMAS * noise_mm, closed=False)
    return Trace(points_mm[order], (lengths - lengths[0]) / (lengths[-1] - lengths[0])), segments


def _first_parameters(flat: np.ndarray) -> list[np.ndarray]:
    """Positions along a robust line, and angles about a robust circle from its emptiest direction."""
    line, circle = _robust_conic(flat, LINE), _robust_conic(flat, CIRCLE)
    along = flat @ [line.coefficients[4], -line.coefficients[3]]
    if abs(circle.coefficients[0]) * np.ptp(flat, axis=0).max() < STRAIGHT * np.hypot(*circle.coefficients[3:5]):
        return [along]
    angles = np.angle((flat - circle.centre_mm) @ [1, 1j])
    off = circle.distances_mm(flat)
    near = np.sort(angles[np.abs(off) <= OUTLIER_SIGMAS * robust_scale(off)])
    widths = np.diff(near, append=near[0] + 2 * np.pi)
    return [along, (angles - near[widths.argmax()] - widths.max() / 2) % (2 * np.pi)]


def _robust_conic(flat: np.ndarray, family: str) -> Conic:
    return consensus(
        lambda sample: fit_conic(flat[sample], family),
        lambda conic: conic.distances_mm(flat),
        count=len(flat),
        sample_size=4,
        trials=12,
    ).model


def _fit_base_curve(flat: np.ndarray, start: np.ndarray) -> tuple[Curve, np.ndarray, np.ndarray, float]:
    """A base curve that grows finer, the parameters of all points on it, its inliers, and their noise."""
    parameters, kept = start, np.ones(len(flat), bool)
    for count in BASE_COUNTS:
        parameters = np.clip((parameters - parameters[kept].min()) / (np.ptp(parameters[kept]) + 1e-300), 0, 1)
        basis = averaged_knots(
            parameters[kept], max(4, min(count, kept.sum() // POINTS_PER_CONTROL)), degree=3, periodic=False
        )
        base = fit_curve(flat[kept], parameters[kept], basis, weight_ratio=1)
        parameters = base.closest(flat, parameters, steps=2)
        distances = np.linalg.norm(flat - base.at(parameters), axis=1)
        noise_mm = max(robust_scale(distances), LEAST_NOISE * np.ptp(flat[kept], axis=0).max())
        kept = distances <= OUTLIER_SIGMAS * noise_mm
    return base, parameters, kept, noise_mm


def consistently_oriented(traces: list[Trace]) -> list[Trace]:
    """Open traces, each turned to run as the one before it does."""
    turned = traces[:1]
    for trace in traces[1:]:
        own, before = _centred_samples(trace), _centred_samples(turned[-1])
        backwards = np.sum(own[::-1] * before) > np.sum(own * before)
        turned.append(Trace(trace.points_mm[::-1], 1 - trace.parameters[::-1]) if backwards else trace)
    return turned


def without_overhangs(traces: list[Trace]) -> list[Trace]:
    """Open traces, cut back where one overhangs a neighbour by far, which would ripple the skin."""
    traces = list(traces)
    onwards = list(pairwise(range(len(traces))))
    for other, own in [*onwards, *(pair[::-1] for pair in reversed(onwards))]:
        points, parameters = traces[own].points_mm, traces[own].parameters
        apart, feet = cKDTree(points).query(traces[other].points_mm)
        length = np.linalg.norm(np.diff(_centred_samples(traces[own]), axis=0), axis=1).sum()
        slack = OVERHANG * np.median(apart) / length
        kept = (parameters >= parameters[feet].min() - slack) & (parameters <= parameters[feet].max() + slack)
        if kept.sum() >= FEWEST:
            traces[own] = Trace(points[kept], (parameters[kept] - parameters[kept][0]) / np.ptp(parameters[kept]))
    return traces


def _centred_samples(trace: Trace) -> np.ndarray:
    """A few of its points, evenly spread, from their own mean."""
    places = trace.points_mm[np.searchsorted(trace.parameters, np.linspace(0, 0.999, 9))]
    return places - places.mean(axis=0)


def pooled_basis(traces: Sequence[Trace], count: int, *, degree: int, periodic: bool) -> Basis:
    """One basis for all sections, by averaging all their parameters. Skinning then adds no control points."""
    parameters = np.concatenate([trace.parameters for trace in traces])
    return averaged_knots(parameters, count, degree=degree, periodic=periodic)
