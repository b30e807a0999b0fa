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
    rims = [
        [edge for edge, uses in Counter(edge for piece in pieces for edge in real_edges(piece)).items() if uses == 1]
        for pieces in faces
    ]
    numbers = {edge: number for number, edge in enumerate(dict.fromkeys(edge for rim in rims for edge in rim))}
    vertices: dict[Shape, int] = {}
    ends, curves = [], []
    for edge in numbers:
        first, last = edge.parameter_interval
        curves.append(np.array([tuple(edge.Value(t)) for t in np.linspace(first, last, STATIONS)]))
        tips = sorted(edge.vertices, key=lambda vertex: float(np.linalg.norm(tuple(vertex.p) - curves[-1][0])))
        ends.append([vertices.setdefault(vertex, len(vertices)) for vertex in (tips[0], tips[-1])])
    wings: dict[tuple[int, bool], Wing] = {}
    for face, (rim, triangles) in enumerate(zip(rims, triangles_mm, strict=True)):
        forward = {numbers[edge]: _runs_forward(curves[numbers[edge]], triangles) for edge in rim}
        leaving = {ends[number][not ahead]: number for number, ahead in forward.items()}
        arriving = {ends[number][ahead]: number for number, ahead in forward.items()}
        for number, ahead in forward.items():
            previous, following = arriving.get(ends[number][not ahead]), leaving.get(ends[number][ahead])
            side = ahead != ((number, ahead) in wings)
            wings[number, side] = Wing(
                face, number if previous is None else previous, number if following is None else following
            )
    edges = [
        Edge(
            ends[number][0],
            ends[number][1],
            wings.get((number, True)),
            wings.get((number, False)),
            edge.mass,
            curves[number],
        )
        for edge, number in numbers.items()
    ]
    return np.array([tuple(vertex.p) for vertex in vertices]).reshape(-1, 3), edges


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
