"""How each of some places on a body looks in each photograph."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from calibration.geometry.camera import View
from matching.views.depth import depth_map
from matching.views.photo import Photo, projected
from modelling.mesh import Mesh

GRAZING = 0.2  # the cosine of the steepest sight that is used; beyond it the background mixes in
DEPTH_PX = 96  # the longest side of the depth image that tells what is hidden
HIDDEN = 0.08  # a place is hidden if it lies this share of the body's size behind the depth image
ROW = 1024  # OpenCV samples no longer lists than 32,767, so they are folded


@dataclass(frozen=True, eq=False)
class Appearances:
    """Of N places in K photographs."""

    pixels: np.ndarray  # (K, N, 2)
    facing: np.ndarray  # (K, N) the cosine between normal and sight; 0 where the photograph does not show the place
    colours: np.ndarray  # (3, K, N) 8-bit sRGB


def sample_photos(
    body: Mesh, photos: Sequence[Photo], positions_mm: np.ndarray, normals: np.ndarray, *, blur_px: int
) -> Appearances:
    """The photographs have no lens distortion. Each colour is the mean over a square of `blur_px`, an odd number."""
    count, hidden_mm = len(positions_mm), HIDDEN * np.cbrt(6 / np.pi * body.volume_mm3)
    folded = np.resize(positions_mm, (-(-count // ROW), ROW, 3))
    centres = np.array([photo.view.centre_mm for photo in photos], np.float32)
    along, squares = np.einsum("ij,ij->i", positions_mm, normals), np.einsum("ij,ij->i", positions_mm, positions_mm)
    distances = np.sqrt(np.sum(centres**2, axis=1)[:, None] - 2 * centres @ positions_mm.T + squares)
    facing = (centres @ normals.T - along) / distances
    pixels, colours = np.empty((*facing.shape, 2), np.float32), np.empty((3, *facing.shape), np.uint8)
    for at, photo in enumerate(photos):
        places, depths = projected(photo.view, folded)
        shown = depths < _visible_depths(body, photo, places) + hidden_mm
        facing[at] *= shown.ravel()[:count]
        sampled = _box_means(photo.image, places, blur_px)
        pixels[at], colours[::-1, at] = places.reshape(-1, 2)[:count], sampled.reshape(-1, 3)[:count].T
    return Appearances(pixels, facing * (facing > GRAZING), colours)


def _box_means(image: np.ndarray, pixels: np.ndarray, side_px: int) -> np.ndarray:
    """At an image of pixels. Only the part that they span is blurred: a long object fills little of its window."""
    left, top, width, height = cv2.boundingRect(pixels.reshape(-1, 2))
    corner = np.clip([left - side_px, top - side_px], 0, np.subtract(image.shape[1::-1], 1))
    part = image[corner[1] :, corner[0] :][: height + 2 * side_px, : width + 2 * side_px]
    within = cv2.transform(pixels, np.c_[np.eye(2), -corner])
    return cv2.remap(cv2.blur(part, (side_px, side_px)), within, None, cv2.INTER_LINEAR)


def _visible_depths(body: Mesh, photo: Photo, pixels: np.ndarray) -> np.ndarray:
    """The body's depth at an image of pixels, and 0 outside the photograph."""
    camera, size = photo.view.camera, np.array(photo.image.shape[1::-1])
    small = np.ceil(size * DEPTH_PX / size.max()).astype(int)
    depth = depth_map(body, View(camera.resized(*small), photo.view.camera_from_object))
    shrink = np.c_[np.diag(small / size), (small / size - 1) / 2]
    return cv2.remap(depth, cv2.transform(pixels, shrink), None, cv2.INTER_NEAREST)
