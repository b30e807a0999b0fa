"""Planes, spheres, cylinders, cones and tori, each in a frame of its own whose z is its axis or normal.

`about_axis` estimates a surface of revolution whose axis is given: the last of `axes`, through `point_mm`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from scipy.spatial.transform import Rotation

from modelling.layers.conics import CIRCLE, fit_conic
from modelling.layers.slicing import frame

TINY = 1e-12  # guards divisions


@dataclass(frozen=True, eq=False)
class Primitive(ABC):
    """An unbounded surface. Distances are positive on the side that its normals point to: away from the axis."""

    origin_mm: np.ndarray  # (3,)
    axes: np.ndarray  # (3, 3), right-handed rows
    sizes: np.ndarray  # what else fixes the shape: see each class

    dof: ClassVar[int]  # degrees of freedom

    @classmethod
    @abstractmethod
    def estimate(cls, points_mm: np.ndarray, normals: np.ndarray) -> Self:
        """A direct estimate from (N, 3) points and their unit normals, of either sign."""

    @abstractmethod
    def evaluate(self, local_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For (3, N) points in its own frame: distances, (3, N) normals, and the distances' derivatives by `sizes`."""

    @abstractmethod
    def dimensions(self) -> dict[str, Any]:
        """What a report says of it."""

    @property
    def kind(self) -> str:
        return type(self).__name__.lower()

    @property
    def axis(self) -> np.ndarray:
        return self.axes[2]

    def local(self, points_mm: np.ndarray) -> np.ndarray:
        """(N, 3) points to (3, N) in its own frame."""
        return self.axes @ (points_mm - self.origin_mm).T

    def distances(self, points_mm: np.ndarray) -> np.ndarray:
        return self.evaluate(self.local(points_mm))[0]

    def normals(self, points_mm: np.ndarray) -> np.ndarray:
        return self.evaluate(self.local(points_mm))[1].T @ self.axes

    def project(self, points_mm: np.ndarray) -> np.ndarray:
        distances, normals, _ = self.evaluate(self.local(points_mm))
        return points_mm - (distances * normals).T @ self.axes

    def moved(self, step: np.ndarray) -> Self:
        """Shifted by step[:3] and turned by step[3:6], both in its own frame, and with the rest added to its sizes."""
        return replace(
            self,
            origin_mm=self.origin_mm + step[:3] @ self.axes,
            axes=Rotation.from_rotvec(step[3:6]).as_matrix().T @ self.axes,
            sizes=self.sizes + step[6:],
        )


