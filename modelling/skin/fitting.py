"""Ma's two-step linear fit of a rational curve: first the weights, then the control points (Dimas et al., 3.2.1)."""

import numpy as np

from modelling.errors import FitError
from modelling.nurbs.basis import Basis
from modelling.nurbs.curve import Curve

WEIGHT_RATIO = 1.05  # unrelated weights would ripple a skin between its sections, or turn its own negative
FAIRING = 1e-6  # determines control points that no datum reaches, and is too weak to move the others


def fit_curve(points: np.ndarray, parameters: np.ndarray, basis: Basis, *, weight_ratio: float = WEIGHT_RATIO) -> Curve:
    """The least-squares curve through (m, d) points at their parameters (equation 11).

    The weights are positive, with a mean of 1, and the largest is at most `weight_ratio` times the smallest.
    """
    if not np.ptp(parameters) > 0:
        raise FitError("The points of a section coincide.")
    centre = points.mean(axis=0)
    functions, centred = basis.matrix(parameters).toarray(), points - centre
    net = np.eye(basis.count)
    bends = np.diff(np.r_[net, net[:2]] if basis.periodic else net, 2, axis=0)
    fairing = FAIRING * len(points) / basis.count * bends.T @ bends
    weights = _weights(functions, centred, fairing, weight_ratio)
    rational = functions * weights / (functions @ weights)[:, None]
    return Curve(basis, centre + np.linalg.solve(rational.T @ rational + fairing, rational.T @ centred), weights)


def _weights(functions: np.ndarray, points: np.ndarray, fairing: np.ndarray, ratio: float) -> np.ndarray:
    """Eliminating the control points from equation 15 leaves M w = 0 (equation 16).

    The solutions of (M + shift) w = 1 run from M's least eigenvector to equal weights, and each has the least Rayleigh
    quotient for its distance from equal weights. We take the first that keeps within the ratio.
    """
    weighted = functions.T * points.T[:, None] @ functions  # N' Q N for x, y and z
    squares = functions.T * np.sum(points**2, axis=1) @ functions
    values, vectors = np.linalg.eigh(
        squares - np.sum(weighted @ np.linalg.solve(functions.T @ functions + 1e-6 * fairing, weighted), axis=0)
    )
    shifts = (np.trace(squares) + 1e-300) * np.logspace(-14, 0, 57)
    tried = vectors.sum(axis=0) / (values - values[0] + shifts[:, None]) @ vectors.T
    allowed = tried[(tried.min(axis=1) > 0) & (tried.max(axis=1) <= ratio * tried.min(axis=1))]
    return allowed[0] / allowed[0].mean() if len(allowed) else np.ones(len(values))
