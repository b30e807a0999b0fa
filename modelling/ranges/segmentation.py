"""Variable-order surface segmentation (Jain et al., algorithm 13.3)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from modelling.layers.slicing import members
from modelling.ranges.curvature import TYPES, surface_types
from modelling.ranges.grid import HeightGrid, filled, lattice, natural_grid
from modelling.ranges.growth import REACH, Growth
from modelling.ranges.least_median import depth_noise, least_median_grid
from modelling.ranges.polynomials import Polynomial

_TOLERANCE_SIGMAS = 1.5  # the default tolerance: a region's RMS residual is the noise, and a little form error
_LEAST_TOLERANCE = 0.001  # of the range of depth, for exact data
_POINT_REACH = 1.2 * REACH  # tolerances. A point is noisier than the node that stands for it
_SPIKE = 2 * REACH  # tolerances from the median of its neighbours
_SPECKLED = 0.04  # the share of spikes and pinholes that growth can get round
_LEFTOVER_ROUNDS = 3  # of seeding where no surface type had a core
_CORE_WIDTH, _LEAST_CORE_DEPTH = 5, 2  # nodes: a core is the deepest in such a square, and lies this far inside


@dataclass(frozen=True, eq=False)
class RangeSegmentation:
    polynomials: list[Polynomial]  # the largest region's first
    labels: np.ndarray  # (N,) 0 for no region, else 1 + an index into `polynomials`
    residuals_mm: np.ndarray  # (N,) along z; NaN for no region
    tolerance_mm: float
    grid: HeightGrid
    node_labels: np.ndarray  # on the grid
    types: np.ndarray  # on the grid: keys of `curvature.TYPES`, or 0


def segment(points_mm: np.ndarray, *, tolerance_mm: float | None = None) -> RangeSegmentation:
    """Split one view into regions that a polynomial of order 1 to 4 fits to `tolerance_mm` (rms).

    By default that is 1.5 times the noise, and at least a thousandth of the range of depth.
    """
    noise_mm = depth_noise(points_mm)
    range_mm = float(np.ptp(np.percentile(points_mm[:, 2], [1, 99])))
    tolerance_mm = tolerance_mm or max(_TOLERANCE_SIGMAS * noise_mm, _LEAST_TOLERANCE * range_mm)
    grid, depth_mm = _depths(points_mm, tolerance_mm)
    types = surface_types(depth_mm, grid.step_mm, noise_mm=noise_mm)
    node_labels, polynomials = _regions(grid, depth_mm, types, tolerance_mm)

    labels, residuals_mm = node_labels[grid.nearest(points_mm)], np.full(len(points_mm), np.nan)
    for polynomial, own in zip(polynomials, members(labels - 1, len(polynomials)), strict=True):
        residuals_mm[own] = points_mm[own, 2] - polynomial.at(points_mm[own])
    near = np.abs(residuals_mm) <= _POINT_REACH * tolerance_mm
    return RangeSegmentation(
        polynomials, labels * near, np.where(near, residuals_mm, np.nan), tolerance_mm, grid, node_labels, types
    )


def _regions(
    grid: HeightGrid, depth_mm: np.ndarray, types: np.ndarray, tolerance_mm: float
) -> tuple[np.ndarray, list[Polynomial]]:
    """Each node's label, and each label's polynomial."""
    growth = Growth(np.dstack([grid.nodes_mm, depth_mm]), tolerance_mm)
    smooth = _roughness(depth_mm) < tolerance_mm
    for seed in _seeds([smooth & (types == key) for key in TYPES]):
        growth.grow(seed)
    for _ in range(_LEFTOVER_ROUNDS):
        parts = ndimage.label(growth.free)[0]
        large = (np.bincount(parts.ravel()) >= growth.fewest)[parts]
        for seed in _seeds([smooth & growth.free & ~growth.tried & large]):
            growth.grow(seed)
    growth.reassign()
    growth.merge()
    growth.reassign()
    return growth.by_size()


def _depths(points_mm: np.ndarray, tolerance_mm: float) -> tuple[HeightGrid, np.ndarray]:
    """A range image as it is, unless spikes and pinholes would break its regions up. Else least-median depths."""
    if grid := lattice(points_mm):
        depth_mm = grid.node_means(points_mm, points_mm[:, 2])
        known, whole = np.isfinite(depth_mm), filled(depth_mm)
        pinholes = ~known & ndimage.binary_closing(known)
        spikes = np.abs(whole - ndimage.median_filter(whole, 3)) > _SPIKE * tolerance_mm
        if np.sum(pinholes | (known & spikes)) < _SPECKLED * len(points_mm):
            return grid, depth_mm
    grid = grid or natural_grid(points_mm)
    return grid, least_median_grid(points_mm, grid, grid.covered(points_mm)).depth_mm


def _roughness(depth_mm: np.ndarray) -> np.ndarray:
    """About how far the depths near each node are from a quadratic: a seed must not lie on a step."""
    depth_mm, kernel = filled(depth_mm), np.array([-3, 12, 17, 12, -3]) / 35  # Savitzky and Golay's, for five nodes
    fitted = ndimage.correlate1d(ndimage.correlate1d(depth_mm, kernel, 0), kernel, 1)
    return ndimage.uniform_filter(np.abs(depth_mm - fitted), 3)


def _seeds(masks: list[np.ndarray]) -> list[tuple[int, int]]:
    """Steps 4 to 6: shrink each connected part of a mask until only its core is left. The widest come first."""
    depth = sum(ndimage.distance_transform_cdt(np.pad(mask, 1))[1:-1, 1:-1] for mask in masks)
    deepest = (depth == ndimage.maximum_filter(depth, _CORE_WIDTH)) & (np.asarray(depth) >= _LEAST_CORE_DEPTH)
    cores = ndimage.label(deepest, np.ones((3, 3)))[0]
    nodes = np.flatnonzero(cores)
    nodes = nodes[np.unique(cores.ravel()[nodes], return_index=True)[1]]
    nodes = nodes[np.argsort(-np.ravel(depth)[nodes], kind="stable")]
    return [divmod(int(node), cores.shape[1]) for node in nodes]
