"""Fit a surface to each group of segments, and grow it over the free points."""

import heapq
from itertools import count

import numpy as np
from scipy.spatial import KDTree

from modelling.layers.slicing import members
from modelling.primitives.fitting import REFIT_STEPS, refit
from modelling.primitives.shapes import Primitive
from modelling.quadrics.noise import subsample
from modelling.quadrics.partition import BAND_SIGMAS, FEWEST_INLIERS, Partition, components
from modelling.quadrics.refinement import refine
from modelling.quadrics.selection import MOST_POINTS, leaves_only_noise

LEAST_STILL_FREE = 0.8  # of a group's points. One that has lost more is queued again, by its new size
GROWTH_ROUNDS = 12
RADIUS_GROWTH = 1.7  # times a round: a fit cannot be trusted far beyond its points
LEAST_GAIN = 1.02  # times the inliers. A smaller gain is not worth a refit
LEAST_SUPPORT = 0.6  # of an inlier's neighbours are in the band too; one on another surface counts half
MOST_LEFTOVER = 0.25  # of the points. More free points than this are no narrow faces
LEFTOVER_LINK = 4  # spacings: free points this near each other are one cluster
MOST_LEFTOVER_PARTS = 8  # that a cluster is cut into, in place of layers
PATCH_POINTS = 30  # enough to tell a cylinder from a plane, and few enough to lie on one fillet
MOST_PATCHES = 5000  # so that the smallest face has some
MOST_TRIED = 0.5  # of a patch's points may have been in patches that gave no surface
MOST_FAILURES = 25  # patches in a row that give no surface. The flattest come first, so the rest would give none


