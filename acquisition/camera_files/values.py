"""Cameras and poses from the numbers in a file, checked."""

from pathlib import Path
from typing import Any

import cv2
import numpy as np

from acquisition.errors import InputError
from calibration.geometry.camera import Camera, Pose

MAX_CAMERA_BYTES = 256 << 20  # of a file that is parsed whole; it may hold a sparse cloud too
ROTATION_TOLERANCE = 5e-3  # lets through a rotation that was typed with three decimals
LENS_TOLERANCE_PX = 0.3  # rms over the frame: about what a calibration itself leaves
DISTORTION_COUNTS = (4, 5, 8, 12, 14)  # of OpenCV's lens models
CORNER_ORIGIN_PX = 0.5  # taken off a principal point that is measured from the corner of the first pixel
MATRIX_TOLERANCE = 1e-6  # on the zeros and the one of a camera matrix, for rounding
LENS_SAMPLES = 21  # along each side of the frame, at which two lens models are compared


def numbers(values: Any, *shape: int) -> np.ndarray:
    """Finite numbers, perhaps written as text, in this shape. Raises ValueError or TypeError otherwise."""
    return np.asarray_chkfinite(np.array(values, dtype=float)).reshape(shape)


def camera_matrix(fx: float, fy: float, cx: float, cy: float, *, skew: float = 0) -> np.ndarray:
    return numbers([[fx, skew, cx], [0, fy, cy], [0, 0, 1]], 3, 3)


def checked_camera(
    width: float, height: float, matrix: np.ndarray, distortion: np.ndarray, *, path: Path, radial_r8: float = 0
) -> Camera:
    """`distortion` is that of any of OpenCV's models, and `radial_r8` a fourth radial term, which they lack."""
    if not 1 <= min(width, height) <= max(width, height) < 2**31 or width % 1 or height % 1:
        raise InputError(f"{path}: the camera's width and height must be whole numbers of pixels.")
    if min(matrix[0, 0], matrix[1, 1]) <= 0 or not np.allclose(
        [matrix[1, 0], *matrix[2]], [0, 0, 0, 1], atol=MATRIX_TOLERANCE
    ):
        raise InputError(f"{path}: a camera matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], with fx, fy > 0.")
    pinhole, terms = Camera(int(width), int(height), matrix), np.pad(distortion, (0, 14 - len(distortion)))
    five = _fit_five_coefficients(pinhole, terms, radial_r8, path) if terms[5:].any() or radial_r8 else terms[:5]
    return Camera(pinhole.width, pinhole.height, matrix, five)


def checked_pose(rotation: np.ndarray, translation_mm: np.ndarray, *, path: Path) -> Pose:
    """A pose with the rounding taken out of its rotation."""
    left, stretches, right = np.linalg.svd(rotation)
    if np.abs(stretches - 1).max() > ROTATION_TOLERANCE or np.linalg.det(rotation) < 0:
        raise InputError(f"{path}: a rotation must have perpendicular rows of length 1, and must not mirror.")
    return Pose(left @ right, translation_mm)


def unknown_lens(path: Path, model: object) -> InputError:
    return InputError(f"{path} has the lens model {model}, which is no pinhole. Export undistorted images and cameras.")


def _fit_five_coefficients(pinhole: Camera, terms: np.ndarray, radial_r8: float, path: Path) -> np.ndarray:
    """The five coefficients that best follow a richer lens model over the frame. Distortion is linear in them."""
    grid = np.meshgrid(np.linspace(0, pinhole.width, LENS_SAMPLES), np.linspace(0, pinhole.height, LENS_SAMPLES))
    rays = pinhole.rays(np.dstack(grid).reshape(-1, 2))

    def shifts(coefficients: np.ndarray) -> np.ndarray:
        return cv2.projectPoints(rays, np.zeros(3), np.zeros(3), np.eye(3), coefficients)[0][:, 0] - rays[:, :2]

    wanted = (shifts(terms) + radial_r8 * rays[:, :2] * np.sum(rays[:, :2] ** 2, axis=1, keepdims=True) ** 4).ravel()
    basis = np.column_stack([shifts(one).ravel() for one in np.eye(5)])
    five = np.linalg.lstsq(basis, wanted)[0]
    misfit_px = pinhole.focal_px * np.linalg.norm(basis @ five - wanted) / len(rays) ** 0.5
    if not misfit_px < LENS_TOLERANCE_PX:
        raise InputError(
            f"{path} has a lens that five distortion coefficients miss by {misfit_px:.2g} pixels. "
            "Calibrate with k1, k2, k3, p1 and p2 only, or export undistorted images and cameras."
        )
    return five
