"""Rational B-spline surfaces (Dimas et al., equation 10)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from modelling.nurbs.basis import Basis, sparse_rows
from modelling.nurbs.curve import Curve
from modelling.nurbs.kernels import TERMS, at_points, on_grid, rational_functions
from modelling.vectors import bounds, cross, dot, unit


@dataclass(frozen=True, eq=False)
class Surface:
    """A surface over [0, 1] x [0, 1]. On a skin u runs round the sections, v along, and Su x Sv points outwards.

    Parameters outside the square are wrapped in a periodic direction, and clipped in a clamped one.
    """

    u: Basis
    v: Basis
    points: np.ndarray  # (u.count, v.count, 3) control points, not multiplied by their weights
    weights: np.ndarray  # (u.count, v.count), positive

    def __post_init__(self) -> None:
        if self.weights.shape != (self.u.count, self.v.count) or self.points.shape != (*self.weights.shape, 3):
            raise ValueError(f"These bases take {self.u.count} x {self.v.count} control points and weights.")

    @staticmethod
    def from_homogeneous(u: Basis, v: Basis, net: np.ndarray) -> "Surface":
        return Surface(u, v, net[..., :3] / net[..., 3:], net[..., 3])

    @cached_property
    def homogeneous(self) -> np.ndarray:
        """The weighted control points, with the weight as a fourth coordinate."""
        return np.ascontiguousarray(np.dstack([self.points * self.weights[..., None], self.weights]), float)

    @cached_property
    def extents(self) -> np.ndarray:
        """Of the control net, along x, y and z."""
        low, high = bounds(self.points)
        return high - low

    @cached_property
    def poles(self) -> tuple[bool, bool]:
        """Whether the edges v = 0 and v = 1 each collapse to a point."""
        spread = np.ptp(self.points[:, [0, -1]], axis=0).max(axis=1)
        first, last = spread <= 1e-9 * self.extents.max()
        return bool(first and not self.v.periodic), bool(last and not self.v.periodic)

    @property
    def closed(self) -> bool:
        """Whether the surface bounds a solid."""
        return self.u.periodic and (self.v.periodic or all(self.poles))

    def at(self, uv: np.ndarray) -> np.ndarray:
        """The (N, 3) points at (N, 2) parameters."""
        return self.derivatives(uv, order=0)[0]

    def derivatives(self, uv: np.ndarray, order: int = 1) -> list[np.ndarray]:
        """At (N, 2) parameters: S; with order 1 also Su, Sv; with order 2 also Suu, Suv, Svv. Each is (N, 3)."""
        terms = np.empty((TERMS[order], len(uv), 3))
        at_points(self.homogeneous, self.u.pieces, self.v.pieces, np.array(uv, float, order="C"), order, terms)
        return list(terms)

    def grid(self, u: ArrayLike, v: ArrayLike, order: int = 0) -> list[np.ndarray]:
        """As `derivatives`, at every pair of these u and v. Each is (len(u), len(v), 3)."""
        net, (columns, in_v) = self.homogeneous.reshape(self.u.count, -1), self.v.local(v, order)
        curves = np.array([self.u.matrix(u, k) @ net for k in range(order + 1)]).reshape(order + 1, -1, self.v.count, 4)
        terms = np.empty((TERMS[order], curves.shape[1], len(columns), 3))
        on_grid(curves, columns, in_v, terms)
        return list(terms)

    def normals(self, uv: np.ndarray) -> np.ndarray:
        """Unit Su x Sv at (N, 2) parameters. At a pole it is the limit along the meridian."""
        return self.tangent_planes(uv)[1]

    def tangent_planes(self, uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points and the normals, for the price of the normals."""
        v = uv[:, 1] if self.v.periodic else np.clip(uv[:, 1], 1e-7, 1 - 1e-7)
        points, along_u, along_v = self.derivatives(np.c_[uv[:, 0], v])
        return points, unit(cross(along_u, along_v))

    def matrix(self, uv: np.ndarray) -> sparse.csr_array:
        """The rational basis R at (N, 2) parameters: `R @ points.reshape(-1, 3)` is `at(uv)`.

        Every row stores exactly (u.degree + 1) * (v.degree + 1) entries.
        """
        weights = np.ascontiguousarray(self.weights, float)
        columns, values = rational_functions(weights, *self.u.local(uv[:, 0]), *self.v.local(uv[:, 1]))
        return sparse_rows(columns, values, weights.size)

    @property
    def greville(self) -> np.ndarray:
        """The (u.count, v.count, 2) parameters that belong to the control points."""
        return np.stack(np.meshgrid(self.u.greville, self.v.greville, indexing="ij"), axis=-1)

    def section(self, v: float) -> Curve:
        """The curve at one v (equations 23 and 24)."""
        return Curve.from_homogeneous(self.u, self.v.matrix([v]).toarray()[0] @ self.homogeneous)

    def on(self, u: Basis, v: Basis) -> "Surface":
        """The same surface on bases that hold its own: with more knots, a higher degree, or clamped."""
        net = self.v.transfer(v) @ np.tensordot(self.u.transfer(u), self.homogeneous, axes=1)
        return Surface.from_homogeneous(u, v, net)

    def reversed(self) -> "Surface":
        """The same shape with v running backwards, which turns the normal over."""
        v = Basis.through(1 - self.v.inner, degree=self.v.degree, periodic=self.v.periodic, seam=self.v.seam)
        order = (len(self.v.knots) - self.v.degree - 2 - np.arange(v.count)) % v.count
        order = (order - self.v.seam + 1) % v.count if v.periodic else order
        return Surface(self.u, v, self.points[:, order], self.weights[:, order])


def parameter_rates(along_u: np.ndarray, along_v: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """(2, N) the change of u and v for a unit step in (N, 3) directions, projected onto the tangent planes."""
    crossed = cross(along_u, along_v)
    rates = [dot(cross(directions, along_v), crossed), dot(cross(along_u, directions), crossed)]
    return rates / (dot(crossed, crossed) + 1e-30)