def add_groups(partition: Partition, groups: list[list[np.ndarray]], fewest_layers: int) -> None:
    """Largest first. A group is indices, one array a layer. One that no surface fits is halved and tried again."""
    tie_breaker, count_before = count(), len(partition.surfaces)
    queue = [(-sum(map(len, group)), next(tie_breaker), group) for group in groups]
    heapq.heapify(queue)
    while queue and not partition.exhausted:
        negative_size, _, group = heapq.heappop(queue)
        group = _still_free(group, partition.labels)
        if len(group) < fewest_layers or len(seed := np.concatenate(group)) < FEWEST_INLIERS:
            continue
        parts = [group]
        if len(seed) >= LEAST_STILL_FREE * -negative_size:
            partition.trials_left -= 1
            surface = partition.select(partition.points_mm[seed], near=seed)
            if (surface and _grow(partition, surface, seed)) or len(group) == fewest_layers:
                continue
            half = max(len(group) // 2, fewest_layers)
            parts = [group[:half], group[-half:]]
        for part in parts:
            heapq.heappush(queue, (-sum(map(len, part)), next(tie_breaker), part))
    if len(partition.surfaces) > count_before:
        refine(partition)


def add_leftovers(partition: Partition) -> None:
    """Try each cluster of free points as a group. This finds a face too narrow to show in any layer."""
    free = np.flatnonzero(partition.labels < 0)
    if not FEWEST_INLIERS <= len(free) <= MOST_LEFTOVER * len(partition.labels):
        return
    points = partition.points_mm[free]
    pairs = KDTree(points).query_pairs(LEFTOVER_LINK * partition.spacing_mm, output_type="ndarray")
    total, clusters = components(pairs, len(free))
    groups = []
    for cluster in members(clusters, total):
        if len(cluster) >= FEWEST_INLIERS:
            offsets = points[cluster] - points[cluster].mean(axis=0)
            lengthwise = np.argsort(offsets @ np.linalg.eigh(offsets.T @ offsets)[1][:, 2])
            parts = min(len(cluster) // FEWEST_INLIERS, MOST_LEFTOVER_PARTS)
            groups.append(np.array_split(free[cluster[lengthwise]], parts))
    add_groups(partition, groups, fewest_layers=1)


def add_patches(partition: Partition) -> None:
    """Grow surfaces from small patches of free points, flattest first. A small face gives too few points to a slice."""
    tried, count_before, failures = np.zeros(len(partition.labels), bool), len(partition.surfaces), 0
    for patch in _patches(partition):
        if failures >= MOST_FAILURES or len(partition.surfaces) >= partition.most_surfaces:
            break
        seed = patch[partition.labels[patch] < 0]
        if len(seed) < LEAST_STILL_FREE * len(patch) or tried[patch].mean() > MOST_TRIED:
            continue
        points = partition.points_mm[seed]
        surface = partition.select(points, near=seed)
        if surface and leaves_only_noise(surface, points, partition.noise_mm) and _grow(partition, surface, seed):
            failures = 0
        else:
            tried[patch], failures = True, failures + 1
    if len(partition.surfaces) > count_before:
        refine(partition)


def _patches(partition: Partition) -> np.ndarray:
    """(P, PATCH_POINTS) indices of free points that lie together, by their distance from a plane."""
    free = np.flatnonzero(partition.labels < 0)
    if len(free) < PATCH_POINTS:
        return np.empty((0, PATCH_POINTS), int)
    tree = KDTree(partition.points_mm[free])
    patches = free[tree.query(subsample(tree.data, MOST_PATCHES), PATCH_POINTS)[1]]
    around = partition.points_mm[patches] - partition.points_mm[patches].mean(axis=1, keepdims=True)
    return patches[np.argsort(np.linalg.eigvalsh(around.mT @ around)[:, 0])]


def _still_free(group: list[np.ndarray], labels: np.ndarray) -> list[np.ndarray]:
    """The free points of those segments that are mostly free."""
    return [free for segment in group if 2 * len(free := segment[labels[segment] < 0]) > len(segment)]


def _grow(partition: Partition, surface: Primitive, seed: np.ndarray) -> bool:
    """Take in free points ever further from the seed. Gives whether the surface won enough of them to be added."""
    points_mm, free = partition.points_mm, np.flatnonzero(partition.labels < 0)
    from_seed_mm = np.linalg.norm(points_mm[free] - points_mm[seed].mean(axis=0), axis=1)
    radius_mm, inliers = float(np.ptp(points_mm[seed], axis=0).max()), seed[:0]
    fewest = max(FEWEST_INLIERS, len(seed) // 2)
    for _ in range(GROWTH_ROUNDS):
        found = _supported_inliers(partition, surface, free[from_seed_mm <= radius_mm])
        gained = len(found) >= max(FEWEST_INLIERS, LEAST_GAIN * len(inliers))
        if radius_mm >= from_seed_mm.max() and (len(found) < fewest or not gained):
            break
        if gained:
            if (refitted := _refitted(partition, surface, found)) is None:
                break
            surface = refitted
        inliers, radius_mm = found, RADIUS_GROWTH * radius_mm
    if len(inliers) < fewest:
        return False
    partition.add(surface, inliers)
    return True


def _refitted(partition: Partition, surface: Primitive, inliers: np.ndarray) -> Primitive | None:
    """Of another kind, if its own no longer fits; None if no kind does."""
    points = partition.points_mm[subsample(inliers, MOST_POINTS)]
    surface = refit(surface, points, steps=REFIT_STEPS)
    if leaves_only_noise(surface, points, partition.noise_mm):
        return surface
    return partition.select(points, surface, near=inliers)


def _supported_inliers(partition: Partition, surface: Primitive, indices: np.ndarray) -> np.ndarray:
    """Those within the band, with most of their neighbours: not the thin strip where another face crosses it."""
    near = indices[np.abs(surface.distances(partition.points_mm[indices])) <= BAND_SIGMAS * partition.noise_mm]
    support = np.where(partition.labels < 0, 0.0, 0.5)
    support[near] = 1
    return near[support[partition.neighbours[near]].mean(axis=1) >= LEAST_SUPPORT]
