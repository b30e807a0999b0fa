"""Where the object is in each photograph: first from each ring alone, then with the visual hull that the poses give."""

from collections.abc import Callable
from functools import partial

import cv2
import numpy as np

from acquisition.motion import has_moved
from calibration.observations import Observations
from matching.errors import NoObjectError
from matching.silhouettes.foreground import Foreground, find_foreground
from matching.silhouettes.hull import Grid, Hull, carve
from matching.silhouettes.segmentation import NOTHING, Silhouettes, common_space, locate, sharpen
from matching.views.photo import Photo, angles_between
from turnscan.reconstruction.photos import Photos, Source
from turnscan.reconstruction.poses import Poses

PAIR_PX = 260  # the object's size in the windows that find it
VOXELS = 76, 100  # across the hull of a ball, and at most
ROUGH_VOXELS = 48
MARGIN = 0.15  # of a window, as a share of the object's size
UNEXPLAINED = 0.03  # of a mask's area: beyond this, masks and poses disagree
SURE_EDGES, DOUBTFUL_EDGES = 0.8, 0.6  # shares of the outline that lie on a clear edge
BLURRED_EDGES = 0.5  # enough where the masks agree well: a busy mat or a blur hides the rest
MAT_STEP_DEG = 25.0  # over a step this wide, even a flat object moves unlike the mat
CLEARER = 0.6  # a later way of finding the object must leave less than this share as much outline off the edges
CONVERGED_PX = 3.0  # poses that move the object less than this in its window need no further round
CONVERGED_QUANTILE = 0.98  # of the shifts of the hull's vertices: nearly the largest
MOST_WINDOW_ROUNDS = 4  # in which an object may outgrow its windows
BOX_FILLED = 0.3, 0.42  # shares of its bounding box, between which a hull's voxels go from the most to a ball's
GREY_LEVELS, GREY_QUANTILE = 3, 0.99  # of 255: an image is grey if its channels differ by less at this quantile


class Foregrounds(tuple[Foreground, ...]):
    """One for each ring, or none at all."""

    @property
    def windows(self) -> list[Photo]:
        return [window for foreground in self for window in foreground.windows]

    @property
    def masks(self) -> list[np.ndarray]:
        return [mask for foreground in self for mask in foreground.masks]


