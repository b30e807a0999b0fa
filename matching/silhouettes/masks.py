"""Morphology of boolean masks."""

import cv2
import numpy as np

THIN = 0.25  # a stalk, a pin or a leaf is thinner than this share of the object
REGROWTH = 1.5  # the opening dilates by this many times what it eroded, which restores the corners


def grown(mask: np.ndarray, pixels: float) -> np.ndarray:
    """Dilated by so many pixels, or eroded if they are negative."""
    size = 2 * round(abs(pixels)) + 1
    return (cv2.dilate if pixels > 0 else cv2.erode)(mask.view(np.uint8), np.ones((size, size), np.uint8)) > 0


def filled_components(mask: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """The connected components of a mask that overlap `cover`, with their holes, such as highlights, filled."""
    flooded, seeds = mask.astype(np.uint8), mask & cover
    while seeds.flat[first := int(seeds.argmax())]:
        _, _, _, (left, top, width, height) = cv2.floodFill(flooded, None, divmod(first, mask.shape[1])[::-1], (2,))
        box = np.s_[top : top + height, left : left + width]
        seeds[box] &= flooded[box] != 2
    outlines, _ = cv2.findContours((flooded == 2).view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.drawContours(np.zeros(mask.shape, np.uint8), outlines, -1, (1,), cv2.FILLED) > 0


def distance_inside(mask: np.ndarray) -> np.ndarray:
    """How far inside the mask and the frame each pixel lies."""
    return cv2.distanceTransform(np.pad(mask, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]


def main_body(mask: np.ndarray) -> np.ndarray:
    """The thickest component of a mask after an opening, which removes thin parts and whatever they attach."""
    inside = distance_inside(mask)
    radius = THIN * inside.max()
    core = filled_components(inside > radius, inside == inside.max())
    regrown = cv2.distanceTransform((~core).view(np.uint8), cv2.DIST_L2, 3) < REGROWTH * radius + 1
    return filled_components(mask & regrown, core)
