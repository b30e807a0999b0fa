"""A person's word on what the fruit is: a click, kept as `at` in the sheet, or paint, kept in the scan's `masks/`."""

from itertools import count
from pathlib import Path

import cv2
import numpy as np

from acquisition.errors import InputError
from acquisition.images import image_size, list_images, read_mask
from acquisition.recorded import child
from acquisition.writing import write_whole
from turnscan.bench.folder import BenchFolder
from turnscan.bench.looking import Picture

EARLIER = ".earlier-masks"  # in a scan folder


def mask_file(photograph: Path) -> Path | None:
    masks = child(photograph.parent, "masks")
    names = photograph.stem.casefold(), photograph.name.casefold()
    return next((path for path in list_images(masks) if path.stem.casefold() in names), None) if masks else None


def click_on(photograph: Path, at: str | None) -> tuple[float, float] | None:
    """The stored pixel of an `at` that names this photograph."""
    name, _, pixel = (at or "").rpartition(":")
    try:
        x, y = map(float, pixel.split(","))
    except ValueError:
        return None
    return (x, y) if name == photograph.name else None


def painted_mask(painting: Path, picture: Picture) -> bytes:
    """The PNG file of a mask that was painted on the upright picture, lying as the photograph is stored."""
    height, width = picture.image.shape[:2]
    if image_size(painting) != (width, height):
        raise InputError("The painting has another size than its photograph. Load the page again.")
    if not (mask := read_mask(painting, width=width, height=height)).any():
        raise InputError("Nothing is painted. Paint over the fruit, or click on it.")
    return cv2.imencode(".png", np.rot90(mask, -picture.turns) * np.uint8(255))[1].tobytes()


def store_mask(folder: BenchFolder, photograph: Path, png: bytes) -> None:
    if earlier := mask_file(photograph):
        folder.move(earlier, _free_place(photograph.parent) / earlier.name)
    masks = child(photograph.parent, "masks") or photograph.with_name("masks")
    write_whole(folder.inside(masks / f"{photograph.stem}.png"), png)


def put_masks_aside(folder: BenchFolder, scan: Path) -> None:
    if masks := child(scan, "masks"):
        folder.move(masks, _free_place(scan))


def _free_place(scan: Path) -> Path:
    return next(path for number in count(1) if not (path := scan / EARLIER / str(number)).exists())
