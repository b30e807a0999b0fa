"""The dominant surface of a roughly marked region, as a rational Bézier patch (Sekita et al.)."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial.transform import Rotation

from modelling.nurbs.basis import Basis
from modelling.nurbs.surface import Surface
from modelling.ranges.bezier import feet, improve, spanning
from modelling.ranges.grid import Grid, natural_grid
from modelling.ranges.least_median import NEIGHBOURS, local_patches
from modelling.ranges.monomials import monomials
from modelling.ranges.morphology import Raster
from modelling.ranges.splines import graph
from modelling.robust import consensus, robust_scale

_SEARCH_POINTS, _FIT_POINTS = 1500, 2500
_TRIALS = 200
_DILATION = 4  # m5 of equation 16, in nodes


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
    misfit_mm = _least_median(points_mm, grid, degree)
    floor_mm = 0.01 * float(grid.step_mm.min())  # exact data have no noise to go by
    limit_mm = np.inf
    for _ in range(3):  # equation 9, then again without the background, which inflates the median
        limit_mm = max(2.5 * robust_scale(misfit_mm[np.abs(misfit_mm) <= limit_mm]), floor_mm)
    inliers = raster.main_part(np.abs(misfit_mm) <= limit_mm)

    surface = _polynomial(points_mm[inliers], degree)
    for _ in range(12):  # section 3.3
        surface = improve(surface, _some(points_mm[raster.core(inliers)]), rounds=25)
        surface = spanning(surface, _some(points_mm[inliers]), margin=0.08)
        distances_mm, heights_mm = _distances(surface, points_mm, raster, inliers)
        limit_mm = max(min(3.5 * robust_scale(distances_mm[inliers]), 1.4 * limit_mm), floor_mm)
        before, inliers = inliers, raster.main_part(np.abs(distances_mm) <= limit_mm)
        if np.sum(before != inliers) <= 0.003 * inliers.sum():
            break
    inliers = _without_background(points_mm, raster, inliers, heights_mm)

    chosen = _some(points_mm[inliers])
    surface = spanning(improve(surface, chosen, rounds=40), chosen, margin=0.02)
    polynomial = improve(_polynomial(chosen, degree), chosen, rational=False, rounds=25)
    polynomial_rms_mm = float(np.sqrt((feet(polynomial, chosen)[1] ** 2).sum(axis=1).mean()))
    return Patch(surface, inliers, _distances(surface, points_mm, raster, inliers)[0], polynomial_rms_mm)


def _least_median(points_mm: np.ndarray, grid: Grid, degree: int) -> np.ndarray:
    """Each point's height over the polynomial patch with the least median of squares (section 3.1, steps 1 to 3).

    A patch through a few noisy points is wild, so each trial is refitted twice to its better half before it is judged.
    """
    few = _some(points_mm, _SEARCH_POINTS)
    design, z = _design(few, grid, degree), few[:, 2] - few[:, 2].mean()

    def fit(chosen: np.ndarray) -> np.ndarray:
        for _ in range(4):
            rows = design[chosen]
            heights = np.linalg.solve(rows.T @ rows + 1e-10 * np.eye(rows.shape[1]), rows.T @ z[chosen])
            chosen = np.argpartition(np.abs(design @ heights - z), len(z) // 2)[: len(z) // 2 + 1]
        return heights

    best = consensus(
        fit, lambda heights: design @ heights - z, count=len(z), sample_size=design.shape[1], trials=_TRIALS * degree
    )
    return points_mm[:, 2] - few[:, 2].mean() - _design(points_mm, grid, degree) @ best.model


def _design(points_mm: np.ndarray, grid: Grid, degree: int) -> np.ndarray:
    """The Bernstein polynomials at uniform parameters, which run over the grid."""
    basis = Basis.uniform(degree + 1, degree=degree)
    return graph(basis, basis, grid, np.zeros((degree + 1, degree + 1))).matrix(grid.parameters(points_mm)).toarray()


def _polynomial(points_mm: np.ndarray, degree: int) -> Surface:
    """The least-squares patch with weights of 1 (equation 11).

    Its edges follow the directions of most and least bending, since only so can it become an exact cylinder.
    """
    centre = points_mm.mean(axis=0)
    few = _some(points_mm) - centre
    *_, xx, xy, yy = np.linalg.lstsq(monomials(few[:, :2], 2), few[:, 2])[0]
    turn = Rotation.from_euler("z", np.arctan2(xy, xx - yy) / 2).as_matrix()
    few, turned = few @ turn, (points_mm - centre) @ turn
    box, basis = Grid.over(turned, np.ptp(turned[:, :2], axis=0)), Basis.uniform(degree + 1, degree=degree)
    heights = np.linalg.lstsq(_design(few, box, degree), few[:, 2], rcond=1e-4)[0]
    patch = graph(basis, basis, box, heights.reshape(degree + 1, degree + 1))
    return replace(patch, points=centre + patch.points @ turn.T)


def _without_background(
    points_mm: np.ndarray, raster: Raster, inliers: np.ndarray, heights_mm: np.ndarray
) -> np.ndarray:
    """Where the patch dives through the background, give each point of the rim to the nearer of the two."""
    rim, kept = np.flatnonzero(inliers & ~raster.core(inliers)), inliers.copy()
    if len(rim) and np.sum(~inliers) >= NEIGHBOURS:
        background = local_patches(points_mm[~inliers], points_mm[rim, :2])
        kept[rim] = np.abs(heights_mm[rim]) <= np.abs(points_mm[rim, 2] - background.coefficients[:, 0])
    return kept


def _distances(surface: Surface, points_mm: np.ndarray, raster: Raster, inliers: np.ndarray) -> np.ndarray:
    """Distances along the normal, and along z, in the dilated region (equation 16), so that the patch can grow."""
    reach = max(_DILATION, round(0.03 * np.sqrt(inliers.sum())))
    tried = raster.dilated(inliers, reach)
    uv, gaps = feet(surface, points_mm[tried])
    normals, lengths = surface.normals(uv), np.linalg.norm(gaps, axis=1)
    along = (gaps * normals).sum(axis=1)
    along = np.where(lengths < reach * raster.grid.step_mm.max(), along, np.copysign(lengths, along))
    distances_mm = np.full((2, len(points_mm)), np.nan)
    distances_mm[:, tried] = along, along / np.maximum(normals[:, 2], 0.05)
    return distances_mm


def _some(points_mm: np.ndarray, count: int = _FIT_POINTS) -> np.ndarray:
    return points_mm[np.random.default_rng(0).permutation(len(points_mm))[:count]]
