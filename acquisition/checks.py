"""Faults of a photograph that the user can still put right."""

import cv2
import numpy as np

from acquisition.motion import STILL_SHARE, changed, small_grey
from calibration.geometry.camera import Rig, turn

MAX_TURN_DEG = 12  # over a wider turn the table itself looks different
CLIPPED_LEVEL, MAX_CLIPPED_SHARE = 253, 0.15  # of 255, which JPEG may round down; and of the object's pixels
BRIGHT_QUANTILE, DARKEST_LEVEL = 0.9, 35  # the object is too dark if even its brighter pixels are below this of 255
EDGE_INSET_PX = 3  # a cut is looked for this far inside the frame, clear of the filters' border
MIN_CUT_SHARE = 0.08  # of an edge's length; a shadow's edge crosses it in less

BLUR_SIDE_PX = 1600  # larger frames are judged at this size
MAX_BLUR_PX = 2.5  # the Gaussian sigma beyond which the skin's fine texture is lost
OUTLINE_DILATION_PX = 9  # the object's mask is grown by a box of this side, to take in its outline
FINE_SIGMA_PX, COARSE_SIGMA_PX = 1.0, 3.0  # the two smoothings whose slopes are compared
EDGE_QUANTILE, SHARPEST_QUANTILE = 0.98, 0.75  # the steepest pixels are edges, and the sharper of those are measured
MIN_SQUARED_RATIO = 1.02  # of the two slopes; at 1 the blur would be infinite
SOBEL_VARIANCE_PX2 = 0.4  # the blur that the Sobel filter adds

FLOW_CELL_PX = 8  # the table's flow is smooth, so it is computed on a grid this coarse
MAX_TABLE_RADIUS = 0.6  # of the camera's distance: the plane beyond it is the room, which stands still
BORDER_EROSION_PX = 11  # the box that takes off the rim of the warped frame, where the filters see its border

BLURRED = "The object is blurred. Focus on it (`doctor --preview` helps), add light, or raise settle_s."
CLIPPED = "The object is overexposed, so its texture is lost. Lower the exposure or soften the lamps."
DARK = "The object is underexposed. Raise the exposure or add light."


def frame_warnings(before: np.ndarray, image: np.ndarray, turned_deg: float, rig: Rig | None) -> list[str]:
    """What is wrong with the object in a BGR image. The object is what has changed since `before`."""
    if abs(turned_deg) > MAX_TURN_DEG:
        return []
    earlier, grey = small_grey(before), small_grey(image)
    mask = changed(earlier, grey)
    if rig is not None:
        mask &= _off_the_table(earlier, grey, turned_deg, rig)
    if mask.mean() <= STILL_SHARE:
        return []
    return focus_and_exposure_warnings(image, mask) + _framing_warnings(mask, all_edges=rig is not None)


def focus_and_exposure_warnings(image: np.ndarray, mask: np.ndarray) -> list[str]:
    brightest = cv2.resize(image, mask.shape[::-1], interpolation=cv2.INTER_NEAREST)[mask].max(axis=1)
    with_outline = cv2.dilate(mask.astype(np.uint8), np.ones((OUTLINE_DILATION_PX, OUTLINE_DILATION_PX)))
    found = {
        BLURRED: blur_px(image, with_outline) > MAX_BLUR_PX,
        CLIPPED: np.mean(brightest >= CLIPPED_LEVEL) > MAX_CLIPPED_SHARE,
        DARK: np.quantile(brightest, BRIGHT_QUANTILE) < DARKEST_LEVEL,
    }
    return [warning for warning, applies in found.items() if applies]


def _framing_warnings(mask: np.ndarray, *, all_edges: bool) -> list[str]:
    """A mask that includes the table may reach any edge but the top."""
    first, last = EDGE_INSET_PX, -1 - EDGE_INSET_PX
    edges = {"top": mask[first], "bottom": mask[last], "left": mask[:, first], "right": mask[:, last]}
    return [
        f"The frame's {side} edge cuts the object. Centre it, or move the camera back and calibrate again."
        for side in (edges if all_edges else ["top"])
        if edges[side].mean() > MIN_CUT_SHARE
    ]


