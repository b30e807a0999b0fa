"""A scan's pixels, decoded on threads of their own while the numerics are still being imported."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace

import cv2
import numpy as np

from acquisition.images import read_mask, read_photograph
from acquisition.recorded import Frame, Scan

LONGEST_PX = 2800  # larger frames are reduced as they are read
MOST_PHOTOS = 48  # more add time, but next to no accuracy


def read_frame(scan: Scan, at: int) -> Frame:
    """The mask is that of `masks/`, or else the alpha channel."""
    image, mask = read_photograph(scan.images[at])
    while max(image.shape) > LONGEST_PX:
        image = cv2.resize(image, (image.shape[1] // 2, image.shape[0] // 2), interpolation=cv2.INTER_AREA)
    if path := scan.masks[at]:
        mask = read_mask(path, width=image.shape[1], height=image.shape[0]) * np.uint8(255)
    elif mask is not None:
        mask = cv2.resize(mask, image.shape[1::-1], interpolation=cv2.INTER_AREA)
    return image, mask


def frame_of(scan: Scan, at: int) -> Frame:
    """One that is not yet under way is read on the caller's thread."""
    ahead = scan.read_ahead.get(at)
    return read_frame(scan, at) if ahead is None or ahead.cancel() else ahead.result()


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
