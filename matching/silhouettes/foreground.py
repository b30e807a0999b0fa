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
from matching.silhouettes.classifying import border_colours, classify_pixels
from matching.silhouettes.contours import convex_contours
from matching.silhouettes.cues import Cues, Palette, colour_density, cues, with_shadows
from matching.silhouettes.masks import distance_inside, filled_components, grown, main_body
from matching.views.photo import Photo, window_scale
from modelling.parallel import parallel_map
from modelling.vectors import dot

THUMBNAIL_PX, THUMBNAILS = 320, 12
WINDOW_PX = 260  # the object's size in the windows
MARGIN = 0.2  # of a window, as a share of the object's size
CHANGED = 0.06  # the least change of local contrast, in its logarithm, that is not noise
BESIDE_PX = 3  # how far from an edge colours are taken
OBJECT_ODDS = 1.5  # the log odds from which a colour is taken for the object's
SHADOW_WEIGHT = 0.25  # of an edge in brightness, beside one in tint
CLEAR_EDGES = 0.9  # masks with less of their border on an edge are traced again
THUMBNAIL_ROUNDS = 3  # of learning the colours and classifying
# How far the object may reach beyond its mask, as a share of its radius. Each stage starts from a better mask.
THUMBNAIL_MARGIN, WINDOW_MARGIN, CONTOUR_MARGIN = 0.5, 0.4, 0.2
SWEPT_PX = 2  # of a thumbnail: the error of its mask
OBJECT_PRIOR, BACKGROUND_PRIOR = 1e-6, 1e-5  # added to a colour's densities, so that a rare colour is background
MOST_ODDS = 2  # log odds are clipped here, so that no single pixel outweighs its neighbours
MOVING_EDGE, STILL_EDGE = 0.5, 0.4  # of an edge's usual contrast: a moving one changes by more, a still one by less
DARK = 12  # grey levels added before the logarithm, so that noise in the dark is no edge
FINE_PX, COARSE_PX = 0.8, 3  # sigmas of the Gaussians that remove noise and that give the local brightness
BARRIER_LEVELS = (0.02, 2, 21)  # the weakest and strongest gradient at which an image is flooded, and the steps


@dataclass(frozen=True, eq=False)
class Foreground:
    frame: Camera  # the lens that was assumed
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
        """A window's view, given that of its frame. It leaves out any distortion that the assumed lens lacks."""
        matrix = window.view.camera.matrix @ np.linalg.inv(self.frame.matrix) @ view.camera.matrix
        return View(replace(window.view.camera, matrix=matrix), view.camera_from_object)


