"""Silhouette rays, which are tangent to the surface and so constrain it.

A rough body predicts each view's outline. The photograph's edge is then located near it, to a fraction of a pixel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle

import cv2
import numpy as np

from calibration.camera import View
from matching.views.colour_spaces import LINEAR
from matching.views.depth import depth_map
from matching.views.photo import Photo
from matching.views.points import sample
from modelling import compiled
from modelling.mesh import Mesh
from modelling.parallel import parallel_map
from modelling.vectors import dot, length, unit

RAYS_PER_VIEW = 320
STEP_PX = 0.5  # between the samples across an edge
ALONG_PX = np.array([-3, -1.5, 0, 1.5, 3], np.float32)  # the samples along it, which are averaged
FLANK = 7  # samples on either side of an edge that belong to it
BEST_SIGMA_PX, CLEAR_PX, WORST_PX = 0.1, 0.5, 0.8  # of an edge: the surest, one that is clear, and the last of use
PEAK_SAMPLES, STEP_SAMPLES = 2, 4  # on either side: the differences that find an edge, and that give its full step
SHIFT_SIGMA_PX, SHIFT_ROUNDS = 0.7, 5  # of the mean shift that centres an edge. A wider one follows shadow and gloss
FLANK_NOISE = 0.01  # in the root of light: the least variation that the flanks are taken to have
NOISE_SIGMA_PX = 0.7  # of an edge whose flanks vary by as much as its step
CHECK_REACH_PX = 2  # an edge further from an outline than about this does not confirm it
MASK_BLUR = ((5, 5), 0.7)  # size and sigma in pixels, which make a given mask's edge as soft as a photograph's
RIM_CELL_PX, FREE_CELLS = 3, 1.5  # a rim point is on the outline if a coarse depth map is empty this far outside it


@dataclass(frozen=True, eq=False)
class Outlines:
    touches_mm: np.ndarray  # (N, 3) a point of each ray, near where it grazes the object
    directions: np.ndarray  # (N, 3) unit
    sigma_mm: np.ndarray  # (N,)
    photo: np.ndarray  # (N,) which photo each ray is from


def trace(photos: Sequence[Photo], bodies: Sequence[Mesh], *, reach_px: float) -> Outlines:
    """The outline rays of all photos, looked for within about `reach_px` of where a body has them.

    The bodies take turns, so that where one guess is wrong, a neighbouring photo still finds the edge.
    """
    found = parallel_map(partial(_trace_one, reach_px=reach_px), photos, cycle(bodies))
    touches, directions, sigmas = zip(*found, strict=True)
    origin = np.repeat(np.arange(len(photos)), [len(some) for some in touches])
    return Outlines(np.concatenate(touches), np.concatenate(directions), np.concatenate(sigmas), origin)


def edge_share(photos: Sequence[Photo], body: Mesh) -> float:
    """How much of the body's outline lies on a clear edge of the photographs."""
    sigmas = np.concatenate(parallel_map(lambda photo: outline_offsets(photo, body, CHECK_REACH_PX)[2], photos))
    return float(np.count_nonzero(sigmas < CLEAR_PX) / max(len(sigmas), 1))


