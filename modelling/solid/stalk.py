"""A stalk, and the skin that it hides."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from modelling.solid.evidence import Evidence
from modelling.solid.trimming import OFF_VOXELS, Core
from modelling.vectors import length

FEWEST = 15  # pieces of evidence that make a stalk
SLENDER = 0.07  # how far half of them lie from its line at most, as a share of the body's radius
REACH = 0.16  # the radius round a stalk within which nothing is believed, likewise
# The rest are shares of that radius.
SHOULDER = 2.4  # this far round, the body has fallen away from a stalk on a tip
FLARE = 1.2  # where a stalk is this many times as wide as usual, the fruit begins
POINTED = 1.2  # a stalk stands on a tip if the body falls away by this much on the way there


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

    def lifted(self, places: np.ndarray, heights: np.ndarray) -> np.ndarray:
        return self.foot_mm + np.c_[places, heights] @ self._axes

    def covers(self, positions_mm: np.ndarray, radii: float = 1) -> np.ndarray:
        places, heights = self.local(positions_mm)
        return (length(places) < radii) & (heights > -4)

    def pressed(self, vertices_mm: np.ndarray, radii: float, onto_mm: np.ndarray) -> np.ndarray:
        """A body's vertices, with those within this reach replaced by those of another skin."""
        return np.r_[vertices_mm[~self.covers(vertices_mm, radii)], onto_mm[self.covers(onto_mm, radii)]]

    def on_tip(self, vertices_mm: np.ndarray) -> bool:
        """Whether it grows from the end of a neck, as a pear's does. It then hides nothing from the outlines."""
        rings = (
            self.covers(vertices_mm, radii + 0.2) & ~self.covers(vertices_mm, radii - 0.2) for radii in (1, SHOULDER)
        )
        near, far = (self.local(vertices_mm[ring])[1].max(initial=-np.inf) for ring in rings)
        return bool(far < near - POINTED or np.isinf(far))

    def junction(self, evidence: Evidence) -> np.ndarray:
        """(N, 3) points of the disc where a stalk on a tip begins to widen into the fruit."""
        places, heights = self.local(evidence.positions_mm[self.covers(evidence.positions_mm, 1.5)])
        levels = np.arange(0.5, -2, -0.05)
        slices = [places[np.abs(heights - level) < 0.12] for level in levels]
        widths = np.array([np.sqrt(some.var(axis=0).sum()) if len(some) > 3 else np.nan for some in slices])
        if np.isnan(widths[levels > -0.3]).all():
            return self.foot_mm[None]
        at = np.flatnonzero(widths <= FLARE * np.nanmedian(widths[levels > -0.3]))[-1]
        disc = slices[at].mean(axis=0) + _disc(widths[at] / 2, 5)
        return self.lifted(disc, np.full(len(disc), levels[at]))

    def deepest(self, evidence: Evidence) -> np.ndarray:
        """The lower half of the points that were matched on it. The skin lies no higher, or it would hide them."""
        points = evidence.positions_mm[~evidence.is_ray & self.covers(evidence.positions_mm)]
        return points[np.argsort(points @ self.outward)[: len(points) // 2 if len(points) >= FEWEST else 0]]

    def sunk(self, vertices_mm: np.ndarray, radii: float, deepest_mm: np.ndarray) -> np.ndarray:
        """A body's vertices, pressed down within this reach: to the plane of those round it, or a dent to `deepest`."""
        inside, (places, heights) = self.covers(vertices_mm, radii), self.local(vertices_mm)
        rim, terms = self.covers(vertices_mm, radii + 0.5) & ~inside, np.c_[np.ones(len(places)), places]
        plane = np.linalg.lstsq(terms[rim], heights[rim])[0]
        depth = max(plane[0] - np.median(self.local(deepest_mm)[1]), 0) if len(deepest_mm) else 0
        dent = terms @ plane - depth * (1 - np.sum(places**2, axis=1) / radii**2)
        return self.lifted(places, np.where(inside, np.minimum(heights, dent), heights))


def find_stalk(core: Core, evidence: Evidence, radius_mm: float) -> Stalk | None:
    """A slender cluster of points off the core, and of rays that clear the core along their whole length."""
    off = evidence[~core.holds(evidence.positions_mm)]
    along = off.positions_mm + np.linspace(-radius_mm, radius_mm, 31)[:, None, None] * off.directions
    places = off.positions_mm[core.voxels_off(along).min(axis=0) > OFF_VOXELS - 1]
    cluster = places[max(cKDTree(places).query_ball_point(places, 0.2 * radius_mm), key=len, default=[])]
    if len(cluster) < FEWEST:
        return None
    outward = cluster.mean(axis=0) - core.centre_mm
    outward /= np.linalg.norm(outward)
    if np.median(np.linalg.norm(np.cross(cluster - cluster.mean(axis=0), outward), axis=1)) > SLENDER * radius_mm:
        return None
    heights = cluster @ outward
    return Stalk(cluster[heights <= np.quantile(heights, 0.3)].mean(axis=0), outward, REACH * radius_mm)


def _square(radius: float, count: int) -> np.ndarray:
    return radius * (2 * np.indices((count, count)).reshape(2, -1).T / (count - 1) - 1)


def _disc(radius: float, count: int) -> np.ndarray:
    square = _square(radius, count)
    return square[np.linalg.norm(square, axis=1) < radius]