def find_foreground(photos: Sequence[Photo], palette: Palette | None = None) -> Foreground | None:
    """From whole frames of a fixed camera, in the order of the turn. A further ring takes the first one's palette."""
    sampled = np.unique(np.arange(THUMBNAILS) * len(photos) // THUMBNAILS)
    reduced = parallel_map(lambda at: photos[at].reduced(THUMBNAIL_PX), sampled)
    palette = palette or Palette.of([photo.image for photo in reduced])
    rough, odds, surroundings = _thumbnail_masks(_cues(reduced, palette))
    windows = _windows(photos, rough)
    if windows is None:
        return None
    all_cues = _cues(windows, palette)
    guesses = _window_guesses(all_cues, rough, sampled, reduced[0], odds)
    masks = classify_pixels(all_cues, guesses, surroundings, by_texture=False, margin=WINDOW_MARGIN, shaded=True)
    found = Foreground(photos[0].view.camera, windows, parallel_map(main_body, masks), palette, surroundings)
    if found.edges < CLEAR_EDGES and (traced := _traced(found, all_cues)).edges > found.edges:
        found, masks = traced, traced.masks
    # A table that glitters or has a pattern shows no colour twice in one place, so it is learnt only now.
    beside = colour_density(all_cues[::3], [~grown(mask, BESIDE_PX) for mask in masks[::3]])
    return replace(found, surroundings=np.maximum(surroundings, beside))


def _thumbnail_masks(thumbs: Sequence[Cues]) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
    """The results of `_seeds`, with each blob grown into a mask of the object."""
    masks, odds, surroundings = _seeds(thumbs)
    for _ in range(THUMBNAIL_ROUNDS):
        masks = classify_pixels(thumbs, masks, surroundings, by_texture=False, margin=THUMBNAIL_MARGIN, shaded=True)
        masks = parallel_map(main_body, masks)
    return masks, odds, surroundings


def _windows(photos: Sequence[Photo], masks: Sequence[np.ndarray]) -> list[Photo] | None:
    """Each photo cut to one box round all the thumbnails' masks, or None if most of those are empty."""
    scale = photos[0].image.shape[1] / masks[0].shape[1]
    boxes = scale * np.array([cv2.boundingRect(mask.view(np.uint8)) for mask in masks if mask.any()], float)
    if len(boxes) < len(masks) / 2:
        return None
    span = float(np.median(np.sqrt(boxes[:, 2] * boxes[:, 3])))
    low = np.maximum(boxes[:, :2].min(axis=0) - MARGIN * span, 0)
    high = np.minimum((boxes[:, :2] + boxes[:, 2:]).max(axis=0) + MARGIN * span, photos[0].image.shape[1::-1])
    return parallel_map(lambda photo: photo.window(low, high - low, window_scale(span, WINDOW_PX)), photos)


def _window_guesses(
    all_cues: Sequence[Cues], masks: Sequence[np.ndarray], sampled: np.ndarray, thumbnail: Photo, odds: np.ndarray
) -> list[np.ndarray]:
    """For each window, the masks of the `sampled` photos before and after it, less the background's colours."""
    before = np.searchsorted(sampled, np.arange(len(all_cues)), "right") - 1
    swept = [grown(masks[at] | masks[(at + 1) % len(sampled)], SWEPT_PX) for at in before]
    covers = [all_cues[0].photo.shown(mask, thumbnail) for mask in swept]
    return parallel_map(lambda one, cover: main_body((_smooth(odds[one.colours]) > 0) & cover), all_cues, covers)


def _traced(found: Foreground, all_cues: Sequence[Cues]) -> Foreground:
    """With the masks' borders moved onto edges. A glow or a contact shadow has the object's tint, but lies outside."""
    masks = classify_pixels(
        all_cues, found.masks, found.surroundings, by_texture=False, margin=CONTOUR_MARGIN, contour=True
    )
    return replace(found, masks=masks)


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
        background = with_shadows(np.maximum(room, still))
        odds = np.log((common + OBJECT_PRIOR) / (background + BACKGROUND_PRIOR)) - OBJECT_ODDS
        odds = np.clip(odds, -MOST_ODDS, MOST_ODDS)
        return [_smooth(odds[thumb.colours]) > 0 for thumb in thumbs], odds

    # What a flood from the border reaches across edges far weaker than the object's outline is background too.
    barriers = parallel_map(lambda thumb: _barriers(thumb.photo.image), thumbs)
    outline = np.median(parallel_map(_outline_barrier, blobs(border)[0], barriers))
    flooded = [
        colour_density([thumb], [barrier < outline / 2]) for thumb, barrier in zip(thumbs, barriers, strict=True)
    ]
    room = np.maximum(border, np.median(flooded, axis=0))
    found, odds = blobs(room)
    depths = np.mean([distance_inside(blob) for blob in found], axis=0)
    return [main_body(blob & filled_components(blob, depths >= depths.max() / 2)) for blob in found], odds, room


def _edge_colours(thumbs: Sequence[Cues]) -> tuple[np.ndarray, np.ndarray]:
    """The densities of the colours beside edges that move, and beside those that stay."""
    contrasts = np.array(parallel_map(lambda thumb: _contrast(thumb.photo.image), thumbs))
    middle = slice((len(contrasts) - 1) // 2, len(contrasts) // 2 + 1)
    usual = np.sort(contrasts, axis=0)[middle].mean(axis=0)  # the median, but faster than np.median
    strength, changes = np.sqrt(dot(usual, usual)), np.sqrt(dot(contrasts - usual, contrasts - usual))
    moving = [grown(change > CHANGED + MOVING_EDGE * strength, BESIDE_PX) for change in changes]
    still = grown((strength > CHANGED) & (np.sort(changes, axis=0)[-2] < STILL_EDGE * strength), BESIDE_PX)
    staying = [still & ~one for one in moving]
    still_weight = min(np.mean(staying) / (np.mean(moving) + 1e-9), 1)
    return colour_density(thumbs, moving), colour_density(thumbs, staying) * still_weight


def _barriers(image: np.ndarray) -> np.ndarray:
    """The minimax barrier: each pixel's strongest edge on the weakest path to the border. Shadows count for less."""
    log = _smooth(cv2.log(image.astype(np.float32) + DARK), FINE_PX)
    log -= (1 - SHADOW_WEIGHT) * log.mean(axis=2, keepdims=True)
    across, down = (cv2.Sobel(log, -1, dx, 1 - dx) for dx in (1, 0))
    edges = np.sqrt(dot(across, across) + dot(down, down))
    barriers = np.zeros_like(edges)
    for level in np.geomspace(*BARRIER_LEVELS):
        passable = cv2.copyMakeBorder((edges < level).view(np.uint8), 1, 1, 1, 1, cv2.BORDER_CONSTANT, value=(1,))
        cv2.floodFill(passable, None, (0, 0), (2,))
        np.copyto(barriers, np.float32(level), where=passable[1:-1, 1:-1] != 2)
    return barriers


def _outline_barrier(blob: np.ndarray, barriers: np.ndarray) -> float:
    """The barrier round the part of a blob that is both thick and well enclosed."""
    levels = np.unique(barriers[blob])[::-1]
    return float(
        max(levels, key=lambda level: np.sqrt(level) * distance_inside(blob & (barriers >= level)).max(), default=0)
    )


def _contrast(image: np.ndarray) -> np.ndarray:
    """Edges and texture in each colour, whatever the exposure."""
    log = cv2.log(image.astype(np.float32) + DARK)
    return cv2.GaussianBlur(log, (0, 0), FINE_PX) - cv2.GaussianBlur(log, (0, 0), COARSE_PX)


def _smooth(values: np.ndarray, width_px: float = 1.5) -> np.ndarray:
    return cv2.GaussianBlur(values, (0, 0), width_px)
