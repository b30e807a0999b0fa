"""Bivariate polynomials over parts of a grid, of the lowest order that fits (Jain et al., equation 13.99)."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg import solve_triangular

from modelling.nurbs.basis import Basis
from modelling.nurbs.surface import Surface
from modelling.ranges.curvature import DERIVATIVES, classify
from modelling.ranges.monomials import monomials, powers

MAX_ORDER = 4
_POWERS = powers(MAX_ORDER)
_BASES = {order: Basis.uniform(order + 1, degree=order) for order in range(1, MAX_ORDER + 1)}
_FIT_POINTS = 1500


@dataclass(frozen=True, eq=False)
class Polynomial:
    centre_mm: np.ndarray  # x, y
    radius_mm: float
    coefficients: np.ndarray  # [power of x, power of y], of the offset from the centre in radii
    rms_mm: float  # of the heights that it was fitted to

    @property
    def order(self) -> int:
        return len(self.coefficients) - 1

    def at(self, xy_mm: np.ndarray, derivative: tuple[int, int] = (0, 0)) -> np.ndarray:
        x, y = np.moveaxis((xy_mm[..., :2] - self.centre_mm) / self.radius_mm, -1, 0)
        terms = self.coefficients
        for axis, order in enumerate(derivative):
            terms = polynomial.polyder(terms, order, 1 / self.radius_mm, axis) if order else terms
        return polynomial.polyval2d(x, y, terms)

    def on(self, x_mm: np.ndarray, y_mm: np.ndarray) -> np.ndarray:
        """The heights (len(y), len(x)) at every pair."""
        x, y = (
            np.vander((along - centre) / self.radius_mm, self.order + 1, increasing=True)
            for along, centre in zip((x_mm, y_mm), self.centre_mm, strict=True)
        )
        return y @ self.coefficients.T @ x.T

    def usual_type(self, xy_mm: np.ndarray) -> int:
        """The commonest key of `curvature.TYPES` at these places. A bend that hides in the residuals is none."""
        few = xy_mm[:: len(xy_mm) // 300 + 1]
        derivatives = np.array([self.at(few, derivative) for derivative in DERIVATIVES])
        return int(np.bincount(classify(derivatives, zero_per_mm=self.rms_mm / self.radius_mm**2 + 1e-12)).argmax())

    def bezier(self, xy_mm: np.ndarray) -> Surface:
        """The same surface as a Bézier patch, over a small rectangle that holds these places."""
        angles = np.radians(np.arange(0, 90, 10))
        turns = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)
        turned = (xy_mm - self.centre_mm) @ turns
        best = np.ptp(turned, axis=1).prod(axis=1).argmin()
        basis = _BASES[self.order]
        uv = np.dstack(np.meshgrid(basis.greville, basis.greville, indexing="ij"))
        xy = self.centre_mm + (turned[best].min(axis=0) + uv * np.ptp(turned[best], axis=0)) @ turns[best].T
        to_control = np.linalg.inv(basis.matrix(basis.greville).toarray())
        return Surface(basis, basis, np.dstack([xy, to_control @ self.at(xy) @ to_control.T]), np.ones(xy.shape[:2]))


def fit_polynomial(points_mm: np.ndarray, *, negligible_mm: float, least_order: int = 1) -> Polynomial:
    """The lowest order that leaves nearly as little as the highest, or a negligible amount."""
    points_mm = points_mm[:: len(points_mm) // _FIT_POINTS + 1]
    centre = points_mm.mean(axis=0)
    offsets = points_mm - centre
    radius_mm = float(np.abs(offsets[:, :2]).max()) + 1e-12
    columns = np.column_stack([monomials(offsets[:, :2] / radius_mm, MAX_ORDER), offsets[:, 2]])
    # The orders are nested, so one triangular factor holds all their fits and residuals.
    factor = np.asarray(np.linalg.qr(np.vstack([columns, 1e-7 * np.eye(columns.shape[1])]), mode="r"))
    counts = np.array([3, 6, 10, 15])
    spare = np.maximum(len(offsets) - counts, 1)
    rms_mm = np.sqrt(np.cumsum(factor[::-1, -1] ** 2)[::-1][counts] / spare)
    order = 1 + int(np.argmax(rms_mm <= max(rms_mm[-1] * (1.04 + 6 / spare[-1]), negligible_mm)))
    order = max(order, least_order)
    count = counts[order - 1]
    coefficients = np.zeros((order + 1, order + 1))
    coefficients[*_POWERS[:count].T] = solve_triangular(factor[:count, :count], factor[:count, -1], check_finite=False)
    coefficients[0, 0] += centre[2]
    return Polynomial(centre[:2], radius_mm, coefficients, float(rms_mm[order - 1]))
