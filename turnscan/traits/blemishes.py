"""Spots that are much darker than the skin round them, and have an edge."""

import cv2
import numpy as np
from scipy.spatial.distance import cdist

from matching.views.colour_spaces import LINEAR
from modelling.neighbourhoods import cube_numbers, group_means
from turnscan.traits.atlas import Atlas, enlarged
from turnscan.traits.lighting import BLACK
from turnscan.traits.texture import Unwrapped

MAX_BRIGHTNESS = 0.6  # a blemish has at most this share of the surrounding brightness, in linear light
GRAIN_SIGMAS = 4.0  # and stands out from the skin's own grain by this many deviations
GRAIN_STRIDE = 37  # one texel in so many suffices to measure that
SMALLEST_MM = 2.0  # across; smaller specks are lenticels
WIDEST_SHARE = 0.45  # of the body's size: a wider dark region is taken for skin of another colour
PATCH_SHARE = 0.07  # likewise: the side of the patches over which the healthy skin's brightness is averaged
GRAIN_MM = 0.35  # the blur that leaves a spot and calms the grain
EDGE_MM = 1.0  # the most that a spot's edge lies beyond its dark core
MIN_EDGE_TEXELS = 2  # however coarse the texture, so that a ring round the core remains
MEDIAN_AND_SIGMA = (0.5, 0.84)  # the quantiles of a normal distribution's mean, and of one deviation above it


def find_blemishes(texture: Unwrapped, *, searched: np.ndarray, red: np.ndarray, size_mm: float) -> np.ndarray:
    """Which texels belong to blemishes. None starts in a `red` cell, and each lies wholly in `searched` ones.

    A dark region that reaches beyond those is taken for the edge of a shadow or of the calyx.
    """
    atlas, zoom = texture.atlas, texture.zoom
    texel_mm = atlas.cell_mm / zoom
    inside = (enlarged(searched, zoom) > 0.5) & texture.shown
    if not inside.any():
        return inside
    # The greatest channel changes least from ground colour to blush.
    brightness = (cv2.LUT(np.maximum.reduce(cv2.split(texture.picture)), LINEAR) + BLACK) * texture.shown
    healthy = _healthy_brightness(atlas, texture.at_cells(brightness), searched, size_mm)
    ratios = cv2.GaussianBlur(brightness, (0, 0), GRAIN_MM / texel_mm) / enlarged(healthy, zoom)
    usual, upper = np.quantile(ratios[inside][::GRAIN_STRIDE], MEDIAN_AND_SIGMA)
    limit = usual * min(MAX_BRIGHTNESS, (usual / upper) ** GRAIN_SIGMAS)
    cores = inside & (ratios < limit) & (enlarged(red, zoom) < 0.5)
    shift = int(cores.sum(axis=0).argmin())  # the seam is moved to where it cuts least
    areas_mm2 = enlarged(atlas.areas_mm2, zoom) / zoom**2
    rolled = (np.roll(image, -shift, axis=1) for image in (cores, brightness, inside, areas_mm2))
    return np.roll(_grow_spots(*rolled, reach=max(round(EDGE_MM / texel_mm), MIN_EDGE_TEXELS)), shift, axis=1)


def _healthy_brightness(atlas: Atlas, brightness: np.ndarray, seen: np.ndarray, size_mm: float) -> np.ndarray:
    """At each cell, with dark spots filled in and the edges of wide regions kept: a morphological closing.

    It is made on patches in space, since the atlas is stretched near its poles.
    """
    positions = atlas.positions_mm.reshape(-1, 3)
    patch = cube_numbers(positions / (PATCH_SHARE * size_mm))
    centres = group_means(positions, patch).astype(np.float32)
    means = (np.bincount(patch, (brightness * seen).ravel()) / (np.bincount(patch, seen.ravel()) + 1e-9)).astype("f4")
    near = cdist(centres, centres, "sqeuclidean") < (WIDEST_SHARE * size_mm / 2) ** 2
    closed = np.where(near, (near * means).max(axis=1), np.inf).min(axis=1)
    return np.maximum(closed, BLACK)[patch].reshape(atlas.shape)


def _grow_spots(
    cores: np.ndarray, brightness: np.ndarray, searched: np.ndarray, areas_mm2: np.ndarray, *, reach: int
) -> np.ndarray:
    """Grow each core to the level half way between its brightness and that of a ring round it.

    Blur does not move that contour. Spots that are small, faint or not wholly `searched` are dropped.
    """
    count, labels = cv2.connectedComponents(cores.view(np.uint8))
    disc = cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (2 * reach + 1, 2 * reach + 1))
    grown = cv2.dilate(labels.astype(np.float32), disc)
    farther = cv2.dilate(grown, disc)
    near = np.flatnonzero(farther)
    values, within = brightness.flat[near], searched.flat[near]
    is_core, is_ring = cores.flat[near], grown.flat[near] == 0
    spot = np.where(is_ring, farther.flat[near], grown.flat[near]).astype(int)

    def mean(among: np.ndarray) -> np.ndarray:
        return np.bincount(spot, values * among, count) / (np.bincount(spot, among, count) + 1e-9)

    floor, ring = mean(is_core & (values <= mean(is_core)[spot])), mean(is_ring & within)
    dark = ~is_ring & (values < ((floor + ring) / 2)[spot])
    large = np.bincount(spot, areas_mm2.flat[near] * dark, count) > np.pi * SMALLEST_MM**2 / 4
    whole = np.bincount(spot, dark & ~within, count) == 0
    spots = np.zeros_like(cores)
    spots.flat[near] = dark & (large & whole & (floor < MAX_BRIGHTNESS * ring))[spot]
    return spots
