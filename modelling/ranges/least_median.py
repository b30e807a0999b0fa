"""Cleaning and gridding by local least median of squares (Jain et al., section 13.6.3).

There is a fit for every few points, so all are made at once on arrays rather than through `robust.consensus`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from modelling.ranges.grid import HeightGrid, evenly_spread, spacing
from modelling.ranges.monomials import monomials
from modelling.robust import INLIER_SIGMAS, robust_scale

NEIGHBOURS = 40  # points in a patch
_RANK = 16  # a little below the median: with 30% outliers in all, a few neighbourhoods hold more than half
_SIGMA_PER_RANK = 2.6  # the noise, over the residual of that rank
_TRIALS = 24  # triples of points
_LEAST_TRIPLE_AREA = 0.02  # twice a triple's area, in square radii of the patch. Less is nearly a line
_REFITS = 3
_DAMPING = (1e-9, 1e-6, 1e-6, 1e-5, 1e-5, 1e-5)  # of each term, for inliers that do not fix a quadratic
_BATCH = 4000  # patches, to bound the memory

_CENTRE_SPACINGS, _SPARSE_SPACINGS = 2, 3  # between the patches' centres; the second in a large cloud, for speed
_LARGE_CLOUD = 100_000  # points
_NEAREST_PATCHES = 4  # that may accept a point
_FAILED_RATIO, _FAILED_PERCENTILE = 2, 95  # a patch so many times noisier than this percentile has fitted outliers
_MOST_EXTRAPOLATED = 1.5  # steps between centres: a quadratic is no guide further into a hole

_NOISE_PATCHES = 1000
_FEWEST_COUNTS, _COUNT_TOLERANCE = 8, 1.01  # so many steps between depths, most this near the least, are quantised
_LEAST_NOISE, _LEAST_NOISE_MM = 1e-5, 1e-6  # of the depths' spread, and besides: exact data need a tolerance too


@dataclass(frozen=True, eq=False)
class LocalQuadratics:
    """Quadratics that each follow the dominant surface near their centre."""

    centres_mm: np.ndarray  # (P, 2)
    coefficients: np.ndarray  # (P, 6), about the centre
    noise_mm: np.ndarray  # (P,)

    def at(self, which: np.ndarray, xy_mm: np.ndarray) -> np.ndarray:
        return (monomials(xy_mm - self.centres_mm[which], 2) * self.coefficients[which]).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Cleaned:
    depth_mm: np.ndarray  # on the grid
    inliers: np.ndarray  # (N,)
    noise_mm: float


def least_median_grid(points_mm: np.ndarray, grid: HeightGrid, wanted: np.ndarray) -> Cleaned:
    """Depths at the `wanted` nodes, and NaN elsewhere.

    An inlier is a point that one of the nearest patches passes through. A node takes the patch of its nearest inlier,
    so a step stays where the points put it.
    """
    spacings = _CENTRE_SPACINGS if len(points_mm) < _LARGE_CLOUD else _SPARSE_SPACINGS
    centres = HeightGrid.over(points_mm, spacings * spacing(points_mm))
    patches = local_patches(points_mm, centres.nodes_mm[np.isfinite(centres.node_means(points_mm, points_mm[:, 2]))])
    inliers, own = _inliers(points_mm, patches)

    nodes, kept = grid.nodes_mm[wanted], points_mm[inliers, :2]
    gaps, nearest = _tree(kept).query(nodes, workers=-1)
    reach = np.minimum(1, _MOST_EXTRAPOLATED * centres.step_mm[0] / np.maximum(gaps, 1e-30))
    depth = np.full(grid.shape, np.nan)
    depth[wanted] = patches.at(own[inliers][nearest], kept[nearest] + reach[:, None] * (nodes - kept[nearest]))
    return Cleaned(depth, inliers, float(np.median(patches.noise_mm)))


def _inliers(points_mm: np.ndarray, patches: LocalQuadratics) -> tuple[np.ndarray, np.ndarray]:
    """Whether a nearby patch passes through each point, and the nearest that does."""
    nearby = _tree(patches.centres_mm).query(points_mm[:, :2], _NEAREST_PATCHES, workers=-1)[1]
    failed = patches.noise_mm > _FAILED_RATIO * np.percentile(patches.noise_mm, _FAILED_PERCENTILE)
    limits_mm = np.where(failed, -1, INLIER_SIGMAS * patches.noise_mm)
    passes = np.array(
        [abs(patches.at(near, points_mm[:, :2]) - points_mm[:, 2]) <= limits_mm[near] for near in nearby.T]
    )
    return passes.max(axis=0), np.choose(passes.argmax(axis=0), nearby.T)


def depth_noise(points_mm: np.ndarray) -> float:
    """The usual standard deviation of z about the surface."""
    centres = np.random.default_rng(0).choice(points_mm[:, :2], _NOISE_PATCHES)
    return float(np.median(local_patches(points_mm, centres).noise_mm))


def local_patches(points_mm: np.ndarray, centres_mm: np.ndarray) -> LocalQuadratics:
    points_mm = evenly_spread(points_mm)  # neighbours on one line would not fix a patch
    tree, fits = _tree(points_mm[:, :2]), []
    for centres in np.array_split(centres_mm, len(centres_mm) // _BATCH + 1):
        distances, neighbours = tree.query(centres, NEIGHBOURS)
        around, radii = points_mm[neighbours], distances[:, -1:] + 1e-30
        terms = monomials((around[..., :2] - centres[:, None]) / radii[..., None], 2)
        coefficients, noise = _refitted(terms, around[..., 2], _least_median_planes(terms[..., :3], around[..., 2]))
        fits.append(np.column_stack([coefficients / radii ** [0, 1, 1, 2, 2, 2], noise]))
    found = np.vstack(fits)
    return LocalQuadratics(centres_mm, found[:, :6], np.maximum(found[:, 6], _rounding_noise(points_mm[:, 2])))


def _rounding_noise(z_mm: np.ndarray) -> float:
    """Depths in whole counts make terraces, each of which a patch fits perfectly."""
    gaps = np.diff(np.unique(z_mm))
    if len(gaps) >= _FEWEST_COUNTS and np.median(gaps) < _COUNT_TOLERANCE * gaps.min():
        return float(gaps.min() / np.sqrt(12))
    return _LEAST_NOISE * robust_scale(z_mm - z_mm.mean()) + _LEAST_NOISE_MM


def _least_median_planes(terms: np.ndarray, z: np.ndarray) -> np.ndarray:
    """Equations 13.55 to 13.57 on some of the triples. Gives the residuals of each neighbourhood's best plane."""
    triples = np.random.default_rng(0).random((_TRIALS, NEIGHBOURS)).argsort(axis=1)[:, :3]
    points = np.dstack([terms[..., 1:], z - z[:, :1]]).astype(np.float32)
    a, b, c = (points[:, corner] for corner in triples.T)
    normals = np.cross(b - a, c - a)
    usable = np.abs(normals[..., 2]) > _LEAST_TRIPLE_AREA
    normals /= np.where(usable, normals[..., 2], 1)[..., None]
    residuals = normals @ points.mT - (normals * a).sum(axis=2, keepdims=True)
    ranked = np.where(usable, np.sort(np.abs(residuals), axis=2)[..., _RANK], np.inf)
    return residuals[np.arange(len(z)), ranked.argmin(axis=1)]


def _refitted(terms: np.ndarray, z: np.ndarray, residuals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Least-squares quadratics on the points near the last fit, and the noise about them."""
    noise = _SIGMA_PER_RANK * np.sort(np.abs(residuals), axis=1)[:, _RANK]
    level = np.take_along_axis(z, np.abs(residuals).argmin(axis=1)[:, None], axis=1)
    damping = np.diag(_DAMPING)
    for _ in range(_REFITS):
        near = np.abs(residuals) <= INLIER_SIGMAS * noise[:, None] + 1e-12
        chosen = (terms * near[..., None]).mT
        coefficients = np.linalg.solve(chosen @ terms + damping, chosen @ (z - level)[..., None])
        residuals = z - level - (terms @ coefficients)[..., 0]
        noise = np.sqrt((residuals**2 * near).sum(axis=1) / np.maximum(near.sum(axis=1) - 6, 1))
    return coefficients[..., 0] + level * [1, 0, 0, 0, 0, 0], noise


def _tree(xy_mm: np.ndarray) -> KDTree:
    return KDTree(xy_mm, balanced_tree=False, compact_nodes=False)
