"""A closed body with what is known of each part of it, and the gauges that can be laid against it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import ConvexHull

from modelling.mesh import Mesh
from modelling.nurbs.measure import quadrature
from modelling.nurbs.surface import Surface
from modelling.nurbs.tessellation import tessellate
from modelling.vectors import length

HULL_POINTS = 2500
RIM_SECTORS = 12


@dataclass(frozen=True, eq=False)
class Hollow:
    bottom: int  # its deepest vertex
    lid_normal: np.ndarray  # of the plane that rests on its shoulders
    depth_mm: float  # square to that plane


@dataclass(frozen=True, eq=False)
class Body(Mesh):
    """A watertight mesh with outward faces. If it tessellates a NURBS `surface`, that is what is measured."""

    seen: np.ndarray  # (V,) measured rather than filled in
    sigma_mm: np.ndarray  # (V,) standard uncertainty along the normal, taken as fully correlated
    surface: Surface | None = None
    uv: np.ndarray | None = None  # (V, 2) on the surface
    roughness_mm: float = 0.0  # how far the skin's peaks stand above this smooth body

    @staticmethod
    def exact(surface: Surface) -> "Body":
        """A surface that is known everywhere."""
        mesh = tessellate(surface)
        return Body(mesh.vertices_mm, mesh.faces, np.ones(len(mesh.uv), bool), np.zeros(len(mesh.uv)), surface, mesh.uv)

    @cached_property
    def size_mm(self) -> float:
        """The diameter of the ball of the same volume."""
        return float(np.cbrt(6 / np.pi * self.moments[0]))

    @cached_property
    def moments(self) -> tuple[float, float, np.ndarray, np.ndarray]:
        """Volume, area, centroid, and the integral of x xᵀ about the centroid, by the divergence theorem."""
        if self.surface:
            points, areas = quadrature(self.surface)
        else:
            points, areas = self.vertices_mm[self.faces.T].mean(axis=0), self.face_areas
        origin = points.mean(axis=0)
        points = points - origin
        flux = np.einsum("ij,ij->i", points, areas)
        volume = float(flux.sum() / 3)
        centroid = flux @ points / (4 * volume)
        second = (points.T * flux) @ points / 5 - volume * np.outer(centroid, centroid)
        return volume, float(length(areas).sum()), origin + centroid, second

    def touch(self, direction: np.ndarray) -> tuple[int, np.ndarray]:
        """Where a plate that comes from this direction first touches: the nearest vertex, and the point itself."""
        heights = self.vertices_mm @ direction
        vertex = int(heights.argmax())
        if self.surface is None or self.uv is None:
            return vertex, self.vertices_mm[vertex]
        around = self.uv[self.faces[np.any(self.faces == vertex, axis=1)].ravel()] - self.uv[vertex]
        around[:, 0] = (around[:, 0] + 0.5) % 1 - 0.5
        u, v = (self.uv[vertex] + np.linspace(-1, 1, 41)[:, None] * abs(around).max(axis=0)).T
        nearby = self.surface.grid(u, v)[0].reshape(-1, 3)
        return vertex, nearby[np.argmax(nearby @ direction)]

    def curvatures(self, point_mm: np.ndarray, normal: np.ndarray, patch_radius_mm: float) -> np.ndarray:
        """The larger and smaller principal curvature of the paraboloid that fits a patch; positive where convex."""
        local = (self.vertices_mm - point_mm) @ frame_about(normal).T
        patch = (length(local) < patch_radius_mm) & (self.normals @ normal > 0)
        (x, y, height), weight = local[patch].T, np.sqrt(self.vertex_areas[patch])
        terms = np.stack([x * x / 2, x * y, y * y / 2, x, y, np.ones_like(x)], axis=1)
        (xx, xy, yy, *_), _, rank, _ = np.linalg.lstsq(terms * weight[:, None], -height * weight)
        return np.linalg.eigvalsh([[xx, xy], [xy, yy]])[::-1] if rank == 6 else np.zeros(2)

    @cached_property
    def _hull(self) -> np.ndarray:
        return ConvexHull(self.vertices_mm[self._sample(np.arange(len(self.vertices_mm)), HULL_POINTS)]).equations

    def _deepest(self, among: np.ndarray) -> tuple[int, np.ndarray]:
        """The vertex that is farthest inside the hull, and the plane of the hull that is nearest to it."""
        sample = self._sample(among, HULL_POINTS // 6)
        above = np.c_[self.vertices_mm[sample], np.ones(len(sample))] @ self._hull.T
        deepest = above.max(axis=1).argmin()
        return int(sample[deepest]), self._hull[above[deepest].argmax()]

    def _sample(self, vertices: np.ndarray, count: int) -> np.ndarray:
        """Some of these vertices, spread evenly by area."""
        total = np.cumsum(self.vertex_areas[vertices])
        draws = np.arange(count) * 0.618034 % 1 * total[-1]
        return vertices[np.unique(np.searchsorted(total, draws))]

    def hollow(self, among: np.ndarray) -> Hollow | None:
        """The place among these vertices that is deepest under the convex hull, if it has a rim all round.

        The neck of a pear and the inner side of a banana are deep too, but they would not hold water.
        """
        if not len(among):
            return None
        rough, _ = self._deepest(among)
        around = length(self.vertices_mm - self.vertices_mm[rough]) < 0.08 * self.size_mm
        bottom, lid = self._deepest(np.flatnonzero(around))
        local = (self.vertices_mm - self.vertices_mm[bottom]) @ frame_about(lid[:3]).T
        apart, depths = length(local), -(self.vertices_mm @ lid[:3] + lid[3])
        near, rim = apart < 0.4 * self.size_mm, np.full(RIM_SECTORS, np.inf)
        sectors = (np.arctan2(local[near, 1], local[near, 0]) / (2 * np.pi) * RIM_SECTORS // 1).astype(int)
        np.minimum.at(rim, sectors, depths[near])
        if depths[bottom] < 0.005 * self.size_mm or rim.max() > 0.7 * depths[bottom]:
            return None
        return Hollow(bottom, lid[:3], float(depths[bottom]))


def frame_about(normal: np.ndarray) -> np.ndarray:
    """Rows of a right-handed frame whose third is this unit vector."""
    first = np.cross(normal, np.eye(3)[np.argmin(abs(normal))])
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first), normal])
