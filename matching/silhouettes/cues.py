"""What tells the object from the table and the room, pixel by pixel: its motion and its colours."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np
from scipy import ndimage

from calibration.camera import Plane
from matching.views.photo import Photo, plane_homography

COLOUR_BINS = (40, 40, 16)  # red to green, blue to green, and brightness
LOG = (np.log1p(np.arange(256) / 16) / np.log(17)).astype(np.float32)  # of each grey level, from 0 to 1
TINT_RANGE = (0.03, 0.2)  # of a palette: no finer than JPEG's noise, and no coarser than tells a table from its shadow
PALE = 0.06  # no tint in a pale scene is further than this from its usual one
PALE_QUANTILE = 0.999  # of the tints' distances: the furthest, but for stray pixels
PATCH_PX = (5, 5)  # over which two photos are correlated
NOISE_QUANTILE = 0.1  # of the texture's energy. The plainest patches show only noise
LEAST_CONTRAST = 0.008  # relative. Less is no texture even in an image without noise
TABLE_LEAD = 0.3  # by which the table's motion must correlate better than no motion, for a pixel to be table
DENSITY_SIGMA = 0.6  # cells. The blur lets a colour count for its neighbours too
SHADOW_SHARE = 0.02  # of a colour's density, that each of its darker shades gets
DARK = 20  # grey levels added before the logarithm, so that noise in the dark is no texture
FINE_BLUR, COARSE_BLUR = ((3, 3), 0.6), ((9, 9), 1.8)  # size and sigma in pixels. Texture is their difference


@dataclass(frozen=True)
class Palette:
    """How a scan's pixels are sorted into cells. The steps are finest near its usual tint, where table and room are."""

    centre: tuple[float, float] = (0.0, 0.0)  # of the two colour ratios
    tint_range: float = TINT_RANGE[1]  # half of the cells lie within this of the centre
    by_texture: bool = False  # whether the texture's strength and motion stand in for the colour

    @staticmethod
    def of(images: Sequence[np.ndarray]) -> "Palette":
        """For some BGR thumbnails. A pale scene, such as a white fruit on white cloth, gets finer steps."""
        tints = np.hstack([np.reshape(_ratios(cv2.blur(image, (5, 5))[::3, ::3]), (2, -1)) for image in images])
        centre = np.median(tints, axis=1)
        reach = float(np.quantile(np.abs(tints.T - centre).max(axis=1), PALE_QUANTILE))
        return Palette() if reach > PALE else Palette((float(centre[0]), float(centre[1])), max(reach, TINT_RANGE[0]))


@dataclass(frozen=True, eq=False)
class Cues:
    photo: Photo
    colours: np.ndarray  # each pixel's cell in the colour histogram
    tints: np.ndarray  # the same without its brightness
    motion: np.ndarray  # -1 where texture stands still or moves as the table top does, +1 otherwise, 0 where plain
    on_table: np.ndarray  # true where the table top's motion alone explains the texture


def cues(photo: Photo, partner: Photo, *, table: Plane | None, palette: Palette) -> Cues:
    """The cues of a photo, given the same window of a frame a few degrees on."""
    here, there = _detail(photo.grey), _detail(partner.grey)
    energy = cv2.blur(here * here, PATCH_PX)
    floor = float(2 * np.quantile(energy[::4, ::4], NOISE_QUANTILE) + LEAST_CONTRAST**2)

    def correlation(other: np.ndarray) -> np.ndarray:
        return 2 * cv2.blur(here * other, PATCH_PX) / (energy + cv2.blur(other * other, PATCH_PX) + 2 * floor)

    still, turning = np.maximum(correlation(there), 0), np.zeros_like(here)
    if table:
        plane = plane_homography(photo.view, partner.view, table)
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        turning = correlation(cv2.warpPerspective(there, plane, here.shape[::-1], flags=flags))
    motion = energy / (energy + floor) - 2 * np.maximum(still, turning)
    tints, brightness = _colour_cells(photo.image, palette)
    if palette.by_texture:
        colours = _texture_cells(energy, still, turning, brightness)
    else:
        colours = tints * COLOUR_BINS[2] + brightness
    return Cues(photo, colours, tints, motion, turning > still + TABLE_LEAD)


def _texture_cells(energy: np.ndarray, still: np.ndarray, turning: np.ndarray, brightness: np.ndarray) -> np.ndarray:
    """Histogram cells without colour: by correlation with the background's motion, log energy and coarse brightness."""
    followed = np.maximum(*(cv2.GaussianBlur(correlation, (0, 0), 2) for correlation in (still, turning)))
    strength = cv2.GaussianBlur(np.log(energy + 1e-6), (0, 0), 1.5)
    axes = 1.5 * followed**0.5, strength / 7 + 2  # each scaled into the range from 0 to 2, which the 40 bins span
    first, second = (np.clip(axis * 20, 0, 39).astype(np.int32) for axis in axes)
    return (first * COLOUR_BINS[1] + second) * COLOUR_BINS[2] + brightness // 3


def colour_density(all_cues: Sequence[Cues], marks: Sequence[np.ndarray]) -> np.ndarray:
    """The share of the marked pixels in each colour cell."""
    cells = np.concatenate([one.colours[::2, ::2][mark[::2, ::2]] for one, mark in zip(all_cues, marks, strict=True)])
    counts = np.bincount(cells, minlength=np.prod(COLOUR_BINS)).reshape(COLOUR_BINS)
    density = ndimage.gaussian_filter(counts / max(len(cells), 1), DENSITY_SIGMA, mode="nearest")
    return density.ravel().astype(np.float32)


def with_shadows(density: np.ndarray) -> np.ndarray:
    """Let every colour also occur, rarely, in its darker shades."""
    brighter = np.maximum.accumulate(density.reshape(COLOUR_BINS)[..., ::-1], axis=2)[..., ::-1]
    return np.maximum(density, SHADOW_SHARE * brighter.ravel())


def _detail(grey: np.ndarray) -> np.ndarray:
    """Fine texture as relative contrast, which neither flicker nor a shadow changes."""
    log = cv2.log(grey + DARK)
    return cv2.GaussianBlur(log, *FINE_BLUR) - cv2.GaussianBlur(log, *COARSE_BLUR)


def _ratios(image: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two colour ratios, which shading leaves alone, as logarithms."""
    blue, green, red = (cv2.LUT(channel, LOG) for channel in cv2.split(image))
    return red - green, blue - green


def _colour_cells(image: np.ndarray, palette: Palette) -> tuple[np.ndarray, np.ndarray]:
    """Each pixel's cell of tint, and its step of brightness."""
    blue, green, red = (np.asarray(channel, np.uint8) for channel in cv2.split(image))
    warm, cool = _tint_tables(palette)
    rows = green.astype(np.uint16) << 8
    steps = (LOG * COLOUR_BINS[2]).astype(np.uint8)
    return warm.take(rows | red) + cool.take(rows | blue), cv2.LUT(cv2.max(cv2.max(blue, green), red), steps)


@lru_cache(maxsize=2)
def _tint_tables(palette: Palette) -> tuple[np.ndarray, np.ndarray]:
    """Two look-up tables, indexed by (green, red) and by (green, blue), whose sum is the index of a tint."""
    offsets = (LOG - LOG[:, None] - centre for centre in palette.centre)
    warm, cool = (0.5 + 0.5 * offset / (np.abs(offset) + palette.tint_range) for offset in offsets)
    return (warm * COLOUR_BINS[0]).astype(np.uint16) * COLOUR_BINS[1], (cool * COLOUR_BINS[1]).astype(np.uint16)
