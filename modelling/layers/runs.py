"""Put a layer's points in order, as loops and open runs."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

NEIGHBOURS = 10
FEWEST = 5  # points in a run
WIDTH_SIGMAS = 8.0  # how far a point may lie beside its run
LONGEST_LINK = 1.5  # times the usual distance to the last of the NEIGHBOURS. A longer link would join two runs


@dataclass(frozen=True, eq=False)
class Run:
    indices: np.ndarray  # into the layer's points, in order
    closed: bool


def find_runs(points_mm: np.ndarray, noise_mm: float) -> list[Run]:
    """Each run is the longest path in a tree that spans near neighbours, with the points that lie close beside it."""
    runs: list[Run] = []
    pending = [np.arange(len(points_mm))]
    while pending:
        indices = pending.pop()
        if len(indices) < FEWEST:
            continue
        tree, longest_link = _spanning_tree(points_mm[indices], noise_mm)
        count, pieces = sparse.csgraph.connected_components(tree, directed=False)
        for piece in np.flatnonzero(np.bincount(pieces, minlength=count) >= FEWEST):
            inside = np.flatnonzero(pieces == piece)
            path = _longest_path(tree, inside)
            spine = points_mm[indices[path]]
            order, beside = _order_along(spine, points_mm[indices[inside]], WIDTH_SIGMAS * noise_mm)
            closed = len(path) > 2 * FEWEST and np.hypot(*(spine[0] - spine[-1])) <= longest_link
            runs.append(Run(indices[inside[order]], bool(closed)))
            pending.append(indices[inside[~beside]])
    return runs


def _spanning_tree(points_mm: np.ndarray, noise_mm: float) -> tuple[sparse.csr_array, float]:
    count, wanted = len(points_mm), min(NEIGHBOURS, len(points_mm) - 1)
    lengths, neighbours = (found[:, 1:] for found in KDTree(points_mm).query(points_mm, wanted + 1))
    longest_link = max(LONGEST_LINK * float(np.median(lengths[:, -1])), WIDTH_SIGMAS * noise_mm)
    weights = np.where(lengths <= longest_link, lengths + 1e-9, 0)
    graph = sparse.csr_array((weights.ravel(), neighbours.ravel(), np.arange(count + 1) * wanted), shape=(count, count))
    graph.eliminate_zeros()
    return sparse.csgraph.minimum_spanning_tree(graph), longest_link


def _longest_path(tree: sparse.csr_array, inside: np.ndarray) -> np.ndarray:
    start = inside[np.argmax(sparse.csgraph.dijkstra(tree, directed=False, indices=inside[0])[inside])]
    lengths, previous = sparse.csgraph.dijkstra(tree, directed=False, indices=start, return_predecessors=True)
    path, previous = [inside[np.argmax(lengths[inside])]], previous.tolist()
    while path[-1] != start:
        path.append(previous[path[-1]])
    return np.array(path)


def _order_along(spine_mm: np.ndarray, points_mm: np.ndarray, width_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """The points within `width_mm` of the spine, in its order; and a mask of them."""
    if len(spine_mm) > 1:
        width_mm = max(width_mm, float(np.median(np.hypot(*np.diff(spine_mm, axis=0).T))))
    distances, nearest = KDTree(spine_mm).query(points_mm)
    order = np.argsort(nearest, kind="stable")
    return order[distances[order] <= width_mm], distances <= width_mm
