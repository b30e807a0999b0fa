"""The union of overlapping spheres: its moments and its surface."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from modelling.inertia import inertia_of
from modelling.vectors import length, unit

LINES = 20_000  # through the union's shadow, on each of which it is integrated exactly. That is right to about 0.02%
OBLIQUE = Rotation.from_rotvec([0.3, 0.5, 0.7]).as_matrix()  # so that the lines lie along no row of spheres
VOLUME_STEPS, VOLUME_TOLERANCE = 12, 1e-5
SURFACE_POINTS, LEAST_POINTS = 60_000, 400  # on all the spheres, most of them hidden; and on each
ON_SURFACE = 1e-6  # of the largest radius: a point that is no deeper in a sphere is not hidden by it


@dataclass(frozen=True, eq=False)
class Spheres:
    centres_mm: np.ndarray  # (N, 3)
    radii_mm: np.ndarray  # (N,)

    def gaps_mm(self, points_mm: np.ndarray) -> np.ndarray:
        """(P, N) from each point to each sphere; negative inside."""
        return cdist(points_mm, self.centres_mm) - self.radii_mm

    def pieces(self) -> int:
        """How many parts the union has that do not touch."""
        return connected_components(self.gaps_mm(self.centres_mm) < self.radii_mm[:, None], directed=False)[0]

    def moments(self) -> tuple[float, np.ndarray, np.ndarray]:
        """The volume, the centroid, and the inertia about it for unit density. An overlap counts once."""
        places, low, high, cell_mm2 = replace(self, centres_mm=self.centres_mm @ OBLIQUE)._chords()
        points, volumes = np.c_[places, (low + high) / 2], (high - low) * cell_mm2
        centroid = volumes @ points / volumes.sum()
        second = ((points - centroid).T * volumes) @ (points - centroid)
        second[2, 2] += volumes @ (high - low) ** 2 / 12
        return float(volumes.sum()), OBLIQUE @ centroid, inertia_of(OBLIQUE @ second @ OBLIQUE.T)

    def with_volume(self, volume_mm3: float) -> "Spheres":
        """With all radii scaled alike, by the secant method."""
        spheres, power, missing = self, 3.0, np.log(volume_mm3 / self.moments()[0])
        for _ in range(VOLUME_STEPS):
            if abs(missing) < VOLUME_TOLERANCE:
                break
            spheres = replace(spheres, radii_mm=spheres.radii_mm * np.exp(missing / power))
            before, missing = missing, np.log(volume_mm3 / spheres.moments()[0])
            power = float(np.clip(power * (before - missing) / before, 1, 3))
        return spheres

    def surface(self) -> tuple[np.ndarray, np.ndarray]:
        """(M, 3) points that no other sphere hides, and the area that each stands for."""
        directions = _spiral(max(SURFACE_POINTS // len(self.radii_mm), LEAST_POINTS))
        points, areas = [], []
        for at, (centre, radius) in enumerate(zip(self.centres_mm, self.radii_mm, strict=True)):
            near = length(self.centres_mm - centre) < self.radii_mm + radius
            own = centre + radius * directions
            gaps = Spheres(self.centres_mm[near], self.radii_mm[near]).gaps_mm(own)
            slack = np.where(np.flatnonzero(near) < at, 1, -1) * ON_SURFACE * radius  # of two alike, the first shows
            points.append(own[(gaps > slack).all(axis=1)])
            areas.append(np.full(len(points[-1]), 4 * np.pi * radius**2 / len(directions)))
        return np.concatenate(points), np.concatenate(areas)

    def distances_mm(self, points_mm: np.ndarray, surface_mm: np.ndarray) -> np.ndarray:
        """From the union's surface, given points of it. Only a point under a crease needs those."""
        gaps = self.gaps_mm(points_mm)
        nearest = gaps.argmin(axis=1)
        feet = self.centres_mm[nearest] + self.radii_mm[nearest, None] * unit(points_mm - self.centres_mm[nearest])
        hidden = self.gaps_mm(feet).min(axis=1) < -ON_SURFACE * self.radii_mm.max()
        return np.where(hidden, KDTree(surface_mm).query(points_mm)[0], abs(gaps.min(axis=1)))

    def _chords(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The union on a grid of lines along z, as pieces that do not overlap: each one's (x, y), its lower and its
        upper end; and the area of a cell."""
        corner = (self.centres_mm - self.radii_mm[:, None]).min(axis=0)
        extents = (self.centres_mm + self.radii_mm[:, None]).max(axis=0) - corner
        step = np.sqrt(extents[0] * extents[1] / LINES)
        xs, ys = (corner[axis] + np.arange(step / 2, extents[axis], step) for axis in range(2))
        lines, lows, highs = [], [], []
        for (x, y, z), radius in zip(self.centres_mm, self.radii_mm, strict=True):
            squares = radius**2 - (xs[:, None] - x) ** 2 - (ys - y) ** 2
            lines.append(np.flatnonzero(squares > 0))
            halves = np.sqrt(squares.ravel()[lines[-1]])
            lows.append(z - halves)
            highs.append(z + halves)
        line = np.concatenate(lines)
        shift = 2 * extents[2] * line  # lays the lines end to end, for one sort
        order = np.argsort(low := np.concatenate(lows) + shift)
        reached = np.maximum.accumulate((np.concatenate(highs) + shift)[order])
        starts = np.flatnonzero(np.r_[True, low[order][1:] > reached[:-1]])
        first, ends = order[starts], np.r_[starts[1:], len(order)] - 1
        places = np.c_[xs[line[first] // len(ys)], ys[line[first] % len(ys)]]
        return places, low[first] - shift[first], reached[ends] - shift[first], float(step**2)


def _spiral(count: int) -> np.ndarray:
    """Unit vectors, each of which stands for the same area."""
    heights = np.linspace(-1, 1, 2 * count + 1)[1::2]
    ring = np.sqrt(1 - heights**2) * np.exp(1j * np.pi * (1 + 5**0.5) * np.arange(count))
    return np.c_[ring.real, ring.imag, heights]
