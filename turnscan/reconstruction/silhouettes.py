"""The masks and the poses together: their visual hull, and a second look where a mask disagrees with the rest."""

from dataclasses import replace
from itertools import compress

import numpy as np

from calibration.geometry.observations import Observations
from matching.silhouettes.agreement import Silhouettes, misfit, softness
from matching.silhouettes.hull import Grid, Hull, carve
from matching.silhouettes.segmenter import mask_near
from matching.silhouettes.voting import MOST_OUTVOTED, common_ball, vote
from matching.views.depth import cover
from matching.views.photo import Photo
from modelling.parallel import parallel_map
from modelling.vectors import bounds
from turnscan.reconstruction.findings import POINT_IT_OUT
from turnscan.reconstruction.masks import no_one_body
from turnscan.reconstruction.photos import MARGIN, OBJECT_PX, Photos, Source
from turnscan.reconstruction.poses import Poses

ROUGH_PX, ROUGH_VOXELS = 160, 48  # across the windows and the grid in which the object is located
ROOM = 1.3  # those reach this many times as far as the masks do, since a frame may cut them
LEAST_PX = 8  # half of the least window, where poses that are far off leave the masks no common size
VOXELS = 76, 100  # across the hull of a ball, and at most
BOX_FILLED = 0.3, 0.42  # shares of its bounding box, between which a hull's voxels go from the most to a ball's
THIN_VOXELS = 0.6  # by which the rough hull is grown, since a stalk or a limb may pass between its voxels
PADDING = 0.05  # of its extent: the room that the fine grid leaves round it
UNEXPLAINED = 0.03  # of a mask's area: beyond this, masks and poses disagree
SUSPECT, BETTER = 0.02, 0.005  # of its area: what a mask must lack to get a second look, and what that must gain
SOFTER = 1.2  # a second look with a border this much softer has followed the hull, and not the photograph
CONVERGED_PX = 3.0  # poses that move the object less than this in its window need no further round
CONVERGED_QUANTILE = 0.98  # of the shifts of the hull's vertices: nearly the largest
NO_BODY = (
    "The outlines have no body in common. Is the table empty? If not, check that the photographs are of one object, "
    "and that the rig file or the cameras are theirs. " + POINT_IT_OUT
)


def find_silhouettes(poses: Poses) -> Silhouettes:
    """Windows round what most masks show, and the hull of the masks that agree."""
    middle_mm, reach_mm = common_ball(poses.photos.frames)
    space = Grid.around(middle_mm + ROOM * reach_mm * np.array([[-1], [1]]), margin=0, voxels=ROUGH_VOXELS)
    small = parallel_map(lambda frame: _mask_round(frame, middle_mm, ROOM * reach_mm), poses.photos.frames)
    votes = vote(small, middle_mm, ROOM * reach_mm)
    if (rough := carve([*compress(small, ~votes.lacking)], space, table=poses.table)) is None:
        raise no_one_body(poses.photos, NO_BODY)
    roomy = Hull(space, rough.inside_mm + THIN_VOXELS * space.voxel_mm).mesh
    windows = poses.windows(roomy, margin=MARGIN, object_px=OBJECT_PX)
    grid = Grid.around(roomy.vertices_mm, margin=PADDING, voxels=_voxels(rough))
    return Silhouettes(windows, carve([*compress(windows, ~votes.lacking)], grid, table=poses.table) or rough, votes)


def correct_masks(poses: Poses, silhouettes: Silhouettes) -> Photos | None:
    """With better masks where the hull shows the segmenter what it missed or took in; or None if it finds none."""
    frames, hull = poses.photos.frames, silhouettes.hull
    votes, lacks = silhouettes.votes, silhouettes.misfits[:, 1]
    suspect = votes.lacking | votes.excessive | (lacks > SUSPECT + 2 * np.median(lacks))
    given = np.array([frame.mask_is_given for frame in frames])
    suspect &= ~given | (votes.lacking & (given.mean() < MOST_OUTVOTED))

    def looked_again(at: int) -> np.ndarray | None:
        if (mask := mask_near(frames[at].image, _image_of(hull, frames[at]))) is None:
            return None
        before, after = (
            _mask_round(replace(frames[at], mask=one), *ball, OBJECT_PX) for one in (frames[at].mask, mask)
        )
        is_surer = given[at] or softness(after) < SOFTER * softness(before)
        less_beyond, less_lacking = np.subtract(misfit(before, hull), misfit(after, hull))
        gain = less_lacking + (less_beyond if votes.excessive[at] else min(less_beyond, 0))  # the hull may be too small
        return mask if is_surer and gain > BETTER else None

    low, high = bounds(hull.mesh.vertices_mm)
    ball, numbers = ((low + high) / 2, float(np.linalg.norm(high - low)) / 2), np.flatnonzero(suspect).tolist()
    found = zip(numbers, parallel_map(looked_again, numbers), strict=True)
    if not (masks := {at: mask for at, mask in found if mask is not None}):
        return None
    overruled = [
        f"The mask given for {frames[at].name} lacks a part that the other photographs show, so it was drawn anew."
        for at in masks
        if given[at]
    ]
    return replace(poses.photos.masked(masks), warnings=(*poses.photos.warnings, *overruled))


def _mask_round(frame: Photo, middle_mm: np.ndarray, reach_mm: float, side_px: int = ROUGH_PX) -> Photo:
    """A small window of a frame's mask, round the image of a ball."""
    size = np.array(frame.image.shape[1::-1])
    reach_px = float(np.clip(reach_mm / frame.pixel_mm(middle_mm), LEAST_PX, size.max()))
    middle_px = np.clip(np.nan_to_num(frame.view.project(middle_mm)), 0, size)
    low, high = np.maximum(middle_px - reach_px, 0), np.minimum(middle_px + reach_px, size)
    bare = Photo(frame.name, np.asarray(frame.mask), frame.view).window(low, high - low, side_px / 2 / reach_px)
    return replace(bare, mask=bare.image)


def _image_of(hull: Hull, frame: Photo) -> np.ndarray:
    """A rough mask of the frame, which leaves out the lens's distortion."""
    return cover(hull.mesh, frame.view) * np.uint8(255)


def have_converged(before: Poses, after: Poses, silhouettes: Silhouettes) -> bool:
    """Whether new poses leave the object about as it was in its windows, if it may move with them."""
    corners = silhouettes.hull.mesh.vertices_mm[::500]
    seen = Observations.of_tracks(np.stack([view.project(corners) for view in before.views], axis=1))
    shifts_px = seen.errors_px(after.views, corners if after.source is Source.RIG else None)
    shift_px = np.quantile(shifts_px, CONVERGED_QUANTILE)
    return bool(shift_px * silhouettes.windows[0].view.camera.focal_px / before.photos.camera.focal_px < CONVERGED_PX)


def _voxels(hull: Hull) -> int:
    """A body with limbs or a bend fills less of its box than a ball does, and needs more."""
    filled = hull.volume_mm3 / np.ptp(hull.mesh.vertices_mm, axis=0).prod()
    return round(np.interp(filled, BOX_FILLED, VOXELS[::-1]))
