"""Images whose values are measurements (PFM, PNG, TIFF), and numpy's arrays."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition.errors import InputError
from acquisition.kinds import FileKind, kind_of
from acquisition.tiff import read_tiff_header, read_tiff_values
from turnscan.exchange.cloud import Cloud, check_count, from_range_image
from turnscan.exchange.pfm import read_pfm
from turnscan.exchange.unnamed_columns import from_rows

# An array holds points if it is too narrow for a range image, or if it has few columns and many times as many rows.
_MIN_IMAGE_SIDE, _MOST_COLUMNS, _MIN_ROWS_PER_COLUMN = 8, 12, 10


def read_range_image(path: Path) -> Cloud:
    values = read_pfm(path) if path.suffix.lower() == ".pfm" else _stored_values(path)
    coarse = f"{path.name} has at most 256 levels. If it is a picture of the depths, use the 16-bit or float original."
    return replace(from_range_image(values), warnings=(coarse,) * (values.itemsize == 1))


def _stored_values(path: Path) -> np.ndarray:
    """Unlike a photograph, a range image is read with no change of depth or channels."""
    if kind_of(path) is FileKind.TIFF:
        check_count(read_tiff_header(path).pixels, "pixels")
        values = read_tiff_values(path)
        values = values[..., 0] if values.shape[2] == 1 else values
    else:
        values = _png_values(path)
    if values.ndim == 3:
        raise InputError("it is a picture with several channels. A range image has one, of 16 bits or of floats.")
    return values


def _png_values(path: Path) -> np.ndarray:
    from PIL import Image

    try:
        with Image.open(path) as image:
            check_count(image.width * image.height, "pixels")
            return np.asarray(image.convert("RGB") if image.mode == "P" else image)
    except Image.DecompressionBombError:
        raise InputError("it has far more pixels than the limit. Crop it first.") from None


def read_npy(path: Path) -> Cloud:
    """Points in rows or columns, an image of x, y, z, or a range image. The shape tells which."""
    array: np.ndarray = np.lib.format.open_memmap(path, mode="r")
    if array.dtype.kind not in "iuf":
        raise InputError(f"it holds {array.dtype} values, not numbers.")
    shape, array = array.shape, array.squeeze()
    if array.ndim == 3 and array.shape[-1] == 3:
        check_count(array.size // 3, "points")
        array = array.reshape(-1, 3)
    if array.ndim != 2 or min(array.shape) < 3:
        raise InputError(f"its shape {shape} is neither (points, 3) nor that of a range image.")
    short, long = sorted(array.shape)
    if short < _MIN_IMAGE_SIDE or (short <= _MOST_COLUMNS and long > _MIN_ROWS_PER_COLUMN * short):
        check_count(long, "points")
        return from_rows(np.array(array if array.shape[1] == short else array.T, float))
    check_count(array.size, "pixels")
    return from_range_image(np.array(array))
