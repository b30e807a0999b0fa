"""Measured points, and the depth maps that they come from."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import cv2
import numpy as np

from calibration.geometry.camera import View
from modelling.vectors import cross, unit


@dataclass(frozen=True, eq=False)
class Points:
    positions_mm: np.ndarray  # (N, 3)
    normals: np.ndarray  # (N, 3) unit, outward
    sights: np.ndarray  # (N, 3) unit, towards the camera that saw the point
    sigma_mm: np.ndarray  # (N,) along the normal
    colours: np.ndarray  # (N, 3) RGB, 8 bits

    def __len__(self) -> int:
        return len(self.positions_mm)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Points":
        rows = np.arange(len(self))[chosen]  # taking rows by number is several times as fast as by a mask
        return Points(*(getattr(self, field.name).take(rows, axis=0) for field in fields(self)))

    @staticmethod
    def of_images(kept: np.ndarray, *images: np.ndarray) -> "Points":
        """From an image of each field, at the pixels of a mask."""
        return Points(*(image.reshape(kept.size, *image.shape[2:]) for image in images))[kept.ravel()]

    @staticmethod
    def joined(parts: Sequence["Points"]) -> "Points":
        return Points(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Points)))


def pixel_rays(view: View) -> np.ndarray:
    """The (height, width, 3) rays of a view without lens distortion, scaled to unit depth."""
    steps = (np.linalg.inv(view.camera.matrix).T @ view.camera_from_object.rotation).astype(np.float32)
    columns, rows = (np.arange(size, dtype=np.float32)[:, None] for size in (view.camera.width, view.camera.height))
    return cv2.merge([columns.T * across + (rows * down + first) for across, down, first in steps.T])


def surface_normals(positions_mm: np.ndarray) -> np.ndarray:
    """Unit normals, towards the camera, of a (height, width, 3) image of positions."""
    across, down = (cv2.Sobel(positions_mm, -1, dx, 1 - dx) for dx in (1, 0))
    return unit(cross(down, across))


def sample(image: np.ndarray, pixels: np.ndarray, outside: float = np.nan) -> np.ndarray:
    """The values at the pixels nearest to (..., 2) positions."""
    x, y = np.moveaxis(np.rint(np.nan_to_num(pixels, nan=-1).clip(-1, 1e6)).astype(np.intp), -1, 0)
    inside = (x >= 0) & (x < image.shape[1]) & (y >= 0) & (y < image.shape[0])
    return np.where(inside, image[y * inside, x * inside], outside)
