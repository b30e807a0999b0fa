"""Depths on a grid that pass through the points, outliers and all (Jain et al., sections 13.6.1 and 13.6.2)."""

import numpy as np
from scipy import ndimage
from scipy.interpolate import LinearNDInterpolator
from scipy.spatial import KDTree

from modelling.ranges.grid import HeightGrid, filled, lattice
from modelling.ranges.monomials import monomials

ON_NODE = 1e-6  # steps: a point this near a node gives it its depth
FEWEST_RIM_POINTS = 1000  # with fewer round the holes, all the points are triangulated
NEIGHBOURS = 8  # twice the four terms of a bilinear patch
DAMPING = (0, 1e-5, 1e-5, 1e-2)  # of the terms 1, x, y and xy, for neighbours that lie nearly on a line


def triangular(points_mm: np.ndarray, grid: HeightGrid) -> np.ndarray:
    """Planes over the Delaunay triangles (equation 13.44); NaN outside them."""
    xy, nodes = points_mm[:, :2] - grid.origin_mm, grid.nodes_mm - grid.origin_mm
    depth, own = np.full(grid.shape, np.nan), grid.nearest(points_mm)
    on_node = np.abs(nodes[own] - xy).max(axis=1) < ON_NODE * grid.step_mm.min()
    depth[own[0][on_node], own[1][on_node]] = points_mm[on_node, 2]
    if (wanted := np.isnan(depth)).any():
        # In a range image only the rims of the holes need triangles.
        near = ndimage.maximum_filter(wanted, 3)[own] | ~on_node
        near |= near.sum() < FEWEST_RIM_POINTS
        depth[wanted] = LinearNDInterpolator(xy[near], points_mm[near, 2])(nodes[wanted])
    return depth


def bilinear(points_mm: np.ndarray, grid: HeightGrid) -> np.ndarray:
    """Equation 13.54 between points that lie on a grid. Between scattered ones, 13.45 fitted to the nearest ones."""
    nodes = grid.nodes_mm.reshape(-1, 2)
    if source := lattice(points_mm):
        depths = filled(source.node_means(points_mm, points_mm[:, 2]))
        return (source.bilinear(nodes) @ depths.ravel()).reshape(grid.shape)
    distances, nearest = KDTree(points_mm[:, :2]).query(nodes, NEIGHBOURS)
    around, radii = points_mm[nearest], distances[:, -1:] + 1e-30
    terms = monomials((around[..., :2] - nodes[:, None]) / radii[..., None], 2)[..., [0, 1, 2, 4]]
    weighted = (terms / ((distances / radii) ** 2 + 1e-6)[..., None]).mT
    damping = np.diag(DAMPING)
    return np.linalg.solve(weighted @ terms + damping, weighted @ around[..., 2:])[:, 0, 0].reshape(grid.shape)
