"""Sacchi's nine-fold evaluation of normals (section 3.2). As in the thesis, a convex surface has negative curvature."""

from dataclasses import dataclass

import numpy as np

from modelling.layers.slicing import frame
from modelling.regions.mesh import LinkedMesh
from modelling.vectors import unit


@dataclass(frozen=True, eq=False)
class Curvature:
    """For each triangle, nine pairs of points with normals: three along its edges, and six from its centre."""

    centres_mm: np.ndarray  # (F, 3) compensated
    normals: np.ndarray  # (F, 3) compensated
    chords_mm: np.ndarray  # (F, 9, 3) from the first point of each pair to the second
    turns: np.ndarray  # (F, 9, 3) from the first normal to the second
    principal: np.ndarray  # (F, 2) the least and the greatest of the nine curvatures (equation 3.10), per mm

    def of_patch(self, faces: np.ndarray) -> np.ndarray:
        """The two principal curvatures, rising, that best explain all the pairs of a nearly flat patch of faces.

        Noise pushes the extremes of nine values apart, however many are averaged. It does not bias this fit.
        On the thesis's Tables 3.1 to 3.9 (whose grid spacing is 0.05, not the printed 0.005) it is as near the truth
        as the thesis, to 0.003.
        """
        tangents = frame(self.normals[faces].sum(axis=0) + 1e-300)[:2].T
        chords, turns = (pairs[faces].reshape(-1, 3) @ tangents for pairs in (self.chords_mm, self.turns))
        shape = -np.linalg.lstsq(chords, turns)[0]
        return np.linalg.eigvalsh(shape + shape.T) / 2


def estimate_curvature(mesh: LinkedMesh) -> Curvature:
    corners = mesh.vertices_mm[mesh.faces]
    interpolated = mesh.normals[mesh.faces]
    weights = mesh.to_vertices(mesh.areas + 1e-300)[mesh.faces, None]
    centres = np.sum(weights * corners, axis=1) / weights.sum(axis=1)  # equation 3.4
    normals = unit(np.sum(weights * interpolated, axis=1))  # 3.5

    def pairs(at_corners: np.ndarray, at_centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """At a border, a pair with a corner stands in for the missing neighbour's."""
        beyond = np.where(mesh.neighbours[..., None] < 0, at_corners, at_centres[mesh.neighbours])
        firsts = np.concatenate([np.roll(at_corners, 1, axis=1), at_centres[:, None].repeat(6, axis=1)], axis=1)
        return firsts, np.concatenate([at_corners, at_corners, beyond], axis=1)

    (p1, p2), (n1, n2) = pairs(corners, centres), pairs(interpolated, normals)
    chords, turns = p2 - p1, n2 - n1
    lengths = np.linalg.norm(chords, axis=2) + 1e-100
    on_surface, interior = turns[:, :3], np.cross(n1[:, 3:], n2[:, 3:])  # equations 3.1 and 3.6
    sizes = np.linalg.norm(np.concatenate([on_surface, interior], axis=1), axis=2) / lengths
    # Equation 3.9 shortens the normals so that they cannot cross. Its inequality is printed the wrong way round.
    convex = np.linalg.norm(chords + lengths[..., None] / 3 * turns, axis=2) > lengths
    values = np.where(convex, -sizes, sizes)
    return Curvature(centres, normals, chords, turns, np.c_[values.min(axis=1), values.max(axis=1)])
