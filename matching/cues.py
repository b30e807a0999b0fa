"""What tells the object from the table and the room, pixel by pixel: its motion and its colours."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy import ndimage

from matching.photo import Photo, projection

COLOUR_BINS = (40, 40, 16)


@dataclass(frozen=True, eq=False)
class Cues:
    photo: Photo
    colours: np.ndarray  # each pixel's cell in the colour histogram
    tints: np.ndarray  # the same without its brightness
    motion: np.ndarray  # -1 where texture stands still or moves as the table top does, +1 otherwise, 0 where plain
    on_table: np.ndarray  # true where the table top's motion alone explains the texture


def cues(photo: Photo, partner: Photo, *, table: bool, by_texture: bool) -> Cues:
    """The cues of a photo, given the same window of a frame a few degrees on. With `table`, z = 0 is its top.

    With `by_texture`, the texture's strength and motion stand in for the colour, where that tells nothing.
    """
    here, there = _detail(photo.grey), _detail(partner.grey)
    energy = cv2.blur(here * here, (5, 5))
    floor = float(2 * np.quantile(energy[::4, ::4], 0.1) + 0.008**2)

    def likeness(other: np.ndarray) -> np.ndarray:
        return 2 * cv2.blur(here * other, (5, 5)) / (energy + cv2.blur(other * other, (5, 5)) + 2 * floor)

    still, turning = np.maximum(likeness(there), 0), np.zeros_like(here)
    if table:
        plane = projection(partner.view)[:, [0, 1, 3]] @ np.linalg.inv(projection(photo.view)[:, [0, 1, 3]])
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        turning = likeness(cv2.warpPerspective(there, plane, here.shape[::-1], flags=flags))
    motion = energy / (energy + floor) - 2 * np.maximum(still, turning)
    colours = _colour_cells(photo.image)
    tints, brightness = np.divmod(colours, COLOUR_BINS[2])
    if by_texture:
        followed = np.maximum(*(cv2.GaussianBlur(likeness, (0, 0), 2) for likeness in (still, turning)))
        strength = cv2.GaussianBlur(np.log(energy + 1e-6), (0, 0), 1.5)
        first, second = (
            np.clip(share * 20, 0, 39).astype(np.int32) for share in (1.5 * followed**0.5, strength / 7 + 2)
        )
        colours = (first * COLOUR_BINS[1] + second) * COLOUR_BINS[2] + brightness // 3
    return Cues(photo, colours, tints, motion, turning > still + 0.3)


def colour_density(all_cues: Sequence[Cues], marks: Sequence[np.ndarray]) -> np.ndarray:
    """The share of the marked pixels in each colour cell."""
    cells = np.concatenate([one.colours[::2, ::2][mark[::2, ::2]] for one, mark in zip(all_cues, marks, strict=True)])
    counts = np.bincount(cells, minlength=np.prod(COLOUR_BINS)).reshape(COLOUR_BINS)
    return ndimage.gaussian_filter(counts / max(len(cells), 1), 0.6, mode="nearest").ravel().astype(np.float32)


def with_shadows(density: np.ndarray) -> np.ndarray:
    """Let every colour also occur, rarely, in its darker shades."""
    brighter = np.maximum.accumulate(density.reshape(COLOUR_BINS)[..., ::-1], axis=2)[..., ::-1]
    return np.maximum(density, 0.02 * brighter.ravel())


def _detail(grey: np.ndarray) -> np.ndarray:
    """Fine texture as relative contrast, which neither flicker nor a shadow changes."""
    log = cv2.log(grey + 20)
    return cv2.GaussianBlur(log, (3, 3), 0.6) - cv2.GaussianBlur(log, (9, 9), 1.8)


def _colour_cells(image: np.ndarray) -> np.ndarray:
    """Cells of two colour ratios, which shading leaves alone, and of brightness."""
    log = (np.log1p(np.arange(256) / 16) / np.log(17)).astype(np.float32)
    blue, green, red = (cv2.LUT(channel, log) for channel in cv2.split(image))
    # The ratios are squeezed into (0, 1) with the finest steps near grey, where tables and rooms are.
    warm, cool = (0.5 + 0.5 * ratio / (np.abs(ratio) + 0.2) for ratio in (red - green, blue - green))
    cells = np.zeros(image.shape[:2], np.int32)
    for share, bins in zip((warm, cool, cv2.max(cv2.max(blue, green), red)), COLOUR_BINS, strict=True):
        cells = cells * bins + (share * bins).astype(np.int32)
    return cells
