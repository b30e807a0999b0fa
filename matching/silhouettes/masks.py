"""Morphology of masks."""

import cv2
import numpy as np

from matching.views.photo import HALF

THIN = 0.25  # a stalk, a pin or a leaf is thinner than this share of the object
REGROWTH = 1.5  # the opening dilates by this many times what it eroded, which restores the corners


def grown(mask: np.ndarray, pixels: float) -> np.ndarray:
    """Dilated by so many pixels, or eroded if they are negative."""
    size = 2 * round(abs(pixels)) + 1
    return (cv2.dilate if pixels > 0 else cv2.erode)(mask.view(np.uint8), np.ones((size, size), np.uint8)) > 0


def bounding_box(mask: np.ndarray) -> np.ndarray | None:
    """The (2, 2) corners of an 8-bit mask's object: its first (x, y) pixel, and the one after its last."""
    if not len(rows := np.flatnonzero(mask.max(axis=1) > HALF)):
        return None
    columns = np.flatnonzero(mask[rows[0] : rows[-1] + 1].max(axis=0) > HALF)
    return np.array([[columns[0], rows[0]], [columns[-1] + 1, rows[-1] + 1]])


def piece_under(mask: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The connected component of a mask that holds the most weight, or nothing if none holds any."""
    count, pieces = cv2.connectedComponents(mask.view(np.uint8))
    if count == 2:  # the usual case, and much quicker
        return mask & np.any(weights, where=mask)
    totals = np.bincount(pieces[mask], weights[mask], count)
    return mask & (pieces == totals.argmax())


def main_body(mask: np.ndarray) -> np.ndarray:
    """The thickest component of a mask after an opening, which removes thin parts and whatever they attach."""
    inside = cv2.distanceTransform(np.pad(mask, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]
    radius = THIN * inside.max()
    core = piece_under(inside > radius, inside == inside.max())
    regrown = cv2.distanceTransform((~core).view(np.uint8), cv2.DIST_L2, 3) < REGROWTH * radius + 1
    return piece_under(mask & regrown, core)
