"""Grow one region from a seed (Sacchi, section 4.2).

The thesis adds one triangle at a time, and refits by minimax with a genetic algorithm. Here each round takes every
triangle that the surface reaches, and refits by least squares, since a minimax fit rests on its worst points.
"""

from dataclasses import dataclass

import numpy as np

from modelling.primitives.fitting import REFIT_STEPS, TRIAL_STEPS, fit, refit, rms_mm
from modelling.primitives.shapes import Cone, Cylinder, Plane, Primitive, Sphere, Torus
from modelling.regions.mesh import LinkedMesh, flood
from modelling.vectors import unit

# Simplest first; but any two rings of vertices also lie on a sphere, so the cylinder and the cone come before it.
KINDS: tuple[type[Primitive], ...] = (Plane, Cylinder, Cone, Sphere, Torus)
MOST_FITTED = 300  # faces that stand for a growing region
LEAST_GAIN = 1.15  # another kind must cover this many times the area, or have this many times smaller residuals
MOST_ROUNDS = 30
CONVERGED = 0.01  # of the faces: growth ends once their number changes by less
MOST_SEED_RMS = 0.5  # of the tolerance. A surface that misses its own seed by more is not grown
MOST_RADIUS = 1000  # times the size of a region. A larger radius only stands in for a flatter kind

# A true face is told from a tile, which only approximates a piece of a smooth shape, in either of two ways.
TRUE_FACE_MEDIAN = 0.2  # of the tolerance: a true face's median distance is less, while a tile uses it all
FEWEST_FOR_MEDIAN = 100  # vertices. Fewer may fit so well by chance
WIDER, MOST_WIDER_GAIN = 3, 1.25  # at so many times the tolerance, a true face gains less than so many times the area


@dataclass(frozen=True, eq=False)
class Region:
    surface: Primitive
    faces: np.ndarray  # indices


@dataclass(frozen=True, eq=False)
class Grower:
    """Grows regions over the free faces of a mesh, at one tolerance."""

    mesh: LinkedMesh
    links: np.ndarray  # (F, 3) the neighbours that no sharp edge cuts off, else -1
    free: np.ndarray  # (F,) the faces that no region holds yet
    tolerance_mm: float

    def area(self, region: Region) -> float:
        return float(self.mesh.areas[region.faces].sum())

    def best(self, patch: np.ndarray, first: type[Primitive]) -> Region | None:
        """The largest region from a patch of faces, and a stable one if there is any.

        Whenever growth stalls, the other kinds try to go on from there.
        """
        tried = (self.grown(kind, patch) for kind in dict.fromkeys([first, *KINDS]))
        region = next((region for region in tried if region), None)
        stages = []
        while region:
            stages.append(region)
            region = self._outgrown(region)
        return next((stage for stage in reversed(stages) if self.is_stable(stage)), stages[-1] if stages else None)

    def grown(self, kind: type[Primitive], faces: np.ndarray) -> Region | None:
        """The region of a kind that spreads from these faces, if it fits them."""
        points, normals = sample_vertices(self.mesh, faces)
        surface = fit(kind, points, normals, steps=TRIAL_STEPS) if len(points) >= fewest_vertices(kind) else None
        if surface is None or rms_mm(surface, points) > MOST_SEED_RMS * self.tolerance_mm:
            return None
        for _ in range(MOST_ROUNDS):
            before, faces = len(faces), self.reached(surface, faces, self.tolerance_mm)
            points = sample_vertices(self.mesh, faces)[0]
            if len(points) < fewest_vertices(kind):
                return None
            if (1 - CONVERGED) * before <= len(faces) <= (1 + CONVERGED) * before:
                break
            surface = refit(surface, points, steps=REFIT_STEPS)
        if kind is Torus and len(np.unique(self.mesh.faces[faces])) >= len(faces):  # a strip fits many tori
            return None
        return Region(surface, faces) if is_plausible(surface, points) else None

    def reached(self, surface: Primitive, faces: np.ndarray, tolerance_mm: float) -> np.ndarray:
        """The free faces, joined to these, whose vertices all lie within the tolerance (equation 4.1)."""
        near = np.abs(surface.distances(self.mesh.vertices_mm)) <= tolerance_mm
        a, b, c = self.mesh.faces.T
        return flood(self.links, self.free & near[a] & near[b] & near[c], faces, len(self.free))

    def is_stable(self, region: Region) -> bool:
        """Whether the region ends because its face does, and not where the tolerance happened to run out."""
        points = sample_vertices(self.mesh, region.faces)[0]
        median_mm = np.median(np.abs(region.surface.distances(points)))
        if len(points) >= FEWEST_FOR_MEDIAN and median_mm < TRUE_FACE_MEDIAN * self.tolerance_mm:
            return True
        wider = self.reached(region.surface, region.faces, WIDER * self.tolerance_mm)
        return bool(self.mesh.areas[wider].sum() <= MOST_WIDER_GAIN * self.area(region))

    def is_enclosed(self, faces: np.ndarray) -> bool:
        """Whether sharp edges bound these faces all round."""
        adjacent = self.links[faces]
        return bool(np.isin(adjacent[adjacent >= 0], faces).all())

    def _outgrown(self, region: Region) -> Region | None:
        """A clearly larger region of a richer kind, from the same faces."""
        for kind in KINDS[1:]:
            if kind.dof > region.surface.dof or (kind is Sphere and type(region.surface) is not Sphere):
                other = self.grown(kind, region.faces)
                if other and self.area(other) > LEAST_GAIN * self.area(region):
                    return other
        return None


def is_plausible(surface: Primitive, points_mm: np.ndarray) -> bool:
    """Whether its radii are positive, and not vast beside the points' extent."""
    if isinstance(surface, Plane | Cone):
        return True
    return bool(surface.sizes.min() > 0 and surface.sizes.max() < MOST_RADIUS * np.ptp(points_mm, axis=0).max())


def fewest_vertices(kind: type[Primitive]) -> int:
    """Fewer would fit a curved surface by chance."""
    return 3 if kind is Plane else 2 * kind.dof


def sample_vertices(mesh: LinkedMesh, faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The vertices of some of the faces, with their normals. On an edge that is the normal of these faces' side."""
    faces = faces[:: -(-len(faces) // MOST_FITTED) or 1]
    vertices, corners = np.unique(mesh.faces[faces].ravel(), return_inverse=True)
    sums = np.column_stack([np.bincount(corners, part.repeat(3)) for part in mesh.face_normals[faces].T])
    return mesh.vertices_mm[vertices], np.where(mesh.on_edge[vertices, None], unit(sums), mesh.normals[vertices])
