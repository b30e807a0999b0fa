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
_TERM_COUNTS = np.array([len(powers(order)) for order in range(1, MAX_ORDER + 1)])
_FIT_POINTS, _TYPE_POINTS = 1500, 300  # that stand for a region, for speed
_NEARLY_BEST = 1.04  # times the RMS residual of the highest order: within this, a lower one wins
_CHANCE = 6  # over the degrees of freedom: what is added to that for the gain that few points give by chance
_DAMPING = 1e-7  # of each term, for points that do not fix them all
_RECTANGLE_STEP_DEG = 10  # between the directions in which a bounding rectangle is tried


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
        """The commonest key of `curvature.TYPES` at these places. A bend within the residuals counts as flat."""
        few = xy_mm[:: len(xy_mm) // _TYPE_POINTS + 1]
        derivatives = np.array([self.at(few, derivative) for derivative in DERIVATIVES])
        return int(np.bincount(classify(derivatives, zero_per_mm=self.rms_mm / self.radius_mm**2 + 1e-12)).argmax())

    def bezier(self, xy_mm: np.ndarray) -> Surface:
        """The same surface as a Bézier patch, over a small rectangle that holds these places."""
        angles = np.radians(np.arange(0, 90, _RECTANGLE_STEP_DEG))
        rotations = np.array([[np.cos(angles), -np.sin(angles)], [np.sin(angles), np.cos(angles)]]).transpose(2, 0, 1)
        turned = (xy_mm - self.centre_mm) @ rotations
        best = np.ptp(turned, axis=1).prod(axis=1).argmin()
        basis = _BASES[self.order]
        uv = np.dstack(np.meshgrid(basis.greville, basis.greville, indexing="ij"))
        xy = self.centre_mm + (turned[best].min(axis=0) + uv * np.ptp(turned[best], axis=0)) @ rotations[best].T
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
    factor = np.asarray(np.linalg.qr(np.vstack([columns, _DAMPING * np.eye(columns.shape[1])]), mode="r"))
    dof = np.maximum(len(offsets) - _TERM_COUNTS, 1)
    rms_mm = np.sqrt(np.cumsum(factor[::-1, -1] ** 2)[::-1][_TERM_COUNTS] / dof)
    order = 1 + int(np.argmax(rms_mm <= max(rms_mm[-1] * (_NEARLY_BEST + _CHANCE / dof[-1]), negligible_mm)))
    order = max(order, least_order)
    count = _TERM_COUNTS[order - 1]
    coefficients = np.zeros((order + 1, order + 1))
    coefficients[*_POWERS[:count].T] = solve_triangular(factor[:count, :count], factor[:count, -1], check_finite=False)
    coefficients[0, 0] += centre[2]
    return Polynomial(centre[:2], radius_mm, coefficients, float(rms_mm[order - 1]))
