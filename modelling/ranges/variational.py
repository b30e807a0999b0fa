"""Variational smoothing and the weighted spline (Jain et al., sections 13.7.2 and 13.7.3), by finite differences."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from modelling.ranges.grid import HeightGrid
from modelling.ranges.least_median import Cleaned
from modelling.ranges.splines import HELD_OUT, cross_validated, second_differences
from modelling.robust import INLIER_SIGMAS, robust_scale, tukey_weights

_TRIAL_NODES, _TILE = 15_000, 40  # the width is cross-validated on so many nodes, in squares of this side, for speed
_FINEST_WIDTH = 0.35  # spacings of the points: the first width that is tried
_WIDTH_FACTORS = 1.5 ** np.arange(9)  # times that, in turn

# Conjugate gradients.
_DAMPING = 1e-4  # draws a node that nothing else fixes to its least-median depth
_TOLERANCE = 1e-4  # relative, without smoothing
_NODE_ROUNDS, _FEWEST_ROUNDS, _MOST_ROUNDS = 2e7, 60, 1500  # nodes times rounds bound the time, within these limits

# Steps.
_BEND_SIGMAS, _BEND_SCALES = 1.2, 1.5  # the scale of a smooth bend: times the noise, or the usual bend if that is more
_NEARLY_ALL = 0.99  # of a point's bilinear weights


@dataclass(frozen=True, eq=False)
class _Problem:
    """Equation 13.94 over some nodes, as a correction to the least-median depths."""

    sampling: sparse.csr_array  # from nodes to points
    residuals_mm: np.ndarray  # at the points
    bending: sparse.csr_array  # the stabiliser's matrix
    bent_mm: np.ndarray  # that matrix times the least-median depths

    def solve(self, width: float, used: np.ndarray | slice) -> np.ndarray:
        """The correction that smooths over `width` nodes."""
        sampling = self.sampling[used]
        count, nodes = sampling.shape
        alpha2 = width**4 * count / nodes
        normal = (sampling.T @ sampling + alpha2 * self.bending + _DAMPING * sparse.eye_array(nodes)).tocsr()
        right_side = sampling.T @ self.residuals_mm[used] - alpha2 * self.bent_mm
        rounds = int(np.clip(_NODE_ROUNDS / nodes, _FEWEST_ROUNDS, _MOST_ROUNDS))
        jacobi = sparse.diags_array(1 / normal.diagonal())
        return cg(normal, right_side, rtol=_TOLERANCE / (1 + alpha2), maxiter=rounds, M=jacobi)[0]


def smoothed(
    points_mm: np.ndarray, grid: HeightGrid, cleaned: Cleaned, *, keep_steps: bool, width_mm: float | None = None
) -> tuple[np.ndarray, float]:
    """The depths that balance closeness to the inliers against bending, and the width over which they are smoothed.

    That width is the fourth root of alpha squared, over the density of the points. By default it is cross-validated.
    """
    points_mm, wanted, cell_mm = points_mm[cleaned.inliers], np.isfinite(cleaned.depth_mm), grid.step_mm.mean()
    if width_mm is None:
        trial = _problem(points_mm, grid, cleaned, _some_tiles(wanted), keep_steps=keep_steps)
        held_out = np.random.default_rng(0).random(len(trial.residuals_mm)) < HELD_OUT
        widths = max(1, np.sqrt(wanted.sum() / len(points_mm))) * _FINEST_WIDTH * _WIDTH_FACTORS
        width_mm = cell_mm * cross_validated(
            widths, lambda width: (trial.sampling @ trial.solve(width, ~held_out) - trial.residuals_mm)[held_out]
        )
    depth = cleaned.depth_mm.copy()
    problem = _problem(points_mm, grid, cleaned, wanted, keep_steps=keep_steps)
    depth[wanted] += problem.solve(width_mm / cell_mm, np.s_[:])
    return depth, float(width_mm)


def _problem(
    points_mm: np.ndarray, grid: HeightGrid, cleaned: Cleaned, nodes: np.ndarray, *, keep_steps: bool
) -> _Problem:
    start, outside = cleaned.depth_mm[nodes], ~nodes.ravel()
    sampling, differences = grid.bilinear(points_mm), second_differences(grid.shape)
    within = sampling @ outside < 1e-6
    sampling, z = sampling[within][:, ~outside], points_mm[within, 2]
    differences = differences[abs(differences) @ outside == 0][:, ~outside]
    bends, residuals = differences @ start, z - sampling @ start
    weights = np.ones(len(bends))
    if keep_steps:
        # Equation 13.95 weights by the gradient, which cannot tell a step from a slope, and never reaches zero.
        weights = tukey_weights(bends, max(_BEND_SIGMAS * cleaned.noise_mm, _BEND_SCALES * robust_scale(bends)))
        at_step = abs(differences).T @ (weights == 0) > 0
        between_nodes = sampling.max(axis=1).toarray().ravel() < _NEARLY_ALL
        astride = (
            (sampling @ at_step > _NEARLY_ALL) & between_nodes & (np.abs(residuals) > INLIER_SIGMAS * cleaned.noise_mm)
        )
        sampling, residuals = sampling[~astride], residuals[~astride]
    weighted = differences.T @ sparse.diags_array(weights)
    return _Problem(sampling, residuals, weighted @ differences, weighted @ bends)


def _some_tiles(wanted: np.ndarray) -> np.ndarray:
    """Enough of the grid to choose the smoothing on."""
    rows, columns = np.indices(wanted.shape) // _TILE
    tiles = rows * (columns.max() + 1) + columns
    counts = np.bincount(tiles[wanted])
    order = np.random.default_rng(0).permutation(len(counts))
    return wanted & np.isin(tiles, order[np.cumsum(counts[order]) <= _TRIAL_NODES])
