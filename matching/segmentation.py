"""Find the object in the photographs, with no help from the user.

Its colours are learnt from a seed that moves with the table, stands above it and does not look like the frame's
border. The hull of the masks then says which pixels to learn from next, so that the views correct each other.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from calibration.camera import View
from matching.cues import COLOUR_BINS, Cues, colour_density, cues, with_shadows
from matching.errors import NoObjectError
from matching.hull import Grid, Hull, carve
from matching.photo import Photo, angles_between, each

THUMBNAIL_PX = 320
MOTION_ODDS, COLOUR_ODDS = 3.0, 6.0  # the most that each cue is worth, as log odds
NOTHING = "The photographs show no object that turns with the table. Is the table empty, or the rig file another rig's?"


@dataclass(frozen=True, eq=False)
class Silhouettes:
    masks: list[np.ndarray]  # boolean, one for each photo
    hull: Hull
    surroundings: np.ndarray  # density of the colours that are surely not the object's


def locate(photos: Sequence[Photo], pairs: Sequence[tuple[int, int]], *, table: bool) -> Silhouettes:
    """Rough silhouettes, from thumbnails of a dozen whole frames. With `table`, z = 0 is the table top."""
    thumbs = each(
        lambda pair: cues(*(photos[index].reduced(THUMBNAIL_PX) for index in pair), table=table),
        pairs[:: max(len(pairs) // 12, 1)],
    )
    border = np.ones(thumbs[0].motion.shape, bool)
    border[6:-6, 6:-6] = False
    surroundings = colour_density(thumbs, [border & lasting for lasting in _lasting(thumbs)])
    space = Grid.around(_common_space([thumb.photo.view for thumb in thumbs]), margin=0, voxels=48)
    seed = _seed(thumbs, np.maximum(surroundings, _table_colours(thumbs)), space, table=table)
    found = Silhouettes([], seed, surroundings)
    for _ in range(6):
        before = found.hull.volume_mm3
        grid = Grid.around(found.hull.body.vertices_mm, margin=0.5, voxels=48)
        found = _relearn(thumbs, found, grid, table=table, doubt=0.5)
        if abs(found.hull.volume_mm3 / before - 1) < 0.05:
            break
    return found


def sharpen(windows: Sequence[Photo], rough: Silhouettes, *, table: bool, voxels: int) -> Silhouettes:
    """Masks to about a pixel in windows round the object, and their hull of about `voxels` cubed voxels."""
    apart = angles_between([window.view for window in windows])
    partners = np.where(apart > 1.5, apart, np.inf).argmin(axis=1)
    all_cues = each(lambda window, partner: cues(window, windows[partner], table=table), windows, partners)
    grid = Grid.around(rough.hull.body.vertices_mm, margin=0.1, voxels=voxels)
    return _relearn(all_cues, rough, grid, table=table, doubt=0.1)


def _table_colours(thumbs: Sequence[Cues]) -> np.ndarray:
    """The density of the table top's colours, or nothing where too little of its texture shows to be sure."""
    marks = [_grown(_grown(thumb.on_table, -1), 1) for thumb in thumbs]
    return colour_density(thumbs, marks) * (np.mean(marks) > 0.02)


def _common_space(views: Sequence[View]) -> np.ndarray:
    """Two corners of a cube as wide as the frames, round the point that they all look at."""
    sizes = np.array([[view.camera.width, view.camera.height] for view in views])
    sights = np.array([view.rays(size / 2) for view, size in zip(views, sizes, strict=True)])
    sights /= np.linalg.norm(sights, axis=1, keepdims=True)
    across = np.eye(3) - sights[:, :, None] * sights[:, None]
    centres = np.array([view.centre_mm for view in views])
    middle = np.linalg.lstsq(across.sum(axis=0), np.einsum("nij,nj->i", across, centres), rcond=None)[0]
    half = np.linalg.norm(centres - middle, axis=1).mean() * min(sizes.max() / 2 / views[0].camera.focal_px, 0.5)
    return np.array([middle - half, middle + half])


