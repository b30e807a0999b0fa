"""A stalk, and the skin that it hides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from modelling.solid.evidence import Evidence
from modelling.solid.trimming import OFF_VOXELS, Core
from modelling.vectors import length

FEWEST = 15  # measurements that tell a depth or a colour
FEWEST_CLEAR = 8  # of the core, that make a stalk. One in a cavity shows only its tip, and must not pass for a leaf
FOOT_QUANTILE = 0.3  # this innermost share of them gives its foot
FEWEST_IN_SLICE = 4  # measurements that give a width
# Lengths are shares of the body's radius.
CLUSTER = 0.2  # the radius within which measurements are of one stalk
SLENDER = 0.07  # their median distance from its line, at most
REACH = 0.16  # the radius round a stalk within which measurements are left out
# The rest are shares of that radius.
DEPTH = 4  # a stalk is followed this far below its foot, which leaves the far side of the body alone
SHOULDER = 2.4  # this far round, the body has fallen away from a stalk on a tip
RING = 0.2  # half the width of the rings in which that fall is measured
POINTED = 1.2  # a stalk stands on a tip if the body falls away by this much on the way there
SLICE_LEVELS = np.arange(0.5, -2, -0.05)  # the heights at which a stalk's width is measured, from outside inwards
SLICE_RADIUS, SLICE_HALF_HEIGHT = 1.5, 0.12  # of those slices
BARE_ABOVE = -0.3  # slices above this height hold the stalk alone, and give its usual width
FLARE = 1.2  # where a stalk is this many times as wide as usual, the fruit begins
RIM = 0.5  # the width of the ring round a dent that gives its plane


@dataclass(frozen=True, eq=False)
class Stalk:
    """The core keeps a stalk's foot, and all of it that stands in a cavity. So the stalk is followed inwards."""

    foot_mm: np.ndarray  # where it leaves the core
    outward: np.ndarray
    radius_mm: float

    @cached_property
    def _axes(self) -> np.ndarray:
        aside = np.linalg.svd(self.outward[None])[2][1]
        return self.radius_mm * np.array([aside, np.cross(self.outward, aside), self.outward])

    def local(self, positions_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(N, 2) places across the stalk and (N,) heights along it, in its radii."""
        coordinates = (positions_mm - self.foot_mm) @ self._axes.T / self.radius_mm**2
        return coordinates[:, :2], coordinates[:, 2]

    def to_space(self, places: np.ndarray, heights: np.ndarray) -> np.ndarray:
        return self.foot_mm + np.c_[places, heights] @ self._axes

    def covers(self, positions_mm: np.ndarray, radii: float = 1) -> np.ndarray:
        """Which positions lie in the cylinder of so many radii about it."""
        places, heights = self.local(positions_mm)
        return (length(places) < radii) & (heights > -DEPTH)

    def spliced(self, vertices_mm: np.ndarray, radii: float, onto_mm: np.ndarray) -> np.ndarray:
        """A body's vertices, with those within this reach replaced by those of another skin."""
        return np.r_[vertices_mm[~self.covers(vertices_mm, radii)], onto_mm[self.covers(onto_mm, radii)]]

    def on_tip(self, vertices_mm: np.ndarray) -> bool:
        """Whether it grows from the end of a neck, as a pear's does. It then hides nothing from the outlines."""
        rings = (
            self.covers(vertices_mm, radii + RING) & ~self.covers(vertices_mm, radii - RING) for radii in (1, SHOULDER)
        )
        near, far = (self.local(vertices_mm[ring])[1].max(initial=-np.inf) for ring in rings)
        return bool(far < near - POINTED or np.isinf(far))

    def junction(self, evidence: Evidence) -> np.ndarray:
        """(N, 3) points of the disc where a stalk on a tip begins to widen into the fruit."""
        places, heights = self.local(evidence.positions_mm[self.covers(evidence.positions_mm, SLICE_RADIUS)])
        slices = [places[np.abs(heights - level) < SLICE_HALF_HEIGHT] for level in SLICE_LEVELS]
        widths = np.array([np.sqrt(one.var(axis=0).sum()) if len(one) >= FEWEST_IN_SLICE else np.nan for one in slices])
        bare_widths = widths[SLICE_LEVELS > BARE_ABOVE]
        if np.isnan(bare_widths).all():
            return self.foot_mm[None]
        at = np.flatnonzero(widths <= FLARE * np.nanmedian(bare_widths))[-1]
        disc = slices[at].mean(axis=0) + _disc(widths[at] / 2, 5)
        return self.to_space(disc, np.full(len(disc), SLICE_LEVELS[at]))

    def lowest_points(self, evidence: Evidence) -> np.ndarray:
        """The lower half of the points that were matched on it. The skin lies no higher, or it would hide them."""
        points = evidence.positions_mm[~evidence.is_ray & self.covers(evidence.positions_mm)]
        return points[np.argsort(points @ self.outward)[: len(points) // 2 if len(points) >= FEWEST else 0]]

    def dented(self, vertices_mm: np.ndarray, radii: float, deepest_mm: np.ndarray) -> np.ndarray:
        """A body's vertices, lowered within this reach: to the plane of those round it, or on to `deepest_mm`."""
        inside, (places, heights) = self.covers(vertices_mm, radii), self.local(vertices_mm)
        rim, terms = self.covers(vertices_mm, radii + RIM) & ~inside, np.c_[np.ones(len(places)), places]
        plane = np.linalg.lstsq(terms[rim], heights[rim])[0]
        depth = max(plane[0] - np.median(self.local(deepest_mm)[1]), 0) if len(deepest_mm) else 0
        dent = terms @ plane - depth * (1 - np.sum(places**2, axis=1) / radii**2)
        return self.to_space(places, np.where(inside, np.minimum(heights, dent), heights))


def find_stalk(core: Core, evidence: Evidence, radius_mm: float) -> Stalk | None:
    """A slender cluster of points off the core, and of rays that clear the core along their whole length."""
    off = evidence[~core.contains(evidence.positions_mm)]
    along = off.positions_mm + np.linspace(-radius_mm, radius_mm, 31)[:, None, None] * off.directions
    places = off.positions_mm[core.voxels_off(along).min(axis=0) > OFF_VOXELS - 1]
    cluster = places[max(cKDTree(places).query_ball_point(places, CLUSTER * radius_mm), key=len, default=[])]
    if len(cluster) < FEWEST_CLEAR:
        return None
    outward = cluster.mean(axis=0) - core.centre_mm
    outward /= np.linalg.norm(outward)
    if np.median(np.linalg.norm(np.cross(cluster - cluster.mean(axis=0), outward), axis=1)) > SLENDER * radius_mm:
        return None
    heights = cluster @ outward
    return Stalk(cluster[heights <= np.quantile(heights, FOOT_QUANTILE)].mean(axis=0), outward, REACH * radius_mm)


def _disc(radius: float, count: int) -> np.ndarray:
    """The points of a `count` x `count` grid that lie inside a circle."""
    square = radius * (2 * np.indices((count, count)).reshape(2, -1).T / (count - 1) - 1)
    return square[np.linalg.norm(square, axis=1) < radius]
