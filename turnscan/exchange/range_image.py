"""Images whose values are measurements (PFM, PNG, TIFF), and numpy's arrays."""

from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from turnscan.exchange.cloud import Cloud, check_count, from_range_image
from turnscan.exchange.pfm import read_pfm


def read_range_image(path: Path) -> Cloud:
    return from_range_image(read_pfm(path) if path.suffix.lower() == ".pfm" else _stored_values(path))


def _stored_values(path: Path) -> np.ndarray:
    """Unlike a photograph, a range image is read with no change of depth or channels."""
    from PIL import Image

    try:
        with Image.open(path) as image:
            check_count(image.width * image.height, "pixels")
            values = np.asarray(image.convert("RGB") if image.mode == "P" else image)
    except Image.DecompressionBombError:
        raise InputError("it has far more pixels than the limit. Crop it first.") from None
    if values.ndim == 3:
        raise InputError("it is a picture with several channels. A range image has one, of 16 bits or of floats.")
    return values


def read_npy(path: Path) -> Cloud:
    """Rows of x, y, z where the last axis has length 3; otherwise a range image."""
    array: np.ndarray = np.lib.format.open_memmap(path, mode="r")
    if array.dtype.kind not in "iuf":
        raise InputError(f"it holds {array.dtype} values, not numbers.")
    if array.ndim in (2, 3) and array.shape[-1] == 3:
        check_count(array.size // 3, "points")
        return Cloud(np.array(array, float).reshape(-1, 3))
    if array.ndim == 3 and array.shape[-1] == 1:
        array = array[..., 0]
    if array.ndim != 2 or min(array.shape) < 8:
        raise InputError(f"its shape {array.shape} is neither (points, 3) nor a range image of 8 x 8 or more.")
    check_count(array.size, "pixels")
    return from_range_image(np.array(array))
