"""Poses that other programs wrote: Middlebury `*_par.txt`, OpenCV 3x4 matrices, and COLMAP models."""

import re
from collections.abc import Sequence
from pathlib import Path

import cv2
import numpy as np

from acquisition.colmap import read_colmap
from acquisition.errors import InputError
from acquisition.images import find_images, image_size
from acquisition.rig_file import checked_camera, checked_pose
from acquisition.text import parse_number, read_text
from calibration.camera import Pose, View


def read_cameras(path: Path, images: Sequence[Path], *, unit_mm: float) -> dict[Path, View]:
    """The view of each of these images that the file lists, in the file's own frame but in millimetres."""
    if path.is_dir() or path.name in ("cameras.txt", "images.txt", "cameras.bin", "images.bin"):
        named = read_colmap(path if path.is_dir() else path.parent)
    elif path.suffix.lower() in (".xml", ".yml", ".yaml"):
        named = _read_opencv(path, images)
    else:
        named = _read_middlebury(path, images)
    if not named:
        raise InputError(f"{path} holds no cameras.")
    listed = find_images([name for name, _ in named], images, listed_in=path)
    return {image: _in_mm(view, unit_mm) for image, (_, view) in zip(listed, named, strict=True)}


def _in_mm(view: View, unit_mm: float) -> View:
    pose = view.camera_from_object
    return View(view.camera, Pose(pose.rotation, unit_mm * pose.translation_mm))


def _view(matrix: np.ndarray, rotation: np.ndarray, translation: np.ndarray, size: tuple[int, int], path: Path) -> View:
    return View(checked_camera(*size, matrix, np.zeros(5), path=path), checked_pose(rotation, translation, path=path))


def _read_middlebury(path: Path, images: Sequence[Path]) -> list[tuple[str, View]]:
    """A count, then for each image its name, K and R by rows, and t."""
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
            raise InputError(
                f"{path}, line {number} is not an image's name and 21 numbers, as in a Middlebury *_par.txt. "
                "--cameras also takes OpenCV .xml or .yaml files, and COLMAP model folders."
            )
        named.append((fields[0], _view(values[:9].reshape(3, 3), values[9:18].reshape(3, 3), values[18:], size, path)))
    if count not in (None, len(named)):
        raise InputError(f"{path} announces {count} cameras but holds {len(named)}. It may be cut off.")
    return named


def _read_opencv(path: Path, images: Sequence[Path]) -> list[tuple[str, View]]:
    """One projection matrix for each image, in order."""
    text = re.sub(r"^<\?xml.*?\?>", '<?xml version="1.0"?>', read_text(path).lstrip())
    try:
        storage = cv2.FileStorage(text, cv2.FILE_STORAGE_READ | cv2.FILE_STORAGE_MEMORY)
        projections = [matrix for matrix in _matrices(storage.root()) if np.shape(matrix) == (3, 4)]
    except (cv2.error, SystemError) as error:
        raise InputError(f"{path} is not an XML or YAML file that OpenCV can read.") from error
    if len(projections) != len(images):
        raise InputError(f"{path} holds {len(projections)} 3x4 matrices, but there are {len(images)} images.")
    size, named = image_size(images[0]), []
    for image, projection in zip(images, projections, strict=True):
        if not np.isfinite(projection).all() or np.linalg.matrix_rank(projection[:, :3]) < 3:
            raise InputError(f"{path}: the matrix for {image.name} is not that of a perspective camera.")
        projection = projection.astype(float) * np.sign(np.linalg.det(projection[:, :3]))
        matrix, rotation = cv2.RQDecomp3x3(projection[:, :3])[1:3]
        signs = np.diag(np.sign(np.diag(matrix)))
        matrix, rotation = matrix @ signs, signs @ rotation
        translation = np.linalg.solve(matrix, projection[:, 3])
        named.append((image.name, _view(np.triu(matrix / matrix[2, 2]), rotation, translation, size, path)))
    return named


def _matrices(node: cv2.FileNode) -> list[np.ndarray]:
    if node.isSeq():
        return [matrix for index in range(node.size()) for matrix in _matrices(node.at(index))]
    keys = node.keys() if node.isMap() else ()
    return [node.mat()] if "dt" in keys else [matrix for key in keys for matrix in _matrices(node.getNode(key))]
