"""A photograph that was turned, scaled, zoomed or shaken, made like the others; and the view of its file."""

from collections.abc import Sequence
from dataclasses import replace

import cv2
import numpy as np

from calibration.geometry.camera import Camera, View, turn
from matching.views.photo import Photo

ALIASING = 1.5  # a picture that is reduced by more is blurred first


def placing(size: Sequence[int], other: Sequence[int] | np.ndarray, turns: int = 0, zoom: float = 1.0) -> np.ndarray:
    """The similarity from a frame to a picture of another size, which `np.rot90` would turn so often to lie like it."""
    spin = np.rint(turn(90 * turns).rotation[:2, :2])
    linear = zoom * (np.asarray(other) / np.abs(spin @ size))[:, None] * spin
    return np.r_[np.c_[linear, (np.subtract(other, 1) - linear @ np.subtract(size, 1)) / 2], [[0, 0, 1]]]


def resampled(photo: Photo, motion: np.ndarray) -> Photo:
    """In a frame of its camera's size, from the similarity from that to its picture."""
    size = photo.view.camera.width, photo.view.camera.height
    if size == photo.image.shape[1::-1] and np.array_equal(motion, np.eye(3)):
        return photo
    reduction = float(np.hypot(*motion[0, :2]))

    def warped(image: np.ndarray, border: int) -> np.ndarray:
        smooth = cv2.GaussianBlur(image, (0, 0), reduction / 3) if reduction > ALIASING else image
        return cv2.warpAffine(smooth, motion[:2], size, flags=cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP, borderMode=border)

    mask = None if photo.mask is None else warped(photo.mask, cv2.BORDER_REPLICATE)
    return replace(photo, image=warped(photo.image, cv2.BORDER_REPLICATE), mask=mask)


def moved_view(view: View, motion: np.ndarray, size: Sequence[int]) -> View:
    """The view of the picture of this size that a similarity leads to. The similarity's turn is a roll."""
    roll = turn(np.degrees(np.arctan2(motion[1, 0], motion[0, 0])))
    distortion = view.camera.distortion.copy()
    distortion[[3, 2]] = roll.rotation[:2, :2] @ distortion[[3, 2]]
    matrix = np.triu(motion @ view.camera.matrix @ roll.rotation.T)
    return View(Camera(size[0], size[1], matrix, distortion), roll @ view.camera_from_object)
