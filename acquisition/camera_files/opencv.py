"""OpenCV's XML and YAML: a projection matrix for each image, or the lens that its calibration programs save."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from acquisition.camera_files.plain_yaml import read_plain_yaml
from acquisition.camera_files.values import DISTORTION_COUNTS, checked_camera, checked_pose, numbers, unknown_lens
from acquisition.errors import InputError
from acquisition.headings import plain
from acquisition.images import MAX_IMAGES, image_size
from acquisition.text import read_text
from calibration.geometry.camera import Camera, View

# The keys of OpenCV's samples, of ROS, and of the usual scripts, as regular expressions on the result of `plain`.
MATRIX = "(camera|intrinsics?)(matrix|mat)|intrinsics?|mtx|k|m"
DISTORTION = "(camera)?dist(ortion)?(coeff?s?|coefficients|matrix)?|d"
SIZE = "(image|img|frame|camera)?(size|resolution)"
WIDTH, HEIGHT = "(image|img|frame)?width", "(image|img|frame)?height"
LONGEST_LIST = MAX_IMAGES  # longer ones hold corners, and OpenCV is slow to walk them
OFF_CENTRE = 0.1  # of the frame: a principal point farther from its middle belongs to images of another size


def read_projections(path: Path, images: Sequence[Path]) -> list[tuple[str, View]]:
    """One 3x4 matrix for each image, in order."""
    projections = list(_projections(_read_storage(path)))
    if len(projections) != len(images):
        advice = "" if projections else " Give a lens's calibration to --rig."
        raise InputError(f"{path} holds {len(projections)} 3x4 matrices, but there are {len(images)} images.{advice}")
    size, named = image_size(images[0]), []
    for image, projection in zip(images, projections, strict=True):
        if np.linalg.matrix_rank(projection[:, :3]) < 3:
            raise InputError(f"{path}: the matrix for {image.name} is not that of a perspective camera.")
        projection = projection * np.sign(np.linalg.det(projection[:, :3]))
        matrix, rotation = cv2.RQDecomp3x3(projection[:, :3])[1:3]
        signs = np.diag(np.sign(np.diag(matrix)))
        matrix, rotation = matrix @ signs, signs @ rotation
        camera = checked_camera(*size, np.triu(matrix / matrix[2, 2]), np.zeros(5), path=path)
        pose = checked_pose(rotation, np.linalg.solve(matrix, projection[:, 3]), path=path)
        named.append((image.as_posix(), View(camera, pose)))
    return named


def read_lens(path: Path, *, size: tuple[int, int] | None) -> Camera:
    """`size` is that of the images, and stands in where the file does not say for which size it is."""
    storage = _read_storage(path)
    stored = {plain(key): value for key, value in storage.items()} if isinstance(storage, dict) else {}
    matrix, distortion = _entry(stored, MATRIX, (9,), path), _entry(stored, DISTORTION, DISTORTION_COUNTS, path)
    if matrix is None or distortion is None:
        raise InputError(
            f"{path} needs a camera_matrix and distortion_coefficients. It has: {', '.join(stored)[:200]}."
        )
    model = str(stored.get("distortionmodel", ""))
    if stored.get("fisheyemodel") or re.search("fisheye|equi", model):
        raise unknown_lens(path, model or "fisheye")
    width, height = _calibrated_size(stored, matrix[[2, 5]], size, path)
    return checked_camera(width, height, matrix.reshape(3, 3), distortion, path=path)


def _calibrated_size(
    stored: dict[str, Any], principal_point: np.ndarray, size: tuple[int, int] | None, path: Path
) -> np.ndarray:
    """The width and height that the file states, or else the images' `size` if the principal point suits it."""
    width, height = _entry(stored, WIDTH, (1,), path), _entry(stored, HEIGHT, (1,), path)
    stated = _entry(stored, SIZE, (2,), path) if width is None or height is None else np.r_[width, height]
    if stated is None and (size is None or np.abs(principal_point / size - 0.5).max() > OFF_CENTRE):
        misfit = " Its principal point does not suit these images." if size else ""
        raise InputError(
            f"{path} does not say for which size of image it is.{misfit} Add image_width and image_height."
        )
    return numbers(size if stated is None else stated, 2)


def _entry(stored: dict[str, Any], pattern: str, counts: tuple[int, ...], path: Path) -> np.ndarray | None:
    """The numbers under the first key that matches, if any does. Their count must be one of `counts`."""
    if (key := next((key for key in stored if re.fullmatch(pattern, key)), None)) is None:
        return None
    try:
        values = numbers(stored[key]["data"] if isinstance(stored[key], dict) else stored[key], -1)
    except (KeyError, TypeError, ValueError):
        values = np.empty(0)
    if len(values) not in counts:
        raise InputError(f'{path}: "{key}" must be {" or ".join(map(str, counts))} numbers.')
    return values


def _read_storage(path: Path) -> Any:
    """As dictionaries and lists, so that no matrix is allocated at the size that the file claims for it."""
    text = re.sub(r"^<\?xml.*?\?>", "", read_text(path).replace("\N{NO-BREAK SPACE}", " ").lstrip()).lstrip()
    if not (text := re.sub(r"(?m)^%YAML.*\n|^---[ \t]*\n", "\n", text)):
        raise InputError(f"{path} is empty.")
    opening = {"<": '<?xml version="1.0"?>\n', "{": ""}.get(text[:1], "%YAML:1.0\n")  # OpenCV tells the kinds by it
    with suppress(cv2.error, SystemError, RecursionError, UnicodeError):
        if "!!python/" not in text:
            storage = cv2.FileStorage(opening + text + "\n", cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
            return _contents(storage.root())
    with suppress(ValueError):
        if isinstance(contents := read_plain_yaml(text), dict) and text[0] != "<":
            return contents
    raise InputError(f"{path} cannot be read as OpenCV's XML, or as YAML.")


def _contents(node: cv2.FileNode) -> Any:
    if node.isMap():
        return {key: _contents(node.getNode(key)) for key in node.keys()}  # noqa: SIM118, as a node is no mapping
    if node.isSeq():
        return [_contents(node.at(index)) for index in range(node.size())] if node.size() <= LONGEST_LIST else None
    return node.string() if node.isString() else None if node.isNone() else node.real()


def _projections(contents: Any) -> Iterator[np.ndarray]:
    if isinstance(contents, dict) and "dt" in contents:
        if (contents["rows"], contents["cols"]) == (3, 4):
            yield numbers(contents["data"], 3, 4)
    elif isinstance(contents, dict | list):
        for part in contents.values() if isinstance(contents, dict) else contents:
            yield from _projections(part)
