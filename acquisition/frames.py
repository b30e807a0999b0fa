"""A scan's pixels, decoded on threads of their own while the numerics are still being imported."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import cv2
import numpy as np

from acquisition.decoding import MAX_PIXELS
from acquisition.images import image_size, read_mask, read_photograph
from acquisition.recorded import Frame, Scan
from acquisition.text import read_bytes

LONGEST_PX = 2800  # larger frames are reduced as they are read
MOST_PHOTOS = 48  # more add time, but next to no accuracy
THUMBNAIL_PX = 256
REDUCED = {
    8: cv2.IMREAD_REDUCED_COLOR_8,
    4: cv2.IMREAD_REDUCED_COLOR_4,
    2: cv2.IMREAD_REDUCED_COLOR_2,
    1: cv2.IMREAD_COLOR,
}


def read_frame(scan: Scan, at: int) -> Frame:
    """The mask is that of `masks/`, or else the alpha channel."""
    image, mask = read_photograph(scan.images[at])
    if max(image.shape) > LONGEST_PX:
        image = cv2.resize(image, working_size((image.shape[1], image.shape[0])), interpolation=cv2.INTER_AREA)
    if path := scan.masks[at]:
        mask = read_mask(path, width=image.shape[1], height=image.shape[0]) * np.uint8(255)
    elif mask is not None:
        mask = cv2.resize(mask, image.shape[1::-1], interpolation=cv2.INTER_AREA)
    return image, mask


def working_size(size: tuple[int, int]) -> tuple[int, int]:
    """That of the frame of a file of this size."""
    while max(size) > LONGEST_PX:
        size = size[0] // 2, size[1] // 2
    return size


def frame_of(scan: Scan, at: int) -> Frame:
    """One that is not yet under way is read on the caller's thread."""
    ahead = scan.read_ahead.get(at)
    return read_frame(scan, at) if ahead is None or ahead.cancel() else ahead.result()


def read_thumbnail(scan: Scan, at: int) -> np.ndarray:
    """A JPEG file of a long scan is decoded at a fraction of its size, since most will not be used."""
    path, image = scan.images[at], None
    if len(scan.images) > MOST_PHOTOS and (data := read_bytes(path, limit=MAX_PIXELS)).startswith(b"\xff\xd8"):
        flag = next(
            flag for factor, flag in REDUCED.items() if factor == 1 or max(image_size(path)) >= factor * THUMBNAIL_PX
        )
        image = cv2.imdecode(np.frombuffer(data, np.uint8), flag | cv2.IMREAD_IGNORE_ORIENTATION)
    image = frame_of(scan, at)[0] if image is None else image
    width, height = np.maximum(np.rint(np.multiply(image.shape[1::-1], THUMBNAIL_PX / max(image.shape))), 1).astype(int)
    return cv2.resize(cv2.resize(image, (2 * width, 2 * height)), (width, height), interpolation=cv2.INTER_AREA)


@contextmanager
def reading_ahead(scan: Scan) -> Iterator[Scan]:
    """The scan, with its frames under way. Of a long one only some are used, and it is too early to say which."""
    pool = ThreadPoolExecutor(1)
    numbers = range(len(scan.images) if len(scan.images) <= MOST_PHOTOS else 0)
    ahead = {at: pool.submit(read_frame, scan, at) for at in numbers}
    try:
        yield replace(scan, read_ahead=ahead)
    finally:
        pool.shutdown(cancel_futures=True)
