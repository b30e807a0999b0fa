"""Variational smoothing and the weighted spline (Jain et al., sections 13.7.2 and 13.7.3), by finite differences."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg

from modelling.ranges.grid import Grid
from modelling.ranges.least_median import Cleaned
from modelling.ranges.splines import least_wrong, second_differences
from modelling.robust import robust_scale, tukey_weights

_TRIAL_NODES = 15_000
_TILE = 40


@dataclass(frozen=True, eq=False)
class _Problem:
    """Equation 13.94 over some nodes, as a correction to the least-median depths."""

    sampling: sparse.csr_array  # from nodes to points
    gaps_mm: np.ndarray  # at the points
    bending: sparse.csr_array  # the stabiliser's matrix
    bent_mm: np.ndarray  # that matrix times the least-median depths

    def solve(self, width: float, used: np.ndarray | slice) -> np.ndarray:
        """The correction that smooths over `width` nodes."""
        sampling = self.sampling[used]
        count, nodes = sampling.shape
        alpha2 = width**4 * count / nodes
        normal = (sampling.T @ sampling + alpha2 * self.bending + 1e-4 * sparse.eye_array(nodes)).tocsr()
        pull = sampling.T @ self.gaps_mm[used] - alpha2 * self.bent_mm
        rounds = int(np.clip(2e7 / nodes, 60, 1500))
        return cg(normal, pull, rtol=1e-4 / (1 + alpha2), maxiter=rounds, M=sparse.diags_array(1 / normal.diagonal()))[
            0
        ]


def smoothed(
    points_mm: np.ndarray, grid: Grid, cleaned: Cleaned, *, keep_steps: bool, width_mm: float | None = None
) -> tuple[np.ndarray, float]:
    """The depths that balance closeness to the inliers against bending, and the width over which they are smoothed.

    That width is the fourth root of alpha squared, over the density of the points. By default it is cross-validated.
    """
    points_mm, wanted, cell_mm = points_mm[cleaned.inliers], np.isfinite(cleaned.depth_mm), grid.step_mm.mean()
    if width_mm is None:
        trial = _problem(points_mm, grid, cleaned, _some_tiles(wanted), keep_steps=keep_steps)
        held = np.random.default_rng(0).random(len(trial.gaps_mm)) < 0.2
        widths = max(1, np.sqrt(wanted.sum() / len(points_mm))) * 0.35 * 1.5 ** np.arange(9)
        width_mm = cell_mm * least_wrong(
            widths, lambda width: (trial.sampling @ trial.solve(width, ~held) - trial.gaps_mm)[held]
        )
    depth = cleaned.depth_mm.copy()
    depth[wanted] += _problem(points_mm, grid, cleaned, wanted, keep_steps=keep_steps).solve(
        width_mm / cell_mm, np.s_[:]
    )
    return depth, float(width_mm)


def _problem(points_mm: np.ndarray, grid: Grid, cleaned: Cleaned, nodes: np.ndarray, *, keep_steps: bool) -> _Problem:
    start, outside = cleaned.depth_mm[nodes], ~nodes.ravel()
    sampling, differences = grid.bilinear(points_mm), second_differences(grid.shape)
    within = sampling @ outside < 1e-6
    sampling, z = sampling[within][:, ~outside], points_mm[within, 2]
    differences = differences[abs(differences) @ outside == 0][:, ~outside]
    bends, gaps = differences @ start, z - sampling @ start
    weights = np.ones(len(bends))
    if keep_steps:
        # Equation 13.95 has the gradient, which cannot tell a step from a slope, and never lets go altogether.
        weights = tukey_weights(bends, max(1.2 * cleaned.noise_mm, 1.5 * robust_scale(bends)))
        at_step = abs(differences).T @ (weights == 0) > 0
        astride = (
            (sampling @ at_step > 0.99)
            & (np.abs(gaps) > 3 * cleaned.noise_mm)
            & (sampling.max(axis=1).toarray().ravel() < 0.99)
        )
        sampling, gaps = sampling[~astride], gaps[~astride]
    weighted = differences.T @ sparse.diags_array(weights)
    return _Problem(sampling, gaps, weighted @ differences, weighted @ bends)


def _some_tiles(wanted: np.ndarray) -> np.ndarray:
    """Enough of the grid to choose the smoothing on."""
    rows, columns = np.indices(wanted.shape) // _TILE
    tiles = rows * (columns.max() + 1) + columns
    counts = np.bincount(tiles[wanted])
    order = np.random.default_rng(0).permutation(len(counts))
    return wanted & np.isin(tiles, order[np.cumsum(counts[order]) <= _TRIAL_NODES])
