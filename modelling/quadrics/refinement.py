"""Refine a partition: reassign its points, and split, merge, drop and reselect its surfaces."""

from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from modelling.layers.slicing import members
from modelling.primitives.fitting import REFIT_STEPS, interior, refit, rms_mm
from modelling.primitives.shapes import Plane, Primitive
from modelling.quadrics.noise import subsample
from modelling.quadrics.partition import BAND_SIGMAS, FEWEST_INLIERS, NEIGHBOURS, Partition, components
from modelling.quadrics.selection import CHANCE_VARIANCES, FORM_VARIANCE, MOST_POINTS, leaves_only_noise

ROUNDS = 3  # at most; they end once no surface changes its kind
NEIGHBOURS_WEIGHT = 2  # times a point's own squared residual, so that noise does not fray a border
INTERIOR_SIGMAS = 2.0  # how far the interior of a face is from the adjacent surfaces
REDUNDANT_VARIANCE = 0.7  # of the noise's: a surface that saves its points less than this is redundant
MOST_COMPONENTS = 8  # of one surface. More are its layers, lying far apart
MERGE_SIGMAS = 10  # RMS. Points further than this from a surface are not worth a joint fit


def refine(partition: Partition) -> None:
    reassign(partition)
    _drop_redundant(partition)
    reassign(partition)
    _split(partition)
    for _ in range(ROUNDS):
        kinds = list(map(type, partition.surfaces))
        partition.surfaces = [_reselected(partition, label, own) for label, own in enumerate(partition.inliers())]
        _merge(partition)
        _drop_redundant(partition)
        reassign(partition)
        if kinds == list(map(type, partition.surfaces)):
            break


def reassign(partition: Partition) -> None:
    """Give each point to the nearby surface that it and its neighbours lie nearest to, and refit the surfaces."""
    points_mm, band_mm = partition.points_mm, BAND_SIGMAS * partition.noise_mm
    least, labels = np.full(len(points_mm), np.inf), np.full(len(points_mm), -1)
    neighbours = np.ascontiguousarray(partition.neighbours.T)
    for label, surface in enumerate(partition.surfaces):
        nearby = (partition.labels == label)[neighbours].any(axis=0)
        nearby[neighbours[:, nearby]] = True
        indices = np.flatnonzero(nearby)
        squares = np.full(len(labels), band_mm**2)
        squares[indices] = np.minimum(surface.distances(points_mm[indices]) ** 2, band_mm**2)
        indices = indices[squares[indices] < band_mm**2]
        cost = squares[indices] + NEIGHBOURS_WEIGHT * squares[neighbours[:, indices]].mean(axis=0)
        wins = cost < least[indices]
        least[indices[wins]], labels[indices[wins]] = cost[wins], label
    partition.labels = labels
    partition.drop_small()
    partition.surfaces = [
        refit(surface, points_mm[subsample(inliers, 3 * MOST_POINTS)], steps=REFIT_STEPS)
        for surface, inliers in zip(partition.surfaces, partition.inliers(), strict=True)
    ]


def _drop_redundant(partition: Partition) -> None:
    """Smallest first, drop a surface whose points lie nearly as well on the adjacent ones."""
    surfaces, variance = partition.surfaces, partition.noise_mm**2
    kept = [True] * len(surfaces)
    for label in np.argsort([len(inliers) for inliers in partition.inliers()]):
        inliers = np.flatnonzero(partition.labels == label)
        others = partition.adjacent(label, inliers)
        if not len(others):
            continue
        points = partition.points_mm[inliers]
        on_others = np.array([surfaces[other].distances(points) ** 2 for other in others]) / variance
        on_own = surfaces[label].distances(points) ** 2 / variance
        cost_without, cost_with = np.minimum([on_others.min(axis=0), on_own], 2 * BAND_SIGMAS**2).mean(axis=1)
        if cost_without <= cost_with + REDUNDANT_VARIANCE + CHANCE_VARIANCES / len(inliers):
            partition.labels[inliers], kept[label] = others[on_others.argmin(axis=0)], False
    partition.keep(kept)


def _split(partition: Partition) -> None:
    """Separate a curved surface's components, such as four fillets on one ellipse. `_merge` may undo it."""
    for label, inliers in enumerate(partition.inliers()):
        surface = partition.surfaces[label]
        if isinstance(surface, Plane):
            continue
        tree = KDTree(partition.points_mm[subsample(inliers, MOST_POINTS)])
        near = tree.query(tree.data, NEIGHBOURS)[1]
        total, of_samples = components(np.c_[near[:, 0].repeat(NEIGHBOURS), near.ravel()], tree.n)
        if 1 < total <= MOST_COMPONENTS:
            for component in members(of_samples[tree.query(partition.points_mm[inliers])[1]], total)[1:]:
                if len(component) >= FEWEST_INLIERS:
                    partition.add(surface, inliers[component])


def _reselected(partition: Partition, label: int, inliers: np.ndarray) -> Primitive:
    """The surface that the face's interior selects, if the adjacent ones then fit the rest; else that of all of it."""
    surface, points = partition.surfaces[label], partition.points_mm[subsample(inliers, 2 * MOST_POINTS)]
    if others := [partition.surfaces[other] for other in partition.adjacent(label, inliers)]:
        inner = points[interior(surface, points, others, INTERIOR_SIGMAS * partition.noise_mm)]
        if FEWEST_INLIERS <= len(inner) < len(points) and (selected := partition.select(inner, surface, near=inliers)):
            on_others = np.min([other.distances(points) ** 2 for other in others], axis=0)
            before, after = (np.minimum(one.distances(points) ** 2, on_others).mean() for one in (surface, selected))
            if after - before <= (FORM_VARIANCE + CHANCE_VARIANCES / len(points)) * partition.noise_mm**2:
                return selected
    return partition.select(points, surface, near=inliers) or surface


def _merge(partition: Partition) -> None:
    """Merge two surfaces where one with no more parameters fits both."""
    surfaces, inliers = partition.surfaces, partition.inliers()
    kept = [True] * len(surfaces)
    for large, small in combinations(np.argsort([-len(indices) for indices in inliers]), 2):
        if not (kept[large] and kept[small]):
            continue
        of_small = partition.points_mm[subsample(inliers[small], MOST_POINTS // 2)]
        if rms_mm(surfaces[large], of_small) > MERGE_SIGMAS * partition.noise_mm:
            continue
        both = np.vstack([partition.points_mm[subsample(inliers[large], MOST_POINTS // 2)], of_small])
        joint = partition.select(both, surfaces[large])
        most_dof = max(surfaces[large].dof, surfaces[small].dof)
        if joint and joint.dof <= most_dof and leaves_only_noise(joint, both, partition.noise_mm):
            surfaces[large], partition.labels[inliers[small]], kept[small] = joint, large, False
            inliers[large] = np.flatnonzero(partition.labels == large)
    partition.keep(kept)
