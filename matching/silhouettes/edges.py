"""Move a rough mask's border onto the photograph's edge."""

import cv2
import numpy as np
from scipy import ndimage

from matching.silhouettes.masks import grown
from modelling.vectors import length

LOCAL_PX = 9  # the side of the square that gives a local colour
STEP_PX = 2.0  # along a border
BEND = 0.6  # what it costs to go one pixel in or out, as a share of what a step along a clear edge gains
INNER_PX, OUTER_PX = 2, 1  # the band inside and outside a border whose pixels are classified again
SHORTEST_BORDER = 10  # times the reach. The normals of a shorter border would cross
DARK = 20  # grey levels added to the local brightness, so that noise in the dark is no edge
EDGE_SIGMAS = (1.2, 0.6)  # samples along and across the border: smooth along it, sharp across it
ODDS_WEIGHT = 0.03  # of the enclosed log odds beside the edge's strength, so that they decide only between weak edges


def by_colour(mask: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Give each pixel near the border to the side whose local colour it is nearer to."""
    inner, outer = grown(mask, -INNER_PX), ~grown(mask, OUTER_PX)
    band = np.flatnonzero(~inner & ~outer)
    colours, distances = image.reshape(-1, 3).take(band, axis=0), []
    for side in (inner.view(np.uint8), outer.view(np.uint8)):
        count = _near_sums(side).take(band)
        total = _near_sums(cv2.copyTo(image, side)).reshape(-1, 3).take(band, axis=0)
        distances.append(np.where(count, length(colours - total / np.maximum(count, 1)[:, None]), np.nan))
    snapped = mask.copy()
    snapped.put(band, np.where(np.isnan(distances[0] + distances[1]), mask.take(band), distances[0] < distances[1]))
    return snapped


def _near_sums(image: np.ndarray) -> np.ndarray:
    return cv2.boxFilter(image, cv2.CV_16U, (LOCAL_PX, LOCAL_PX), normalize=False)


def by_contour(mask: np.ndarray, grey: np.ndarray, odds: np.ndarray, *, reach_px: int) -> np.ndarray:
    """The inside of the smooth curve near the border that best follows an edge and encloses the best log odds."""
    borders, _ = cv2.findContours(mask.view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    border = max(borders, key=len, default=np.empty((0, 1, 2)))[:, 0].astype(np.float32)
    if len(border) < SHORTEST_BORDER * reach_px:
        return mask
    border = ndimage.gaussian_filter1d(border, reach_px / 2, axis=0, mode="wrap")[:: int(STEP_PX)]
    along = ndimage.gaussian_filter1d(border, reach_px / STEP_PX, axis=0, order=1, mode="wrap")
    outward = along[:, ::-1] * np.array([-1, 1], np.float32) / (np.linalg.norm(along, axis=1, keepdims=True) + 1e-9)
    places = border[:, None] + np.arange(-reach_px, reach_px + 1, dtype=np.float32)[:, None] * outward[:, None]
    light, inside = (
        cv2.remap(one, places, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE) for one in (grey, odds)
    )
    light = light / (light.mean(axis=1, keepdims=True) + DARK)
    slope = np.abs(ndimage.gaussian_filter(light, EDGE_SIGMAS, order=(0, 1), mode=("wrap", "nearest")))
    gains = np.log1p(slope / (2 * np.median(slope) + 1e-4)) + ODDS_WEIGHT * np.cumsum(inside, axis=1)
    curve = places[np.arange(len(places)), _best_path(gains)] - outward / 2  # filling adds half a pixel
    return cv2.fillPoly(np.zeros(mask.shape, np.uint8), [np.rint(16 * curve).astype(np.int32)], (1,), shift=4) > 0


def _best_path(gains: np.ndarray) -> np.ndarray:
    """One column for each row, by dynamic programming. The rows form a ring, so the path gets a run-up at both ends."""
    run_up, columns = len(gains) // 8, np.arange(gains.shape[1])
    bends = BEND * np.square(columns[:, None] - columns)
    total, choices = np.zeros(len(columns)), []
    for row in np.r_[gains[-run_up:], gains, gains[:run_up]]:
        choices.append((total - bends).argmax(axis=1))
        total = row + total[choices[-1]] - bends[columns, choices[-1]]
    path = [int(total.argmax())]
    for choice in choices[:0:-1]:
        path.append(choice[path[-1]])
    return np.array(path[::-1][run_up:-run_up])
