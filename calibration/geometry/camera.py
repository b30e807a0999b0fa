"""Camera, pose, rig and view as values.

Lengths are millimetres and angles degrees. The camera frame and pixels are OpenCV's: x right, y down, z forward,
and (0, 0) at the centre of the top-left pixel. The table frame has its origin where the axis meets the table top, and
z up. The object's frame is the table frame at angle 0, and a positive angle turns it counter-clockwise from above.
"""

from dataclasses import dataclass, field
from functools import cached_property

import cv2
import numpy as np


@dataclass(frozen=True, eq=False)
class Pose:
    """A rigid motion. Name one after both frames: `camera_from_table @ table_from_object`."""

    rotation: np.ndarray  # (3, 3)
    translation_mm: np.ndarray  # (3,)

    def __matmul__(self, other: "Pose") -> "Pose":
        return Pose(self.rotation @ other.rotation, self.apply(other.translation_mm))

    def apply(self, points_mm: np.ndarray) -> np.ndarray:
        """Move (..., 3) points."""
        return points_mm @ self.rotation.T + self.translation_mm

    def inverse(self) -> "Pose":
        return Pose(self.rotation.T, -self.rotation.T @ self.translation_mm)


@dataclass(frozen=True, eq=False)
class Plane:
    """The points with `up @ point == height_mm`."""

    up: np.ndarray  # (3,) unit
    height_mm: float = 0.0

    def heights(self, points_mm: np.ndarray) -> np.ndarray:
        """How far (..., 3) points lie above it."""
        return points_mm @ self.up - self.height_mm


Z_UP = np.array([0.0, 0.0, 1.0])
TABLE_TOP = Plane(Z_UP)


def turn(angle_deg: float) -> Pose:
    """table_from_object, with the table at this angle."""
    cos, sin = np.cos(np.radians(angle_deg)), np.sin(np.radians(angle_deg))
    return Pose(np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]]), np.zeros(3))


@dataclass(frozen=True, eq=False)
class Camera:
    """A pinhole with OpenCV's five distortion coefficients."""

    width: int
    height: int
    matrix: np.ndarray  # (3, 3), in pixels
    distortion: np.ndarray = field(default_factory=lambda: np.zeros(5))  # k1, k2, p1, p2, k3

    @property
    def focal_px(self) -> float:
        return float(self.matrix[0, 0] + self.matrix[1, 1]) / 2

    def project(self, points_camera: np.ndarray) -> np.ndarray:
        """(..., 3) points in front of the camera to (..., 2) pixels."""
        x, y = points_camera[..., 0] / points_camera[..., 2], points_camera[..., 1] / points_camera[..., 2]
        if self.distortion.any():
            k1, k2, p1, p2, k3 = self.distortion.tolist()
            r2 = x * x + y * y
            scale = 1 + r2 * (k1 + r2 * (k2 + r2 * k3)) + 2 * (p1 * y + p2 * x)
            x, y = x * scale + p2 * r2, y * scale + p1 * r2
        (fx, skew, cx), (_, fy, cy) = self.matrix[:2].tolist()
        return np.stack([fx * x + skew * y + cx, fy * y + cy], axis=-1)

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """(..., 2) pixels to (..., 3) directions in the camera frame, with z = 1."""
        (fx, skew, cx), (_, fy, cy) = self.matrix[:2].tolist()
        rays = np.ones((*pixels.shape[:-1], 3))
        rays[..., 1] = (pixels[..., 1] - np.float64(cy)) / fy
        rays[..., 0] = (pixels[..., 0] - np.float64(cx) - skew * rays[..., 1]) / fx
        if self.distortion.any() and rays.size:
            ideal = cv2.undistortPoints(rays[..., :2].reshape(-1, 1, 2).copy(), np.eye(3), self.distortion)
            rays[..., :2] = ideal.reshape(pixels.shape)
        return rays

    def resized(self, width: int, height: int) -> "Camera":
        """The same lens, for its images resampled to another size."""
        sx, sy = width / self.width, height / self.height
        resample = np.array([[sx, 0, (sx - 1) / 2], [0, sy, (sy - 1) / 2], [0, 0, 1]])
        return Camera(width, height, resample @ self.matrix, self.distortion)


@dataclass(frozen=True, eq=False)
class View:
    """Where one photograph was taken from, in the object's frame."""

    camera: Camera
    camera_from_object: Pose

    @cached_property
    def centre_mm(self) -> np.ndarray:
        return self.camera_from_object.inverse().translation_mm

    def project(self, points_mm: np.ndarray) -> np.ndarray:
        """(..., 3) object points to (..., 2) pixels."""
        return self.camera.project(self.camera_from_object.apply(points_mm))

    def rays(self, pixels: np.ndarray) -> np.ndarray:
        """(..., 2) pixels to (..., 3) object-frame directions, scaled so that `centre_mm + depth * ray` is a point."""
        return self.camera.rays(pixels) @ self.camera_from_object.rotation


@dataclass(frozen=True, eq=False)
class Rig:
    """A fixed camera that faces a turntable."""

    camera: Camera
    camera_from_table: Pose

    def view(self, angle_deg: float) -> View:
        return View(self.camera, self.camera_from_table @ turn(angle_deg))
