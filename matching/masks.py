"""Boolean masks: grown, made whole, and rid of their thin parts."""

import cv2
import numpy as np

THIN = 0.25  # a stalk, a pin or a leaf is thinner than this share of the object


def grown(mask: np.ndarray, pixels: float) -> np.ndarray:
    size = 2 * round(abs(pixels)) + 1
    return (cv2.dilate if pixels > 0 else cv2.erode)(mask.view(np.uint8), np.ones((size, size), np.uint8)) > 0


def whole(mask: np.ndarray, cover: np.ndarray) -> np.ndarray:
    """The pieces of a mask that meet a cover, with the holes that highlights and hollows leave filled."""
    flooded, seeds = mask.astype(np.uint8), mask & cover
    while seeds.flat[first := int(seeds.argmax())]:
        _, _, _, (left, top, width, height) = cv2.floodFill(flooded, None, divmod(first, mask.shape[1])[::-1], (2,))
        box = np.s_[top : top + height, left : left + width]
        seeds[box] &= flooded[box] != 2
    outlines, _ = cv2.findContours((flooded == 2).view(np.uint8), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    return cv2.drawContours(np.zeros(mask.shape, np.uint8), outlines, -1, (1,), cv2.FILLED) > 0


def depth(mask: np.ndarray) -> np.ndarray:
    """How far inside the mask and the frame each pixel lies."""
    return cv2.distanceTransform(np.pad(mask, 1).view(np.uint8), cv2.DIST_L2, 3)[1:-1, 1:-1]


def trunk(mask: np.ndarray) -> np.ndarray:
    """The thickest piece of a mask, without its thin parts and whatever hangs on by those."""
    inside = depth(mask)
    radius = THIN * inside.max()
    core = whole(inside > radius, inside == inside.max())
    return whole(mask & (cv2.distanceTransform((~core).view(np.uint8), cv2.DIST_L2, 3) < 1.5 * radius + 1), core)