def _seed(thumbs: Sequence[Cues], surroundings: np.ndarray, grid: Grid, *, table: bool) -> Hull:
    """The blob of voxels that looks most like an object in three views out of four."""
    everywhere = colour_density(thumbs, [np.ones_like(thumb.on_table) for thumb in thumbs])
    novelty = np.clip(np.log((everywhere + 1e-6) / (surroundings + 1e-6)) / 4, 0, 1)
    centres = grid.centres().astype(np.float32)

    def votes(thumb: Cues) -> np.ndarray:
        given = thumb.photo.given_mask
        score = cv2.blur(novelty[thumb.colours] + thumb.motion, (3, 3)) if given is None else given / np.float32(255)
        x, y = np.moveaxis(thumb.photo.view.project(centres).reshape(len(centres), -1, 2), -1, 0).astype(np.float32)
        return cv2.remap(score, x, y, cv2.INTER_LINEAR).reshape(grid.shape)

    score = np.sort(each(votes, thumbs), axis=0)[len(thumbs) // 4]
    score = ndimage.gaussian_filter(np.where(centres[..., 2] > 0, score, 0) if table else score, 0.7)
    if score.max() < 0.3:
        raise NoObjectError(NOTHING)
    score -= 0.6 * score.max()
    pieces, count = ndimage.label(score > 0)
    best = 1 + np.argmax(ndimage.sum_labels(score, pieces, range(1, count + 1)))
    return Hull(grid, np.where(pieces == best, score, -np.abs(score)))


def _relearn(all_cues: Sequence[Cues], known: Silhouettes, grid: Grid, *, table: bool, doubt: float) -> Silhouettes:
    """Learn the colours inside and outside a hull's image, classify every pixel, and carve anew.

    `doubt` is how far the object may reach beyond that image, as a share of its radius.
    """
    body = known.hull.body
    covers = each(lambda one: np.isfinite(body.depth(one.photo.view)), all_cues)
    radius = np.sqrt(np.mean([np.count_nonzero(cover) for cover in covers]) / np.pi)
    inner = each(lambda one, cover: _grown(cover, -0.08 * radius) & (one.motion > -0.4), all_cues, covers)
    # What passes by, or lies near the hull, may be a part that it lacks so far, so it is not learnt as background.
    outer = each(lambda one, cover, lasting: ~_grown(cover, doubt * radius) & lasting, all_cues, covers, _lasting(all_cues))
    beside = with_shadows(np.maximum(colour_density(all_cues, outer), known.surroundings))
    # A colour that neither side has shown is more likely the object's: the room is known far better.
    odds = np.clip(np.log((colour_density(all_cues, inner) + 2e-5) / (beside + 1e-6)) - 1, -COLOUR_ODDS, COLOUR_ODDS)

    # An edge that slides along itself seems to stand still, so motion speaks only on colours that the room has too.
    worth = MOTION_ODDS * np.minimum(beside / 3e-5, 1)

    def classify(one: Cues, cover: np.ndarray) -> np.ndarray:
        if one.photo.given_mask is not None:
            return one.photo.given_mask > 127
        mask = _whole(cv2.GaussianBlur(odds[one.colours] + worth[one.colours] * one.motion, (0, 0), 1.0) > 0, cover)
        return _whole(_snapped(mask, one.photo.image), cover)

    masks = each(classify, all_cues, covers)
    hull = carve([one.photo.view for one in all_cues], masks, grid, table=table)
    if hull is None:
        raise NoObjectError(NOTHING)
    return Silhouettes(masks, hull, known.surroundings)


def _grown(mask: np.ndarray, pixels: float) -> np.ndarray:
    size = 2 * round(abs(pixels)) + 1
    return (cv2.dilate if pixels > 0 else cv2.erode)(mask.view(np.uint8), np.ones((size, size), np.uint8)) > 0


def _lasting(all_cues: Sequence[Cues]) -> list[np.ndarray]:
    """Where each photo shows a tint that two far-off photos show there too."""
    tints = [one.colours // COLOUR_BINS[2] for one in all_cues]
    count = len(tints)
    alike = (sum(tint == tints[(at + count * k // 5) % count] for k in range(1, 5)) for at, tint in enumerate(tints))
    return [np.asarray(votes) >= 2 for votes in alike]


def _snapped(mask: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Give each pixel near a mask's edge to the side whose local colour it is nearer to."""
    inner, outer = _grown(mask, -2), ~_grown(mask, 1)
    band = np.nonzero(~inner & ~outer)
    gaps = []
    for side in (inner.view(np.uint8), outer.view(np.uint8)):
        count = cv2.boxFilter(side, cv2.CV_16U, (9, 9), normalize=False)[band][:, None]
        total = cv2.boxFilter(cv2.copyTo(image, side), cv2.CV_16U, (9, 9), normalize=False)[band]
        gaps.append(np.where(count[:, 0], np.linalg.norm(image[band] - total / np.maximum(count, 1), axis=1), np.nan))
    snapped = mask.copy()
    snapped[band] = np.where(np.isnan(gaps[0] + gaps[1]), mask[band], gaps[0] < gaps[1])
    return snapped


def _whole(mask: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """The pieces of a mask that meet the hull's image, with the holes that highlights and hollows leave filled."""
    count, pieces = cv2.connectedComponents(mask.view(np.uint8), connectivity=4)
    kept = np.bincount(pieces[cover & mask], minlength=count) > 0
    outlines, _ = cv2.findContours(kept[pieces].view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.drawContours(np.zeros(mask.shape, np.uint8), outlines, -1, (1,), cv2.FILLED) > 0
