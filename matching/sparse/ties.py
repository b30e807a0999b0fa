"""Tie points that join the pairs to each other, for checking and refining the poses.

Windows cannot be followed across 30 degrees as they are. Warped through the hull and the table top first, they can.
"""

from collections.abc import Mapping, Sequence

import cv2
import numpy as np

from calibration.geometry.camera import Camera, Plane, View
from calibration.geometry.observations import Observations
from matching.sparse.tracks import WINDOW_PX, follow, moved, texture_pyramid
from matching.views.depth import depth_map
from matching.views.photo import Photo, projected
from matching.views.points import pixel_rays, sample, surface_normals
from modelling.mesh import Mesh
from modelling.parallel import parallel_map
from modelling.vectors import dot, unit

SEEDS = 120  # in each window
LEVELS = 3  # of the pyramid. The warp leaves only small shifts
COARSE = 4  # the warp is worked out at one pixel in so many
FAR = 1.3  # times the distance to the body. The table is not followed beyond this
BODY_FACING, TABLE_FACING = 0.45, 0.15  # the least cosines between sight and normal. The table's warp is exact
POSITION_BLUR = ((5, 5), 1)  # size and sigma in coarse pixels, which keep the mesh's facets out of the warp
OUTLINE_BAND = (9, 9)  # coarse pixels round the outline, where a window would hold two depths


def tie_points(
    windows: Sequence[Photo],
    frame: Camera,
    partners: Mapping[int, Sequence[int]],
    body: Mesh,
    *,
    table: Plane | None,
) -> Observations:
    """Tracks from some windows into their partners, in pixels of the whole frames."""
    middle_mm = body.vertices_mm.mean(axis=0)

    def tracks_from(index: int) -> np.ndarray:
        window = windows[index]
        positions, facing = _scene(window.view, body, table=table)
        source = texture_pyramid(window.grey, LEVELS)
        starts = _seeds(window.grey, facing)
        tracks = np.full((len(starts), len(windows), 2), np.nan)
        tracks[:, index] = starts
        for other in partners[index] if len(starts) else ():
            tracks[:, other] = _track(window, windows[other], positions, source, starts, middle_mm)
        return tracks

    ties = Observations.of_tracks(np.concatenate(parallel_map(tracks_from, partners)))
    for index, rows in ties.rows_by_view.items():
        ties.pixels[rows] = frame.project(windows[index].view.camera.rays(ties.pixels[rows]))
    return ties


def _track(
    window: Photo,
    other: Photo,
    positions: np.ndarray,
    pyramid: list[np.ndarray],
    starts: np.ndarray,
    middle_mm: np.ndarray,
) -> np.ndarray:
    """The (N, 2) pixels of a window's `starts` in another, which is warped through `positions`; NaN where lost."""
    warp = cv2.resize(projected(other.view, positions)[0], window.grey.shape[::-1])
    target = texture_pyramid(cv2.remap(other.grey, warp, None, cv2.INTER_LINEAR), LEVELS)
    found, expected = (
        cv2.remap(warp, at[None], None, cv2.INTER_LINEAR, borderValue=(np.nan,) * 2)[0]
        for at in (follow(pyramid, target, starts), starts)
    )
    # A highlight moves with the object's middle, but does not turn with its surface.
    carried = starts + other.view.project(middle_mm) - window.view.project(middle_mm)
    turned = np.linalg.norm(found - expected, axis=1) < np.linalg.norm(found - carried, axis=1)
    return np.where(turned[:, None], moved(starts, found), np.nan)


def _scene(view: View, body: Mesh, *, table: Plane | None) -> tuple[np.ndarray, np.ndarray]:
    """A small image of what each sight meets, and where that is a smooth surface that faces the camera."""
    small = View(
        view.camera.resized(view.camera.width // COARSE, view.camera.height // COARSE), view.camera_from_object
    )
    rays, depth, centre = pixel_rays(small), depth_map(body, small), view.centre_mm.astype(np.float32)
    on_body = np.isfinite(depth)
    far = FAR * float(np.linalg.norm(body.vertices_mm[0] - centre))
    if table:
        depth = np.minimum(depth, np.float32(table.heights(centre)) / np.maximum(-rays @ np.float32(table.up), 1e-6))
    positions = cv2.GaussianBlur(centre + rays * np.minimum(depth, far)[..., None], *POSITION_BLUR)
    cosines = dot(surface_normals(positions), -unit(rays))
    facing = (depth < far) & (cosines > np.where(on_body, BODY_FACING, TABLE_FACING))
    edge = cv2.morphologyEx(on_body.view(np.uint8), cv2.MORPH_GRADIENT, np.ones(OUTLINE_BAND, np.uint8))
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
