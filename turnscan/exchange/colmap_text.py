"""Cameras and poses as a COLMAP text model, with a binary twin where the text cannot hold the images' names."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from acquisition.camera_files.colmap import CAMERA_HEAD, COUNT, IMAGE_NUMBER, IMAGE_POSE, MODELS
from calibration.geometry.camera import Camera, View


class _Lens(NamedTuple):
    model: str
    width: int
    height: int
    parameters: tuple[float, ...]


class _Image(NamedTuple):
    name: str
    pose: tuple[float, ...]  # a quaternion w, x, y, z and a translation
    lens: int


def write_colmap(folder: Path, views: Mapping[str, View]) -> None:
    """The view of each image, by its file name. The model has no points."""
    numbers: dict[_Lens, int] = {}
    images = [
        _Image(name, _pose(view), numbers.setdefault(_lens(view.camera), len(numbers) + 1))
        for name, view in views.items()
    ]
    folder.mkdir()
    _write_text(folder, list(numbers), images)
    if any(name.split() != [name] for name in views):  # COLMAP ends a name in text at a space, and prefers binary files
        _write_binary(folder, list(numbers), images)


def _write_text(folder: Path, lenses: Sequence[_Lens], images: Sequence[_Image]) -> None:
    files = {
        "cameras": ["# CAMERA_ID MODEL WIDTH HEIGHT PARAMS"],
        "images": ["# IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME, and a line for its points"],
        "points3D": ["# The points are in points.ply"],
    }
    for number, lens in enumerate(lenses, start=1):
        files["cameras"].append(f"{number} {lens.model} {lens.width} {lens.height} {_text(lens.parameters)}")
    for number, image in enumerate(images, start=1):
        files["images"] += [f"{number} {_text(image.pose)} {image.lens} {image.name}", ""]
    for name, lines in files.items():
        (folder / f"{name}.txt").write_text("\n".join(lines) + "\n", encoding="utf-8", errors="surrogateescape")


def _write_binary(folder: Path, lenses: Sequence[_Lens], images: Sequence[_Image]) -> None:
    files: dict[str, list[bytes]] = {"cameras": [], "images": [], "points3D": []}
    for number, lens in enumerate(lenses, start=1):
        head = CAMERA_HEAD.pack(number, MODELS[lens.model][0], lens.width, lens.height)
        files["cameras"].append(head + np.array(lens.parameters, "<f8").tobytes())
    for number, image in enumerate(images, start=1):
        head = IMAGE_NUMBER.pack(number) + IMAGE_POSE.pack(*image.pose, image.lens)
        files["images"].append(head + image.name.encode(errors="surrogateescape") + b"\0" + COUNT.pack(0))
    for name, records in files.items():
        (folder / f"{name}.bin").write_bytes(COUNT.pack(len(records)) + b"".join(records))


def _lens(camera: Camera) -> _Lens:
    """COLMAP's first pixel is centred on (0.5, 0.5), and its models have no skew."""
    pinhole, distortion = np.r_[np.diag(camera.matrix)[:2], camera.matrix[:2, 2] + 0.5], camera.distortion
    if distortion[4]:
        model, values = "FULL_OPENCV", np.r_[pinhole, distortion, 0, 0, 0]
    else:
        model, values = ("OPENCV", np.r_[pinhole, distortion[:4]]) if distortion.any() else ("PINHOLE", pinhole)
    return _Lens(model, camera.width, camera.height, _rounded(values))


def _pose(view: View) -> tuple[float, ...]:
    pose = view.camera_from_object
    return _rounded(np.r_[np.roll(Rotation.from_matrix(pose.rotation).as_quat(), 1), pose.translation_mm])


def _rounded(values: np.ndarray) -> tuple[float, ...]:
    """As the text has them, so that both models hold the same."""
    return tuple(map(float, _text(values.tolist()).split()))


def _text(values: Sequence[float]) -> str:
    return " ".join(f"{value:.12g}" for value in values)
