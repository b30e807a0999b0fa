"""Faults of a photograph that the user can still put right."""

import cv2
import numpy as np

from acquisition.motion import STILL_SHARE, changed, small_grey
from calibration.camera import Rig, turn

BLUR_SIDE_PX = 1600  # larger frames are judged at this size
MAX_BLUR_PX = 2.5
MAX_TURN_DEG = 12  # over a wider turn the table itself looks different
MAX_CLIPPED_SHARE = 0.15
DARKEST_LEVEL = 35
MIN_CUT_SHARE = 0.08  # of an edge's length; a shadow's edge crosses it in less

BLURRED = "The object is blurred. Focus on it (`doctor --preview` helps), add light, or raise settle_s."
CLIPPED = "The object is overexposed, so its texture is lost. Lower the exposure or soften the lamps."
DARK = "The object is underexposed. Raise the exposure or add light."


def frame_warnings(before: np.ndarray, image: np.ndarray, turned_deg: float, rig: Rig | None) -> list[str]:
    """What is wrong with the object in a BGR image. The object is what has changed since `before`."""
    if abs(turned_deg) > MAX_TURN_DEG:
        return []
    earlier, grey = small_grey(before), small_grey(image)
    moving = changed(earlier, grey)
    if rig is not None:
        moving &= _unlike_the_table(earlier, grey, turned_deg, rig)
    if moving.mean() <= STILL_SHARE:
        return []
    brightest = cv2.resize(image, grey.shape[::-1], interpolation=cv2.INTER_NEAREST)[moving].max(axis=1)
    edges = {"top": moving[3], "bottom": moving[-4], "left": moving[:, 3], "right": moving[:, -4]}
    found = {
        BLURRED: blur_px(image, cv2.dilate(moving.astype(np.uint8), np.ones((9, 9)))) > MAX_BLUR_PX,
        CLIPPED: np.mean(brightest >= 253) > MAX_CLIPPED_SHARE,
        DARK: np.quantile(brightest, 0.9) < DARKEST_LEVEL,
    }
    for side in edges if rig else ["top"]:  # with no rig the table cannot be told from the object
        cut = f"The frame's {side} edge cuts the object. Centre it, or move the camera back and calibrate again."
        found[cut] = edges[side].mean() > MIN_CUT_SHARE
    return [warning for warning, applies in found.items() if applies]


def blur_px(image: np.ndarray, where: np.ndarray) -> float:
    """The Gaussian blur of the sharpest edges in a mask of any size, in pixels of at most BLUR_SIDE_PX a side.

    An edge of blur b, smoothed by s, has a slope in proportion to 1 / sqrt(b² + s²). Two values of s give b.
    """
    grey = small_grey(image, BLUR_SIDE_PX)
    mask = cv2.resize(where.astype(np.uint8), grey.shape[::-1], interpolation=cv2.INTER_NEAREST)
    left, top, width, height = cv2.boundingRect(mask)
    box = np.s_[top : top + height, left : left + width]
    fine, coarse, slopes = 1.0, 3.0, []
    for sigma in (fine, coarse):
        smooth = cv2.GaussianBlur(grey[box].astype(np.float32), (0, 0), sigma)
        slope = cv2.magnitude(cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1))
        slopes.append(slope[mask[box] > 0][::3] + 1e-6)
    steepest = slopes[0] >= np.quantile(slopes[0], 0.98)
    ratio = max(float(np.quantile(slopes[0][steepest] / slopes[1][steepest], 0.75)) ** 2, 1.02)
    return float(np.sqrt(max((coarse**2 - ratio * fine**2) / (ratio - 1) - 0.4, 0)))  # 0.4 is the Sobel filter's own


def _unlike_the_table(earlier: np.ndarray, grey: np.ndarray, turned_deg: float, rig: Rig) -> np.ndarray:
    """Where the later image is not the earlier one carried round with the table's plane."""
    height, width = grey.shape
    camera, table_from_camera = rig.camera.resized(width, height), rig.camera_from_table.inverse()
    coarse = (width // 8, height // 8)
    pixels = np.dstack(np.meshgrid(np.arange(coarse[0], dtype=float), np.arange(coarse[1])))
    rays = camera.resized(*coarse).rays(pixels) @ table_from_camera.rotation.T
    centre_mm = table_from_camera.translation_mm
    on_table_mm = centre_mm + rays * centre_mm[2] / np.maximum(-rays[..., 2:], 1e-3)
    could_be_table = np.linalg.norm(on_table_mm, axis=-1, keepdims=True) < 0.6 * np.linalg.norm(centre_mm)
    was_mm = (rig.camera_from_table @ turn(-turned_deg)).apply(np.where(could_be_table, on_table_mm, 0))
    shift = np.where(could_be_table, camera.project(was_mm) - camera.project(rays @ table_from_camera.rotation), 0)
    x, y = np.meshgrid(np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32))
    x += cv2.resize(shift[..., 0].astype(np.float32), (width, height))
    y += cv2.resize(shift[..., 1].astype(np.float32), (width, height))
    was_in_frame = (x >= 0) & (x <= width - 1) & (y >= 0) & (y <= height - 1)
    carried = cv2.remap(earlier, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    return changed(carried, grey) & (cv2.erode(was_in_frame.astype(np.uint8), np.ones((11, 11))) > 0)
