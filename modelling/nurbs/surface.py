"""Rational B-spline surfaces (Dimas et al., equation 10)."""

from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from modelling.nurbs.basis import Basis, sparse_rows
from modelling.nurbs.curve import Curve

_ORDERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2))  # in u and v, of S, Su, Sv, Suu, Suv, Svv
_TERMS = (1, 3, 6)  # how many of those there are up to each order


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
    def poles(self) -> tuple[bool, bool]:
        """Whether the edges v = 0 and v = 1 each collapse to a point."""
        spread = np.ptp(self.points[:, [0, -1]], axis=0).max(axis=1)
        first, last = spread <= 1e-9 * np.ptp(self.points, axis=(0, 1)).max()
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
        orders = np.array(_ORDERS[: _TERMS[order]])
        sums = _blend(self.homogeneous, *self.u.local(uv[:, 0], order), *self.v.local(uv[:, 1], order), orders)
        return _quotients(sums)

    def grid(self, u: ArrayLike, v: ArrayLike, order: int = 0) -> list[np.ndarray]:
        """As `derivatives`, at every pair of these u and v. Each is (len(u), len(v), 3)."""
        net = self.homogeneous.reshape(self.u.count, -1)
        columns = [(self.u.matrix(u, k) @ net).reshape(-1, self.v.count, 4).T for k in range(order + 1)]
        rows = [self.v.matrix(v, k).toarray() for k in range(order + 1)]
        return _quotients(np.stack([(rows[j] @ columns[i]).swapaxes(1, 2) for i, j in _ORDERS[: _TERMS[order]]]))

    def normals(self, uv: np.ndarray) -> np.ndarray:
        """Unit Su x Sv at (N, 2) parameters. At a pole it is the limit along the meridian."""
        v = uv[:, 1] if self.v.periodic else np.clip(uv[:, 1], 1e-7, 1 - 1e-7)
        _, along_u, along_v = self.derivatives(np.c_[uv[:, 0], v])
        crossed = np.cross(along_u, along_v)
        return crossed / np.maximum(np.linalg.norm(crossed, axis=1, keepdims=True), 1e-300)

    def matrix(self, uv: np.ndarray) -> sparse.csr_array:
        """The rational basis R at (N, 2) parameters: `R @ points.reshape(-1, 3)` is `at(uv)`.

        Every row stores exactly (u.degree + 1) * (v.degree + 1) entries.
        """
        weights = np.ascontiguousarray(self.weights, float)
        return sparse_rows(*_rational(weights, *self.u.local(uv[:, 0]), *self.v.local(uv[:, 1])), weights.size)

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


def _quotients(sums: np.ndarray) -> list[np.ndarray]:
    """The quotient rule: derivatives [term, coordinate, ...] of the homogeneous surface to the rational one's."""
    a, w = sums[:, :3], sums[:, 3:]
    found = [a[0] / w[0]]
    if len(sums) > 1:
        found += [(a[k] - w[k] * found[0]) / w[0] for k in (1, 2)]
    if len(sums) > 3:
        pairs = {3: (1, 1), 4: (1, 2), 5: (2, 2)}
        found += [(a[k] - w[i] * found[j] - w[j] * found[i] - w[k] * found[0]) / w[0] for k, (i, j) in pairs.items()]
    return [np.moveaxis(term, 0, -1) for term in found]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _blend(
    net: np.ndarray, u_at: np.ndarray, u_basis: np.ndarray, v_at: np.ndarray, v_basis: np.ndarray, orders: np.ndarray
) -> np.ndarray:
    sums = np.empty((len(orders), 4, len(u_at)))
    for n in range(len(u_at)):
        for term in range(len(orders)):
            in_u, in_v = orders[term, 0], orders[term, 1]
            x = y = z = w = 0.0
            for i in range(u_at.shape[1]):
                row = np.uint32(u_at[n, i])  # unsigned indices spare the test for negative ones
                for j in range(v_at.shape[1]):
                    column, share = np.uint32(v_at[n, j]), u_basis[n, in_u, i] * v_basis[n, in_v, j]
                    x += share * net[row, column, 0]
                    y += share * net[row, column, 1]
                    z += share * net[row, column, 2]
                    w += share * net[row, column, 3]
            sums[term, 0, n], sums[term, 1, n], sums[term, 2, n], sums[term, 3, n] = x, y, z, w
    return sums


@numba.njit(cache=True, nogil=True, fastmath=True)
def _rational(
    weights: np.ndarray, u_at: np.ndarray, u_basis: np.ndarray, v_at: np.ndarray, v_basis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    across, along = u_at.shape[1], v_at.shape[1]
    columns, values = np.empty((len(u_at), across * along), np.int32), np.empty((len(u_at), across * along))
    for n in range(len(u_at)):
        total = 0.0
        for i in range(across):
            for j in range(along):
                value = u_basis[n, 0, i] * v_basis[n, 0, j] * weights[u_at[n, i], v_at[n, j]]
                columns[n, i * along + j], values[n, i * along + j] = u_at[n, i] * weights.shape[1] + v_at[n, j], value
                total += value
        for k in range(across * along):
            values[n, k] /= total
    return columns, values
