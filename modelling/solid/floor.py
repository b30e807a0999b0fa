"""What an object stands on, and how that shapes its unseen underside."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from modelling.nurbs.surface import Surface
from modelling.parallel import THREADS
from modelling.solid.evidence import Evidence
from modelling.vectors import cross

# Lengths are shares of the body's radius.
BY_FLOOR, BY_POINTS, UNSURE = 0.15, 0.2, 0.0015  # the height, the distance and the sigma that `may_outline_shadow`
LOW, HIGH = 0.08, 0.25  # the heights of two sections, between which the lowest outlines run
ROUND = 0.035  # a cap that is no deeper is within what a round underside varies by
WIDEST_BASIN = 0.68  # a base of a greater radius is a cut or a bottom, which is truly flat
HOLLOW = 0.45  # of the cap: between an orange, which has next to no basin, and an apple, whose basin is as deep
SPREAD = 1.3  # a dent with smooth shoulders holds a cap's volume if it is this much wider
RADIUS_OVER_CAP = 3  # a cap is at most a third as deep as its base's radius, since the paraboloid is extrapolated


@dataclass(frozen=True, eq=False)
class Floor:
    """The plane `up @ point == height_mm`."""

    up: np.ndarray
    height_mm: float

    def heights(self, points_mm: np.ndarray) -> np.ndarray:
        return points_mm @ self.up - self.height_mm

    def feet(self, points_mm: np.ndarray) -> np.ndarray:
        return points_mm - np.outer(self.heights(points_mm), self.up)

    def may_outline_shadow(self, evidence: Evidence, radius_mm: float) -> np.ndarray:
        """Which are unsure rays that touch by the floor, where a mask that takes in a shadow ends.

        A sharp lower rim ends there too, but matched points reach down to it.
        """
        heights, places_mm = self.heights(evidence.positions_mm) / radius_mm, evidence.positions_mm
        found = evidence.is_ray & (heights < BY_FLOOR) & (evidence.sigma_mm > UNSURE * radius_mm)
        low_points = cKDTree(places_mm[~evidence.is_ray & (heights < BY_FLOOR + BY_POINTS)])
        found[found] = np.isinf(low_points.query(places_mm[found], distance_upper_bound=BY_POINTS * radius_mm)[0])
        return found


@dataclass(frozen=True, eq=False)
class _Cap:
    """The part of a round underside that the floor cuts off."""

    depth_mm: float
    bend: float  # per mm: the paraboloid's height over the squared radius
    rim: cKDTree  # of the section at LOW, projected onto the floor
    rim_radius_mm: float


def with_basin(surface: Surface, floor: Floor, radius_mm: float) -> Surface:
    """A skin that the floor has pressed flat, with part of the cap that it lost turned inwards.

    A fruit touches a table at a few points. One whose sides run into the table over a wide circle stands on that
    circle, as an apple does on the rim of its calyx basin. A ball, which only touches, stays as it is.
    """
    cap = _cap_below_floor(surface, floor, radius_mm)
    if cap is None or cap.depth_mm < ROUND * radius_mm:
        return surface
    return _dented(surface, floor, cap, radius_mm)


def _cap_below_floor(surface: Surface, floor: Floor, radius_mm: float) -> _Cap | None:
    """Of the paraboloid through the sections at LOW and HIGH. None if the skin is off the floor, or truly flat."""
    grid, along_u, along_v = (
        part.reshape(-1, 3) for part in surface.grid(surface.u.samples(2), surface.v.samples(2), order=1)
    )
    under = grid[cross(along_u, along_v) @ floor.up < 0]
    heights, feet = floor.heights(under) / radius_mm, floor.feet(under)
    if heights.min() > LOW / 2 or heights.max() < 2 * HIGH:
        return None
    rims = [cKDTree(feet[(heights > level) & (heights < 2 * level)], balanced_tree=False) for level in (LOW, HIGH)]
    low_mm, high_mm = (float(rim.query(feet[heights < LOW][::3], workers=THREADS)[0].max()) for rim in rims)
    if not low_mm < min(high_mm, WIDEST_BASIN * radius_mm):
        return None
    bend = (HIGH - LOW) * radius_mm / (high_mm**2 - low_mm**2)
    return _Cap(min(bend * low_mm**2 - LOW * radius_mm, low_mm / RADIUS_OVER_CAP), bend, rims[0], low_mm)


def _dented(surface: Surface, floor: Floor, cap: _Cap, radius_mm: float) -> Surface:
    """The skin with the control points of its base lifted by a raised cosine."""
    nodes = surface.at(surface.greville.reshape(-1, 2))
    base = floor.heights(nodes) < LOW * radius_mm
    from_middle_mm = cap.rim_radius_mm - cap.rim.query(floor.feet(nodes[base]))[0]
    reach_mm = min(SPREAD * np.sqrt(cap.depth_mm / cap.bend), cap.rim_radius_mm)
    depth_mm, lift_mm = HOLLOW * (cap.depth_mm - ROUND * radius_mm), np.zeros(surface.weights.shape)
    lift_mm[base.reshape(lift_mm.shape)] = depth_mm * np.cos(np.pi / 2 * (from_middle_mm / reach_mm).clip(0, 1)) ** 2
    lift_mm[:, :2], lift_mm[:, -2:] = lift_mm[0, 0], lift_mm[0, -1]  # a pole keeps its tangent plane
    return replace(surface, points=surface.points + lift_mm[..., None] * floor.up)
