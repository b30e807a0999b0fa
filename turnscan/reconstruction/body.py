"""A closed body with the uncertainty of each part, and its moments, support points, curvatures and convex hull."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import ConvexHull

from modelling.mesh import Mesh
from modelling.nurbs.measure import quadrature
from modelling.nurbs.surface import Surface
from modelling.nurbs.tessellation import tessellate
from modelling.vectors import length

HULL_POINTS = 2500  # vertices that suffice for the convex hull
GOLDEN_RATIO = 0.618034  # its multiples, modulo 1, are evenly spread
AROUND = 0.04  # of the body's size: the neighbourhood that decides whether a place was seen


class Moments(NamedTuple):
    volume_mm3: float
    area_mm2: float
    centroid_mm: np.ndarray
    second_mm5: np.ndarray  # (3, 3) the integral of x xᵀ about the centroid


class Size(NamedTuple):
    """Of a body."""

    mm: float
    sigma: float  # as a share: how far calipers may differ from it, at the right scale


@dataclass(frozen=True, eq=False)
class Body(Mesh):
    """A watertight mesh with outward faces. If it tessellates a NURBS `surface`, that is what is measured."""

    seen: np.ndarray  # (V,) measured rather than filled in
    sigma_mm: (
        np.ndarray
    )  # (V,) standard uncertainty along the normal, correlated all over the seen part, and the unseen
    surface: Surface | None = None
    uv: np.ndarray | None = None  # (V, 2) on the surface
    roughness_mm: float = 0.0  # how far the skin's peaks stand above this smooth body
    outlined: np.ndarray | None = None  # (V,) seen only in outlines, which bridge a hollow

    @staticmethod
    def exact(surface: Surface) -> "Body":
        """A surface that is known everywhere."""
        mesh = tessellate(surface)
        return Body(mesh.vertices_mm, mesh.faces, np.ones(len(mesh.uv), bool), np.zeros(len(mesh.uv)), surface, mesh.uv)

    @cached_property
    def size_mm(self) -> float:
        """The diameter of the ball of the same volume."""
        return float(np.cbrt(6 / np.pi * self.moments.volume_mm3))

    @cached_property
    def moments(self) -> Moments:
        """By the divergence theorem."""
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
        return Moments(volume, float(length(areas).sum()), origin + centroid, second)

    @property
    def volume_sigma_mm3(self) -> float:
        """From the uncertainty of the surface alone. What was seen and what was filled in err independently."""
        return float(np.linalg.norm(np.bincount(self.seen, self.sigma_mm * self.vertex_areas)))

    def support_point(self, direction: np.ndarray) -> tuple[int, np.ndarray]:
        """Where a plate that comes from this direction first touches: the nearest vertex, and the point itself."""
        heights = self.vertices_mm @ direction
        vertex = int(heights.argmax())
        if self.surface is None or self.uv is None:
            return vertex, self.vertices_mm[vertex]
        around = self.uv[self.faces[np.flatnonzero(self.faces.ravel() == vertex) // 3].ravel()] - self.uv[vertex]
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
    def hull_planes(self) -> np.ndarray:
        """(F, 4) the outward unit normal and the offset of each face of the convex hull."""
        sample = self.sample_by_area(np.arange(len(self.vertices_mm)), HULL_POINTS)
        return ConvexHull(self.vertices_mm[sample]).equations

    def sample_by_area(self, vertices: np.ndarray, count: int) -> np.ndarray:
        """Some of these vertices, spread evenly by area."""
        total = np.cumsum(self.vertex_areas[vertices])
        draws = np.arange(count) * GOLDEN_RATIO % 1 * total[-1]
        return vertices[np.unique(np.searchsorted(total, draws))]

    def near(self, vertex: int, share: float) -> np.ndarray:
        """A mask of the vertices within this share of the body's size."""
        return length(self.vertices_mm - self.vertices_mm[vertex]) < share * self.size_mm

    def is_seen_around(self, vertex: int) -> bool:
        """Whether most of the surface near a vertex was seen."""
        near = self.near(vertex, AROUND)
        return bool(self.vertex_areas[near] @ (self.seen[near] - 0.5) > 0)


def frame_about(normal: np.ndarray) -> np.ndarray:
    """Rows of a right-handed frame whose third is this unit vector. `slicing.frame` is a quarter turn from it."""
    first = np.cross(normal, np.eye(3)[np.argmin(abs(normal))])
    first /= np.linalg.norm(first)
    return np.array([first, np.cross(normal, first), normal])
