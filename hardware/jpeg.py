"""Whether a JPEG is whole. Decoders fill what is missing with mid-grey, and cameras may end half a frame properly."""

import io

import numpy as np
from PIL import Image

START, SCAN, END = b"\xff\xd8", b"\xff\xda", b"\xff\xd9"
FILLING = 128
OFFERED_BYTES = 4096  # of zeros, which decode to a pattern in the first blocks that are missing


def is_whole_jpeg(data: bytes, pixels: np.ndarray) -> bool:
    """A picture that ends in mid-grey is told from one that was filled up by offering the decoder more data."""
    if (end := _end_mark(data)) < 0:
        return False
    if np.any(pixels[-4:, -4:] != FILLING):
        return True
    try:
        return _decoded(data) == _decoded(data[:end] + bytes(OFFERED_BYTES) + data[end:])
    except OSError:
        return False


def _end_mark(data: bytes) -> int:
    """Where it is, or -1. The headers are stepped over, since a thumbnail in them has an end mark too."""
    at = len(START)
    while (marker := data[at : at + 2]).startswith(b"\xff") and marker != SCAN:
        at += 1 if marker == b"\xff\xff" else 2 + int.from_bytes(data[at + 2 : at + 4])
    return data.find(END, at)


def _decoded(data: bytes) -> bytes:
    """By Pillow, since OpenCV would print that the data which it was offered are corrupt."""
    with Image.open(io.BytesIO(data)) as image:
        return image.tobytes()
