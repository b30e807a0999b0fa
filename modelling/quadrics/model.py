"""A boundary model as plain values: faces, and winged edges between vertices (Wang et al., section 3)."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from modelling.layers.slicing import members

BATCH = 5000  # points that are compared with all of a surface's triangles at once, to bound the memory
SAG_DISCOUNT = 10  # a distance off a triangle's plane counts this many times less, since a coarse triangle sags


class Bounding(Enum):
    """The ways to bound the surfaces, in the order in which they are tried."""

    NEAR = "extend them a little, and close them"
    FAR = "extend them far, and close them"
    LOOSE = "make nearly tangent ones tangent, and close them"
    BARE = "close them without inferred planes"
    OPEN = "cut them by each other, and leave edges open"
    APART = "end each where its points end"

    @property
    def closed(self) -> bool:
        return self not in (Bounding.OPEN, Bounding.APART)


@dataclass(frozen=True, eq=False)
class Wing:
    """One side of an edge: the face there, and the edges before and after it, anticlockwise round that face."""

    face: int
    previous: int
    next: int


@dataclass(frozen=True, eq=False)
class Edge:
    start: int  # vertex
    end: int
    left: Wing | None  # seen from outside, going from start to end. An open edge lacks one wing
    right: Wing | None
    length_mm: float
    points_mm: np.ndarray  # (n, 3) along it

    @property
    def faces(self) -> list[int]:
        return [wing.face for wing in (self.left, self.right) if wing]


@dataclass(frozen=True, eq=False)
class Face:
    surface: int  # among the recognised surfaces, followed by the inferred planes
    area_mm2: float
    triangles_mm: np.ndarray  # (T, 3, 3), coarse


@dataclass(frozen=True, eq=False)
class Boundary:
    faces: list[Face]
    vertices_mm: np.ndarray
    edges: list[Edge]
    volume_mm3: float | None  # None if the faces do not close

    def label(self, points_mm: np.ndarray, surfaces: np.ndarray) -> np.ndarray:
        """Each point's face, given its surface, which may have several. -1 stays."""
        labels, owners = np.full(len(points_mm), -1), np.array([face.surface for face in self.faces])
        for surface, inliers in enumerate(members(surfaces, surfaces.max() + 1)):
            if len(own := np.flatnonzero(owners == surface)):
                meshes = [self.faces[number].triangles_mm for number in own]
                for chunk in np.array_split(inliers, len(inliers) // BATCH + 1):
                    labels[chunk] = own[containing(meshes, points_mm[chunk])]
        return labels

    @property
    def area_mm2(self) -> float:
        return sum(face.area_mm2 for face in self.faces)

    @property
    def open_edges(self) -> dict[int, Edge]:
        """By their numbers."""
        return {number: edge for number, edge in enumerate(self.edges) if len(edge.faces) < 2}


def containing(triangles: list[np.ndarray], points_mm: np.ndarray) -> np.ndarray:
    """For each point, the number of the (T, 3, 3) mesh that it lies on, or nearest to.

    Each triangle is bounded by five planes: one through each side, and its own plane facing either way.
    """
    if len(triangles) == 1:
        return np.zeros(len(points_mm), int)
    corners = np.concatenate(triangles)
    sides = np.roll(corners, -1, axis=1) - corners
    normals = np.cross(sides[:, 0], sides[:, 1])
    planes = np.concatenate([np.cross(sides, normals[:, None]), normals[:, None], -normals[:, None]], axis=1)
    lengths = np.linalg.norm(planes, axis=2, keepdims=True)
    planes /= lengths + 1e-30
    offsets = (planes * corners[:, [0, 1, 2, 0, 0]]).sum(axis=2) - 1e9 * (
        lengths[..., 0] < 1e-12
    )  # degenerate: never nearest
    outside = np.full((len(corners), len(points_mm)), -np.inf)
    for plane in range(5):
        beyond = planes[:, plane] @ points_mm.T - offsets[:, plane, None]
        np.maximum(outside, beyond if plane < 3 else beyond / SAG_DISCOUNT, out=outside)
    return np.repeat(np.arange(len(triangles)), list(map(len, triangles)))[outside.argmin(axis=0)]
