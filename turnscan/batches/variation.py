"""Generalised Procrustes alignment of fruit, their mean shape, and the principal components about it."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh

from turnscan.batches.correspondence import WEIGHTS, aligned, points_of, rms, turned, upside_down

MODES = 3  # principal components that are reported
ROUNDS = 3  # of alignment: to one fruit, and then to the median of all
MAX_SHAPE_DISTANCE = 0.15  # RMS, of the radius: apples are up to 0.07 apart, and an apple is 0.17 or more from a pear
MAX_SIZE_RATIO = 1.5  # in length, which is over three times the volume
MAX_OUTLIER_SHARE = 0.25  # of the fruit may be past those two limits; with more, the batch holds several kinds
OUTLIER_FACTOR = 3.0  # a fruit is odd at this many times the median distance
# A stem axis is suspect if the fruit's shape distance is over this many times the median, and over this share of the
# radius. Another axis replaces it if that leaves less than the last share of the distance.
SUSPECT_FACTOR, SUSPECT_DISTANCE, OTHER_AXIS_GAIN = 1.5, 0.03, 0.5
NO_VARIATION = 1e-5  # of the radius; a mode that is smaller is rounding

_ROOT_WEIGHTS = np.sqrt(WEIGHTS)[:, None]


@dataclass(frozen=True, eq=False)
class Variation:
    mean: np.ndarray  # nodes, with the width along x
    modes: np.ndarray  # (K, ...) the change of the nodes for one standard deviation
    shares: np.ndarray  # (K,) of the variance
    counted: np.ndarray  # (N,) whether each fruit is in the mean
    scores: np.ndarray  # (N, K) in standard deviations
    distances_mm: np.ndarray  # (N,) RMS from the mean
    spread: float  # the most that a counted fruit's shape is from the most typical one's, of the radius

    @property
    def odd(self) -> np.ndarray:
        usual_mm = max(np.median(self.distances_mm), NO_VARIATION * rms(self.mean))
        return ~self.counted | (self.distances_mm > OUTLIER_FACTOR * usual_mm)


def align(fruit: np.ndarray, other_axes: Callable[[int], Iterable[np.ndarray]]) -> np.ndarray:
    """The nodes of N fruit, each turned and perhaps inverted to fit the others. Most keep their stem up.

    A stem axis may have been mistaken. `other_axes` gives a fruit's nodes about the other axes that it might have.
    """
    fruit, inverted = _align_to_median(fruit)
    reference = _typical(fruit)
    fruit = _with_better_axes(fruit, reference, other_axes)
    widest = np.angle(np.sum((points_of(reference)[..., :2] @ [1, 1j]) ** 2 * WEIGHTS)) / 2
    most_inverted = inverted.mean() > 0.5
    for at, nodes in enumerate(fruit):
        fruit[at] = upside_down(turned(nodes, widest)) if most_inverted else turned(nodes, widest)
    return fruit


def _align_to_median(fruit: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The aligned nodes, and which fruit were inverted. The first reference is the fruit of median slenderness."""
    slenderness = [rms(nodes[..., 2:]) / rms(nodes) for nodes in fruit]
    reference = fruit[np.argsort(slenderness)[len(fruit) // 2]]
    fruit, inverted = fruit.copy(), np.zeros(len(fruit), bool)
    for _ in range(ROUNDS):
        for at, nodes in enumerate(fruit):
            fruit[at], other_end = aligned(nodes, reference)
            inverted[at] ^= other_end
        reference = np.median(fruit, axis=0)
    return fruit, inverted


def _with_better_axes(
    fruit: np.ndarray, reference: np.ndarray, other_axes: Callable[[int], Iterable[np.ndarray]]
) -> np.ndarray:
    """Replace each fruit that fits the reference badly by its nodes about another axis, if those fit much better."""
    fruit, distances = fruit.copy(), np.array([_shape_distance(nodes, reference) for nodes in fruit])
    for at in np.flatnonzero(distances > max(SUSPECT_FACTOR * np.median(distances), SUSPECT_DISTANCE)).tolist():
        candidates = [aligned(nodes, reference)[0] for nodes in other_axes(at)]
        theirs = [_shape_distance(nodes, reference) for nodes in candidates]
        if min(theirs, default=np.inf) < OTHER_AXIS_GAIN * distances[at]:
            fruit[at] = candidates[np.argmin(theirs)]
    return fruit


def variation(fruit: np.ndarray) -> Variation | None:
    """Of aligned fruit, without a few outliers of another kind. None if they differ too much to have a mean."""
    typical = _typical(fruit)
    dissimilarity = np.array([_dissimilarity(nodes, typical) for nodes in fruit])
    if np.mean(dissimilarity > 1) > MAX_OUTLIER_SHARE:
        return None
    counted = dissimilarity <= max(1, OUTLIER_FACTOR * np.median(dissimilarity))
    mean = fruit[counted].mean(axis=0, dtype=float)
    offsets = ((fruit - mean.astype(np.float32)) * _ROOT_WEIGHTS).reshape(len(fruit), -1)
    gram = (offsets @ offsets.T).astype(float)
    modes, shares, scores = _principal_components(fruit, counted, mean, gram)
    spread = max(_shape_distance(fruit[at], typical) for at in np.flatnonzero(counted))
    return Variation(mean, modes, shares, counted, scores, np.sqrt(np.diag(gram)), spread)


def _principal_components(
    fruit: np.ndarray, counted: np.ndarray, mean: np.ndarray, gram: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The counted fruit's modes, their shares of the variance, and the scores of all fruit.

    They come from the (N, N) Gram matrix of the offsets from the mean, which is far smaller than their covariance.
    """
    inlier_gram, count = gram[np.ix_(counted, counted)], int(counted.sum())
    eigenvalues, eigenvectors = eigh(inlier_gram, subset_by_index=(max(count - MODES, 1), count - 1))
    kept = np.flatnonzero(eigenvalues > count * (NO_VARIATION * rms(mean)) ** 2)[::-1]
    eigenvalues, loadings = eigenvalues[kept], eigenvectors[:, kept].T
    modes = (loadings.astype(np.float32) @ fruit[counted].reshape(count, -1)).reshape(-1, *mean.shape)
    modes = (modes - loadings.sum(axis=1).reshape(-1, 1, 1, 1) * mean) / np.sqrt(count - 1)
    signs = np.copysign(1, np.sum(modes * mean * _ROOT_WEIGHTS**2, axis=(1, 2, 3)))  # a positive score is larger
    scores = gram[:, counted] @ loadings.T * signs * np.sqrt(count - 1) / eigenvalues
    return modes * signs.reshape(-1, 1, 1, 1), eigenvalues / np.trace(inlier_gram), scores


def _typical(fruit: np.ndarray) -> np.ndarray:
    """The fruit nearest to the median. In a batch of two kinds it is a real fruit, where the median is a blend."""
    median = np.median(fruit, axis=0)
    return min(fruit, key=lambda nodes: rms(nodes - median)).copy()


def _shape_distance(one: np.ndarray, other: np.ndarray) -> float:
    return rms(one / rms(one) - other / rms(other))


def _dissimilarity(one: np.ndarray, other: np.ndarray) -> float:
    """Over 1 where two fruit are not of one kind, by shape or by size."""
    by_size = abs(np.log(rms(one) / rms(other))) / np.log(MAX_SIZE_RATIO)
    return max(_shape_distance(one, other) / MAX_SHAPE_DISTANCE, by_size)
