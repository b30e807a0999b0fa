"""The directions of length, width and thickness. A size turns with its axis, so none is taken from a single place."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from modelling.neighbourhoods import cube_numbers
from modelling.vectors import dot, length, spread_directions, unit
from turnscan.reconstruction.body import Body, frame_about

ELONGATED = 1.1  # a body whose longest principal axis exceeds the next by this factor has its stem on that one
OVAL = 1.25  # unless the factor is less than this, and a cavity or a knob lies across that axis
MARK_DEG = (7, 18)  # a cavity or a knob is what these two blurs of the radius differ by
CENTRE_DEG = (13, 28)  # its centre is found by its walls, which are seen better than its floor
MIN_RELIEF = 0.01  # of the radius: a fainter one does not show where the stem is
RIVAL_SHARE = 0.8  # a mark off the axis that is this strong beside it might as well be the stem's
BUMP_DEG = 12  # the width's direction is not turned by bumps that are narrower than this
ACROSS_COSINE = 0.7  # about 45 degrees: a direction further from an axis lies across it
FLAT_RATIO = 3  # a body is oblate if its middle axis is this many times further from its shortest than its longest
CELLS_PER_RADIUS = 14  # the ball's radii are pooled in cells of about 4 degrees, finer than the least blur
TRIAL_DIRECTIONS = 800  # about 7 degrees apart, like the least blur, so that no mark falls between them
AT_ONCE = 20  # of those are tried at a time, so that their weights stay in the cache
FIRST_STEP_RAD, HALVINGS = 0.1, 9  # of the search for a peak, which starts at about that spacing
MIN_EXPONENT = -30  # of a blur's weight: smaller ones count for nothing, and are slow to compute


@dataclass(frozen=True, eq=False)
class Axis:
    direction: np.ndarray  # from calyx to stem
    found_from: str
    by_mark: bool = False  # by a cavity or a knob
    doubtful: bool = False


def stem_axis(body: Body) -> Axis:
    _, _, centroid, second = body.moments
    spreads, principal = np.linalg.eigh(second)
    short, middle, long = np.sqrt(spreads)
    if long < OVAL * middle:
        axis, relief, rival = _strongest_mark(body, principal * np.sqrt(spreads))
        if abs(relief) > MIN_RELIEF and (long < ELONGATED * middle or abs(axis @ principal[:, 2]) < ACROSS_COSINE):
            mark, doubtful = "deepest cavity" if relief < 0 else "highest knob", rival > RIVAL_SHARE * abs(relief)
            doubt = ", which may not be the stem's: another is nearly as strong" * doubtful
            return Axis(axis, f"line from the centroid through the {mark}{doubt}", True, doubtful)
    flat = middle - short > FLAT_RATIO * (long - middle) and long < ELONGATED * middle
    axis = principal[:, 0 if flat else 2]
    along = (body.vertices_mm - centroid) @ axis
    return Axis(axis * np.copysign(1, along.max() + along.min()), f"{'shortest' if flat else 'longest'} principal axis")


def _strongest_mark(body: Body, semi_axes: np.ndarray) -> tuple[np.ndarray, float, float]:
    """The direction of the strongest cavity or knob, its signed relief, and the strongest relief across its axis.

    Relief is a difference of Gaussians of the radius, once the body's inertia ellipsoid is mapped to a ball.
    """
    centres, weights, sums = _radial_map(body, semi_axes)
    cells, moments = np.ascontiguousarray(centres.T), np.c_[sums, weights]

    def relief(towards: np.ndarray, blurs_deg: tuple[float, float]) -> np.ndarray:
        apart, means = unit(towards) @ cells.astype(towards.dtype) - 1, []
        for blur in blurs_deg:
            total, weight = (np.exp(np.maximum(apart / math.radians(blur) ** 2, MIN_EXPONENT)) @ moments).T
            means.append(total / weight)
        return means[0] - means[1]

    def peak(start: np.ndarray, blurs_deg: tuple[float, float]) -> np.ndarray:
        tangents, sign = frame_about(start)[:2], np.sign(relief(start, MARK_DEG))
        steps = np.mgrid[-1:2, -1:2].reshape(2, -1).T @ tangents
        return unit(_pattern_search(lambda towards: sign * relief(towards, blurs_deg), start, FIRST_STEP_RAD * steps))

    starts = spread_directions(TRIAL_DIRECTIONS)
    reliefs = np.concatenate([relief(some, MARK_DEG) for some in starts.astype(np.float32).reshape(-1, AT_ONCE, 3)])
    marks = np.array([peak(starts[best], MARK_DEG) for best in (reliefs.argmin(), reliefs.argmax())])
    mark, height = max(zip(marks, relief(marks, MARK_DEG), strict=True), key=lambda one: abs(one[1]))
    rival = np.abs(reliefs[np.abs(starts @ mark) < ACROSS_COSINE]).max()
    return unit(semi_axes @ (peak(mark, CENTRE_DEG) if height < 0 else mark)), float(height), float(rival)


def _radial_map(body: Body, semi_axes: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For cells of the ball: each one's direction, its solid angle, and that times its radius over the mean radius."""
    to_ball = np.linalg.inv(semi_axes)
    face_centres = (body.vertices_mm.take(body.faces.T, axis=0).mean(axis=0) - body.moments.centroid_mm) @ to_ball.T
    radii = length(face_centres)
    solid_angles = dot(body.face_areas @ semi_axes, face_centres) / (radii * radii**2)
    directions, radii = face_centres / radii[:, None], radii / np.average(radii, weights=solid_angles)
    cells = cube_numbers(CELLS_PER_RADIUS * directions)
    weights = np.bincount(cells, solid_angles)
    outermost = np.zeros(len(weights))
    np.maximum.at(outermost, cells, radii)  # a hollow crown counts as solid
    centres = unit(np.column_stack([np.bincount(cells, np.abs(solid_angles) * part) for part in directions.T]))
    return centres, weights, weights * outermost


def widest_across(body: Body, axis: np.ndarray) -> np.ndarray:
    """The direction in which the body's projection along this axis is widest."""
    plane = frame_about(axis)[:2]
    projected = body.vertices_mm @ plane.T
    angles = np.radians(np.arange(180))
    widths = np.ptp(projected[ConvexHull(projected).vertices] @ [np.cos(angles), np.sin(angles)], axis=0)

    def smoothed(at: np.ndarray) -> np.ndarray:
        weights = np.exp(np.cos(2 * (angles - at[:, None])) / np.radians(2 * BUMP_DEG) ** 2)
        return weights @ widths / weights.sum(axis=1)

    angle = _pattern_search(smoothed, angles[smoothed(angles).argmax()], np.radians([-1, 0, 1]))
    return np.array([np.cos(angle), np.sin(angle)]) @ plane


def _pattern_search(heights: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The maximum of a smooth function, by the best of these steps, halved each time. It must lie within two steps."""
    for halvings in range(HALVINGS):
        trials = start + steps / 2**halvings
        start = trials[heights(trials).argmax()]
    return start
