"""Rational B-spline curves (Dimas et al., equation 9)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from modelling.nurbs.basis import Basis


@dataclass(frozen=True, eq=False)
class Curve:
    """A curve over [0, 1], in the plane or in space."""

    basis: Basis
    points: np.ndarray  # (basis.count, dimensions) control points, not multiplied by their weights
    weights: np.ndarray  # (basis.count,), positive

    def __post_init__(self) -> None:
        if self.weights.shape != (self.basis.count,) or self.points.shape[:-1] != self.weights.shape:
            raise ValueError(f"This basis takes {self.basis.count} control points and weights.")

    @staticmethod
    def from_homogeneous(basis: Basis, net: np.ndarray) -> "Curve":
        return Curve(basis, net[:, :-1] / net[:, -1:], net[:, -1])

    @property
    def homogeneous(self) -> np.ndarray:
        """The weighted control points, with the weight as a last coordinate."""
        return np.c_[self.points * self.weights[:, None], self.weights]

    def at(self, t: ArrayLike) -> np.ndarray:
        return self.derivatives(t, order=0)[0]

    def derivatives(self, t: ArrayLike, order: int = 1) -> list[np.ndarray]:
        """The points, and their derivatives up to the second, each (N, dimensions)."""
        columns, values = self.basis.local(t, order)
        sums = (values @ self.homogeneous[columns]).transpose(1, 0, 2)
        a, w = sums[..., :-1], sums[..., -1:]
        found = [a[0] / w[0]]
        if order >= 1:
            found.append((a[1] - w[1] * found[0]) / w[0])
        if order >= 2:
            found.append((a[2] - 2 * w[1] * found[1] - w[2] * found[0]) / w[0])
        return found

    def closest(self, points: np.ndarray, start: np.ndarray | None = None, *, steps: int = 4) -> np.ndarray:
        """The parameter of the nearest point of the curve to each point, by Newton's method."""
        if start is None:
            samples = self.basis.samples(12)
            start = samples[cKDTree(self.at(samples)).query(points)[1]]
        t, reach = start, np.diff(self.basis.breaks).max() / 4
        for _ in range(steps):
            feet, tangents, bends = self.derivatives(t, order=2)
            gaps, speeds = points - feet, np.sum(tangents**2, axis=1) + 1e-300
            slopes = np.maximum(speeds - np.sum(gaps * bends, axis=1), speeds / 4)
            t = self.basis.inside(t + np.clip(np.sum(gaps * tangents, axis=1) / slopes, -reach, reach))
        return t

    def on(self, basis: Basis) -> "Curve":
        """The same curve on a basis that holds its own: one with more knots, a higher degree, or clamped."""
        return Curve.from_homogeneous(basis, self.basis.transfer(basis) @ self.homogeneous)
