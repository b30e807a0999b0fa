"""Nodes spread evenly over a NURBS surface, closer together where it bends and where that is asked for."""

import numpy as np
from scipy.spatial import KDTree

from modelling.neighbourhoods import group_means
from modelling.nurbs.closest import closest
from modelling.nurbs.measure import curvatures
from modelling.nurbs.surface import Surface
from turnscan.elements.sizes import SizeField

CELLS = 256  # each way, in the surface's parameters
FINEST_SHARE = 1 / 10  # of the size, however sharp a bend
SAMPLES_PER_NODE = 25  # random points of the surface, whose means stand for the centroids of the Voronoi cells
RELAXATIONS, PROJECTION_STEPS = 8, 4  # Lloyd's iterations, and the Newton steps back to the surface in each
DISC_SHARE = 0.72  # of the size; discs this wide, packed at random, leave edges of the size


def spread_nodes(surface: Surface, sizes: SizeField) -> tuple[np.ndarray, np.ndarray]:
    """(N, 3) nodes, and the mean unit normal of the surface around each: Poisson discs, then Lloyd's relaxation."""
    cells = (np.indices((CELLS, CELLS)).reshape(2, -1).T + 0.5) / CELLS
    middles, along_u, along_v = surface.derivatives(cells)
    sizes = sizes.at_most(middles, np.maximum(_least_radii_mm(surface, cells), FINEST_SHARE * sizes.size_mm))
    areas_mm2 = np.linalg.norm(np.cross(along_u, along_v), axis=1) / CELLS**2
    uv = _random_parameters(cells, SAMPLES_PER_NODE * areas_mm2 / sizes.at(middles) ** 2)
    samples = surface.at(uv)
    sizes_mm = sizes.at(samples)

    nodes_uv = uv[_poisson_disc_subset(samples, DISC_SHARE * sizes_mm)]
    weights = sizes_mm**-2  # with the samples' own density, size^-4: then a cell's width goes as the size
    for _ in range(RELAXATIONS):
        used, owners = np.unique(KDTree(surface.at(nodes_uv)).query(samples)[1], return_inverse=True)
        centroids = group_means(samples, owners, weights)
        nodes_uv = closest(surface, centroids, start=nodes_uv[used], steps=PROJECTION_STEPS)
    normals = group_means(surface.normals(uv), owners, weights)
    return surface.at(nodes_uv), normals / np.linalg.norm(normals, axis=1, keepdims=True)


def _least_radii_mm(surface: Surface, uv: np.ndarray) -> np.ndarray:
    """The smaller principal radius of curvature."""
    mean, gaussian = curvatures(surface, uv)
    return 1 / (np.abs(mean) + np.sqrt(np.abs(mean**2 - gaussian)) + 1e-12)


def _random_parameters(cells: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(M, 2) parameters in random order, with about the given fractional count in each cell."""
    totals, random = np.cumsum(counts), np.random.default_rng(0)
    uv = random.permutation(cells[totals.searchsorted(np.arange(totals[-1]))])
    return uv + random.uniform(-0.5, 0.5, uv.shape) / CELLS


def _poisson_disc_subset(points: np.ndarray, radii: np.ndarray) -> list[int]:
    """The points that lie in the disc of no earlier one that was kept."""
    tree, covered, kept = KDTree(points), np.zeros(len(points), bool), []
    for index in range(len(points)):
        if not covered[index]:
            covered[tree.query_ball_point(points[index], radii[index])] = True
            kept.append(index)
    return kept
