"""Lines, circles and conics in a plane, and their least-squares fit (Wang et al., equations 1 to 6).

The paper holds the coefficients to unit length, which is ill-conditioned on short arcs. We centre and scale the points,
and hold the mean squared gradient to one instead (Taubin), so the smallest eigenvalue is a mean squared distance.
"""

from dataclasses import dataclass

import numpy as np

# The columns span each family within the monomials xx, xy, yy, x, y. The constant is free in all of them.
LINE, CIRCLE, CONIC = "line", "circle", "conic"
FAMILIES = {
    LINE: np.eye(5)[:, 3:],
    CIRCLE: np.array([[1.0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]]).T,
    CONIC: np.eye(5),
}
# The x and y derivatives of those monomials, in terms of x, y and 1.
DERIVATIVES = np.array(
    [[[2.0, 0, 0], [0, 1, 0], [0, 0, 0], [0, 0, 1], [0, 0, 0]], [[0, 0, 0], [1, 0, 0], [0, 2, 0], [0, 0, 0], [0, 0, 1]]]
)
PARABOLIC = 0.01  # below this ratio of its principal coefficients, a conic is called a parabola
LEAST_GRADIENT = 0.2  # of its mean. A conic whose gradient falls below this is nearly a pair of crossing lines


@dataclass(frozen=True, eq=False)
class Conic:
    """A xx + B xy + C yy + D x + E y + F = 0 (equation 1), with x and y measured from `origin_mm`."""

    coefficients: np.ndarray  # (6,)
    origin_mm: np.ndarray  # (2,)
    family: str  # LINE, CIRCLE or CONIC

    def scaled(self, scale: float) -> "Conic":
        return Conic(
            self.coefficients * scale ** np.array([-1.0, -1, -1, 0, 0, 1]), scale * self.origin_mm, self.family
        )

    @property
    def quadratic(self) -> np.ndarray:
        a, b, c = self.coefficients[:3]
        return np.array([[a, b / 2], [b / 2, c]])

    @property
    def kind(self) -> str:
        """line, circle, ellipse, parabola or hyperbola."""
        if self.family != CONIC:
            return self.family
        small, large = sorted(np.linalg.eigvalsh(self.quadratic), key=abs)
        return "parabola" if abs(small) < PARABOLIC * abs(large) else "ellipse" if small * large > 0 else "hyperbola"

    @property
    def centre_mm(self) -> np.ndarray:
        """Of a circle, an ellipse or a hyperbola."""
        return self.origin_mm - np.linalg.solve(2 * self.quadratic, self.coefficients[3:5])

    def values(self, points_mm: np.ndarray) -> np.ndarray:
        a, b, c, d, e, f = self.coefficients
        x, y = (points_mm - self.origin_mm).T
        return (a * x + b * y + d) * x + (c * y + e) * y + f

    def gradients(self, points_mm: np.ndarray) -> np.ndarray:
        return (points_mm - self.origin_mm) @ (2 * self.quadratic) + self.coefficients[3:5]

    def distances_mm(self, points_mm: np.ndarray) -> np.ndarray:
        """Signed, and right to first order."""
        return self.values(points_mm) / (np.hypot(*self.gradients(points_mm).T) + 1e-12)

    def crossings(self, points_mm: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The least t, in size, that puts `point + t * direction` on the curve; NaN where there is none."""
        a = ((directions @ self.quadratic) * directions).sum(axis=1)
        b, c = (self.gradients(points_mm) * directions).sum(axis=1), self.values(points_mm)
        with np.errstate(invalid="ignore", divide="ignore"):
            return -2 * c / (b + np.copysign(np.sqrt(b * b - 4 * a * c), b))


def fit_conic(points_mm: np.ndarray, family: str = CONIC, weights: np.ndarray | None = None) -> Conic:
    """The curve of the family that is nearest to (n, 2) points."""
    origin = points_mm.mean(axis=0)
    terms, size = _monomials(points_mm - origin)
    weighted = terms if weights is None else terms * weights[:, None]
    coefficients = _solve((weighted.T @ terms)[None], family)[0]
    return Conic(coefficients * [1 / size, 1 / size, 1 / size, 1, 1, size], origin, family)


def fitting_prefixes(points_mm: np.ndarray, lengths: np.ndarray, family: str, tolerance_mm: float) -> np.ndarray:
    """For each of the rising lengths, whether one curve follows that many leading points within an RMS tolerance."""
    terms, size = _monomials(points_mm[: lengths[-1]] - points_mm[0])
    inside = np.arange(len(terms)) < lengths[:, None]
    coefficients = _solve((inside[:, None] * terms.T) @ terms, family)
    gradients_squared = ((coefficients[:, :5] @ DERIVATIVES @ terms[:, 3:].T) ** 2).sum(axis=0)
    squares = (inside * (coefficients @ terms.T) ** 2 / (gradients_squared + 1e-12)).sum(axis=1)
    smooth = ~(inside & (gradients_squared < LEAST_GRADIENT**2)).any(axis=1)
    return smooth & (squares * size**2 <= tolerance_mm**2 * (lengths - FAMILIES[family].shape[1] + 1))


def _monomials(points: np.ndarray) -> tuple[np.ndarray, float]:
    size = float(np.abs(points).max()) or 1.0
    x, y = points.T / size
    return np.array([x * x, x * y, y * y, x, y, np.ones_like(x)]).T, size


def _solve(moments: np.ndarray, family: str) -> np.ndarray:
    """(K, 6) coefficients from (K, 6, 6) matrices M of equation 6."""
    basis = FAMILIES[family]
    moments = moments / moments[:, 5:, 5:]
    means = moments[:, :5, 5:]
    scatter = basis.T @ (moments[:, :5, :5] - means * means.mT) @ basis
    slopes = basis.T @ DERIVATIVES
    gradient = (slopes @ moments[:, None, 3:, 3:] @ slopes.mT).sum(axis=1)
    whiten = np.linalg.inv(np.linalg.cholesky(gradient + 1e-12 * np.eye(basis.shape[1])))
    leading = basis @ whiten.mT @ np.linalg.eigh(whiten @ scatter @ whiten.mT)[1][:, :, :1]
    return np.concatenate([leading, -leading.mT @ means], axis=1)[:, :, 0]
