"""Triangles on a surface."""

from dataclasses import dataclass

import numpy as np

from modelling.mesh import Mesh, grid_faces, proper_faces
from modelling.nurbs.surface import Surface
from modelling.vectors import cross, dot, length

TURN = np.radians(12)  # the most that the tangent turns along one edge, on average across the surface


@dataclass(frozen=True, eq=False)
class Tessellation(Mesh):
    """Its vertices lie on the surface, and its faces run counter-clockwise about Su x Sv."""

    uv: np.ndarray  # (V, 2)


def tessellate(surface: Surface, *, edge_mm: float | None = None) -> Tessellation:
    """A mesh with edges of about `edge_mm` (by default 1/115 of the size), and shorter ones where the surface bends.

    A closed surface gives a watertight mesh: the seam's vertices are shared, and each pole is one vertex.
    """
    edge_mm = edge_mm or float(np.linalg.norm(surface.extents)) / 115
    u, v = (np.unique(np.r_[basis.samples(max(2, 64 // basis.count)), 1.0]) for basis in (surface.u, surface.v))
    points = surface.grid(u, v)[0]
    u, v = _spaced(u, points, edge_mm), _spaced(v, points.swapaxes(0, 1), edge_mm)
    return grid_mesh(surface, u[:-1] if surface.u.periodic else u, v[:-1] if surface.v.periodic else v)


def grid_mesh(surface: Surface, u: np.ndarray, v: np.ndarray) -> Tessellation:
    """The mesh on these rising parameters. They run from 0 to 1, and leave out 1 in a periodic direction."""
    index = np.arange(len(u) * len(v)).reshape(len(u), len(v))
    for end, pole in zip((0, -1), surface.poles, strict=True):
        if pole:
            index[:, end] = index[0, end]
    kept, index = np.unique(index, return_inverse=True)
    index = np.pad(index.reshape(len(u), -1), ((0, int(surface.u.periodic)), (0, int(surface.v.periodic))), "wrap")
    faces = proper_faces(grid_faces(index))
    uv = np.stack(np.meshgrid(u, v, indexing="ij"), axis=-1).reshape(-1, 2)
    return Tessellation(surface.grid(u, v)[0].reshape(-1, 3)[kept], faces, uv[kept])


def _spaced(t: np.ndarray, points: np.ndarray, edge_mm: float) -> np.ndarray:
    """Parameters from 0 to 1 at even steps of length or of turning, along the first axis of a grid of points."""
    chords = np.diff(points, axis=0)
    lengths = length(chords)
    sines = length(cross(chords[:-1], chords[1:]))
    angles = np.arctan2(sines, dot(chords[:-1], chords[1:]))
    turns = np.average(angles, axis=1, weights=lengths[1:] + 1e-30)
    steps = np.maximum(lengths.max(axis=1) / edge_mm, np.convolve(turns, [0.5, 0.5]) / TURN)
    total = np.r_[0, np.cumsum(steps)]
    return np.interp(np.linspace(0, total[-1], max(4, int(np.ceil(total[-1]))) + 1), total, t)
