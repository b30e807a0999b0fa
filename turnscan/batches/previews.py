"""A small picture of each fruit, for a batch's page."""

from contextlib import suppress
from pathlib import Path

import cv2
import numpy as np

from acquisition.errors import InputError
from acquisition.images import list_images, read_image
from turnscan.batches.fruit import Fruit
from turnscan.exchange.stored import read_surface
from turnscan.report.deliver import PREVIEW
from turnscan.report.drawing import sketch
from turnscan.report.page import data_url
from turnscan.report.stages import PREVIEW_PX

AROUND, ALONG = 36, 20  # corners of a sketch, round the solid and from pole to pole
QUALITY = 75  # so a picture takes about 4 kB


def preview_url(fruit: Fruit) -> str | None:
    """The result's own; or its solid, if it is of an earlier release; or a photograph, if there is no result."""
    with suppress(InputError, OSError):
        if fruit.report:
            return data_url(_of_result(Path(fruit.report["folder"])), QUALITY)
        if fruit.scan and (images := list_images(fruit.scan)):
            image = read_image(images[len(images) // 2])[..., ::-1]
            size = [max(side * PREVIEW_PX // max(image.shape), 1) for side in image.shape[1::-1]]
            return data_url(cv2.resize(image, size, interpolation=cv2.INTER_AREA), QUALITY)
    return None


def _of_result(result: Path) -> np.ndarray:
    if (result / PREVIEW).is_file():
        return read_image(result / PREVIEW)[..., ::-1]
    grid = read_surface(result).grid(np.linspace(0, 1, AROUND), np.linspace(0, 1, ALONG))[0]
    return cv2.resize(sketch(grid), (PREVIEW_PX, PREVIEW_PX), interpolation=cv2.INTER_AREA)
