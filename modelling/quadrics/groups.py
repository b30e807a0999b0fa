"""Group the segments of adjacent layers by their coherent properties (Wang et al., section 2)."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial import KDTree

from modelling.layers.conics import LINE, Conic
from modelling.layers.segments import Segment
from modelling.layers.slicing import Layer

COHERENT_SIGMAS = 3.0  # RMS: how far a segment may lie from a curve like that of the next layer
FEWEST_VOTES = 3  # points of a curve that have their nearest on another. Fewer only touch it at an end


def coherent_groups(layers: Sequence[tuple[Layer, list[Segment]]], noise_mm: float) -> list[list[np.ndarray]]:
    """Chains of segments, one a layer, each as indices into the cloud. A chain may still span several surfaces."""
    groups: list[list[np.ndarray]] = []
    below: list[tuple[Conic, np.ndarray, list[np.ndarray]]] = []
    for layer, segments in layers:
        curves = [layer.points_mm[segment.indices] for segment in segments]
        chains: dict[int, list[np.ndarray]] = {}
        taken = set()
        for upper, lower in _nearest_pairs(curves, [points for _, points, _ in below]):
            if upper in chains or lower in taken:
                continue
            conic, points, chain = below[lower]
            if _coherent(conic, curves[upper], noise_mm) or _coherent(segments[upper].conic, points, noise_mm):
                chains[upper] = chain
                taken.add(lower)
        below = []
        for number, segment in enumerate(segments):
            if number not in chains:
                groups.append(chains.setdefault(number, []))
            chains[number].append(layer.indices[segment.indices[1:-1]])  # an end may belong to the next face
            below.append((segment.conic, curves[number], chains[number]))
    return groups


def _nearest_pairs(uppers: list[np.ndarray], lowers: list[np.ndarray]) -> list[tuple[int, int]]:
    """Pairs of curves that lie one above the other, those with the most points in common first."""
    if not uppers or not lowers:
        return []
    upper, lower = (np.repeat(np.arange(len(curves)), list(map(len, curves))) for curves in (uppers, lowers))
    nearest = KDTree(np.concatenate(lowers)).query(np.concatenate(uppers))[1]
    pairs, votes = np.unique(upper * len(lowers) + lower[nearest], return_counts=True)
    return [
        divmod(int(pair), len(lowers)) for pair in pairs[np.argsort(-votes)][: np.count_nonzero(votes >= FEWEST_VOTES)]
    ]


def _coherent(conic: Conic, points_mm: np.ndarray, noise_mm: float) -> bool:
    """Whether the points lie on a parallel line, or on a conic of the same eccentricity and axis direction.

    Parallel sections of a quadric share their terms of the highest degree, so only the lower ones are fitted anew.
    """
    offsets = points_mm - points_mm.mean(axis=0)
    if conic.family == LINE:
        distances = conic.distances_mm(points_mm)
        return bool(distances.std() <= COHERENT_SIGMAS * noise_mm)
    squares = (offsets @ conic.quadratic * offsets).sum(axis=1)
    linear = np.linalg.lstsq(offsets, squares - squares.mean())[0]
    gradients_squared = ((2 * offsets @ conic.quadratic - linear) ** 2).sum(axis=1)
    return bool((squares - offsets @ linear).var() <= (COHERENT_SIGMAS * noise_mm) ** 2 * gradients_squared.mean())
