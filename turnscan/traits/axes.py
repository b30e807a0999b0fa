"""The directions of length, width and thickness. A size turns with its axis, so none is taken from a single place."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull

from modelling.vectors import unit
from turnscan.reconstruction.body import Body, frame_about

ELONGATED = 1.1  # a body whose longest principal axis exceeds the next by this factor has its stem on that one
OVAL = 1.25  # unless the factor is less than this, and a cavity or a knob lies across that axis
MARK_DEG = (7, 18)  # a cavity or a knob is what these two blurs of the radius differ by
CENTRE_DEG = (13, 28)  # its centre is found by its walls, which are seen better than its floor
FAINTEST = 0.01  # of the radius: a fainter one does not show where the stem is
RIVAL = 0.8  # a mark off the axis that is this strong beside it might as well be the stem's
BUMP_DEG = 12  # the width's direction is not turned by bumps that are narrower than this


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
        axis, relief, rival = _mark(body, principal * np.sqrt(spreads))
        if abs(relief) > FAINTEST and (long < ELONGATED * middle or abs(axis @ principal[:, 2]) < 0.7):
            mark, doubtful = "deepest cavity" if relief < 0 else "highest knob", rival > RIVAL * abs(relief)
            doubt = ", which may not be the stem's: another is nearly as strong" * doubtful
            return Axis(axis, f"line from the centroid through the {mark}{doubt}", True, doubtful)
    flat = middle - short > 3 * (long - middle) and long < ELONGATED * middle
    axis = principal[:, 0 if flat else 2]
    along = (body.vertices_mm - centroid) @ axis
    return Axis(axis * np.copysign(1, along.max() + along.min()), f"{'shortest' if flat else 'longest'} principal axis")


def _mark(body: Body, semi_axes: np.ndarray) -> tuple[np.ndarray, float, float]:
    """With the body's ellipsoid made a ball: the strongest cavity or knob, its relief, and the most off its axis."""
    to_ball = np.linalg.inv(semi_axes)
    places = (body.vertices_mm[body.faces.T].mean(axis=0) - body.moments[2]) @ to_ball.T
    radii = np.linalg.norm(places, axis=1)
    solid_angles = np.sum(body.face_areas @ semi_axes * places, axis=1) / radii**3
    directions, radii = places / radii[:, None], radii / np.average(radii, weights=solid_angles)
    cells = np.unique(np.floor(14 * directions) @ [1, 64, 64**2], return_inverse=True)[1]
    weights = np.bincount(cells, solid_angles)
    sums = weights * ndimage.maximum(radii, cells, np.arange(len(weights)))  # a hollow crown counts as solid
    centres = unit(np.column_stack([np.bincount(cells, np.abs(solid_angles) * part) for part in directions.T]))

    def relief(towards: np.ndarray, blurs_deg: tuple[float, float]) -> np.ndarray:
        apart = (unit(towards) @ centres.T - 1).astype(np.float32)
        near, wide = (np.exp(np.maximum(apart / math.radians(blur) ** 2, -30)) for blur in blurs_deg)
        return near @ sums / (near @ weights) - wide @ sums / (wide @ weights)

    def peak(start: np.ndarray, blurs_deg: tuple[float, float]) -> np.ndarray:
        aside, sign = frame_about(start)[:2], np.sign(relief(start, MARK_DEG))
        steps = np.mgrid[-1:2, -1:2].reshape(2, -1).T @ aside
        return unit(_climb(lambda towards: sign * relief(towards, blurs_deg), start, 0.1 * steps))

    starts = _spiral(800)
    reliefs = relief(starts, MARK_DEG)
    marks = np.array([peak(starts[best], MARK_DEG) for best in (reliefs.argmin(), reliefs.argmax())])
    mark, height = max(zip(marks, relief(marks, MARK_DEG), strict=True), key=lambda one: abs(one[1]))
    rival = np.abs(reliefs[np.abs(starts @ mark) < 0.7]).max()
    return unit(semi_axes @ (peak(mark, CENTRE_DEG) if height < 0 else mark)), float(height), float(rival)


def _spiral(count: int) -> np.ndarray:
    """Directions spread evenly."""
    heights, turns = (2 * np.arange(count) + 1) / count - 1, np.arange(count) * np.pi * (3 - np.sqrt(5))
    return np.c_[np.sqrt(1 - heights**2)[:, None] * np.c_[np.cos(turns), np.sin(turns)], heights]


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
