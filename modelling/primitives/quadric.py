"""The nine quadrics (Wang et al., equations 7 to 9), as five forms that can each be fitted on their own."""

from typing import Any, ClassVar, Self

import numpy as np
from scipy.linalg import eigh

from modelling.primitives.shapes import TINY, Primitive

# Each monomial is the product of two of x, y, z and 1: xx, yy, zz, xy, xz, yz, x, y, z, 1.
FIRST_FACTOR, SECOND_FACTOR = np.array([[0, 1, 2, 0, 0, 1, 0, 1, 2, 3], [0, 1, 2, 1, 2, 2, 3, 3, 3, 3]])
REGULARISATION = 1e-13  # of the scatter matrix's trace: exact points would make the matrix singular
FLAT = 1e-12  # of the largest coefficient of a square: a smaller one is rounding error


class Quadric(Primitive):
    """An ellipsoid or a hyperboloid. `sizes` are the coefficients of the monomials that `terms` picks."""

    dof = 9
    terms: ClassVar[list[int]] = list(range(10))

    @classmethod
    def estimate(cls, points_mm: np.ndarray, normals: np.ndarray) -> Self:
        """Each special form is linear in the principal frame of the general fit, its flattest direction last."""
        centroid = points_mm.mean(axis=0)
        if cls is Quadric:
            return cls._solve(points_mm, centroid, np.eye(3))
        centre, axes, _ = Quadric._solve(points_mm, centroid, np.eye(3)).principal()
        return cls._solve(points_mm, centre if cls is EllipticCone else centroid, axes)

    @classmethod
    def _solve(cls, points_mm: np.ndarray, origin_mm: np.ndarray, axes: np.ndarray) -> Self:
        """Equation 8, holding the mean squared gradient to one in place of equation 9."""
        local = axes @ (points_mm - origin_mm).T
        size = np.abs(local).max() + TINY
        homogeneous = np.vstack([local / size, np.ones(len(points_mm))])
        first, second = FIRST_FACTOR[cls.terms], SECOND_FACTOR[cls.terms]
        monomials = homogeneous[first] * homogeneous[second]
        gradients = np.hstack(
            [
                (first == k)[:, None] * homogeneous[second] + (second == k)[:, None] * homogeneous[first]
                for k in range(3)
            ]
        )
        scatter = monomials @ monomials.T
        best = eigh(gradients @ gradients.T, scatter + REGULARISATION * np.trace(scatter) * np.eye(len(first)))[1][
            :, -1
        ]
        best /= np.sqrt(((best @ gradients) ** 2).sum() / len(points_mm))
        return cls(origin_mm, axes, best * size ** (1.0 - (first < 3) - (second < 3)))

    @property
    def matrix(self) -> np.ndarray:
        """Symmetric, 4 x 4, in its own frame."""
        half = np.zeros((4, 4))
        half[FIRST_FACTOR[self.terms], SECOND_FACTOR[self.terms]] = self.sizes / 2
        return half + half.T

    def principal(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The centre or vertex, principal axes, and (a, b, c, p, q, k) of a xx + b yy + c zz + p y + q z + k there."""
        matrix = self.matrix
        squares, rotation = np.linalg.eigh(matrix[:3, :3])
        order = np.argsort(-np.abs(squares))
        squares, rotation = squares[order], rotation.T[order]
        rotation[2] = np.cross(rotation[0], rotation[1])
        linear, curved = 2 * rotation @ matrix[:3, 3], np.abs(squares) > FLAT * abs(squares[0])
        shift = np.divide(-linear, 2 * squares, out=np.zeros(3), where=curved)
        constant, linear = matrix[3, 3] + linear @ shift / 2, np.where(curved, 0, linear)
        if linear @ linear > TINY:
            shift, constant = shift - constant * linear / (linear @ linear), 0
        axes = rotation @ self.axes
        return self.origin_mm + shift @ axes, axes, np.array([*squares * curved, *linear[1:], constant])

    def evaluate(self, local_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The distance is taken along the gradient, to where that line truly meets the surface."""
        matrix, homogeneous = self.matrix, np.vstack([local_mm, np.ones(local_mm.shape[1])])
        mapped = matrix @ homogeneous
        values, slope = (mapped * homogeneous).sum(axis=0), 2 * np.sqrt((mapped[:3] ** 2).sum(axis=0)) + TINY
        normals = 2 * mapped[:3] / slope
        bend = (matrix[:3, :3] @ normals * normals).sum(axis=0)
        slope_there = np.sqrt(np.maximum(slope**2 - 4 * values * bend, slope**2 / 100))
        distances = 2 * values / (slope + slope_there)
        homogeneous[:3] -= distances * normals
        return (
            distances,
            normals,
            homogeneous[FIRST_FACTOR[self.terms]] * homogeneous[SECOND_FACTOR[self.terms]] / slope_there,
        )

    @property
    def kind(self) -> str:
        shape = self.principal()[2]
        real_axes = int((shape[:3] * shape[5] < 0).sum())
        return {1: "hyperboloid of two sheets", 2: "hyperboloid of one sheet"}.get(real_axes, "ellipsoid")

    def dimensions(self) -> dict[str, Any]:
        centre, axes, shape = self.principal()
        sizes = {"semi_axes_mm": np.sqrt(np.abs(shape[5] / shape[:3][shape[:3] != 0])).tolist()} if shape[5] else {}
        return {**sizes, "centre_mm": centre.tolist(), "axes": axes.tolist(), "coefficients": shape.tolist()}


class EllipticCone(Quadric):
    dof = 8
    terms: ClassVar[list[int]] = [0, 1, 2]

    @property
    def kind(self) -> str:
        return "elliptic cone"


class Paraboloid(Quadric):
    dof = 8
    terms: ClassVar[list[int]] = [0, 1, 6, 7, 8, 9]

    @property
    def kind(self) -> str:
        return "elliptic paraboloid" if self.sizes[0] * self.sizes[1] > 0 else "hyperbolic paraboloid"


class ConicCylinder(Quadric):
    dof = 7
    terms: ClassVar[list[int]] = [0, 1, 6, 7, 9]

    @property
    def kind(self) -> str:
        return "elliptic cylinder" if self.sizes[0] * self.sizes[1] > 0 else "hyperbolic cylinder"


class ParabolicCylinder(Quadric):
    dof = 6
    terms: ClassVar[list[int]] = [0, 6, 7, 8, 9]

    @property
    def kind(self) -> str:
        return "parabolic cylinder"
