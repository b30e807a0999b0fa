"""The fast extraction of planes by expanded triangles, with no fitting (Sacchi, chapter 5)."""

import numpy as np

from modelling import compiled
from modelling.regions.mesh import LinkedMesh

MOST_EXPANDING = 0.4  # of the tolerance: only a vertex this near may expand the triangle, lest it tilt (section 5.2.3)


def expand_plane(mesh: LinkedMesh, links: np.ndarray, free: np.ndarray, seed: int, tolerance_mm: float) -> np.ndarray:
    """The free faces that grow from a seed within the tolerance of one plane.

    The plane is that of a reference triangle. When a vertex misses it, the largest triangle yet seen takes its place.
    """
    return _expand(mesh.vertices_mm, mesh.faces, links, free.copy(), seed, tolerance_mm)


@compiled.kernel
def _expand(
    points: np.ndarray, faces: np.ndarray, links: np.ndarray, waiting: np.ndarray, seed: int, tolerance: float
) -> np.ndarray:
    reference = expanded = (faces[seed, 0], faces[seed, 1], faces[seed, 2])
    found, count, done, previous = np.empty(len(faces), np.int64), 1, 0, faces[seed, 0]
    found[0], waiting[seed] = seed, False
    while done < count:
        for face in links[found[done]]:
            if face < 0 or not waiting[face]:
                continue
            vertex = faces[face, 0]
            for corner in faces[face]:
                if (
                    corner != faces[found[done], 0]
                    and corner != faces[found[done], 1]
                    and corner != faces[found[done], 2]
                ):
                    vertex = corner
            if _distance_and_area(points, reference, vertex)[0] > tolerance:
                reference = expanded
            distance = _distance_and_area(points, reference, vertex)[0]
            if distance > tolerance:
                continue
            found[count], waiting[face] = face, False
            count += 1
            if distance <= MOST_EXPANDING * tolerance:
                a, b, c = expanded  # the previous vertex helps out on a regular grid (figure 5.1.3)
                for x, y in ((a, b), (b, c), (c, a), (a, previous), (b, previous), (c, previous)):
                    if (
                        _distance_and_area(points, (x, y, vertex), vertex)[1]
                        > _distance_and_area(points, expanded, vertex)[1]
                    ):
                        expanded = (x, y, vertex)
                previous = vertex
        done += 1
    return found[:count].copy()


@compiled.kernel
def _distance_and_area(points: np.ndarray, triangle: tuple[int, int, int], vertex: int) -> tuple[float, float]:
    """A vertex's distance from a triangle's plane (equation 5.1), and twice the triangle's area."""
    a, b, c = triangle
    height = squares = 0.0
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        normal = (points[b, j] - points[a, j]) * (points[c, k] - points[a, k])
        normal -= (points[b, k] - points[a, k]) * (points[c, j] - points[a, j])
        height += normal * (points[vertex, i] - points[a, i])
        squares += normal * normal
    return (abs(height) / squares**0.5 if squares else np.inf), squares**0.5