def outline_offsets(
    photo: Photo, body: Mesh, reach_px: float, count: int = RAYS_PER_VIEW
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points of the body's outline, how many mm outside them the photograph's edge lies, and its sigma in pixels."""
    rim, _, offset_px, sigma_px, pixel_mm = _on_edges(photo, body, reach_px, count)
    return rim, offset_px * pixel_mm, sigma_px


def _trace_one(photo: Photo, body: Mesh, reach_px: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rays' points and directions, and their sigmas in millimetres."""
    view = photo.view
    rim, pixels, _, sigma_px, pixel_mm = _on_edges(photo, body, reach_px, RAYS_PER_VIEW)
    kept = sigma_px < WORST_PX
    directions = unit(view.rays(pixels[kept])) if kept.any() else rim[kept]
    touches = view.centre_mm + directions * dot(rim[kept] - view.centre_mm, directions)[:, None]
    return touches, directions, (sigma_px * pixel_mm)[kept]


def _on_edges(photo: Photo, body: Mesh, reach_px: float, count: int) -> tuple[np.ndarray, ...]:
    """The rim points within the photo; the pixel, offset and sigma of the edge at each; and a pixel's size there."""
    view = photo.view
    rim, normals = _rim(body, view, count)
    if not len(rim):
        return rim, np.empty((0, 2)), np.empty(0), np.empty(0), np.empty(0)
    pixel_mm = view.camera_from_object.apply(rim)[:, 2] / view.camera.focal_px
    pixels = view.project(rim)
    outward = unit(view.project(rim + normals * pixel_mm[:, None]) - pixels)
    offset, sigma = edge_offsets(photo, pixels, outward, reach_px)
    pixels, margin = pixels + offset[:, None] * outward, FLANK * STEP_PX + 1
    kept = np.all((pixels > margin) & (pixels < np.array(photo.image.shape[1::-1]) - 1 - margin), axis=1)
    return rim[kept], pixels[kept], offset[kept], sigma[kept], pixel_mm[kept]


def edge_offsets(
    photo: Photo, pixels: np.ndarray, outward: np.ndarray, reach_px: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far `outward` of (N, 2) pixels the photograph's edge lies, and the standard deviation of that."""
    image = photo.image if photo.given_mask is None else _masked(photo.given_mask)
    return _edge(_profiles(image, pixels, outward, reach_px), reach_px)


def _masked(mask: np.ndarray) -> np.ndarray:
    """An image whose edge lies exactly on that of a user's mask, which overrides the photograph."""
    return cv2.cvtColor(
        np.searchsorted(LINEAR, cv2.GaussianBlur(mask, *MASK_BLUR) / 256).astype(np.uint8), cv2.COLOR_GRAY2BGR
    )


def _rim(body: Mesh, view: View, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Points where sights graze the body with nothing of it behind or in front, and the normals there."""
    facing = body.normals @ view.centre_mm - body.plane_offsets_mm
    front = facing > 0
    sides = front.take(body.edges)
    a, b = body.edges.compress(sides[:, 0] != sides[:, 1], axis=0).T
    share = (facing[a] / (facing[a] - facing[b]))[:, None]
    rim, normals = (values[a] + share * (values[b] - values[a]) for values in (body.vertices_mm, body.normals))
    coarse = view.camera.resized(view.camera.width // RIM_CELL_PX, view.camera.height // RIM_CELL_PX)
    small = View(coarse, view.camera_from_object)
    cell_mm = np.linalg.norm(rim - view.centre_mm, axis=1, keepdims=True) / small.camera.focal_px
    free = np.isinf(sample(depth_map(body, small), small.project(rim + FREE_CELLS * cell_mm * unit(normals))))
    # One ray for each small square of the image, so that a finely meshed part does not outvote the rest.
    pixels = view.project(rim[free])
    side = max(np.ptp(pixels, axis=0).sum() * 2 / count, 2.0) if len(pixels) else 1.0
    chosen = np.flatnonzero(free)[np.unique((pixels // side) @ [1, 2**16], return_index=True)[1]]
    return rim[chosen], unit(normals[chosen])


def _profiles(image: np.ndarray, pixels: np.ndarray, outward: np.ndarray, reach_px: float) -> np.ndarray:
    """(N, samples, 3) linear light, in which an edge blurs evenly, across the outline from inside to outside."""
    half = round(reach_px / STEP_PX) + FLANK
    profiles = np.zeros((len(pixels), 2 * half + 1, 3), np.float32)
    _sample_light(np.ascontiguousarray(image), LINEAR, np.hstack([pixels, outward]).astype(float), ALONG_PX, profiles)
    return profiles


@compiled.kernel(fastmath=True)
def _sample_light(
    image: np.ndarray, light: np.ndarray, lines: np.ndarray, steps: np.ndarray, means: np.ndarray
) -> None:
    """Bilinear in light, without converting the whole image. A line is a pixel and a direction. Outside is black."""
    flat, stride, three = image.reshape(image.size), np.uint32(3 * image.shape[1]), np.uint32(3)
    for n in range(len(lines)):
        dx, dy = lines[n, 2], lines[n, 3]
        for k in range(means.shape[1]):
            across, blue, green, red = (k - means.shape[1] // 2) * STEP_PX, 0.0, 0.0, 0.0
            for along in steps:
                x, y = lines[n, 0] + across * dx + along * dy, lines[n, 1] + across * dy - along * dx
                if 0 <= x < image.shape[1] - 1 and 0 <= y < image.shape[0] - 1:
                    at, s, t = np.uint32(y) * stride + np.uint32(x) * three, x - np.floor(x), y - np.floor(y)
                    for corner, share in (
                        (at, (1 - s) * (1 - t)),
                        (at + three, s * (1 - t)),
                        (at + stride, (1 - s) * t),
                        (at + stride + three, s * t),
                    ):
                        blue += share * light[flat[corner]]
                        green += share * light[flat[corner + np.uint32(1)]]
                        red += share * light[flat[corner + np.uint32(2)]]
            means[n, k, 0], means[n, k, 1], means[n, k, 2] = blue / len(steps), green / len(steps), red / len(steps)


def _edge(profiles: np.ndarray, reach_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Each profile's edge, in pixels from its middle, and the standard deviation of that."""
    peak, rows = _strongest_step(profiles, reach_px), np.arange(len(profiles))[:, None]
    near = peak[:, None] + np.arange(-FLANK, FLANK + 1)
    light = profiles.reshape(-1, 3).take(rows * profiles.shape[1] + near, axis=0)
    return (peak - profiles.shape[1] // 2) * STEP_PX + _gradient_centre_px(light), _edge_sigma_px(light)


def _strongest_step(profiles: np.ndarray, reach_px: float) -> np.ndarray:
    """The sample of each profile with the most contrast, weighted towards the middle."""
    middle, places = profiles.shape[1] // 2, np.arange(FLANK, profiles.shape[1] - FLANK)
    root = np.sqrt(profiles)  # in which the camera's noise is about even
    outer = root[:, FLANK + PEAK_SAMPLES : PEAK_SAMPLES - FLANK]
    inner = root[:, FLANK - PEAK_SAMPLES : -PEAK_SAMPLES - FLANK]
    prior = np.exp(-0.5 * ((places - middle) * STEP_PX / reach_px) ** 2)
    return places[np.argmax(length(outer - inner) * prior, axis=1)]


def _gradient_centre_px(light: np.ndarray) -> np.ndarray:
    """The sub-pixel offset of each edge in (N, 2 FLANK + 1, 3) samples round it, by mean shift on the gradient."""
    step = light[:, FLANK + STEP_SAMPLES] - light[:, FLANK - STEP_SAMPLES]
    slope = np.maximum(np.einsum("nsc,nc->ns", np.diff(light, axis=1), step), 0)
    at, offset = (np.arange(2 * FLANK) - FLANK + 0.5) * STEP_PX, np.zeros(len(light))
    for _ in range(SHIFT_ROUNDS):
        weight = slope * np.exp(-0.5 * ((at - offset[:, None]) / SHIFT_SIGMA_PX) ** 2) + 1e-20
        offset = weight @ at / weight.sum(axis=1)
    return offset


def _edge_sigma_px(light: np.ndarray) -> np.ndarray:
    """From the same samples: the sigma grows with the variation on an edge's two flanks, relative to its step."""
    root, flank = np.sqrt(light), FLANK - STEP_SAMPLES
    strength = length(root[:, FLANK + STEP_SAMPLES] - root[:, flank])
    variation = length(root[:, [0, -1]] - root[:, [flank, -1 - flank]]).sum(axis=1) + FLANK_NOISE
    return np.hypot(BEST_SIGMA_PX, NOISE_SIGMA_PX * variation / (strength + 1e-6))
