"""Weighted least squares, where each equation joins only unknowns whose numbers lie near each other."""

import numba
import numpy as np
from scipy import linalg, sparse

Term = tuple[sparse.csr_array, np.ndarray, np.ndarray]  # slopes, targets and weights


def least_squares(terms: list[Term], spread: sparse.csr_array) -> np.ndarray:
    """The x for which each term's `slopes @ spread @ x` comes nearest to its targets."""
    slopes, targets, weights = zip(*terms, strict=True)
    design, weight = sparse.vstack(slopes, format="csr") @ spread, np.concatenate(weights)
    starts = design.indptr[:-1][np.diff(design.indptr) > 0]
    width = 1 + np.max(np.maximum.reduceat(design.indices, starts) - np.minimum.reduceat(design.indices, starts))
    band = np.zeros((design.shape[1], width))
    _add_products(design.indptr, design.indices, design.data, weight, band)
    band[:, 0] *= 1 + 1e-12
    right = design.T @ (weight * np.concatenate(targets))
    return linalg.solveh_banded(band.T, right, lower=True, overwrite_ab=True, check_finite=False)


@numba.njit(cache=True, nogil=True)
def _add_products(
    starts: np.ndarray, columns: np.ndarray, values: np.ndarray, weights: np.ndarray, band: np.ndarray
) -> None:
    """The normal matrix, from its diagonal down."""
    for row in range(len(weights)):
        for i in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            weighted = weights[row] * values[i]
            for j in range(i, np.uint32(starts[row + 1])):
                low, high = min(columns[i], columns[j]), max(columns[i], columns[j])
                band[np.uint32(low), np.uint32(high - low)] += weighted * values[j]
