"""Weighted least squares, for problems whose normal matrix is banded."""

import numpy as np
from scipy import linalg, sparse

from modelling import compiled
from modelling.parallel import parallel_map

Term = tuple[sparse.csr_array, np.ndarray, np.ndarray]  # a Jacobian, targets and weights
Rows = tuple[np.ndarray, np.ndarray, np.ndarray]  # a CSR matrix: indptr, indices and data

kernel = compiled.kernel(fastmath={"contract"})


def least_squares(terms: list[Term], expansion: sparse.csr_array) -> np.ndarray:
    """The x for which each term's `jacobian @ expansion @ x` comes nearest to its targets."""
    first, last = (
        end.reduceat(expansion.indices, expansion.indptr[:-1]).astype(np.int32) for end in (np.minimum, np.maximum)
    )
    equations = [_rows(jacobian) for jacobian, _, _ in terms]
    reaches = [_reaches(rows, first, last) for rows in equations]
    count, width = expansion.shape[1], 1 + max(np.max(high - low, initial=0) for low, high in reaches)
    band, right = np.zeros((count, width)), np.zeros(count)

    def add(side: int) -> None:
        """The equations that lie wholly before the middle unknown (-1) or after it (1), or else across it (0)."""
        for rows, (low, high), (_, targets, weights) in zip(equations, reaches, terms, strict=True):
            chosen = np.flatnonzero((low >= middle).astype(int) - (high < middle) == side)
            chosen = chosen[np.argsort(low[chosen])]
            _add_equations(
                rows, chosen, _rows(expansion), np.array(targets, float), np.array(weights, float), band, right
            )

    middle = np.median(reaches[0][0])
    parallel_map(add, (-1, 1))  # they share no entry
    add(0)
    band[:, 0] *= 1 + 1e-12
    return linalg.solveh_banded(band.T, right, lower=True, overwrite_ab=True, check_finite=False)


def _rows(matrix: sparse.csr_array) -> Rows:
    return np.asarray(matrix.indptr, np.int32), np.asarray(matrix.indices, np.int32), np.asarray(matrix.data, float)


@kernel
def _reaches(rows: Rows, first: np.ndarray, last: np.ndarray) -> np.ndarray:
    """(2, N) the first and the last unknown of each equation, given those of each column."""
    starts, columns, _ = rows
    reaches = np.empty((2, len(starts) - 1), np.int32)
    for row in range(len(starts) - 1):
        low, high = len(first), 0
        for at in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            low, high = min(low, first[np.uint32(columns[at])]), max(high, last[np.uint32(columns[at])])
        reaches[0, row], reaches[1, row] = low, high
    return reaches


@kernel
def _add_equations(
    rows: Rows,
    chosen: np.ndarray,
    expansion: Rows,
    targets: np.ndarray,
    weights: np.ndarray,
    band: np.ndarray,
    right: np.ndarray,
) -> None:
    """Accumulate some equations of one term into the lower band of the normal matrix, and into the right-hand side."""
    unknowns, slopes = np.empty(len(right), np.uint32), np.zeros(len(right))
    listed_in = np.full(len(right), -1)
    for row in chosen:
        count = 0
        for at in range(np.uint32(rows[0][row]), np.uint32(rows[0][row + 1])):
            column = np.uint32(rows[1][at])
            for k in range(np.uint32(expansion[0][column]), np.uint32(expansion[0][column + 1])):
                unknown = np.uint32(expansion[1][k])
                if listed_in[unknown] != row:
                    listed_in[unknown], slopes[unknown], unknowns[count] = row, 0.0, unknown
                    count += 1
                slopes[unknown] += rows[2][at] * expansion[2][k]
        for i in range(count):
            one = unknowns[i]
            weighted = weights[row] * slopes[one]
            right[one] += weighted * targets[row]
            for j in range(np.uint32(i), np.uint32(count)):
                other = unknowns[j]
                low, high = min(one, other), max(one, other)
                band[low, np.uint32(high - low)] += weighted * slopes[other]
