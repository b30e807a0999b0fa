"""B-spline bases on [0, 1], clamped or periodic (Dimas et al., equation 8)."""

from dataclasses import dataclass
from functools import cache, cached_property
from math import perm

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from modelling.nurbs.kernels import Pieces, basis_functions

INDEX_STEPS = 1024  # of the table that finds a parameter's piece. A power of two, so that no step is rounded

_gauss_rule = cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True, eq=False)
class Basis:
    """`knots` is the full vector, and its domain, from `knots[degree]` to `knots[-degree - 1]`, is [0, 1].

    A periodic vector runs on past both ends, and its last `degree` functions share the first control points.
    """

    degree: int
    knots: np.ndarray
    periodic: bool

    @staticmethod
    def through(inner: ArrayLike, *, degree: int = 3, periodic: bool = False, seam: int = 1) -> "Basis":
        """The basis with these knots strictly between 0 and 1. A periodic one also has `seam` knots at 0."""
        inner = np.sort(np.asarray(inner, float))
        if degree < 1 or (inner.size and not 0 < inner[0] <= inner[-1] < 1):
            raise ValueError("A basis needs a degree of at least 1, and inner knots strictly between 0 and 1.")
        if not periodic:
            return Basis(degree, np.r_[np.zeros(degree + 1), inner, np.ones(degree + 1)], False)
        period = np.r_[0.0, inner, np.ones(seam - 1)]
        turns, places = np.divmod(np.arange(-degree, len(period) + degree + 1), len(period))
        return Basis(degree, period[places] + turns, True)

    @staticmethod
    def uniform(count: int, *, degree: int = 3, periodic: bool = False) -> "Basis":
        """Simple knots for `count` distinct control points (equation 20)."""
        if count <= degree:
            raise ValueError(f"Degree {degree} needs at least {degree + 1} control points.")
        spans = count if periodic else count - degree
        return Basis.through(np.arange(1, spans) / spans, degree=degree, periodic=periodic)

    @property
    def count(self) -> int:
        """The number of distinct control points."""
        return len(self.knots) - self.degree - 1 - (self.degree if self.periodic else 0)

    @property
    def inner(self) -> np.ndarray:
        """The knots strictly between 0 and 1, with their repeats."""
        return self.knots[(self.knots > 0) & (self.knots < 1)]

    @property
    def seam(self) -> int:
        """How many knots lie at 0."""
        return int(np.sum(self.knots == 0))

    @cached_property
    def breaks(self) -> np.ndarray:
        """The ends of the polynomial pieces, from 0 to 1."""
        return np.unique(np.r_[0.0, self.inner, 1.0])

    @cached_property
    def greville(self) -> np.ndarray:
        """The parameter at which each control point has about the most say."""
        means = np.lib.stride_tricks.sliding_window_view(self.knots[1:], self.degree).mean(axis=1)
        return self.inside(means[: self.count])

    def inside(self, t: ArrayLike) -> np.ndarray:
        """Parameters wrapped or clipped into [0, 1]."""
        t = np.asarray(t, float)
        return t - np.floor(t) if self.periodic else np.clip(t, 0.0, 1.0)

    def samples(self, per_span: int) -> np.ndarray:
        """Parameters that cut every piece evenly. They include 1 unless the basis is periodic."""
        steps = np.arange((len(self.breaks) - 1) * per_span + (not self.periodic)) / per_span
        return np.interp(steps, np.arange(len(self.breaks)), self.breaks)

    def quadrature(self, per_span: int) -> tuple[np.ndarray, np.ndarray]:
        """Gauss nodes and weights over [0, 1]."""
        nodes, weights = _gauss_rule(per_span)
        halves = np.diff(self.breaks)[:, None] / 2
        return (self.breaks[:-1, None] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()

    def local(self, t: ArrayLike, order: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The control points in play, (N, degree + 1), and their functions' derivatives, (N, order + 1, degree + 1)."""
        t, size = np.array(t, float).ravel(), self.degree + 1
        columns, values = np.empty((len(t), size), np.int32), np.empty((len(t), order + 1, size))
        basis_functions(self.pieces, t, order, columns, values)
        return columns, values

    def matrix(self, t: ArrayLike, derivative: int = 0) -> sparse.csr_array:
        """The (N, count) values of the functions, or of one of their derivatives."""
        columns, values = self.local(t, derivative)
        return sparse_rows(columns, values[:, derivative], self.count)

    def with_knots(self, extra: ArrayLike) -> "Basis":
        inner = np.r_[self.inner, np.asarray(extra, float)]
        if inner.size and np.unique(inner, return_counts=True)[1].max() > self.degree:
            raise ValueError(f"A knot may stand at most {self.degree} times in a basis of that degree.")
        return Basis.through(inner, degree=self.degree, periodic=self.periodic, seam=self.seam)

    def halved(self) -> "Basis":
        """With a new knot in the middle of every piece."""
        return self.with_knots((self.breaks[:-1] + self.breaks[1:]) / 2)

    def raised(self, degree: int) -> "Basis":
        """The basis of a higher degree that holds this one: every knot is repeated once more for each step."""
        if (steps := degree - self.degree) < 0:
            raise ValueError("A degree can be raised, but not lowered.")
        inner = np.r_[self.inner, np.repeat(self.breaks[1:-1], steps)]
        return Basis.through(inner, degree=degree, periodic=self.periodic, seam=self.seam + steps)

    def clamped(self) -> "Basis":
        """The same pieces, cut open at 0, as CAD formats want them."""
        return Basis.through(self.inner, degree=self.degree)

    def transfer(self, target: "Basis") -> np.ndarray:
        """The (target.count, count) matrix that takes coefficients in this basis to `target`.

        It is a least-squares projection, so it is exact where `target` holds this basis. That makes it knot insertion,
        degree raising and clamping in one.
        """
        alike = target.periodic == self.periodic and target.knots.shape == self.knots.shape
        if alike and np.abs(target.knots - self.knots).max() < 1e-11:
            return np.eye(self.count)
        nodes = target.quadrature(target.degree + 1)[0]
        values = target.matrix(nodes)
        return np.linalg.solve((values.T @ values).toarray(), (values.T @ self.matrix(nodes)).toarray())

    @cached_property
    def pieces(self) -> Pieces:
        """The polynomial pieces, as the kernels take them."""
        starts, size = self.breaks[:-1], self.degree + 1
        columns = np.searchsorted(self.knots, starts, side="right")[:, None] + np.arange(-size, 0)
        taylor = np.zeros((len(starts), 3, size, size))
        functions = taylor[:, 0]
        functions[:, 0, -1] = 1
        for degree in range(1, size):  # Cox and de Boor's recursion, on the coefficients
            low, high = (self.knots[columns[:, None, -degree:] + shift] for shift in (0, degree))
            lower = functions[..., -degree:].copy()
            rising = ((starts[:, None, None] - low) * lower + np.roll(lower, 1, axis=1)) / (high - low)
            functions[..., -degree:] = rising
            functions[..., -degree - 1 : -1] += lower - rising
        for order in (1, 2):
            for power in range(size - order):
                taylor[:, order, power] = perm(power + order, order) * functions[:, power + order]
        index = np.searchsorted(starts, np.linspace(0, 1, INDEX_STEPS + 1), side="right") - 1
        return self.breaks, (columns % self.count).astype(np.int32), taylor, bool(self.periodic), index


def common_basis(bases: list[Basis]) -> Basis:
    """The smallest basis that holds all of these: the highest degree, and the union of the knots."""
    degree = max(basis.degree for basis in bases)
    raised = [basis.raised(degree) for basis in bases]
    knots = [np.round(basis.inner, 12) for basis in raised]  # so that rounding does not make two knots of one
    distinct = np.unique(np.concatenate(knots))
    repeats = np.max([np.sum(own[:, None] == distinct, axis=0) for own in knots], axis=0)
    periodic, seam = all(basis.periodic for basis in bases), max(basis.seam for basis in raised)
    return Basis.through(np.repeat(distinct, repeats), degree=degree, periodic=periodic, seam=seam)


def sparse_rows(columns: np.ndarray, values: np.ndarray, width: int) -> sparse.csr_array:
    """A matrix from (N, k) columns and values."""
    starts = np.arange(0, columns.size + 1, columns.shape[1], dtype=np.int32)
    return sparse.csr_array((values.ravel(), columns.ravel(), starts), shape=(len(columns), width))
