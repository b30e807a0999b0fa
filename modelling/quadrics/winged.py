"""A boundary model's topology, as a winged-edge structure (Wang et al., section 3)."""

from collections import Counter

import numpy as np

from modelling.quadrics.model import Edge, Wing
from modelling.quadrics.sheets import Shape, real_edges

STATIONS = 17  # along an edge


def winged_edges(faces: list[list[Shape]], triangles_mm: list[np.ndarray]) -> tuple[np.ndarray, list[Edge]]:
    """The (V, 3) vertices and the edges of faces that are each in one or more pieces. A seam is no edge.

    A face's (T, 3, 3) triangles turn anticlockwise, so their sides show which way it runs along an edge.
    """
    borders = [
        [edge for edge, uses in Counter(edge for piece in pieces for edge in real_edges(piece)).items() if uses == 1]
        for pieces in faces
    ]
    numbers = {edge: number for number, edge in enumerate(dict.fromkeys(edge for border in borders for edge in border))}
    curves = [_points_along(edge) for edge in numbers]
    vertices: dict[Shape, int] = {}
    ends = [
        [vertices.setdefault(vertex, len(vertices)) for vertex in _end_vertices(edge, curve[0])]
        for edge, curve in zip(numbers, curves, strict=True)
    ]
    directions = [
        {numbers[edge]: _runs_forward(curves[numbers[edge]], triangles) for edge in border}
        for border, triangles in zip(borders, triangles_mm, strict=True)
    ]
    wings = _wings(directions, ends)
    edges = [
        Edge(start, end, wings.get((number, True)), wings.get((number, False)), edge.mass, curves[number])
        for number, (edge, (start, end)) in enumerate(zip(numbers, ends, strict=True))
    ]
    return np.array([tuple(vertex.p) for vertex in vertices]).reshape(-1, 3), edges


def _points_along(edge: Shape) -> np.ndarray:
    first, last = edge.parameter_interval
    return np.array([tuple(edge.Value(t)) for t in np.linspace(first, last, STATIONS)])


def _end_vertices(edge: Shape, start_mm: np.ndarray) -> tuple[Shape, Shape]:
    """The one at the start, and the other. A closed edge has the same one twice."""
    tips = sorted(edge.vertices, key=lambda vertex: float(np.linalg.norm(tuple(vertex.p) - start_mm)))
    return tips[0], tips[-1]


def _wings(directions: list[dict[int, bool]], ends: list[list[int]]) -> dict[tuple[int, bool], Wing]:
    """By the edge's number and whether it is the left wing. `directions` say if each face runs forward on its edges."""
    wings: dict[tuple[int, bool], Wing] = {}
    for face, forward in enumerate(directions):
        leaving = {ends[number][not ahead]: number for number, ahead in forward.items()}
        arriving = {ends[number][ahead]: number for number, ahead in forward.items()}
        for number, ahead in forward.items():
            previous = arriving.get(ends[number][not ahead], number)
            following = leaving.get(ends[number][ahead], number)
            left = not ahead if (number, ahead) in wings else ahead
            wings[number, left] = Wing(face, previous, following)
    return wings


def _runs_forward(curve_mm: np.ndarray, triangles_mm: np.ndarray) -> bool:
    """Whether the side of a triangle that follows the middle of the curve points the same way."""
    before, middle, after = curve_mm[STATIONS // 2 - 1 : STATIONS // 2 + 2]
    starts = triangles_mm.reshape(-1, 3)
    stops = np.roll(triangles_mm, -1, axis=1).reshape(-1, 3)
    inner = set(map(bytes, np.hstack([stops, starts])))
    outer = np.array([bytes(side) not in inner for side in np.hstack([starts, stops])])
    starts, sides = starts[outer], (stops - starts)[outer]
    along = np.clip(((middle - starts) * sides).sum(axis=1) / ((sides**2).sum(axis=1) + 1e-30), 0, 1)
    nearest = np.argmin(np.linalg.norm(starts + along[:, None] * sides - middle, axis=1))
    return bool(sides[nearest] @ (after - before) > 0)
