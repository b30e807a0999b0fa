"""Nodes spread evenly over a NURBS surface, closer together where it bends and where that is asked for."""

import numpy as np
from scipy.spatial import KDTree

from modelling.nurbs.closest import closest
from modelling.nurbs.measure import curvatures
from modelling.nurbs.surface import Surface
from turnscan.elements.sizes import Sizes

CELLS = 256  # each way, in the surface's parameters
FINEST_SHARE = 1 / 10  # of the size, however sharp a bend
SAMPLES_PER_NODE = 25
DISC_SHARE = 0.72  # of the size; discs this wide, packed at random, leave edges of the size
RELAXATIONS = 8


def spread_nodes(surface: Surface, sizes: Sizes) -> tuple[np.ndarray, np.ndarray]:
    """(N, 3) nodes, and the mean unit normal of the surface around each: Poisson discs, then Lloyd's relaxation."""
    cells = (np.indices((CELLS, CELLS)).reshape(2, -1).T + 0.5) / CELLS
    middles, along_u, along_v = surface.derivatives(cells)
    mean, gaussian = curvatures(surface, cells)
    radii_mm = 1 / (np.abs(mean) + np.sqrt(np.abs(mean**2 - gaussian)) + 1e-12)
    sizes = sizes.at_most(middles, np.maximum(radii_mm, FINEST_SHARE * sizes.size_mm))

    areas = np.linalg.norm(np.cross(along_u, along_v), axis=1) / CELLS**2
    counts = np.cumsum(SAMPLES_PER_NODE * areas / sizes.at(middles) ** 2)
    random = np.random.default_rng(0)
    uv = random.permutation(cells[counts.searchsorted(np.arange(counts[-1]))])
    uv += random.uniform(-0.5, 0.5, uv.shape) / CELLS
    samples = surface.at(uv)
    sizes_mm = sizes.at(samples)

    nodes_uv = uv[_apart(samples, DISC_SHARE * sizes_mm)]
    weights = sizes_mm**-2  # with the samples' own density, size^-4: then a cell's width goes as the size
    for _ in range(RELAXATIONS):
        used, owners = np.unique(KDTree(surface.at(nodes_uv)).query(samples)[1], return_inverse=True)
        nodes_uv = closest(surface, _means(samples, owners, weights), start=nodes_uv[used], steps=4)
    normals = _means(surface.normals(uv), owners, weights)
    return surface.at(nodes_uv), normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _apart(points: np.ndarray, radii: np.ndarray) -> list[int]:
    """The points that lie in the disc of no earlier one that was kept."""
    tree, covered, kept = KDTree(points), np.zeros(len(points), bool), []
    for index in range(len(points)):
        if not covered[index]:
            covered[tree.query_ball_point(points[index], radii[index])] = True
            kept.append(index)
    return kept


def _means(values: np.ndarray, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
    return np.column_stack([np.bincount(groups, weights * each) / np.bincount(groups, weights) for each in values.T])
