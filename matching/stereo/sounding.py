"""Soundings: how far behind the visual hull a plain skin lies, as a small network reads it from the shading.

Outlines bridge a furrow or a cavity, and plain skin gives no matches in it. But one photograph shows it, as it does to
a person. `python -m training` teaches the sounder on rendered fruit, and teaches it to say how sure it is.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from calibration.geometry.camera import View
from matching.silhouettes.hull import Hull
from matching.silhouettes.networks import answer
from matching.views.depth import depth_map
from matching.views.photo import Photo, grey_of
from matching.views.points import Points, pixel_rays, surface_normals
from modelling.mesh import Mesh
from modelling.parallel import parallel_map
from modelling.vectors import bounds, dot, unit

# Training shares these five, so a change needs new weights.
RADIUS_PX = 44  # of the ball of the hull's volume, in what the sounder is shown
DEPTH_UNIT = 0.1  # of that radius, in what it answers
GRAZING = 0.25  # it answers along the hull's normal, as if no sight's cosine with that were less
DARK = 12  # grey levels added before the logarithm, so that noise in the dark is no shading
DETAIL_PX, DETAIL_GAIN = 3.0, 8.0  # a furrow is a small part of the shading, so it is shown apart too
STRIDE = 16  # the sounder halves its input four times


def sound(photos: Sequence[Photo], hull: Hull) -> Points:
    """Points on the skin, from each photograph by itself."""
    body, radius_mm = hull.smoothed().mesh, hull.radius_mm
    return Points.joined(parallel_map(lambda photo: _soundings(photo, body, radius_mm), photos))


def _soundings(photo: Photo, body: Mesh, radius_mm: float) -> Points:
    low, high = np.clip(bounds(photo.view.project(body.vertices_mm)), 0, photo.image.shape[1::-1])
    window = photo.window(low, high - low, RADIUS_PX * photo.pixel_mm(body.vertices_mm.mean(axis=0)) / radius_mm)
    rays, (depth_mm, normals) = pixel_rays(window.view), hull_as_seen(body, window.view)
    shown = sounder_input(window.image, normals)
    padded = np.pad(shown, [(0, 0), *((0, -side % STRIDE) for side in depth_mm.shape)])
    under_mm, sigma_mm = DEPTH_UNIT * radius_mm * answer("sounder", padded)[:, : len(rays), : rays.shape[1]]
    positions_mm = window.view.centre_mm + rays * (depth_mm + under_mm / steepness(normals))[..., None]
    outward, kept = normals @ window.view.camera_from_object.rotation, (normals[..., 2] < -GRAZING) & window.silhouette
    kept[::2] = kept[:, ::2] = False  # it answers for two pixels each way
    return Points.of_images(kept, positions_mm, outward, -unit(rays), np.abs(sigma_mm), window.image[..., ::-1])


def hull_as_seen(body: Mesh, view: View) -> tuple[np.ndarray, np.ndarray]:
    """Its depth at each pixel, and its normal in the camera's frame. That is zero beside it."""
    depth_mm = depth_map(body, view)
    covered = np.isfinite(depth_mm)
    depth_mm[~covered] = depth_mm[covered].max(initial=1)
    normals = surface_normals(pixel_rays(view) * depth_mm[..., None]) @ view.camera_from_object.rotation.T
    return depth_mm, (normals * covered[..., None]).astype(np.float32)


def steepness(normals: np.ndarray) -> np.ndarray:
    """A depth under the hull, over the same along the sight."""
    return np.maximum(-normals[..., 2], GRAZING)


def sounder_input(image: np.ndarray, normals: np.ndarray) -> np.ndarray:
    """(7, height, width): the log colours about their means, their detail, and the normals. All are zero beside."""
    inside = (dot(normals, normals) > 0).astype(np.float32)
    colours, grey = np.log(image + np.float32(DARK)), np.log(grey_of(image) + DARK)
    colours -= np.einsum("yxc,yx->c", colours, inside) / (inside.sum() + 1)
    total, weight = (cv2.GaussianBlur(one, (0, 0), DETAIL_PX) for one in (grey * inside, inside))
    detail = np.tanh(DETAIL_GAIN * (grey - total / (weight + 1e-6)))
    return np.stack([*cv2.split(colours), detail, *cv2.split(normals)]) * inside
