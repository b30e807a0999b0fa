"""A closed surface of six-node triangles: the boundary of a layer."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from modelling.mesh import Mesh
from modelling.nurbs.closest import closest
from modelling.nurbs.surface import Surface
from modelling.vectors import cross, dot, length
from turnscan.elements.nodes import spread_nodes
from turnscan.elements.sculpture import sculpted
from turnscan.elements.sizes import SizeField

TRIANGLE_EDGES = np.array([(0, 1), (1, 2), (2, 0)])  # the corners between which nodes 3 to 5 lie
TURNED_OVER = [0, 2, 1, 5, 4, 3]


@dataclass(frozen=True, eq=False)
class Shell:
    nodes_mm: np.ndarray  # (N, 3): the corners, then the middle of each edge
    triangles: np.ndarray  # (F, 6), counter-clockwise from outside
    edges: np.ndarray  # (E, 2) corners, in the order of their middles

    @staticmethod
    def on(surface: Surface, flat: Mesh) -> "Shell":
        """Triangles whose corners lie on a surface, with the middles of their edges projected onto it."""
        ends = np.sort(flat.faces[:, TRIANGLE_EDGES], axis=2).reshape(-1, 2)
        edges, numbers = np.unique(ends, axis=0, return_inverse=True)
        middles_mm = surface.at(closest(surface, flat.vertices_mm[edges].mean(axis=1)))
        triangles = np.c_[flat.faces, len(flat.vertices_mm) + numbers.reshape(-1, 3)]
        return Shell(np.r_[flat.vertices_mm, middles_mm], triangles, edges)

    @staticmethod
    def over(surface: Surface, sizes: SizeField) -> "Shell":
        nodes_mm, normals = spread_nodes(surface, sizes)
        used, triangles = np.unique(sculpted(nodes_mm, normals), return_inverse=True)
        return Shell.on(surface, Mesh(nodes_mm[used], triangles.reshape(-1, 3)))

    @cached_property
    def flat(self) -> Mesh:
        return Mesh(self.nodes_mm[: -len(self.edges)], self.triangles[:, :3])

    def around(self, hollow: "Shell") -> "Shell":
        """The boundary of the space between this shell and one within it."""
        both, count = (self, hollow), len(self.nodes_mm)
        middle = np.concatenate([np.arange(len(one.nodes_mm)) >= len(one.flat.vertices_mm) for one in both])
        numbers = np.argsort(order := np.argsort(middle, kind="stable"))
        triangles = np.r_[self.triangles, count + hollow.triangles[:, TURNED_OVER]]
        edges = np.r_[self.edges, count + hollow.edges]
        return Shell(np.r_[self.nodes_mm, hollow.nodes_mm][order], numbers[triangles], numbers[edges])

    def straightened(self, middles: np.ndarray | None = None, *, keep: float = 0.0) -> "Shell":
        """With this share of the bulge left at some middle nodes, by default at all."""
        nodes_mm, corners = self.nodes_mm.copy(), len(self.flat.vertices_mm)
        middles = np.arange(corners, len(nodes_mm)) if middles is None else middles
        nodes_mm[middles] += (1 - keep) * (nodes_mm[self.edges[middles - corners]].mean(axis=1) - nodes_mm[middles])
        return replace(self, nodes_mm=nodes_mm)

    def crossed(self) -> np.ndarray:
        """(M, 3) the corners of the flat triangles that pass through another."""
        points, faces = self.flat.vertices_mm, self.flat.faces
        centres = points[faces].mean(axis=1)
        reaches = length(points[faces] - centres[:, None]).max(axis=1)
        near = KDTree(centres).query_ball_point(centres, 2 * reaches)  # the larger of two finds the smaller
        pairs = np.c_[np.repeat(np.arange(len(faces)), [*map(len, near)]), np.concatenate(near)]
        pairs = pairs[length(centres[pairs[:, 0]] - centres[pairs[:, 1]]) < reaches[pairs].sum(axis=1)]
        pairs = np.r_[pairs, pairs[:, ::-1]]
        edges, pairs = faces[pairs[:, 0]][:, TRIANGLE_EDGES].reshape(-1, 2), pairs.repeat(3, axis=0)
        sheets = faces[pairs[:, 1]]
        apart = (edges[:, :, None] != sheets[:, None]).all(axis=(1, 2))
        return faces[np.unique(pairs[apart][_pierces(points[edges[apart]], points[sheets[apart]])])]


def _pierces(segments: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Whether each of (N, 2, 3) segments passes through its one of (N, 3, 3) triangles."""
    a, b, c = (triangles - segments[:, :1]).swapaxes(0, 1)
    along, normals = segments[:, 1] - segments[:, 0], cross(b - a, c - a)
    turns = np.array([dot(along, cross(one, other)) for one, other in ((a, b), (b, c), (c, a))])
    return (dot(a, normals) * dot(a - along, normals) < 0) & ((turns > 0).all(axis=0) | (turns < 0).all(axis=0))
