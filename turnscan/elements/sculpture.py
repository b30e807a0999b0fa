"""Triangles through points of a closed surface, by Boissonnat's sculpture of their Delaunay tetrahedra.

The triangles cannot cross, since they are sides of tetrahedra that do not overlap, and every cut leaves one body
without holes. So a crease or a knob that is finer than the points' spacing is rounded off, and stops nothing.
"""

import heapq
import itertools

import numpy as np
from scipy.spatial import Delaunay

OPPOSITE = np.array([(1, 2, 3), (0, 3, 2), (0, 1, 3), (0, 2, 1)])  # each corner's far side; outward if right-handed
JOGGLE = 1e-7  # of the extent; points of an exact sphere have no one triangulation


def sculpted(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """(F, 3) triangles, counter-clockwise about the outward `normals`. A point may be left out."""
    points = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    points += np.random.default_rng(0).normal(0, JOGGLE, points.shape)
    hull = Delaunay(points)
    edges = points[hull.simplices[:, 1:]] - points[hull.simplices[:, :1]]
    to_centre = np.linalg.solve(edges, np.sum(edges**2, axis=2, keepdims=True) / 2)[..., 0]  # of the circumsphere
    from_corners = to_centre[:, None] - np.pad(edges, ((0, 0), (1, 0), (0, 0)))
    outside = np.sum(from_corners * normals[hull.simplices], axis=(1, 2))
    removed = _carve(hull.simplices.tolist(), hull.neighbors.tolist(), outside.tolist())
    body, corner = np.nonzero(~removed[:-1, None] & removed[hull.neighbors])
    triangles = hull.simplices[body[:, None], OPPOSITE[corner]]
    return np.where(np.linalg.det(edges[body])[:, None] > 0, triangles, triangles[:, ::-1])


def _carve(corners: list[list[int]], neighbours: list[list[int]], outside: list[float]) -> np.ndarray:
    """Which tetrahedra are removed, the furthest outside first. One more entry, for neighbour -1, is the outside.

    One may be removed if the corner or edge that its inner sides share is not yet on the surface.
    """
    removed, exposed, queue = [False] * len(corners) + [True], set[frozenset[int]](), list[tuple[float, int]]()

    def uncover(at: int, side: int) -> None:
        triangle = corners[at][:side] + corners[at][side + 1 :]
        exposed.update(frozenset(part) for size in (1, 2, 3) for part in itertools.combinations(triangle, size))
        if outside[at] > 0:
            heapq.heappush(queue, (-outside[at], at))

    for at, side in np.argwhere(np.array(neighbours) < 0).tolist():
        uncover(at, side)
    while queue:
        at = heapq.heappop(queue)[1]
        shared = frozenset(
            corner for corner, beyond in zip(corners[at], neighbours[at], strict=True) if removed[beyond]
        )
        if not removed[at] and shared not in exposed:
            removed[at] = True
            for beyond in neighbours[at]:
                if not removed[beyond]:
                    uncover(beyond, neighbours[beyond].index(at))
    return np.array(removed)
