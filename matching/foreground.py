"""The object's silhouettes in one ring of photographs, before any pose is known.

Edges that move from frame to frame belong to the object, and edges that stay to the room, the plate or a card. So the
object is the thickest blob of the colours that are common beside moving edges, and rare beside still ones and along the
frame's border. Its colours are then learnt from that blob.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from calibration.camera import Camera, View
from matching.classifying import border_colours, classified
from matching.contours import convex_contours
from matching.cues import Cues, Palette, colour_density, cues, with_shadows
from matching.masks import depth, grown, trunk, whole
from matching.photo import Photo, window_scale
from modelling.parallel import parallel_map
from modelling.vectors import dot

THUMBNAIL_PX, THUMBNAILS = 320, 12
WINDOW_PX = 260  # the object's size in the windows
MARGIN = 0.2  # of a window, as a share of the object's size
CHANGED = 0.06  # the least change of local contrast, in its logarithm, that is not noise
BESIDE_PX = 3  # how far from an edge colours are taken
NOVEL = 1.5  # the log odds from which a colour is taken for the object's
SHADOW_WORTH = 0.25  # of an edge in brightness, beside one in tint
CLEAR_EDGES = 0.9  # masks with less of their border on an edge are traced again


@dataclass(frozen=True, eq=False)
class Foreground:
    frame: Camera  # the lens that was supposed
    windows: list[Photo]  # one box round the object, in each photo
    masks: list[np.ndarray]  # in those, without thin parts
    palette: Palette
    surroundings: np.ndarray  # density of the colours that are surely not the object's

    @cached_property
    def edges(self) -> float:
        """How much of the masks' borders lies on a clear edge."""
        some = slice(None, None, max(len(self.masks) // 4, 1))
        return float(convex_contours(self.windows[some], self.masks[some], self.frame).sure.mean())

    def view_of(self, window: Photo, view: View) -> View:
        """A window's view, given that of its frame. It leaves out any distortion that was not supposed."""
        matrix = window.view.camera.matrix @ np.linalg.inv(self.frame.matrix) @ view.camera.matrix
        return View(replace(window.view.camera, matrix=matrix), view.camera_from_object)


def find_foreground(photos: Sequence[Photo], palette: Palette | None = None) -> Foreground | None:
    """From whole frames of a fixed camera, in the order of the turn. A further ring takes the first one's palette."""
    some = np.unique(np.arange(THUMBNAILS) * len(photos) // THUMBNAILS)
    reduced = parallel_map(lambda at: photos[at].reduced(THUMBNAIL_PX), some)
    palette = palette or Palette.of([photo.image for photo in reduced])
    thumbs = _cues(reduced, palette)
    masks, novelty, surroundings = _seeds(thumbs)
    for _ in range(3):
        masks = parallel_map(trunk, classified(thumbs, masks, surroundings, by_texture=False, doubt=0.5, shaded=True))

    scale = photos[0].image.shape[1] / masks[0].shape[1]
    boxes = scale * np.array([cv2.boundingRect(mask.view(np.uint8)) for mask in masks if mask.any()], float)
    if len(boxes) < len(masks) / 2:
        return None
    span = float(np.median(np.sqrt(boxes[:, 2] * boxes[:, 3])))
    low = np.maximum(boxes[:, :2].min(axis=0) - MARGIN * span, 0)
    high = np.minimum((boxes[:, :2] + boxes[:, 2:]).max(axis=0) + MARGIN * span, photos[0].image.shape[1::-1])
    windows = parallel_map(lambda photo: photo.window(low, high - low, window_scale(span, WINDOW_PX)), photos)

    # Each window starts from the thumbnails before and after it, less what is not of the object's colours.
    all_cues, before = _cues(windows, palette), np.searchsorted(some, np.arange(len(photos)), "right") - 1
    swept = [grown(masks[at] | masks[(at + 1) % len(some)], 2) for at in before]
    covers = [windows[0].shown(mask, thumbs[0].photo) for mask in swept]
    covers = parallel_map(lambda one, cover: trunk((_smooth(novelty[one.colours]) > 0) & cover), all_cues, covers)
    masks = classified(all_cues, covers, surroundings, by_texture=False, doubt=0.4, shaded=True)
    found = Foreground(photos[0].view.camera, windows, parallel_map(trunk, masks), palette, surroundings)
    if found.edges < CLEAR_EDGES:  # a glow or a contact shadow has the object's tint, but lies beyond its edge
        traced = replace(
            found, masks=classified(all_cues, found.masks, surroundings, by_texture=False, doubt=0.2, contour=True)
        )
        found, masks = (traced, traced.masks) if traced.edges > found.edges else (found, masks)
    # A table that glitters or has a pattern shows no colour twice in one place, so it is learnt only now.
    beside = colour_density(all_cues[::3], [~grown(mask, BESIDE_PX) for mask in masks[::3]])
    return replace(found, surroundings=np.maximum(surroundings, beside))


def _cues(photos: Sequence[Photo], palette: Palette) -> list[Cues]:
    return parallel_map(
        lambda one, next_one: cues(one, next_one, table=None, palette=palette), photos, [*photos[1:], photos[0]]
    )


def _seeds(thumbs: Sequence[Cues]) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The object's blob in each thumbnail; the log odds of each colour; and the density of the background's."""
    border = border_colours(thumbs)
    if all(thumb.photo.given_mask is not None for thumb in thumbs):
        return [np.asarray(thumb.photo.given_mask) > 127 for thumb in thumbs], np.ones_like(border), border
    moving, still = _edge_colours(thumbs)
    common = (moving + colour_density(thumbs, [np.ones_like(thumb.on_table) for thumb in thumbs])) / 2

    def blobs(room: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        novelty = np.clip(np.log((common + 1e-6) / (with_shadows(np.maximum(room, still)) + 1e-5)) - NOVEL, -2, 2)
        return [_smooth(novelty[thumb.colours]) > 0 for thumb in thumbs], novelty

    barriers = parallel_map(lambda thumb: _barriers(thumb.photo.image), thumbs)
    outline = np.median(parallel_map(_outline_barrier, blobs(border)[0], barriers))
    flooded = [
        colour_density([thumb], [barrier < outline / 2]) for thumb, barrier in zip(thumbs, barriers, strict=True)
    ]
    room = np.maximum(border, np.median(flooded, axis=0))
    found, novelty = blobs(room)
    depths = np.mean([depth(blob) for blob in found], axis=0)
    return [trunk(blob & whole(blob, depths >= depths.max() / 2)) for blob in found], novelty, room


def _edge_colours(thumbs: Sequence[Cues]) -> tuple[np.ndarray, np.ndarray]:
    """The densities of the colours beside edges that move, and beside those that stay."""
    contrasts = np.array(parallel_map(lambda thumb: _contrast(thumb.photo.image), thumbs))
    usual = np.sort(contrasts, axis=0)[(len(contrasts) - 1) // 2 : len(contrasts) // 2 + 1].mean(
        axis=0
    )  # the median, sooner
    strength, changes = np.sqrt(dot(usual, usual)), np.sqrt(dot(contrasts - usual, contrasts - usual))
    moving = [grown(change > CHANGED + 0.5 * strength, BESIDE_PX) for change in changes]
    still = grown((strength > CHANGED) & (np.sort(changes, axis=0)[-2] < 0.4 * strength), BESIDE_PX)
    staying = [still & ~one for one in moving]
    return colour_density(thumbs, moving), colour_density(thumbs, staying) * min(
        np.mean(staying) / (np.mean(moving) + 1e-9), 1
    )


def _barriers(image: np.ndarray) -> np.ndarray:
    """For each pixel, the strongest edge on the easiest way to the frame's border. A shadow's edge counts for less."""
    log = _smooth(cv2.log(image.astype(np.float32) + 12), 0.8)
    log -= (1 - SHADOW_WORTH) * log.mean(axis=2, keepdims=True)
    across, down = (cv2.Sobel(log, -1, dx, 1 - dx) for dx in (1, 0))
    edges = np.sqrt(dot(across, across) + dot(down, down))
    barriers = np.zeros_like(edges)
    for level in np.geomspace(0.02, 2, 21):
        passable = cv2.copyMakeBorder((edges < level).view(np.uint8), 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(1,))
        cv2.floodFill(passable, None, (0, 0), (2,))
        np.copyto(barriers, np.float32(level), where=passable[1:-1, 1:-1] != 2)
    return barriers


def _outline_barrier(blob: np.ndarray, barriers: np.ndarray) -> float:
    """The barrier round the part of a blob that is both thick and well enclosed."""
    levels = np.unique(barriers[blob])[::-1]
    return float(max(levels, key=lambda level: np.sqrt(level) * depth(blob & (barriers >= level)).max(), default=0))


def _contrast(image: np.ndarray) -> np.ndarray:
    """Edges and texture in each colour, whatever the exposure."""
    log = cv2.log(image.astype(np.float32) + 12)
    return cv2.GaussianBlur(log, (0, 0), 0.8) - cv2.GaussianBlur(log, (0, 0), 3)


def _smooth(values: np.ndarray, width_px: float = 1.5) -> np.ndarray:
    return cv2.GaussianBlur(values, (0, 0), width_px)
