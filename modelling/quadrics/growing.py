"""Turn groups of segments into surfaces, and share the points out among them."""

import heapq
from itertools import combinations, count

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from modelling.layers.slicing import members
from modelling.primitives.fitting import refit, rms_mm
from modelling.primitives.shapes import Primitive
from modelling.quadrics.naming import CHANCE, MOST_POINTS, leaves_only_noise, name_surface
from modelling.quadrics.survey import thinned

NEIGHBOURS = 10
BAND_SIGMAS = 3.5  # how far a point may lie from its surface
FEWEST = 20  # points on a surface
MOST_SURFACES = 60
MOST_TRIALS = 400  # groups that are tried. Only a free-form shape needs more


class Partition:
    """Surfaces, and the one that each point belongs to (-1 for none)."""

    def __init__(self, points_mm: np.ndarray, noise_mm: float) -> None:
        self.points_mm, self.noise_mm = points_mm, noise_mm
        reach_mm, self.neighbours = KDTree(points_mm).query(points_mm, NEIGHBOURS)  # a point is its own first
        self.spacing_mm = float(np.median(reach_mm[:, -1]) * np.sqrt(np.pi / (NEIGHBOURS - 1)))
        self.surfaces: list[Primitive] = []
        self.labels = np.full(len(points_mm), -1)
        self.trials = 0

    @property
    def finished(self) -> bool:
        """Whether no patch of free points is left, or the shape has proved free-form."""
        in_patches = np.count_nonzero((self.labels[self.neighbours[:, :4]] < 0).all(axis=1))
        return bool(in_patches < FEWEST // 2) or self.trials >= MOST_TRIALS or len(self.surfaces) >= MOST_SURFACES

    def add_groups(self, groups: list[list[np.ndarray]], fewest_layers: int) -> None:
        """Largest first. As within a layer, what no one surface fits is halved, and what fits is extended."""
        tie, known = count(), len(self.surfaces)
        queue = [(-sum(map(len, group)), next(tie), group) for group in groups]
        heapq.heapify(queue)
        while queue and len(self.surfaces) < MOST_SURFACES and self.trials < MOST_TRIALS:
            size, _, group = heapq.heappop(queue)
            group = [free for part in group if 2 * len(free := part[self.labels[part] < 0]) > len(part)]
            if len(group) < fewest_layers or len(seed := np.concatenate(group)) < FEWEST:
                continue
            parts = [group]
            if len(seed) >= -0.8 * size:
                self.trials += 1
                surface = name_surface(self.points_mm[seed], self.noise_mm)
                if (surface and self._extend(surface, seed)) or len(group) == fewest_layers:
                    continue
                half = max(len(group) // 2, fewest_layers)
                parts = [group[:half], group[-half:]]
            for part in parts:
                heapq.heappush(queue, (-sum(map(len, part)), next(tie), part))
        if len(self.surfaces) > known:
            self._settle()

    def add_leftovers(self) -> None:
        """Try each patch of free points as a group. A face too narrow to show in any layer is found this way."""
        free = np.flatnonzero(self.labels < 0)
        if not FEWEST <= len(free) <= len(self.labels) / 4:
            return
        pairs = KDTree(self.points_mm[free]).query_pairs(4 * self.spacing_mm, output_type="ndarray")
        graph = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(free), len(free)))
        total, patches = connected_components(graph, directed=False)
        groups = []
        for patch in members(patches, total):
            if len(patch) >= FEWEST:
                arms = self.points_mm[free[patch]] - self.points_mm[free[patch]].mean(axis=0)
                along = arms @ np.linalg.eigh(arms.T @ arms)[1][:, 2]
                groups.append(np.array_split(free[patch[np.argsort(along)]], min(len(patch) // FEWEST, 8)))
        self.add_groups(groups, 1)

    def _extend(self, surface: Primitive, seed: np.ndarray) -> bool:
        """Take in free points ever further from the seed, renaming the surface when they demand it."""
        free = np.flatnonzero(self.labels < 0)
        reach = np.linalg.norm(self.points_mm[free] - self.points_mm[seed].mean(axis=0), axis=1)
        radius, held = float(np.ptp(self.points_mm[seed], axis=0).max()), seed[:0]
        for _ in range(12):
            found = self._on(surface, free[reach <= radius])
            if len(found) < max(FEWEST, len(held) + 1, len(seed) // 2) and radius >= reach.max():
                break
            if len(found) >= max(FEWEST, 1.02 * len(held)):
                points = self.points_mm[thinned(found, MOST_POINTS)]
                better: Primitive | None = refit(surface, points, steps=3)
                if better and not leaves_only_noise(better, points, self.noise_mm):
                    better = name_surface(points, self.noise_mm, like=better)
                if better is None:
                    break
                surface = better
            elif radius >= reach.max():
                break
            held, radius = found, 1.7 * radius
        if len(held) < max(FEWEST, len(seed) // 2):
            return False
        self.labels[held] = len(self.surfaces)
        self.surfaces.append(surface)
        return True

    def _on(self, surface: Primitive, indices: np.ndarray) -> np.ndarray:
        """Those within the band, with most of their neighbours: not the thin strip where another face crosses it."""
        near = indices[np.abs(surface.distances(self.points_mm[indices])) <= BAND_SIGMAS * self.noise_mm]
        inside = np.where(self.labels < 0, 0.0, 0.5)
        inside[near] = 1
        return near[inside[self.neighbours[near]].mean(axis=1) >= 0.6]

    def _settle(self) -> None:
        """Let neighbours compete for points, drop the surfaces that others make needless, and rename the rest."""
        self._compete()
        self._dissolve()
        self._compete()
        for label, held in enumerate(self._held()):
            surface = self.surfaces[label]
            self.surfaces[label] = name_surface(self.points_mm[held], self.noise_mm, like=surface) or surface
        self._merge()
        self._dissolve()
        self._compete()

    def _held(self) -> list[np.ndarray]:
        return members(self.labels, len(self.surfaces))

    def _compete(self) -> None:
        """A point goes to the nearby surface that it and its neighbours lie nearest to."""
        band = BAND_SIGMAS * self.noise_mm
        least, labels = np.full(len(self.labels), np.inf), np.full(len(self.labels), -1)
        links = np.ascontiguousarray(self.neighbours.T)
        for label, surface in enumerate(self.surfaces):
            nearby = (self.labels == label)[links].any(axis=0)
            nearby[links[:, nearby]] = True
            indices = np.flatnonzero(nearby)
            squares = np.full(len(labels), band**2)
            squares[indices] = np.minimum(surface.distances(self.points_mm[indices]) ** 2, band**2)
            indices = indices[squares[indices] < band**2]
            cost = squares[indices] + 2 * squares[links[:, indices]].mean(axis=0)
            wins = cost < least[indices]
            least[indices[wins]], labels[indices[wins]] = cost[wins], label
        self.labels = labels
        self._keep([len(held) >= FEWEST for held in self._held()])
        self.surfaces = [
            refit(surface, self.points_mm[thinned(held, 3 * MOST_POINTS)], steps=3)
            for surface, held in zip(self.surfaces, self._held(), strict=True)
        ]

    def _dissolve(self) -> None:
        """Smallest first, give up a surface whose points lie nearly as well on its neighbours."""
        kept = [True] * len(self.surfaces)
        for label in np.argsort([len(held) for held in self._held()]):
            held = np.flatnonzero(self.labels == label)
            others = np.setdiff1d(self.labels[self.neighbours[held]], [-1, label])
            if not len(others):
                continue
            points = self.points_mm[held]
            squares = np.array([self.surfaces[other].distances(points) ** 2 for other in others]) / self.noise_mm**2
            theirs = np.minimum(squares.min(axis=0), 2 * BAND_SIGMAS**2).mean()
            if theirs <= (rms_mm(self.surfaces[label], points) / self.noise_mm) ** 2 + 0.7 + CHANCE / len(held):
                self.labels[held], kept[label] = others[squares.argmin(axis=0)], False
        self._keep(kept)

    def _merge(self) -> None:
        """Join two surfaces where one will do for both."""
        held, kept = self._held(), [True] * len(self.surfaces)
        for first, second in combinations(np.argsort([-len(indices) for indices in held]), 2):
            if not (kept[first] and kept[second]):
                continue
            surface, few = self.surfaces[first], self.points_mm[thinned(held[second], MOST_POINTS // 2)]
            if rms_mm(surface, few) > 10 * self.noise_mm:
                continue
            both = np.vstack([self.points_mm[thinned(held[first], MOST_POINTS // 2)], few])
            joint = name_surface(both, self.noise_mm, like=surface)
            if joint and joint.freedoms <= max(surface.freedoms, self.surfaces[second].freedoms):
                if leaves_only_noise(joint, both, self.noise_mm):
                    self.surfaces[first], self.labels[held[second]], kept[second] = joint, first, False
                    held[first] = np.flatnonzero(self.labels == first)
        self._keep(kept)

    def _keep(self, kept: list[bool]) -> None:
        self.labels = np.append(np.where(kept, np.cumsum(kept, dtype=int) - 1, -1), -1)[self.labels]
        self.surfaces = [surface for surface, keep in zip(self.surfaces, kept, strict=True) if keep]
