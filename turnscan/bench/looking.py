"""One photograph, looked at: upright, with the fruit's outline and with what is wrong."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import ExifTags

from acquisition import checks
from acquisition.decoding import opened
from acquisition.images import image_size, read_mask, read_photograph
from matching.silhouettes.choosing import find_masks
from matching.silhouettes.masks import bounding_box
from matching.silhouettes.segmenter import mask_at, resampled
from matching.views.photo import HALF
from turnscan.report.page import data_url

SHOWN_PX = checks.BLUR_SIDE_PX  # the longest side of the picture, and so of a mask that is painted on it
QUALITY = 85
QUARTER_TURNS = {3: 2, 6: 3, 8: 1}  # counter-clockwise, by a photograph's orientation tag
LEAST_PX, LEAST_SHARE = 200, 0.2  # across the fruit, as stored; and of the frame's shorter side. Less shows little skin
EDGE_PX = 2  # a fruit this near to the frame's edge counts as cut off

NO_FRUIT = "Put it in the middle of the frame, with nothing in front of it."
ADVICE = {  # by what is checked: the word if all is well, the word if not, and what to do then
    "size": ("Large enough", "Too small", "Move closer or zoom in, until the fruit fills half the frame."),
    "frame": ("All in the frame", "Cut off", "Move back or aim again, so that there is room all round it."),
    "focus": ("Sharp", "Blurred", "Focus on the fruit, add light, and prop the camera up."),
    "highlights": ("Not burnt out", "Burnt out", "Lower the exposure, or soften the lamps."),
    "shadows": ("Bright enough", "Too dark", "Raise the exposure, or add light."),
}


@dataclass(frozen=True, eq=False)
class Picture:
    """A photograph as the page shows it."""

    image: np.ndarray  # BGR, reduced and upright
    alpha: np.ndarray | None  # its own mask, if it has one
    turns: int  # that made it upright
    stored_size: tuple[int, int]

    @staticmethod
    def read(path: Path) -> "Picture":
        (image, alpha), turns, size = read_photograph(path), _turns(path), image_size(path)
        scale = min(SHOWN_PX / max(size), 1)

        def shown(pixels: np.ndarray) -> np.ndarray:
            return np.rot90(resampled(pixels, (round(scale * size[0]), round(scale * size[1]))), turns).copy()

        return Picture(shown(image), None if alpha is None else shown(alpha), turns, size)

    def stored_pixel(self, shares: tuple[float, float]) -> tuple[int, int]:
        """Of a place on the picture, given as shares of its width and height."""
        x, y = shares
        for _ in range(self.turns):
            x, y = 1 - y, x
        width, height = self.stored_size
        return min(int(x * width), width - 1), min(int(y * height), height - 1)

    def shares(self, stored_pixel: tuple[float, float]) -> tuple[float, float]:
        x, y = np.add(stored_pixel, 0.5) / self.stored_size
        for _ in range(self.turns):
            x, y = y, 1 - x
        return x, y

    def mask(self, *, at: tuple[float, float] | None = None, given: Path | None = None) -> np.ndarray | None:
        """Booleans: as a mask's file has it, or of the object at a place, or of the likeliest object."""
        height, width = self.image.shape[:2]
        if given:
            stored_height, stored_width = np.rot90(self.image, -self.turns).shape[:2]
            return np.rot90(read_mask(given, width=stored_width, height=stored_height), self.turns).copy()
        if at:
            found = mask_at(self.image, np.minimum(np.multiply(at, (width, height)), (width - 1, height - 1)))
        else:
            found = find_masks([self.image], {})[0] if self.alpha is None else self.alpha
        return None if found is None else found > HALF


def look(picture: Picture, mask: np.ndarray | None) -> dict[str, Any]:
    """For the page: the `picture` and its size, the `outline` as an SVG path, and the `checks`."""
    height, width = picture.image.shape[:2]
    shown = {"picture": data_url(picture.image[..., ::-1], QUALITY), "width": width, "height": height}
    if mask is None or not mask.any():
        return shown | {"outline": "", "checks": [{"ok": False, "word": "No fruit was found", "advice": NO_FRUIT}]}
    loops = cv2.findContours(mask.view(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_SIMPLE)[0]
    outline = "".join("M" + " ".join(f"{x}.5 {y}.5" for x, y in loop[:, 0].tolist()) + "Z" for loop in loops)
    found = [
        {"ok": not is_wrong, "word": ADVICE[name][is_wrong], "advice": ADVICE[name][2] * is_wrong}
        for name, is_wrong in _faults(picture, mask).items()
    ]
    return shown | {"outline": outline, "checks": found}


def _faults(picture: Picture, mask: np.ndarray) -> dict[str, bool]:
    low, high = np.asarray(bounding_box(mask * np.uint8(255)))
    frame, share = np.array(mask.shape[::-1]), float(np.max(high - low)) / min(mask.shape)
    warnings = checks.focus_and_exposure_warnings(picture.image, mask)
    return {
        "size": share < LEAST_SHARE or share * min(picture.stored_size) < LEAST_PX,
        "frame": bool(np.any(low <= EDGE_PX) or np.any(high >= frame - EDGE_PX)),
        "focus": checks.BLURRED in warnings,
        "highlights": checks.CLIPPED in warnings,
        "shadows": checks.DARK in warnings,
    }


def _turns(path: Path) -> int:
    with suppress(OSError, ValueError, SyntaxError), opened(path) as image:
        return QUARTER_TURNS.get(image.getexif().get(ExifTags.Base.Orientation, 1), 0)
    return 0