def find_foregrounds(photos: Photos) -> Foregrounds:
    """There are none if the object does not stand out by its colours. Its texture may still give the poses."""
    if not photos.self_posed:
        return Foregrounds()
    found: list[Foreground] = []
    for ring in photos.rings:
        if (one := find_foreground(photos[ring].frames, found[0].palette if found else None)) is None:
            break
        found.append(one)
    if len(photos.rings) == 1:
        found = [one for one in found if one.edges > DOUBTFUL_EDGES]
        first, *others = found[0].windows if found else photos.frames
        if not any(has_moved(first.image, other.image) for other in others[len(others) // 4 :: len(others) // 4]):
            raise NoObjectError("Nothing in the photographs turns. Is the table empty, or did it stand still?")
    elif len(found) < len(photos.rings):
        name = photos.names[photos.rings[len(found)][0]]
        raise NoObjectError(
            f"The scene changes at {name}, and no turning object can be found in the photographs like it."
        )
    return Foregrounds(found)


def find_silhouettes(poses: Poses, foregrounds: Foregrounds | None = None) -> Silhouettes:
    """From the foregrounds, or else from colours that move with the table, or else from texture that does."""
    best = None
    for locator in _locators(poses, foregrounds):
        try:
            found = refine_silhouettes(poses, locator())
        except NoObjectError:
            continue
        if _is_better(found, best):
            best = found
        if best and (_is_sure(best) or (foregrounds and best.edges > DOUBTFUL_EDGES)):
            break
    if best is None:
        raise NoObjectError(NOTHING)
    return best


def _locators(poses: Poses, foregrounds: Foregrounds | None) -> list[Callable[[], Silhouettes]]:
    """The ways to find rough silhouettes, in the order in which they are tried."""
    pairs, space = poses.pairs, common_space(poses.views)
    if poses.source is Source.MAT:
        apart_deg = angles_between(poses.views)
        pairs = [(first, int(np.abs(apart_deg[first] - MAT_STEP_DEG).argmin())) for first, _ in pairs]
        mat_mm = poses.corners.corners_mm
        space = np.r_[mat_mm, mat_mm + np.ptp(mat_mm, axis=0).max() / 2 * poses.up]
    by_motion = partial(locate, poses.photos.frames, pairs, space, table=poses.table)
    locators: list[Callable[[], Silhouettes]] = [partial(_of_foregrounds, poses, foregrounds)] if foregrounds else []
    return [*locators, partial(by_motion, by_texture=False), partial(by_motion, by_texture=True)]


def _is_better(found: Silhouettes, best: Silhouettes | None) -> bool:
    if best is None:
        return found.edges > DOUBTFUL_EDGES or not found.palette.by_texture
    return 1 - found.edges < CLEARER * (1 - best.edges)


def refine_silhouettes(poses: Poses, rough: Silhouettes) -> Silhouettes:
    """To about a pixel, in windows round the object."""
    found = rough
    for _ in range(MOST_WINDOW_ROUNDS):
        before = found.hull.mesh.vertices_mm
        windows = poses.windows(found.hull.mesh, margin=MARGIN, object_px=PAIR_PX)
        found = sharpen(windows, found, table=poses.table, voxels=_voxels(found.hull))
        after = found.hull.mesh.vertices_mm
        growth = np.maximum(after.max(axis=0) - before.max(axis=0), before.min(axis=0) - after.min(axis=0)).max()
        if growth < MARGIN * found.hull.radius_mm * 4 / 3:  # about two thirds of the windows' margin
            break
    return found


def follow_poses(poses: Poses, silhouettes: Silhouettes, *, converged: bool) -> Silhouettes:
    """After a change of the poses. A rig that was far off may have led to a part of the object only."""
    if converged or poses.source is not Source.RIG:
        return refine_silhouettes(poses, silhouettes)
    return find_silhouettes(poses)


def have_converged(before: Poses, after: Poses, silhouettes: Silhouettes) -> bool:
    """Whether new poses leave the object about as it was in its windows, if it may move with them."""
    corners = silhouettes.hull.mesh.vertices_mm[::500]
    seen = Observations.of_tracks(np.stack([view.project(corners) for view in before.views], axis=1))
    shifts_px = seen.errors_px(after.views, corners if after.source is Source.RIG else None)
    shift_px = np.quantile(shifts_px, CONVERGED_QUANTILE)
    return bool(shift_px * silhouettes.windows[0].view.camera.focal_px / before.photos.camera.focal_px < CONVERGED_PX)


def _of_foregrounds(poses: Poses, foregrounds: Foregrounds) -> Silhouettes:
    """The visual hull of the foregrounds' masks, which were cut from the frames before the lens was known."""
    windows, masks = foregrounds.windows, foregrounds.masks
    views = [foregrounds[0].view_of(window, view) for window, view in zip(windows, poses.views, strict=True)]
    space = common_space(views)
    hull = carve(views, masks, Grid.around(space, margin=0, voxels=ROUGH_VOXELS), table=poses.table)
    if hull is None:
        raise NoObjectError(NOTHING)
    surroundings = np.max([foreground.surroundings for foreground in foregrounds], axis=0)
    return Silhouettes(windows, masks, hull, surroundings, foregrounds[0].palette)


def _is_sure(found: Silhouettes) -> bool:
    if found.windows[0].given_mask is not None:
        return True
    sharp = found.edges > SURE_EDGES and found.unexplained < UNEXPLAINED
    agreed = found.edges > BLURRED_EDGES and found.unexplained < UNEXPLAINED / 2
    return (sharp or agreed) and not _colourless(found.windows[0].image)


def _voxels(hull: Hull) -> int:
    """A body with limbs or a bend fills less of its box than a ball does, and needs more."""
    filled = hull.volume_mm3 / np.ptp(hull.mesh.vertices_mm, axis=0).prod()
    return round(np.interp(filled, BOX_FILLED, VOXELS[::-1]))


def _colourless(image: np.ndarray) -> bool:
    blue, green, red = cv2.split(image[::8, ::8].astype(np.int16))
    return bool(np.quantile(np.abs(red - green) + np.abs(blue - green), GREY_QUANTILE) < GREY_LEVELS)