def blur_px(image: np.ndarray, where: np.ndarray) -> float:
    """The Gaussian blur of the sharpest edges in a mask of any size, in pixels of at most BLUR_SIDE_PX a side.

    An edge of blur b, smoothed by s, has a slope in proportion to 1 / sqrt(b² + s²). Two values of s give b.
    """
    grey = small_grey(image, BLUR_SIDE_PX)
    mask = cv2.resize(where.astype(np.uint8), grey.shape[::-1], interpolation=cv2.INTER_NEAREST)
    left, top, width, height = cv2.boundingRect(mask)
    box = np.s_[top : top + height, left : left + width]
    slopes = []
    for sigma in (FINE_SIGMA_PX, COARSE_SIGMA_PX):
        smooth = cv2.GaussianBlur(grey[box].astype(np.float32), (0, 0), sigma)
        slope = cv2.magnitude(cv2.Sobel(smooth, -1, 1, 0), cv2.Sobel(smooth, -1, 0, 1))
        slopes.append(slope[mask[box] > 0][::3] + 1e-6)
    steepest = slopes[0] >= np.quantile(slopes[0], EDGE_QUANTILE)
    ratio = max(
        float(np.quantile(slopes[0][steepest] / slopes[1][steepest], SHARPEST_QUANTILE)) ** 2, MIN_SQUARED_RATIO
    )
    variance = (COARSE_SIGMA_PX**2 - ratio * FINE_SIGMA_PX**2) / (ratio - 1) - SOBEL_VARIANCE_PX2
    return float(np.sqrt(max(variance, 0)))


def _off_the_table(earlier: np.ndarray, grey: np.ndarray, turned_deg: float, rig: Rig) -> np.ndarray:
    """Where the later image differs from the earlier one warped by the motion of the table's plane."""
    height, width = grey.shape
    x, y = _earlier_pixels(width, height, turned_deg, rig)
    warped = cv2.remap(earlier, x, y, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REPLICATE)
    in_frame = (x >= 0) & (x <= width - 1) & (y >= 0) & (y <= height - 1)
    valid = cv2.erode(in_frame.astype(np.uint8), np.ones((BORDER_EROSION_PX, BORDER_EROSION_PX))) > 0
    return changed(warped, grey) & valid


def _earlier_pixels(width: int, height: int, turned_deg: float, rig: Rig) -> tuple[np.ndarray, np.ndarray]:
    """For each pixel, the x and y at which its point of the table's plane was seen before the turn."""
    camera, table_from_camera = rig.camera.resized(width, height), rig.camera_from_table.inverse()
    coarse = (width // FLOW_CELL_PX, height // FLOW_CELL_PX)
    pixels = np.dstack(np.meshgrid(np.arange(coarse[0], dtype=float), np.arange(coarse[1])))
    rays = camera.resized(*coarse).rays(pixels) @ table_from_camera.rotation.T
    centre_mm = table_from_camera.translation_mm
    on_plane_mm = centre_mm + rays * centre_mm[2] / np.maximum(-rays[..., 2:], 1e-3)
    on_table = np.linalg.norm(on_plane_mm, axis=-1, keepdims=True) < MAX_TABLE_RADIUS * np.linalg.norm(centre_mm)
    earlier_mm = (rig.camera_from_table @ turn(-turned_deg)).apply(np.where(on_table, on_plane_mm, 0))
    flow = np.where(on_table, camera.project(earlier_mm) - camera.project(rays @ table_from_camera.rotation), 0)
    x, y = np.meshgrid(np.arange(width, dtype=np.float32), np.arange(height, dtype=np.float32))
    x += cv2.resize(flow[..., 0].astype(np.float32), (width, height))
    y += cv2.resize(flow[..., 1].astype(np.float32), (width, height))
    return x, y
