"""The directions of length, width and thickness. A size turns with its axis, so none is taken from a single place."""

import math
from collections.abc import Callable

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from turnscan.report.body import Body, frame_about

ELONGATED = 1.1  # a body whose longest principal axis exceeds the next by this factor has its stem on that one
OVAL = 1.25  # unless the factor is less than this, and a cavity or a knob lies across that axis
MARK_DEG = (7, 18)  # a cavity or a knob is what these two blurs of the radius differ by
CENTRE_DEG = (13, 28)  # its centre is found by its walls, which are seen better than its floor
FAINTEST = 0.01  # of the radius: a fainter one does not show where the stem is
BUMP_DEG = 12  # the width's direction is not turned by bumps that are narrower than this


def stem_axis(body: Body) -> tuple[np.ndarray, str]:
    """The direction from calyx to stem, and how it was found."""
    _, _, centroid, second = body.moments
    spreads, principal = np.linalg.eigh(second)
    short, middle, long = np.sqrt(spreads)
    if long < OVAL * middle:
        axis, relief = _mark(body, principal * np.sqrt(spreads))
        if abs(relief) > FAINTEST and (long < ELONGATED * middle or abs(axis @ principal[:, 2]) < 0.7):
            return axis, f"line from the centroid through the {'deepest cavity' if relief < 0 else 'highest knob'}"
    flat = middle - short > 3 * (long - middle) and long < ELONGATED * middle
    axis = principal[:, 0 if flat else 2]
    along = (body.vertices_mm - centroid) @ axis
    return axis * np.copysign(1, along.max() + along.min()), f"{'shortest' if flat else 'longest'} principal axis"


def _mark(body: Body, semi_axes: np.ndarray) -> tuple[np.ndarray, float]:
    """The direction of the strongest cavity or knob, and its relief, once the body's ellipsoid is made a ball."""
    to_ball = np.linalg.inv(semi_axes)
    places = (body.vertices_mm[body.faces.T].mean(axis=0) - body.moments[2]) @ to_ball.T
    radii = np.linalg.norm(places, axis=1)
    solid_angles = np.sum(body.face_areas @ semi_axes * places, axis=1) / radii**3
    directions, radii = places / radii[:, None], radii / np.average(radii, weights=solid_angles)
    cells = np.unique(np.floor(14 * directions) @ [1, 64, 64**2], return_inverse=True)[1]
    weights = np.bincount(cells, solid_angles)
    sums = weights * ndimage.maximum(radii, cells, np.arange(len(weights)))  # a hollow crown counts as solid
    centres = _unit(np.column_stack([np.bincount(cells, np.abs(solid_angles) * part) for part in directions.T]))

    def relief(towards: np.ndarray, blurs_deg: tuple[float, float]) -> np.ndarray:
        apart = _unit(towards) @ centres.T.astype(towards.dtype) - 1
        near, wide = (np.exp(np.maximum(apart / math.radians(blur) ** 2, -30)) for blur in blurs_deg)
        return near @ sums / (near @ weights) - wide @ sums / (wide @ weights)

    def peak(start: np.ndarray, blurs_deg: tuple[float, float]) -> np.ndarray:
        aside, sign = frame_about(start)[:2], np.sign(relief(start, MARK_DEG))
        steps = np.mgrid[-1:2, -1:2].reshape(2, -1).T @ aside
        return _unit(_climb(lambda towards: sign * relief(towards, blurs_deg), start, 0.1 * steps))

    starts = centres[::7]
    mark = peak(starts[np.abs(relief(starts.astype(np.float32), MARK_DEG)).argmax()], MARK_DEG)
    height = float(relief(mark, MARK_DEG))
    return _unit(semi_axes @ (peak(mark, CENTRE_DEG) if height < 0 else mark)), height


def widest_across(body: Body, axis: np.ndarray) -> np.ndarray:
    """The direction in which the body's shadow along this axis is widest."""
    plane = frame_about(axis)[:2]
    shadow = body.vertices_mm @ plane.T
    angles = np.radians(np.arange(180))
    widths = np.ptp(shadow[ConvexHull(shadow).vertices] @ [np.cos(angles), np.sin(angles)], axis=0)

    def smoothed(at: np.ndarray) -> np.ndarray:
        weights = np.exp(np.cos(2 * (angles - at[:, None])) / np.radians(2 * BUMP_DEG) ** 2)
        return weights @ widths / weights.sum(axis=1)

    angle = _climb(smoothed, angles[smoothed(angles).argmax()], np.radians([-1, 0, 1]))
    return np.array([np.cos(angle), np.sin(angle)]) @ plane


def _climb(heights: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The top of a smooth hill, by the best of these steps, halved each time. It lies within two of them."""
    for halvings in range(12):
        trials = start + steps / 2**halvings
        start = trials[heights(trials).argmax()]
    return start


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-300)
