"""The noise and the normals of a cloud, from the neighbourhoods of its points."""

from itertools import combinations_with_replacement

import numpy as np
from scipy.spatial import KDTree

PROBES = 300  # places where the noise is measured
LEAST_WIDTH_SIGMAS = 5  # a patch's spread along the surface. In a narrower one the fit absorbs the noise
MOST_NEIGHBOURS, MOST_PATCH_SHARE = 400, 1 / 8  # points, and of the cloud: a larger patch would span several faces
WALL_RATIO = 5  # patches that scatter so many times less about two sheets than about one span a thin wall
WALL_ROUNDS = 3  # of assigning the points to the two sheets
POINTS_PER_TERM = 4  # with fewer, a patch may look smooth, or fit two sheets, by chance
SMOOTHEST_QUANTILE = 0.1  # of the patches: so many are taken to cross no edge
MOST_OVER_SMOOTHEST = 4  # times their variance
CHANCE_RATIO = 2  # Fisher's F: noise alone lets further terms explain this much in fewer than one patch in ten


def subsample(values: np.ndarray, most: int) -> np.ndarray:
    """At most so many of the rows, chosen at random with a fixed seed, in their order."""
    if len(values) <= most:
        return values
    return values[np.sort(np.random.default_rng(0).choice(len(values), most, replace=False))]


def local_normals(points_mm: np.ndarray, neighbours: int) -> np.ndarray:
    """(N, 3), of either sign."""
    around = points_mm[KDTree(points_mm).query(points_mm, min(neighbours, len(points_mm)))[1]]
    around -= around.mean(axis=1, keepdims=True)
    return np.linalg.eigh(around.mT @ around)[1][:, :, 0]


def roughness_mm(points_mm: np.ndarray, neighbours: int, probes: int = PROBES) -> float:
    """The usual RMS distance of (N, 2) or (N, 3) points from a parabola or paraboloid through their neighbours.

    A patch must be much wider than the noise to show it, so it grows until it is.
    """
    tree, places = KDTree(points_mm), subsample(points_mm, probes)
    while True:
        around = points_mm[tree.query(places, min(neighbours, len(points_mm)))[1]]
        around -= around.mean(axis=1, keepdims=True)
        local = around @ np.linalg.eigh(around.mT @ around)[1]
        terms = np.linalg.qr(monomials(local[..., 1:], 2))[0]
        noise = min(_scatter_mm(local[..., :1], terms), _scatter_between_edges_mm(local, terms))
        if WALL_RATIO * (each_side := _scatter_of_two_mm(local[..., :1], terms)) < noise:
            noise = each_side
        wide_enough = np.median(local[..., -1].std(axis=1)) >= LEAST_WIDTH_SIGMAS * noise
        if wide_enough or neighbours >= min(int(MOST_PATCH_SHARE * len(points_mm)), MOST_NEIGHBOURS):
            return float(noise)
        neighbours *= 2


def _residuals(values: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Of (P, K, 1) values, from their fit by (P, K, T) orthonormal terms."""
    return values - terms @ (terms.mT @ values)


def _scatter_mm(heights_mm: np.ndarray, terms: np.ndarray) -> float:
    """The median over the patches; but where most of them cross an edge, no more than twice that of the smoothest."""
    smoothest, usual = np.quantile((_residuals(heights_mm, terms) ** 2).sum(axis=1), [SMOOTHEST_QUANTILE, 0.5])
    squares = (
        min(usual, MOST_OVER_SMOOTHEST * smoothest) if terms.shape[1] >= POINTS_PER_TERM * terms.shape[2] else usual
    )
    return _sigma_mm(squares, terms)


def _scatter_between_edges_mm(local_mm: np.ndarray, terms: np.ndarray) -> float:
    """The median over the patches that cross no edge. On a part with many small faces, those are the fewer.

    A patch that is rough because its face is noisy still counts: unlike one with an edge, no quartic fits it better.
    """
    if terms.shape[1] < POINTS_PER_TERM * terms.shape[2]:
        return np.inf
    quartic = np.linalg.qr(monomials(local_mm[..., 1:], 4))[0]
    squares, least = ((_residuals(local_mm[..., :1], fit) ** 2).sum(axis=(1, 2)) for fit in (terms, quartic))
    added, left = quartic.shape[2] - terms.shape[2], terms.shape[1] - quartic.shape[2]
    only_noisy = (squares - least) / added <= CHANCE_RATIO * least / left
    smooth = squares <= MOST_OVER_SMOOTHEST * np.quantile(squares, SMOOTHEST_QUANTILE)
    return _sigma_mm(np.median(squares[smooth | only_noisy]), terms)


def _sigma_mm(median_squares_mm2: float, terms: np.ndarray) -> float:
    median_chi_squared = max(terms.shape[1] - terms.shape[2] - 2 / 3, 1)
    return float(np.sqrt(median_squares_mm2 / median_chi_squared))


def _scatter_of_two_mm(heights_mm: np.ndarray, terms: np.ndarray) -> float:
    """About two parallel sheets, since the sides of a thin wall would otherwise pass for one noisy face."""
    if terms.shape[1] < POINTS_PER_TERM * terms.shape[2]:
        return np.inf
    about_one = _residuals(heights_mm, terms)
    sides = np.sign(heights_mm - (heights_mm.min(axis=1, keepdims=True) + heights_mm.max(axis=1, keepdims=True)) / 2)
    for _ in range(WALL_ROUNDS):
        step = _residuals(sides, terms)
        half_mm = (step.mT @ about_one) / (step.mT @ step + 1e-12)
        about_two = about_one - half_mm * step
        sides = np.sign(about_two + half_mm * sides)
    return _scatter_mm(about_two, terms)


def monomials(points: np.ndarray, degree: int) -> np.ndarray:
    """All products of up to `degree` coordinates, along the last axis."""
    homogeneous = np.concatenate([np.ones_like(points[..., :1]), points], axis=-1)
    return homogeneous[..., list(combinations_with_replacement(range(homogeneous.shape[-1]), degree))].prod(axis=-1)
