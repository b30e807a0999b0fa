"""Tie points that join the pairs to each other, for checking and refining the poses.

Windows cannot be followed across 30 degrees as they are. Warped through the hull and the table top first, they can.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from calibration.bundle import Observations
from calibration.camera import View
from matching.body import Body
from matching.multiview import neighbours
from matching.photo import Photo, each, projected
from matching.points import dot, pixel_rays, sample, surface_normals, unit
from matching.tracks import WINDOW_PX, follow, moved, texture_pyramid

SEEDS = 120  # in each reference view
LEVELS = 3
COARSE = 4  # the warp is worked out at one pixel in so many


def tie_points(
    windows: Sequence[Photo], frames: Sequence[View], references: Sequence[int], body: Body, *, table: bool
) -> Observations:
    """Tracks from each reference window into its neighbours, in pixels of the whole `frames`."""
    views = [window.view for window in windows]

    def tracks_from(index: int) -> np.ndarray:
        window = windows[index]
        positions, facing = _scene(window.view, body, table=table)
        source = texture_pyramid(window.grey, LEVELS)
        seeds = _seeds(window.grey, facing)
        tracks = np.full((len(seeds), len(windows), 2), np.nan)
        for other in neighbours(views, index) if len(seeds) else ():
            warp = cv2.resize(projected(views[other], positions)[0], window.grey.shape[::-1])
            target = texture_pyramid(cv2.remap(windows[other].grey, warp, None, cv2.INTER_LINEAR), LEVELS)
            places = follow(source, target, seeds)
            tracks[:, other] = moved(seeds, cv2.remap(warp, places[None], None, 1, borderValue=(np.nan,) * 2)[0])
        followed = np.isfinite(tracks).any(axis=(1, 2))
        tracks[:, index] = seeds
        return tracks[followed]

    tracks = np.concatenate(each(tracks_from, references))
    point, view = np.nonzero(np.isfinite(tracks).all(axis=2))
    pixels = tracks[point, view]
    for index, frame in enumerate(frames):
        pixels[view == index] = frame.camera.project(views[index].camera.rays(pixels[view == index]))
    return Observations(point, view, pixels)


def _scene(view: View, body: Body, *, table: bool) -> tuple[np.ndarray, np.ndarray]:
    """A small image of what each sight meets, and where that is a smooth surface that faces the camera."""
    small = View(
        view.camera.resized(view.camera.width // COARSE, view.camera.height // COARSE), view.camera_from_object
    )
    rays, depth, centre = pixel_rays(small), body.depth(small), view.centre_mm.astype(np.float32)
    on_body = np.isfinite(depth)
    far = 1.3 * float(np.linalg.norm(body.vertices_mm[0] - centre))
    if table:
        depth = np.minimum(depth, centre[2] / np.maximum(-rays[..., 2], 1e-6))
    positions = cv2.GaussianBlur(centre + rays * np.minimum(depth, far)[..., None], (5, 5), 1)
    facing = (depth < far) & (dot(surface_normals(positions), -unit(rays)) > np.where(on_body, 0.45, 0.15))
    edge = cv2.morphologyEx(on_body.view(np.uint8), cv2.MORPH_GRADIENT, np.ones((9, 9), np.uint8))
    return positions, facing & (edge == 0)


def _seeds(grey: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """The best corner in each square of a grid, so that the seeds spread over object and table."""
    strength = cv2.resize(cv2.cornerMinEigenVal(cv2.pyrDown(grey), 5), allowed.shape[::-1]) * allowed
    side = max(round(np.sqrt(allowed.sum() / SEEDS)), WINDOW_PX // COARSE)
    rows, columns = len(strength) // side, strength.shape[1] // side
    squares = strength[: rows * side, : columns * side].reshape(rows, side, columns, side).swapaxes(1, 2)
    within = np.unravel_index(squares.reshape(rows, columns, -1).argmax(axis=2), (side, side))
    cells = (np.indices((rows, columns)) * side + within)[::-1].reshape(2, -1).T
    cells = cells[sample(strength, cells) > 0]
    return np.round((cells + 0.5) * np.divide(grey.shape, allowed.shape)[::-1]).astype(np.float32)
