"""Correct the known mistakes of a greedy search: needless general quadrics, rounded edges and missed narrow faces.

A tile is one of several surfaces that together only approximate another shape.
"""

import numpy as np

from modelling.primitives.quadric import Quadric
from modelling.primitives.shapes import Primitive
from modelling.quadrics.noise import subsample
from modelling.quadrics.partition import FAR_SIGMAS, FEWEST_INLIERS, MOST_SURFACES, Partition
from modelling.quadrics.refinement import reassign, refine
from modelling.quadrics.selection import CHANCE_VARIANCES, FORM_VARIANCE, MOST_TESTED, leaves_only_noise

SMOOTH_RAD = np.radians(20)  # surfaces whose normals differ by less meet without an edge
MOST_EDGELESS = 0.3  # of a true general quadric's border runs on smoothly into another, or into no surface
MOST_TILES = 5  # circular surfaces that may stand in for one general quadric
RETRIALS = 40  # groups that are fitted in search of those
MOST_ROUNDING = 0.05  # of the points lie on one rounded edge
ROUNDING_QUANTILE = 0.95  # of a rounded edge's points lie near the faces on either side
MOST_MISFITTING = 4  # surfaces that fit badly are searched for a narrow face beside them
STRIP_ROUNDS = 3  # of reassignment, since a border moves only by a few neighbours in each


def drop_tiles(partition: Partition) -> None:
    """Drop the general quadrics that run smoothly into each other. Enough of them would cover any shape."""
    labels, normals = partition.labels, np.zeros_like(partition.points_mm)
    for surface, inliers in zip(partition.surfaces, partition.inliers(), strict=True):
        normals[inliers] = surface.normals(partition.points_mm[inliers])
    inside, column = np.nonzero((labels[partition.neighbours] != labels[:, None]) & (labels[:, None] >= 0))
    outside = partition.neighbours[inside, column]
    smooth = meet_smoothly(normals[inside], normals[outside])
    edgeless = (labels[outside] < 0) | (smooth & np.append(partition.general, False)[labels[outside]])
    tiles = (np.bincount(labels[inside], edgeless - MOST_EDGELESS, len(partition.surfaces)) > 0) & partition.general
    if np.count_nonzero(tiles) > 1:
        partition.keep((~tiles).tolist())


def sharpen_edges(partition: Partition) -> None:
    """Drop the narrow faces that only round off an edge, as stereo matching does."""
    kept, inliers = [True] * len(partition.surfaces), partition.inliers()
    for label in np.argsort(list(map(len, inliers))):
        points = partition.points_mm[inliers[label]]
        others = [partition.surfaces[other] for other in partition.adjacent(label, inliers[label]) if kept[other]]
        if len(others) > 1 and len(points) < MOST_ROUNDING * len(partition.labels):
            distances_mm = np.min([np.abs(other.distances(points)) for other in others], axis=0)
            kept[label] = bool(np.quantile(distances_mm, ROUNDING_QUANTILE) > FAR_SIGMAS * partition.noise_mm)
    if not all(kept):
        partition.keep(kept)
        reassign(partition)
        refine(partition)


def without_general(partition: Partition) -> Partition:
    """A copy in which the general quadrics' points are free again, and only circular surfaces may take them."""
    circular = partition.copy()
    circular.keep([not general for general in partition.general])
    circular.circular, circular.trials_left = True, RETRIALS
    circular.most_surfaces = min(len(partition.surfaces) + MOST_TILES * sum(partition.general), MOST_SURFACES)
    return circular


def prefer_circular(partition: Partition, circular: Partition) -> None:
    """Take over what a circular partition found, but keep each general quadric that fits better than its tiles.

    At high noise one hyperbolic cylinder follows a plane and both its fillets, and takes their points first.
    """
    labels, surfaces = circular.labels.copy(), list(circular.surfaces)
    extra_costs, sizes = circular.costs() - partition.costs(), list(map(len, circular.inliers()))
    for surface, inliers in zip(partition.surfaces, partition.inliers(), strict=True):
        if isinstance(surface, Quadric):
            shared = np.bincount(circular.labels[inliers] + 1, minlength=len(sizes) + 1)[1:]
            tiles = np.flatnonzero(2 * shared > sizes)
            allowed = _allowed_extra_cost(surface, [circular.surfaces[tile] for tile in tiles], len(inliers))
            if extra_costs[inliers].sum() > allowed or len(tiles) > MOST_TILES:
                labels[np.isin(labels, tiles)], labels[inliers] = -1, len(surfaces)
                surfaces.append(surface)
    partition.labels, partition.surfaces = labels, surfaces
    partition.drop_small()
    refine(partition)


def _allowed_extra_cost(quadric: Quadric, tiles: list[Primitive], points: int) -> float:
    """In variances: how much worse than a quadric its tiles may fit. The more they are, the better they must fit."""
    if sum(tile.dof for tile in tiles) <= quadric.dof:  # two planes, for example
        return FORM_VARIANCE * points + CHANCE_VARIANCES * (1 if tiles else 2)
    return FORM_VARIANCE * points * (len(tiles) <= 1) + CHANCE_VARIANCES * (2 - len(tiles))


def with_strips(partition: Partition) -> Partition:
    """A copy with a face between surfaces that meet smoothly but fit badly, if that fits better; or else itself.

    Two fillets share out the points of a narrow face between them, which biases both fits.
    """
    trial, inliers = partition.copy(), partition.inliers()
    for one, other in _misfitting_pairs(partition, inliers):
        both = np.append(inliers[one], inliers[other])
        a, b, points = partition.surfaces[one], partition.surfaces[other], partition.points_mm[both]
        near = np.maximum(np.abs(a.distances(points)), np.abs(b.distances(points))) < FAR_SIGMAS * partition.noise_mm
        strip = both[meet_smoothly(a.normals(points), b.normals(points)) & near]
        if len(strip) >= FEWEST_INLIERS and (surface := partition.select(partition.points_mm[strip], near=strip)):
            trial.add(surface, strip)
    if len(trial.surfaces) == len(partition.surfaces):
        return partition
    for _ in range(STRIP_ROUNDS):
        reassign(trial)
    refine(trial)
    gain = partition.costs().sum() - trial.costs().sum()
    return trial if gain > CHANCE_VARIANCES * max(len(trial.surfaces) - len(partition.surfaces), 1) else partition


def _misfitting_pairs(partition: Partition, inliers: list[np.ndarray]) -> list[list[int]]:
    """The labels of adjacent surfaces, of which at least one leaves more than noise."""
    misfitting = [
        label
        for label, (surface, own) in enumerate(zip(partition.surfaces, inliers, strict=True))
        if not leaves_only_noise(surface, partition.points_mm[subsample(own, MOST_TESTED)], partition.noise_mm)
    ]
    pairs = {
        frozenset((one, int(other)))
        for one in misfitting[:MOST_MISFITTING]
        for other in partition.adjacent(one, inliers[one])
    }
    return sorted(map(sorted, pairs))


def meet_smoothly(normals: np.ndarray, others: np.ndarray) -> np.ndarray:
    return np.abs((normals * others).sum(axis=1)) > np.cos(SMOOTH_RAD)
