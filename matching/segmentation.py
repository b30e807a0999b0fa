"""Find the object in the photographs, with no help from the user.

Its colours are learnt from a seed that moves with the table, stands above it and does not look like the frame's
border. The hull of the masks then says which pixels to learn from next, so that the views correct each other.
Where colour tells nothing, as in grey photographs, the same is done with texture.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np
from scipy import ndimage

from calibration.camera import View
from matching.cues import Cues, colour_density, cues, with_shadows
from matching.edges import by_colour, by_contour, grown
from matching.errors import NoObjectError
from matching.hull import Grid, Hull, carve
from matching.photo import Photo, angles_between, each, projected

THUMBNAIL_PX = 320
MOTION_ODDS, COLOUR_ODDS = 3.0, 6.0  # the most that each cue is worth, as log odds
NOTHING = "The photographs show no object that turns with the table. Is the table empty, or the rig file another rig's?"


@dataclass(frozen=True, eq=False)
class Silhouettes:
    masks: list[np.ndarray]  # boolean, one for each photo
    hull: Hull
    surroundings: np.ndarray  # density of the colours that are surely not the object's
    by_texture: bool  # whether texture stands in for colour


def locate(photos: Sequence[Photo], pairs: Sequence[tuple[int, int]], *, table: bool, by_texture: bool) -> Silhouettes:
    """Rough silhouettes, from thumbnails of a dozen whole frames. With `table`, z = 0 is the table top."""
    thumbs = each(
        lambda pair: cues(*(photos[at].reduced(THUMBNAIL_PX) for at in pair), table=table, by_texture=by_texture),
        pairs[:: max(len(pairs) // 12, 1)],
    )
    border = np.ones(thumbs[0].motion.shape, bool)
    border[6:-6, 6:-6] = False
    # A stalk may sweep past the border. What stays there, or is somewhere along it in most photos, is not the object.
    surroundings = np.maximum(
        colour_density(thumbs, [border & lasting for lasting in _lasting(thumbs)]),
        np.sort([colour_density([thumb], [border]) for thumb in thumbs], axis=0)[len(thumbs) // 3],
    )
    space = Grid.around(_common_space([thumb.photo.view for thumb in thumbs]), margin=0, voxels=48)
    seed = _seed(thumbs, np.maximum(surroundings, _table_colours(thumbs)), space, table=table)
    return _converged(thumbs, Silhouettes([], seed, surroundings, by_texture), table=table, doubt=0.5, within=0.05)


def sharpen(windows: Sequence[Photo], rough: Silhouettes, *, table: bool, voxels: int) -> Silhouettes:
    """Masks to about a pixel in windows round the object, and their hull of about `voxels` cubed voxels."""
    apart = angles_between([window.view for window in windows])
    partners = [windows[at] for at in np.where(apart > 1.5, apart, np.inf).argmin(axis=1)]
    all_cues = each(partial(cues, table=table, by_texture=rough.by_texture), windows, partners)
    found = rough
    if rough.by_texture:  # which looks different at this size, so it is learnt anew
        found = replace(rough, surroundings=np.zeros_like(rough.surroundings))
        found = _converged(all_cues[::2], found, table=table, doubt=0.3, within=0.01)
    for _ in range(3 if rough.by_texture else 1):
        grid = Grid.around(found.hull.body.vertices_mm, margin=0.1, voxels=voxels)
        found = _relearn(all_cues, found, grid, table=table, doubt=0.1, contour=rough.by_texture)
    return found


def unexplained(windows: Sequence[Photo], found: Silhouettes) -> float:
    """The share of their area by which the worse masks exceed the hull. True masks from true poses do not."""

    def share(window: Photo, mask: np.ndarray) -> float:
        cover = grown(np.isfinite(found.hull.body.depth(window.view)), 1)
        return cv2.countNonZero((mask & ~cover).view(np.uint8)) / max(int(mask.sum()), 1)

    some = slice(None, None, max(len(windows) // 12, 1))
    return float(np.quantile(each(share, windows[some], found.masks[some]), 0.8))


def _converged(
    all_cues: Sequence[Cues], found: Silhouettes, *, table: bool, doubt: float, within: float
) -> Silhouettes:
    """Learn and carve in turn, coarsely, until the hull's volume changes by less than the share `within`."""
    for _ in range(6):
        before = found.hull.volume_mm3
        grid = Grid.around(found.hull.body.vertices_mm, margin=0.5, voxels=48)
        found = _relearn(all_cues, found, grid, table=table, doubt=doubt)
        if abs(found.hull.volume_mm3 / before - 1) < within:
            break
    return found


