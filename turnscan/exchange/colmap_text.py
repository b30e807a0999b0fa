"""Cameras and poses as a COLMAP text model."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.geometry.camera import Camera, View


def write_colmap(folder: Path, views: Mapping[str, View]) -> None:
    """The view of each image, by its file name. The model has no points."""
    cameras: dict[str, int] = {}
    images = ["# IMAGE_ID QW QX QY QZ TX TY TZ CAMERA_ID NAME, and a line for its points"]
    for number, (name, view) in enumerate(views.items(), start=1):
        camera, pose = cameras.setdefault(_camera(view.camera), len(cameras) + 1), view.camera_from_object
        values = np.r_[np.roll(Rotation.from_matrix(pose.rotation).as_quat(), 1), pose.translation_mm]
        images += [f"{number} {_numbers(values)} {camera} {name}", ""]
    lenses = ["# CAMERA_ID MODEL WIDTH HEIGHT PARAMS", *(f"{number} {line}" for line, number in cameras.items())]
    folder.mkdir()
    for name, lines in {"cameras": lenses, "images": images, "points3D": ["# The points are in points.ply"]}.items():
        (folder / f"{name}.txt").write_text("\n".join(lines) + "\n", encoding="utf-8", errors="surrogateescape")


def _camera(camera: Camera) -> str:
    """COLMAP's first pixel is centred on (0.5, 0.5), and its models have no skew."""
    pinhole, distortion = np.r_[np.diag(camera.matrix)[:2], camera.matrix[:2, 2] + 0.5], camera.distortion
    if distortion[4]:
        model, values = "FULL_OPENCV", np.r_[pinhole, distortion, 0, 0, 0]
    else:
        model, values = ("OPENCV", np.r_[pinhole, distortion[:4]]) if distortion.any() else ("PINHOLE", pinhole)
    return f"{model} {camera.width} {camera.height} {_numbers(values)}"


def _numbers(values: np.ndarray) -> str:
    return " ".join(f"{value:.12g}" for value in values)
