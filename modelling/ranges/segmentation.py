"""Variable-order surface segmentation (Jain et al., algorithm 13.3)."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from modelling.ranges.curvature import TYPES, surface_types
from modelling.ranges.grid import Grid, filled, lattice, natural_grid
from modelling.ranges.growth import REACH, Growth
from modelling.ranges.least_median import depth_noise, least_median_grid
from modelling.ranges.polynomials import Polynomial

_SPECKLED = 0.04  # the share of spikes and pinholes that growth can get round


@dataclass(frozen=True, eq=False)
class Segmentation:
    polynomials: list[Polynomial]  # the largest region's first
    labels: np.ndarray  # (N,) 0 for no region, else 1 + an index into `polynomials`
    residuals_mm: np.ndarray  # (N,) along z; NaN for no region
    tolerance_mm: float
    grid: Grid
    node_labels: np.ndarray  # on the grid
    types: np.ndarray  # on the grid: keys of `curvature.TYPES`, or 0


def segment(points_mm: np.ndarray, *, tolerance_mm: float | None = None) -> Segmentation:
    """Split one view into regions that a polynomial of order 1 to 4 fits to `tolerance_mm` (rms).

    By default that is 1.5 times the noise, and at least a thousandth of the range of depth.
    """
    noise_mm = depth_noise(points_mm)
    tolerance_mm = tolerance_mm or max(1.5 * noise_mm, 0.001 * float(np.ptp(np.percentile(points_mm[:, 2], [1, 99]))))
    grid, depth_mm = _depths(points_mm, tolerance_mm)
    types = surface_types(depth_mm, grid.step_mm, noise_mm=noise_mm)

    growth = Growth(np.dstack([grid.nodes_mm, depth_mm]), tolerance_mm)
    smooth = _roughness(depth_mm) < tolerance_mm
    for seed in _seeds([smooth & (types == key) for key in TYPES]):
        growth.grow(seed)
    for _ in range(3):  # what is left is too narrow, or too mixed in type, to have had a core
        parts = ndimage.label(growth.free)[0]
        for seed in _seeds(
            [smooth & growth.free & ~growth.tried & (np.bincount(parts.ravel()) >= growth.fewest)[parts]]
        ):
            growth.grow(seed)
    growth.settle_borders()
    growth.merge()
    growth.settle_borders()
    node_labels, polynomials = growth.by_size()

    labels, residuals_mm = node_labels[grid.nearest(points_mm)], np.full(len(points_mm), np.nan)
    for polynomial, own in zip(polynomials, members(labels, len(polynomials)), strict=True):
        residuals_mm[own] = points_mm[own, 2] - polynomial.at(points_mm[own])
    near = np.abs(residuals_mm) <= 1.2 * REACH * tolerance_mm
    return Segmentation(
        polynomials, labels * near, np.where(near, residuals_mm, np.nan), tolerance_mm, grid, node_labels, types
    )


def members(labels: np.ndarray, count: int) -> list[np.ndarray]:
    """The flat indices that bear each label from 1 to `count`."""
    order = np.argsort(labels, axis=None, kind="stable")
    return np.split(order, np.searchsorted(labels.ravel()[order], np.arange(1, count + 1)))[1:]


def _depths(points_mm: np.ndarray, tolerance_mm: float) -> tuple[Grid, np.ndarray]:
    """A range image as it is, unless spikes and pinholes would break its regions up. Else least-median depths."""
    if grid := lattice(points_mm):
        depth_mm = grid.painted(points_mm, points_mm[:, 2])
        known, whole = np.isfinite(depth_mm), filled(depth_mm)
        pinholes = ~known & ndimage.binary_closing(known)
        spikes = np.abs(whole - ndimage.median_filter(whole, 3)) > 2 * REACH * tolerance_mm
        if np.sum(pinholes | (known & spikes)) < _SPECKLED * len(points_mm):
            return grid, depth_mm
    grid = grid or natural_grid(points_mm)
    return grid, least_median_grid(points_mm, grid, grid.covered(points_mm)).depth_mm


def _roughness(depth_mm: np.ndarray) -> np.ndarray:
    """About how far the depths near each node are from a quadratic: no seed can stand on a step."""
    depth_mm, kernel = filled(depth_mm), np.array([-3, 12, 17, 12, -3]) / 35
    fitted = ndimage.correlate1d(ndimage.correlate1d(depth_mm, kernel, 0), kernel, 1)
    return ndimage.uniform_filter(np.abs(depth_mm - fitted), 3)


def _seeds(masks: list[np.ndarray]) -> list[tuple[int, int]]:
    """Steps 4 to 6: shrink each connected part of a mask until only its core is left. The widest come first."""
    depth = sum(ndimage.distance_transform_cdt(np.pad(mask, 1))[1:-1, 1:-1] for mask in masks)
    cores = ndimage.label((depth == ndimage.maximum_filter(depth, 5)) & (np.asarray(depth) >= 2), np.ones((3, 3)))[0]
    nodes = np.flatnonzero(cores)
    nodes = nodes[np.unique(cores.ravel()[nodes], return_index=True)[1]]
    nodes = nodes[np.argsort(-np.ravel(depth)[nodes], kind="stable")]
    return [divmod(int(node), cores.shape[1]) for node in nodes]
