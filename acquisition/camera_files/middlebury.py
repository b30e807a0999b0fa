"""Middlebury's `*_par.txt`: a count, then for each image its name, K and R by rows, and t."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from acquisition.camera_files.values import checked_camera, checked_pose
from acquisition.errors import InputError
from acquisition.images import image_size
from acquisition.text import parse_number, read_text
from calibration.geometry.camera import View


def read_middlebury(path: Path, images: Sequence[Path]) -> list[tuple[str, View]]:
    lines = read_text(path, expected=[image.stem for image in images]).split("\n")
    size, count = image_size(images[0]), None
    named: list[tuple[str, View]] = []
    for number, line in enumerate(lines, start=1):
        if not (fields := line.strip().rsplit(maxsplit=21)) or fields[0].startswith("#"):
            continue
        if not named and re.fullmatch(r"\s*\d{1,9}\s*", line):
            count = int(line)
            continue
        values = np.array([parse_number(field) for field in fields[1:]], dtype=float)
        if len(values) != 21 or not np.isfinite(values).all():
            raise InputError(f"{path}, line {number} is not an image's name and 21 numbers, as in a Middlebury file.")
        camera = checked_camera(*size, values[:9].reshape(3, 3), np.zeros(5), path=path)
        named.append((fields[0], View(camera, checked_pose(values[9:18].reshape(3, 3), values[18:], path=path))))
    if count not in (None, len(named)):
        raise InputError(f"{path} announces {count} cameras but holds {len(named)}. It may be cut off.")
    return named
