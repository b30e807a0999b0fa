"""Fifteen-node wedges between two shells, and their quality. Nodes are in the order of Abaqus and CalculiX."""

import itertools
import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from modelling.vectors import cross, dot, length, unit
from turnscan.elements.shell import TRIANGLE_EDGES

INNER, OUTER, PILLARS = [0, 1, 2, 6, 7, 8], [3, 4, 5, 9, 10, 11], [12, 13, 14]  # two triangles, and the nodes between
OUTER_SIDE = 1  # S2, counted from 0
LEVELS = np.array([0, 0.5, 1])  # through the thickness, where the Jacobian is a quadratic
FROM_LEVELS = np.array([[1, 0, 0], [-0.5, 2, -0.5], [0, 0, 1]])  # its values there to its Bernstein coefficients


@dataclass(frozen=True, eq=False)
class Wedges:
    """Each is ruled: its three edges through the thickness are straight."""

    inner_mm: np.ndarray  # (W, 6, 3) triangles, counter-clockwise from outside
    outer_mm: np.ndarray

    def jacobians(self) -> np.ndarray:
        """(W, 45) Bernstein coefficients of each element's Jacobian, which lies between them everywhere."""
        values, _, to_bernstein = _quartic_lattice()
        across = values @ (self.outer_mm - self.inner_mm)
        sampled = np.stack([dot(self._areas(level), across) for level in LEVELS], axis=2)
        return (to_bernstein @ sampled @ FROM_LEVELS.T).reshape(len(sampled), len(values) * len(LEVELS))

    def jacobian_ratios(self) -> np.ndarray:
        """A lower bound on each element's least Jacobian over its greatest: 0 or less if inverted."""
        jacobians = self.jacobians()
        return jacobians.min(axis=1) / abs(jacobians).max(axis=1)

    def volumes_mm3(self) -> np.ndarray:
        return self.jacobians().mean(axis=1) / 2

    def areas_mm2(self) -> np.ndarray:
        """Of the outer triangles."""
        return (length(self._areas(1)) @ _quartic_lattice()[2].T).mean(axis=1) / 2

    def thicknesses_mm(self) -> np.ndarray:
        """Each element's mean, square to its outer triangle."""
        values, _, to_bernstein = _quartic_lattice()
        return (dot(unit(self._areas(1)), values @ (self.outer_mm - self.inner_mm)) @ to_bernstein.T).mean(axis=1)

    def shapes(self) -> np.ndarray:
        """The mean ratio of the worse triangle's corners: 1 if equilateral, 0 if flat. A skin is meant to be thin."""
        corners = np.array([self.inner_mm[:, :3], self.outer_mm[:, :3]])
        edges = np.roll(corners, 1, axis=2) - corners
        return (12**0.5 * length(cross(edges[:, :, 0], edges[:, :, 1])) / np.sum(edges**2, axis=(2, 3))).min(axis=0)

    def _areas(self, level: float) -> np.ndarray:
        """(W, 15, 3) the cross product of the two tangents, at a share of the way from the inner triangle."""
        first, second = _quartic_lattice()[1][:, None] @ (self.inner_mm + level * (self.outer_mm - self.inner_mm))
        return cross(first, second)


@cache
def _quartic_lattice() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At the 15 points of a triangle that fix a quartic: the (15, 6) shape functions, their (2, 15, 6) slopes, and
    the matrix that takes a quartic's values there to its Bernstein coefficients."""
    powers = np.array([each for each in itertools.product(range(5), repeat=3) if sum(each) == 4])
    at = powers / 4
    multinomials = [24 / math.prod(map(math.factorial, each)) for each in powers]
    slopes = np.zeros((3, 15, 6))  # by barycentric coordinate
    slopes[range(3), :, range(3)] = 4 * at.T - 1
    for one, other in (TRIANGLE_EDGES.T, TRIANGLE_EDGES.T[::-1]):
        slopes[one, :, range(3, 6)] = 4 * at.T[other]
    values = np.c_[at * (2 * at - 1), 4 * at[:, TRIANGLE_EDGES].prod(axis=2)]
    return values, slopes[1:] - slopes[0], np.linalg.inv(multinomials * np.prod(at[:, None] ** powers, axis=2))