def _table_colours(thumbs: Sequence[Cues]) -> np.ndarray:
    """The density of the table top's colours, or nothing where too little of its texture shows to be sure."""
    marks = [grown(grown(thumb.on_table, -1), 1) for thumb in thumbs]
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
        pixels = projected(thumb.photo.view, centres.reshape(len(centres), -1, 3))[0]
        return cv2.remap(score, pixels, None, cv2.INTER_LINEAR).reshape(grid.shape)

    score = np.sort(each(votes, thumbs), axis=0)[len(thumbs) // 4]
    score = ndimage.gaussian_filter(np.where(centres[..., 2] > 0, score, 0) if table else score, 0.7)
    if score.max() < 0.3:
        raise NoObjectError(NOTHING)
    score -= 0.6 * score.max()
    pieces, count = ndimage.label(score > 0)
    best = 1 + np.argmax(ndimage.sum_labels(score, pieces, range(1, count + 1)))
    return Hull(grid, np.where(pieces == best, score, -np.abs(score)))


def _relearn(
    all_cues: Sequence[Cues], known: Silhouettes, grid: Grid, *, table: bool, doubt: float, contour: bool = False
) -> Silhouettes:
    """Learn the colours inside and outside a hull's image, classify every pixel, and carve anew.

    `doubt` is how far the object may reach beyond that image, as a share of its radius. With `contour`, each mask is
    that image with its border moved onto the photograph's edge.
    """
    body = known.hull.body
    covers = each(lambda one: np.isfinite(body.depth(one.photo.view)), all_cues)
    radius = np.sqrt(np.mean([np.count_nonzero(cover) for cover in covers]) / np.pi)
    inner = each(lambda one, cover: grown(cover, -0.08 * radius) & (one.motion > -0.4), all_cues, covers)
    # What passes by, or lies near the hull, may be a part that it lacks so far, so it is not learnt as background.
    outer = each(lambda cover, lasting: ~grown(cover, doubt * radius) & lasting, covers, _lasting(all_cues))
    own, beside = colour_density(all_cues, inner), np.maximum(colour_density(all_cues, outer), known.surroundings)
    if known.by_texture:
        odds = np.log((own + 2e-6) / (beside + 1e-6))
    else:  # a colour that neither side has shown is more likely the object's: the room is known far better
        beside = with_shadows(beside)
        odds = np.log((own + 2e-5) / (beside + 1e-6)) - 1
    odds = np.clip(odds, -COLOUR_ODDS, COLOUR_ODDS)
    # An edge that slides along itself seems to stand still, so motion speaks only on colours that the room has too.
    worth = MOTION_ODDS * np.minimum(beside / 3e-5, 1)

    def classify(one: Cues, cover: np.ndarray) -> np.ndarray:
        if one.photo.given_mask is not None:
            return one.photo.given_mask > 127
        if contour:
            return by_contour(cover, one.photo.grey, odds[one.colours], reach_px=max(round(0.1 * radius), 3))
        mask = _whole(cv2.GaussianBlur(odds[one.colours] + worth[one.colours] * one.motion, (0, 0), 1.0) > 0, cover)
        return _whole(by_colour(mask, one.photo.image), cover)

    masks = each(classify, all_cues, covers)
    hull = carve([one.photo.view for one in all_cues], masks, grid, table=table)
    if hull is None:
        raise NoObjectError(NOTHING)
    return replace(known, masks=masks, hull=hull)


def _lasting(all_cues: Sequence[Cues]) -> list[np.ndarray]:
    """Where each photo shows a tint that two far-off photos show there too."""
    tints = [one.tints for one in all_cues]
    count = len(tints)
    alike = (sum(tint == tints[(at + count * k // 5) % count] for k in range(1, 5)) for at, tint in enumerate(tints))
    return [np.asarray(votes) >= 2 for votes in alike]


def _whole(mask: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """The pieces of a mask that meet the hull's image, with the holes that highlights and hollows leave filled."""
    count, pieces = cv2.connectedComponents(mask.view(np.uint8), connectivity=4)
    kept = np.bincount(pieces[cover & mask], minlength=count) > 0
    outlines, _ = cv2.findContours(
        np.take(kept, pieces.astype(np.intp)).view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE
    )
    return cv2.drawContours(np.zeros(mask.shape, np.uint8), outlines, -1, (1,), cv2.FILLED) > 0
