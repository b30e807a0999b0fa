"""The dominant surface of a roughly marked region, as a rational Bézier patch (Sekita et al.)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from modelling.nurbs.basis import Basis
from modelling.nurbs.surface import Surface
from modelling.ranges.bezier import optimise, project, spanning
from modelling.ranges.grid import HeightGrid, natural_grid
from modelling.ranges.least_median import NEIGHBOURS, local_patches
from modelling.ranges.monomials import monomials
from modelling.ranges.morphology import Raster
from modelling.ranges.splines import graph
from modelling.robust import consensus, robust_scale

_SEARCH_POINTS, _FIT_POINTS = 1500, 2500  # that stand for the rest, for speed
_LEAST_LIMIT = 0.01  # grid steps: the inlier limit for exact data, which have no noise to go by

# The start (section 3.1).
_TRIALS = 200  # for each degree
_CONCENTRATION_STEPS = 4  # fits of a trial: to its sample, and then each to the better half of the points
_START_SIGMAS = 2.5  # equation 9
_START_ROUNDS = 3  # of that equation: the later ones leave out the background, which inflates the median
_RANK_CUTOFF = 1e-4  # of the largest singular value, for a corner of the patch that has no points

# Growing (section 3.3).
_GROWTH_ROUNDS = 12
_GROWTH_SIGMAS = 3.5  # the inlier limit
_MOST_LIMIT_GROWTH = 1.4  # times a round, so that a patch that touches the background does not take it in
_CONVERGED = 0.003  # of the inliers: growth ends once fewer change
_DILATION, _DILATION_SIDES = 4, 0.03  # m5 of equation 16: nodes, or this share of the region's side if that is more
_GROWTH_MARGIN, _FINAL_MARGIN = 0.08, 0.02  # of its parameters' range: how far the patch extends past its inliers
_STEPS, _FINAL_STEPS = 25, 40  # of the optimisation
_LEAST_NORMAL_Z = 0.05  # bounds the distance along z from a nearly vertical patch


@dataclass(frozen=True, eq=False)
class Patch:
    surface: Surface
    inliers: np.ndarray  # (N,)
    distances_mm: np.ndarray  # (N,) signed; NaN for points too far from the inliers to be tried
    polynomial_rms_mm: float  # what the same fit leaves with all weights 1


def extract_patch(points_mm: np.ndarray, *, degree: int = 2) -> Patch:
    """The surface that more than half of the points lie on, if there is one, and its largest connected part."""
    grid = natural_grid(points_mm)
    raster = Raster(grid, points_mm)
    least_mm = _LEAST_LIMIT * float(grid.step_mm.min())
    residuals_mm = _least_median(points_mm, grid, degree)
    limit_mm = _start_limit_mm(residuals_mm, least_mm)
    inliers = raster.main_part(np.abs(residuals_mm) <= limit_mm)

    surface = _polynomial(points_mm[inliers], degree)
    for _ in range(_GROWTH_ROUNDS):
        surface = optimise(surface, _subsample(points_mm[raster.interior(inliers)]), rounds=_STEPS)
        surface = spanning(surface, _subsample(points_mm[inliers]), margin=_GROWTH_MARGIN)
        distances_mm, heights_mm = _distances(surface, points_mm, raster, inliers)
        limit_mm = max(
            min(_GROWTH_SIGMAS * robust_scale(distances_mm[inliers]), _MOST_LIMIT_GROWTH * limit_mm), least_mm
        )
        before, inliers = inliers, raster.main_part(np.abs(distances_mm) <= limit_mm)
        if np.sum(before != inliers) <= _CONVERGED * inliers.sum():
            break
    inliers = _without_background(points_mm, raster, inliers, heights_mm)

    chosen = _subsample(points_mm[inliers])
    surface = spanning(optimise(surface, chosen, rounds=_FINAL_STEPS), chosen, margin=_FINAL_MARGIN)
    polynomial = optimise(_polynomial(chosen, degree), chosen, rational=False, rounds=_STEPS)
    polynomial_rms_mm = float(np.sqrt((project(polynomial, chosen)[1] ** 2).sum(axis=1).mean()))
    return Patch(surface, inliers, _distances(surface, points_mm, raster, inliers)[0], polynomial_rms_mm)


def _start_limit_mm(residuals_mm: np.ndarray, least_mm: float) -> float:
    limit_mm = np.inf
    for _ in range(_START_ROUNDS):
        limit_mm = max(_START_SIGMAS * robust_scale(residuals_mm[np.abs(residuals_mm) <= limit_mm]), least_mm)
    return limit_mm


def _least_median(points_mm: np.ndarray, grid: HeightGrid, degree: int) -> np.ndarray:
    """Each point's height over the polynomial patch with the least median of squares (section 3.1, steps 1 to 3).

    A patch through a few noisy points is unstable, so each trial is refitted to its better half before it is scored.
    """
    few = _subsample(points_mm, _SEARCH_POINTS)
    design, z = _design(few, grid, degree), few[:, 2] - few[:, 2].mean()

    def fit(chosen: np.ndarray) -> np.ndarray:
        for _ in range(_CONCENTRATION_STEPS):
            rows = design[chosen]
            heights = np.linalg.solve(rows.T @ rows + 1e-10 * np.eye(rows.shape[1]), rows.T @ z[chosen])
            chosen = np.argpartition(np.abs(design @ heights - z), len(z) // 2)[: len(z) // 2 + 1]
        return heights

    best = consensus(
        fit, lambda heights: design @ heights - z, count=len(z), sample_size=design.shape[1], trials=_TRIALS * degree
    )
    return points_mm[:, 2] - few[:, 2].mean() - _design(points_mm, grid, degree) @ best.model


def _design(points_mm: np.ndarray, grid: HeightGrid, degree: int) -> np.ndarray:
    """The Bernstein polynomials at uniform parameters, which run over the grid."""
    basis = Basis.uniform(degree + 1, degree=degree)
    return graph(basis, basis, grid, np.zeros((degree + 1, degree + 1))).matrix(grid.parameters(points_mm)).toarray()


def _polynomial(points_mm: np.ndarray, degree: int) -> Surface:
    """The least-squares patch with weights of 1 (equation 11).

    Its edges follow the directions of most and least bending, since only so can it become an exact cylinder.
    """
    centre = points_mm.mean(axis=0)
    few = _subsample(points_mm) - centre
    *_, xx, xy, yy = np.linalg.lstsq(monomials(few[:, :2], 2), few[:, 2])[0]
    rotation = Rotation.from_euler("z", np.arctan2(xy, xx - yy) / 2).as_matrix()
    few, turned = few @ rotation, (points_mm - centre) @ rotation
    box, basis = HeightGrid.over(turned, np.ptp(turned[:, :2], axis=0)), Basis.uniform(degree + 1, degree=degree)
    heights = np.linalg.lstsq(_design(few, box, degree), few[:, 2], rcond=_RANK_CUTOFF)[0]
    patch = graph(basis, basis, box, heights.reshape(degree + 1, degree + 1))
    return replace(patch, points=centre + patch.points @ rotation.T)


def _without_background(
    points_mm: np.ndarray, raster: Raster, inliers: np.ndarray, heights_mm: np.ndarray
) -> np.ndarray:
    """Where the patch crosses the background, give each point of the rim to the nearer of the two."""
    rim, kept = np.flatnonzero(inliers & ~raster.interior(inliers)), inliers.copy()
    if len(rim) and np.sum(~inliers) >= NEIGHBOURS:
        background = local_patches(points_mm[~inliers], points_mm[rim, :2])
        kept[rim] = np.abs(heights_mm[rim]) <= np.abs(points_mm[rim, 2] - background.coefficients[:, 0])
    return kept


def _distances(surface: Surface, points_mm: np.ndarray, raster: Raster, inliers: np.ndarray) -> np.ndarray:
    """Distances along the normal, and along z, in the dilated region (equation 16), so that the patch can grow."""
    reach = max(_DILATION, round(_DILATION_SIDES * np.sqrt(inliers.sum())))
    tried = raster.dilated(inliers, reach)
    uv, offsets = project(surface, points_mm[tried])
    normals, lengths = surface.normals(uv), np.linalg.norm(offsets, axis=1)
    along = (offsets * normals).sum(axis=1)
    along = np.where(lengths < reach * raster.grid.step_mm.max(), along, np.copysign(lengths, along))
    distances_mm = np.full((2, len(points_mm)), np.nan)
    distances_mm[:, tried] = along, along / np.maximum(normals[:, 2], _LEAST_NORMAL_Z)
    return distances_mm


def _subsample(points_mm: np.ndarray, count: int = _FIT_POINTS) -> np.ndarray:
    return points_mm[np.random.default_rng(0).permutation(len(points_mm))[:count]]