class Plane(Primitive):
    dof = 3

    @classmethod
    def estimate(cls, points_mm: np.ndarray, normals: np.ndarray) -> Self:
        centroid = points_mm.mean(axis=0)
        return cls(centroid, frame(least_direction(points_mm - centroid)), np.empty(0))

    def evaluate(self, local_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        normals = np.zeros_like(local_mm)
        normals[2] = 1
        return local_mm[2], normals, local_mm[:0]

    def dimensions(self) -> dict[str, Any]:
        return {"point_mm": self.origin_mm.tolist(), "normal": self.axis.tolist()}


class Sphere(Primitive):
    """`sizes` is the radius."""

    dof = 4

    @classmethod
    def estimate(cls, points_mm: np.ndarray, normals: np.ndarray) -> Self:
        centroid = points_mm.mean(axis=0)
        offsets = points_mm - centroid
        squares = (offsets**2).sum(axis=1)
        centre = np.linalg.lstsq(2 * offsets, squares - squares.mean())[0]
        return cls(centroid + centre, np.eye(3), np.sqrt([squares.mean() + centre @ centre]))

    @classmethod
    def about_axis(cls, points_mm: np.ndarray, point_mm: np.ndarray, axes: np.ndarray) -> Self:
        origin, (out, up) = _profile(points_mm, point_mm, axes)
        squares = out**2 + up**2
        height = squares @ up / (2 * up @ up + TINY)
        return cls(origin + height * axes[2], axes, np.sqrt([squares.mean() + height**2]))

    def evaluate(self, local_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        radii = np.sqrt((local_mm**2).sum(axis=0)) + TINY
        return radii - self.sizes[0], local_mm / radii, np.full((1, len(radii)), -1.0)

    def dimensions(self) -> dict[str, Any]:
        return {"radius_mm": float(self.sizes[0]), "centre_mm": self.origin_mm.tolist()}


class Cylinder(Primitive):
    """`sizes` is the radius."""

    dof = 5

    @classmethod
    def estimate(cls, points_mm: np.ndarray, normals: np.ndarray) -> Self:
        centroid, axes = points_mm.mean(axis=0), frame(least_direction(normals))
        centre, radius = _circle((points_mm - centroid) @ axes[:2].T)
        return cls(centroid + centre @ axes[:2], axes, np.array([radius]))

    @classmethod
    def about_axis(cls, points_mm: np.ndarray, point_mm: np.ndarray, axes: np.ndarray) -> Self:
        origin, (out, _) = _profile(points_mm, point_mm, axes)
        return cls(origin, axes, np.array([out.mean()]))

    def evaluate(self, local_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        radii, normals = _revolved(local_mm, 1.0, 0.0)
        return radii - self.sizes[0], normals, np.full((1, len(radii)), -1.0)

    def dimensions(self) -> dict[str, Any]:
        return {"radius_mm": float(self.sizes[0]), "point_mm": self.origin_mm.tolist(), "axis": self.axis.tolist()}


class Cone(Primitive):
    """`sizes` are the radius at the origin and the signed half-angle in radians, which stay finite near a cylinder."""

    dof = 6

    @classmethod
    def estimate(cls, points_mm: np.ndarray, normals: np.ndarray) -> Self:
        """All tangent planes meet at the apex, and the directions from there lie on a circle about the axis."""
        centroid = points_mm.mean(axis=0)
        apex = centroid + np.linalg.lstsq(normals, ((points_mm - centroid) * normals).sum(axis=1))[0]
        rulings = (points_mm - apex) / (np.linalg.norm(points_mm - apex, axis=1, keepdims=True) + TINY)
        through_apex = apex, frame(least_direction(rulings - rulings.mean(axis=0)))
        lines = (through_apex, *_axes_of_revolution(points_mm, normals))  # a small patch blurs the apex
        cones = [cls.about_axis(points_mm, point, axes) for point, axes in lines]
        return min(cones, key=lambda cone: float(np.abs(cone.distances(points_mm)).sum()))

    @classmethod
    def about_axis(cls, points_mm: np.ndarray, point_mm: np.ndarray, axes: np.ndarray) -> Self:
        origin, (out, up) = _profile(points_mm, point_mm, axes)
        across, along = least_direction(np.column_stack([out - out.mean(), up]))
        return cls(origin, axes, np.array([out.mean(), np.arctan(-along / (across or TINY))]))

    @property
    def apex_mm(self) -> np.ndarray:
        return self.origin_mm - self.sizes[0] / (np.tan(self.sizes[1]) or TINY) * self.axis

    def evaluate(self, local_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        cos, sin = np.cos(self.sizes[1]), np.sin(self.sizes[1])
        radii, normals = _revolved(local_mm, cos, -sin)
        out, up = radii - self.sizes[0], local_mm[2]
        return out * cos - up * sin, normals, np.array([np.full_like(up, -cos), -out * sin - up * cos])

    def dimensions(self) -> dict[str, Any]:
        """The axis points from the apex into the cone."""
        slope = np.tan(self.sizes[1])
        return {
            "half_angle_deg": float(np.degrees(np.arctan(abs(slope)))),
            "apex_mm": self.apex_mm.tolist(),
            "axis": (np.copysign(1, slope) * self.axis).tolist(),
        }


class Torus(Primitive):
    """`sizes` are the major radius and the tube's."""

    dof = 7

    @classmethod
    def estimate(cls, points_mm: np.ndarray, normals: np.ndarray) -> Self:
        tori = [cls.about_axis(points_mm, point, axes) for point, axes in _axes_of_revolution(points_mm, normals)]
        return min(tori, key=lambda torus: float(np.abs(torus.distances(points_mm)).sum()))

    @classmethod
    def about_axis(cls, points_mm: np.ndarray, point_mm: np.ndarray, axes: np.ndarray) -> Self:
        origin, profile = _profile(points_mm, point_mm, axes)
        (major, height), minor = _circle(profile.T)
        return cls(origin + height * axes[2], axes, np.array([major, minor]))

    def evaluate(self, local_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        out, up = np.hypot(*local_mm[:2]) - self.sizes[0], local_mm[2]
        radii = np.hypot(out, up) + TINY
        normals = _revolved(local_mm, out / radii, up / radii)[1]
        return radii - self.sizes[1], normals, np.array([-out / radii, np.full_like(up, -1)])

    def dimensions(self) -> dict[str, Any]:
        return {
            "major_radius_mm": float(self.sizes[0]),
            "minor_radius_mm": float(self.sizes[1]),
            "centre_mm": self.origin_mm.tolist(),
            "axis": self.axis.tolist(),
        }


def least_direction(vectors: np.ndarray) -> np.ndarray:
    """The unit vector that is most nearly perpendicular to all the (N, 2) or (N, 3) vectors."""
    return np.linalg.eigh(vectors.T @ vectors)[1][:, 0]


def _axes_of_revolution(points_mm: np.ndarray, normals: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Three candidates, each as a point and a frame: on a small patch the best line is not always the true one.

    Every normal meets the axis, which is a linear condition on the axis's Pluecker coordinates.
    """
    centroid = points_mm.mean(axis=0)
    moments = np.cross(points_mm - centroid, normals)
    moment_from_axis = -np.linalg.lstsq(normals, moments)[0]
    residuals = moments + normals @ moment_from_axis
    axes = np.linalg.eigh(residuals.T @ residuals)[1].T
    return list(zip(centroid + np.cross(axes, axes @ moment_from_axis.T), map(frame, axes), strict=True))


def _profile(points_mm: np.ndarray, point_mm: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The foot of the points' centroid on an axis, and their (2, N) distances out and up from there."""
    origin = point_mm + (points_mm.mean(axis=0) - point_mm) @ axes[2] * axes[2]
    x, y, z = axes @ (points_mm - origin).T
    return origin, np.array([np.hypot(x, y), z])


def _circle(points_mm: np.ndarray) -> tuple[np.ndarray, float]:
    centre = fit_conic(points_mm, CIRCLE).centre_mm
    return centre, float(np.hypot(*(points_mm - centre).T).mean())


def _revolved(local_mm: np.ndarray, out: np.ndarray | float, up: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
    """The distances from the z axis, and the (3, N) vectors that have these parts away from it and along it."""
    radii = np.sqrt(local_mm[0] ** 2 + local_mm[1] ** 2) + TINY
    vectors = local_mm * (out / radii)
    vectors[2] = up
    return radii, vectors
