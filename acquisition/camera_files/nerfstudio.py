"""nerfstudio's `transforms.json`, and its forerunners of Instant NGP and NeRF.

A frame's matrix takes the camera to the world, and the camera is OpenGL's: x right, y up, z backwards.
"""

import math
from collections import ChainMap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.camera_files.values import (
    CORNER_ORIGIN_PX,
    MAX_CAMERA_BYTES,
    camera_matrix,
    checked_camera,
    checked_pose,
    numbers,
    unknown_lens,
)
from acquisition.headings import plain
from acquisition.images import image_size
from acquisition.text import read_json
from calibration.geometry.camera import Camera, View

OPENGL_FROM_CAMERA = np.diag([1.0, -1.0, -1.0])
PINHOLES = ("opencv", "pinhole", "simplepinhole", "radial", "simpleradial")


def read_nerfstudio(path: Path, images: Sequence[Path]) -> list[tuple[str, View]]:
    data, size, named = read_json(path, limit=MAX_CAMERA_BYTES), image_size(images[0]), []
    for frame in data["frames"]:
        matrix = numbers(frame["transform_matrix"][:3], 3, 4)
        world_from_camera = checked_pose(matrix[:, :3] @ OPENGL_FROM_CAMERA, matrix[:, 3], path=path)
        camera = _camera(ChainMap(frame, data), size, path)
        named.append((str(frame["file_path"]), View(camera, world_from_camera.inverse())))
    return named


def _camera(lens: ChainMap[str, Any], size: tuple[int, int], path: Path) -> Camera:
    """NeRF's own files give no more than the field of view."""
    model = "fisheye" if lens.get("is_fisheye") else lens.get("camera_model") or "OPENCV"
    if plain(model) not in PINHOLES:
        raise unknown_lens(path, model)
    width, height = numbers([lens.get("w", size[0]), lens.get("h", size[1])], 2)
    fx, fy = _focal_px(lens, "x", width), _focal_px(lens, "y", height)
    if fx is None:  # a field of view is often given for y alone, but a length never
        fx = lens["fl_x"] if fy is None or "fl_y" in lens else fy
    cx, cy = numbers([lens.get("cx", width / 2), lens.get("cy", height / 2)], 2) - CORNER_ORIGIN_PX
    listed = lens.get("distortion_params") or [lens.get(name, 0) for name in ("k1", "k2", "k3", "k4", "p1", "p2")]
    k1, k2, k3, k4, p1, p2 = numbers(listed, 6)
    matrix = camera_matrix(fx, fx if fy is None else fy, cx, cy)
    return checked_camera(width, height, matrix, np.array([k1, k2, p1, p2, k3]), radial_r8=k4, path=path)


def _focal_px(lens: ChainMap[str, Any], axis: str, side_px: float) -> float | None:
    """From the length or the field of view along this axis. A frame's own outranks the file's, in either form."""
    for stated in lens.maps:
        if (focal_px := stated.get(f"fl_{axis}")) is not None:
            return float(focal_px)
        if (degrees := stated.get(f"{axis}_fov")) or stated.get(f"camera_angle_{axis}"):
            angle = math.radians(float(degrees)) if degrees else float(stated[f"camera_angle_{axis}"])
            return side_px / 2 / math.tan(angle / 2)
    return None
