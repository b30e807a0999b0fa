"""Silhouette rays, which are tangent to the surface and so constrain it.

A rough body predicts each view's outline. The object's border is then located near it, to a fraction of a pixel.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import cycle

import numpy as np

from calibration.geometry.camera import View
from matching.silhouettes.subpixel import FLANK, STEP_PX, border_offsets, edge_offsets
from matching.views.colour_spaces import SAME_HUE, chromaticities
from matching.views.depth import depth_map
from matching.views.photo import Photo
from matching.views.points import sample
from modelling.mesh import Mesh
from modelling.parallel import parallel_map
from modelling.vectors import dot, length, unit

RAYS_PER_VIEW = 320
CLEAR_PX, WORST_PX = 0.5, 0.8  # the sigmas of an edge that is clear, and of the last that is of use
RIM_CELL_PX, FREE_CELLS = 3, 1.5  # a rim point is on the outline if a coarse depth map is empty this far outside it
INSIDE_PX = 2.0  # an edge's inner colour is clear of its blur
Search = Callable[[Photo, np.ndarray, np.ndarray, float], tuple[np.ndarray, np.ndarray]]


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


def outline_offsets(
    photo: Photo, body: Mesh, reach_px: float, count: int = RAYS_PER_VIEW
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Points of the body's outline, how many mm outside them the photograph's edge lies, and its sigma in pixels; and
    whether the body's colour reaches that edge, which may else be one of a pattern beside it.

    The segmenter's mask is not asked, so this can check what was made from it. A user's mask overrides the photograph.
    """
    search = border_offsets if photo.mask_is_given else edge_offsets
    rim, pixels, outward, offset_px, sigma_px, pixel_mm = _on_edges(photo, body, search, reach_px, count)
    inside, skin = (
        chromaticities(photo.colours_at(pixels - depth_px[:, None] * outward))
        for depth_px in (np.full(len(rim), INSIDE_PX), offset_px + reach_px + INSIDE_PX)
    )
    return rim, offset_px * pixel_mm, sigma_px, length(inside - skin) < SAME_HUE


def _trace_one(photo: Photo, body: Mesh, reach_px: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The rays' points and directions, and their sigmas in millimetres."""
    view = photo.view
    rim, pixels, _, _, sigma_px, pixel_mm = _on_edges(photo, body, border_offsets, reach_px, RAYS_PER_VIEW)
    kept = sigma_px < WORST_PX
    directions = unit(view.rays(pixels[kept])) if kept.any() else rim[kept]
    touches = view.centre_mm + directions * dot(rim[kept] - view.centre_mm, directions)[:, None]
    return touches, directions, (sigma_px * pixel_mm)[kept]


def _on_edges(photo: Photo, body: Mesh, search: Search, reach_px: float, count: int) -> tuple[np.ndarray, ...]:
    """The rim points within the photo; each edge's pixel, normal, offset and sigma; and a pixel's size there."""
    view = photo.view
    rim, normals = _rim(body, view, count)
    if not len(rim):
        return rim, np.empty((0, 2)), np.empty((0, 2)), np.empty(0), np.empty(0), np.empty(0)
    pixel_mm = view.camera_from_object.apply(rim)[:, 2] / view.camera.focal_px
    pixels = view.project(rim)
    outward = unit(view.project(rim + normals * pixel_mm[:, None]) - pixels)
    offset, sigma = search(photo, pixels, outward, reach_px)
    pixels, margin = pixels + offset[:, None] * outward, FLANK * STEP_PX + 1
    kept = np.all((pixels > margin) & (pixels < np.array(photo.image.shape[1::-1]) - 1 - margin), axis=1)
    return rim[kept], pixels[kept], outward[kept], offset[kept], sigma[kept], pixel_mm[kept]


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
