"""How much of a round surface its face may need: up to its smooth joins, and elsewhere a margin past its points.

Tangent surfaces that run on past each other nearly coincide over a band, and OpenCascade cannot cut them there.
"""

from dataclasses import dataclass

import numpy as np

from modelling.layers.slicing import frame
from modelling.primitives.shapes import Cone, Primitive, Sphere, Torus
from modelling.quadrics.joins import Join

TURN = 2 * np.pi
LEAST_GAP_RAD = 0.2  # a narrower empty sector is not left out
MOST_BEYOND = 0.01  # of a face's points may lie past a join that ends it
CONSTANT_RAD = 1e-6  # a coordinate changes by less than this along a join that follows it
SEAM_OFFSET_MM = 1e-3 * np.array([0.31, 0.57, 0.76])  # arbitrary: it places the seam where points lie all round

Stop = tuple[Join, float, np.ndarray]  # a join, its coordinate, and the mask of the points that show the face's side
Span = tuple[float, float, dict[str, Join]]  # a range, and the joins at its `low` and `high` end


@dataclass(frozen=True, eq=False)
class Extent:
    """A stretch of the surface's profile, turned about the last of `axes` from the first."""

    axes: np.ndarray
    sweep: float  # radians
    profile: tuple[float, float]  # heights on a cylinder or cone; latitudes on a sphere or round a torus's tube
    ends: list[Join]  # the joins that bound it


def extent_of(
    surface: Primitive,
    axis: np.ndarray,
    points_mm: np.ndarray,
    margin_mm: float,
    joins: dict[Join, np.ndarray],
    *,
    all_round: bool,
) -> Extent:
    """Each join comes with a mask of the points that keep clear of the other surface, and so show the face's side.

    Unless it must go `all_round`, a face with no join along it leaves out the widest sector that holds no points.
    """
    offsets = points_mm - surface.origin_mm
    axes = frame(axis, SEAM_OFFSET_MM - offsets.mean(axis=0))  # a seam lies away from the points
    angles, places = _coordinates(surface, axes, points_mm)
    meridians, parallels = _stops(surface, axes, joins)
    first, last, sides = _span(angles, margin_mm / np.hypot(*axes[:2] @ offsets.T).max(), meridians, periodic=True)
    if not sides and (all_round or last - first > TURN - LEAST_GAP_RAD):
        first, last = 0.0, TURN
    if isinstance(surface, Sphere | Torus):
        low, high, rims = _latitudes(surface, places, margin_mm, parallels)
    else:
        slant = abs(np.cos(surface.sizes[1])) if isinstance(surface, Cone) else 1.0
        low, high, rims = _span(places, margin_mm * slant, parallels, periodic=False)
    start = np.array([np.cos(first), np.sin(first)]) @ axes[:2]
    return Extent(frame(axis, start), min(last - first, TURN), (low, high), [*sides.values(), *rims.values()])


def tube_of(surface: Sphere | Torus) -> tuple[float, float]:
    """How far the centre of its profile is from the axis, and the profile's radius."""
    return float(surface.sizes[0]) * isinstance(surface, Torus), float(surface.sizes[-1])


def _stops(surface: Primitive, axes: np.ndarray, joins: dict[Join, np.ndarray]) -> tuple[list[Stop], list[Stop]]:
    """The joins that run along a meridian, and those that run along a parallel."""
    meridians, parallels = [], []
    for join, clear in joins.items():
        around, along = _coordinates(surface, axes, join.points_mm)
        if np.abs(np.sin(around - around[0])).max() < CONSTANT_RAD:
            meridians.append((join, around[0], clear))
            if isinstance(surface, Sphere):  # the circle goes on through its poles
                meridians.append((join, around[0] + np.pi, clear))
        elif np.abs(np.sin((along - along[0]) / 2)).max() < CONSTANT_RAD:
            parallels.append((join, along[0], clear))
    return meridians, parallels


def _coordinates(surface: Primitive, axes: np.ndarray, points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The angle about the axis, and the place on the profile."""
    x, y, z = axes @ (points_mm - surface.origin_mm).T
    if isinstance(surface, Sphere | Torus):
        z = np.arctan2(z, np.hypot(x, y) - tube_of(surface)[0])
    return np.arctan2(y, x), z


def _latitudes(surface: Sphere | Torus, latitudes: np.ndarray, margin_mm: float, stops: list[Stop]) -> Span:
    major, minor = tube_of(surface)
    low, high, ends = _span(latitudes, margin_mm / minor, stops, periodic=major > minor)
    if major > minor:
        whole = high - low > TURN - LEAST_GAP_RAD * (not ends)
        return low, low + TURN if whole else high, ends
    top = float(np.arccos(-major / minor))  # where the profile meets the axis
    if isinstance(surface, Sphere):
        return low if "low" in ends else -top, high if "high" in ends else top, ends
    return max(low, -top), min(high, top), ends


def _span(values: np.ndarray, margin: float, stops: list[Stop], *, periodic: bool) -> Span:
    """The range that covers the values, with a margin where no join ends it."""
    if periodic:
        ordered = np.sort(values)
        start = ordered[np.diff(ordered, prepend=ordered[-1] - TURN).argmax()]
        values = start + (values - start) % TURN
    low, high, middle, ends = values.min() - margin, values.max() + margin, np.median(values), {}
    for join, stop, clear in stops:
        for place in stop + TURN * np.arange(-1, 3) if periodic else [stop]:
            beyond = np.count_nonzero(clear & ((values < place) == (place < middle)))
            if low < place < high and beyond <= MOST_BEYOND * np.count_nonzero(clear):
                low, high = (place, high) if place < middle else (low, place)
                ends["low" if place < middle else "high"] = join
    return float(low), float(high), ends
