"""An image file's size and pixels as they are stored: in its own depth and colours, and never turned."""

import warnings
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from acquisition.errors import InputError
from acquisition.iso_media import Box, picture_properties
from acquisition.kinds import CONVERT_IMAGE, DEVELOP_RAW, FileKind, kind_of
from acquisition.text import read_bytes
from acquisition.tiff import read_tiff_header, read_tiff_picture
from hardware.jpeg import START, is_whole_jpeg

MAX_PIXELS = 160_000_000
MOST_PIXEL_BYTES = 16  # that a file or its decoder needs for a pixel: four channels of 16 bits, twice over

warnings.filterwarnings("ignore", category=Image.DecompressionBombWarning)  # MAX_PIXELS stands in its place
warnings.filterwarnings("ignore", module="PIL.TiffImagePlugin")  # of damaged EXIF tags, which are not used


def image_size(path: Path) -> tuple[int, int]:
    """Width and height as stored, from the header alone."""
    if kind_of(path) is FileKind.TIFF:
        header = read_tiff_header(path)
        if header.pixels > MAX_PIXELS:
            raise _too_large(path)
        return header.size
    with opened(path) as image:
        quarter_turns = sum(content[0] for kind, content in _applied_turns(image, path) if kind == b"irot")
        return (image.height, image.width) if quarter_turns % 2 else image.size


def stored_pixels(path: Path) -> np.ndarray:
    """Grey, BGR or BGRA. Raises `MemoryError` if they do not fit."""
    width, height = image_size(path)  # refuses too many pixels
    if kind_of(path) is FileKind.TIFF:
        return read_tiff_picture(path)
    with opened(path) as image:
        pixels = _by_pillow(image) if image.format in ("HEIF", "AVIF") else _by_opencv(path)
        if pixels is None:
            np.empty(width * height * MOST_PIXEL_BYTES, np.uint8)  # decoders fail alike for want of memory
            raise _damaged(path)
        return _turn_back(pixels, _applied_turns(image, path))


def stored_inks(path: Path) -> np.ndarray | None:
    """The four 8-bit channels of a CMYK image, or None for any other."""
    with opened(path) as image:
        try:
            return np.asarray(image) if image.mode == "CMYK" else None
        except (OSError, ValueError) as error:
            raise _damaged(path) from error


def opened(path: Path) -> Image.Image:
    """With only its header read."""
    if (kind := kind_of(path)) is FileKind.HEIC:
        try:
            import pillow_heif
        except ImportError as error:
            raise InputError(f"{path} is HEIC, which needs one more package: pip install pillow-heif") from error
        pillow_heif.register_heif_opener()
    elif kind is FileKind.RAW:
        raise InputError(f"{path} is a raw file. {DEVELOP_RAW}")
    try:
        image = Image.open(path)
    except Image.DecompressionBombError as error:
        raise _too_large(path) from error
    except (OSError, ValueError, SyntaxError, EOFError, RuntimeError) as error:
        if kind is FileKind.UNREAD_IMAGE:
            raise InputError(f"{path} holds an image of a format that is not read. {CONVERT_IMAGE}") from error
        cause = getattr(error, "strerror", None) or "it is empty, cut off or of an unknown kind"
        raise InputError(f"{path} cannot be read as an image: {cause}.") from error
    if image.width * image.height > MAX_PIXELS:
        image.close()
        raise _too_large(path)
    return image


def _too_large(path: Path) -> InputError:
    return InputError(f"{path} has more than {MAX_PIXELS:,} pixels, which is the limit. Scale the images down.")


def _applied_turns(image: Image.Image, path: Path) -> list[Box]:
    """The rotations and mirrorings that the decoder applies unasked, as that for HEIC does."""
    properties = picture_properties(path) if image.format == "HEIF" else []
    return [(kind, content) for kind, content in properties if kind in (b"irot", b"imir") and content]


def _turn_back(pixels: np.ndarray, turns: Sequence[Box]) -> np.ndarray:
    for kind, content in reversed(turns):
        pixels = np.rot90(pixels, -content[0]) if kind == b"irot" else np.flip(pixels, content[0] & 1)
    return np.ascontiguousarray(pixels)


def _damaged(path: Path) -> InputError:
    return InputError(f"{path} cannot be read as an image: it is cut off or damaged. Copy it from the camera again.")


def _by_opencv(path: Path) -> np.ndarray | None:
    data = read_bytes(path, limit=MOST_PIXEL_BYTES * MAX_PIXELS)
    try:
        pixels = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except cv2.error:
        return None
    return None if pixels is None or (data.startswith(START) and not is_whole_jpeg(data, pixels)) else pixels


def _by_pillow(image: Image.Image) -> np.ndarray | None:
    try:
        if image.has_transparency_data:
            return cv2.cvtColor(np.asarray(image.convert("RGBA")), cv2.COLOR_RGBA2BGRA)
        if image.mode.startswith("I;16"):
            return np.asarray(image)
        return cv2.cvtColor(np.asarray(image.convert("RGB")), cv2.COLOR_RGB2BGR)
    except (OSError, ValueError, SyntaxError, EOFError, RuntimeError):
        return None
