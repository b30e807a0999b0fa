"""The triangle mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial import cKDTree

from modelling.vectors import cross, dot, length, unit


@dataclass(frozen=True, eq=False)
class Mesh:
    vertices_mm: np.ndarray  # (V, 3)
    faces: np.ndarray  # (F, 3), counter-clockwise from outside

    @cached_property
    def face_areas(self) -> np.ndarray:
        """(F, 3) outward vectors, as long as each face's area."""
        a, b, c = self.vertices_mm.take(self.faces.T, axis=0)
        return cross(b - a, c - a) / 2

    @cached_property
    def vertex_areas(self) -> np.ndarray:
        """(V,) the area that each vertex stands for."""
        return self.to_vertices(length(self.face_areas) / 3)

    @cached_property
    def normals(self) -> np.ndarray:
        """(V, 3) unit and outward, with the faces' areas as weights."""
        sums = np.stack([self.to_vertices(part) for part in self.face_areas.T], axis=1)
        return unit(sums)

    @cached_property
    def plane_offsets_mm(self) -> np.ndarray:
        """(V,) how far each vertex's tangent plane is from the origin."""
        return dot(self.normals, self.vertices_mm)

    @cached_property
    def edges(self) -> np.ndarray:
        """(E, 2) vertex indices: each edge of a closed mesh once."""
        halves = self.faces[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)
        return halves.compress(halves[:, 0] < halves[:, 1], axis=0)

    @property
    def volume_mm3(self) -> float:
        return float(np.sum(self.vertices_mm[self.faces[:, 0]] * self.face_areas) / 3)

    @property
    def area_mm2(self) -> float:
        return float(self.vertex_areas.sum())

    def to_vertices(self, of_faces: np.ndarray) -> np.ndarray:
        """For (F,) values, their sums about each vertex."""
        return np.bincount(self.faces.ravel(), of_faces.repeat(3), len(self.vertices_mm))

    def distance_mm(self, points_mm: np.ndarray) -> np.ndarray:
        """How far (N, 3) points are from the surface: positive outside, negative inside."""
        from trimesh.triangles import closest_point  # slow to import, and a scan does not need it

        triangles = self.vertices_mm[self.faces]
        _, near = cKDTree(triangles.mean(axis=1)).query(points_mm, k=6)
        offsets = np.stack([points_mm - closest_point(triangles[faces], points_mm) for faces in near.T], axis=1)
        best = np.arange(len(near)), np.linalg.norm(offsets, axis=2).argmin(axis=1)
        outside = np.sum(offsets[best] * self.face_areas[near[best]], axis=1) >= 0
        return np.where(outside, 1, -1) * np.linalg.norm(offsets[best], axis=1)

    @staticmethod
    def joined(meshes: Sequence["Mesh"]) -> "Mesh":
        starts = np.cumsum([0, *(len(mesh.vertices_mm) for mesh in meshes)])
        faces = np.vstack([mesh.faces + start for mesh, start in zip(meshes, starts, strict=False)])
        return Mesh(np.vstack([mesh.vertices_mm for mesh in meshes]), faces)

    def shifted(self, by_mm: np.ndarray) -> Self:
        return replace(self, vertices_mm=self.vertices_mm + by_mm)


def grid_faces(index: np.ndarray) -> np.ndarray:
    """Two triangles for each square of a grid of vertex numbers. They face along its first axis cross its second."""
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    return np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)


def proper_faces(faces: np.ndarray) -> np.ndarray:
    """Those with three different vertices."""
    a, b, c = faces.T
    return faces.compress((a != b) & (b != c) & (c != a), axis=0)
