"""Meshroom's `cameras.sfm`, which is AliceVision's JSON with every number written as text.

A pose is the camera's centre and the rotation from the world to the camera, by columns. The camera is OpenCV's.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.camera_files.values import (
    MAX_CAMERA_BYTES,
    camera_matrix,
    checked_camera,
    checked_pose,
    numbers,
    unknown_lens,
)
from acquisition.headings import plain
from acquisition.text import read_json
from calibration.geometry.camera import Camera, Pose, View

# The format's versions at which a meaning changed.
CENTRED_PRINCIPAL_POINT, FOCAL_OF_Y = (1, 2, 1), (1, 2, 11)
PIXEL_ASPECT_RATIO = (1, 2, 5)  # before, `pixelRatio` was its inverse
PINHOLES = ("pinhole", "none", "radial1", "radial3", "radialk1", "radialk3", "brown")


def read_meshroom(path: Path, _images: Sequence[Path]) -> list[tuple[str, View]]:
    """Views that Meshroom could not place have no pose, and are left out."""
    data = read_json(path, limit=MAX_CAMERA_BYTES)
    version = tuple(map(int, data["version"]))
    lenses = {str(lens["intrinsicId"]): lens for lens in data["intrinsics"]}
    poses = {str(pose["poseId"]): pose["pose"] for pose in data.get("poses") or ()}
    rigs = {str(rig["rigId"]): rig["subPoses"] for rig in data.get("rigs") or ()}
    named = []
    for view in data["views"]:
        if (stored := poses.get(str(view.get("poseId")))) is None:
            continue
        pose = _pose(stored["transform"], path)
        if "rigId" in view and str(view.get("isPoseIndependant")).lower() in ("false", "0"):
            pose = _pose(rigs[str(view["rigId"])][int(view["subPoseId"])]["pose"], path) @ pose
        named.append((str(view["path"]), View(_camera(lenses[str(view["intrinsicId"])], version, path), pose)))
    return named


def _pose(transform: dict[str, Any], path: Path) -> Pose:
    return checked_pose(numbers(transform["rotation"], 3, 3), numbers(transform["center"], 3), path=path).inverse()


def _camera(lens: dict[str, Any], version: tuple[int, ...], path: Path) -> Camera:
    for model in (lens["type"], lens.get("distortionType", "none"), lens.get("undistortionType", "none")):
        if plain(model) not in PINHOLES:
            raise unknown_lens(path, model)
    size = numbers([lens["width"], lens["height"]], 2)
    cx, cy = numbers(lens["principalPoint"], 2) + (size / 2 if version >= CENTRED_PRINCIPAL_POINT else 0)
    fx, fy = _focal_px(lens, version)
    terms = numbers(lens.get("distortionParams") or [], -1)
    k1, k2, k3, p1, p2 = np.pad(terms, (0, 5 - len(terms)))
    return checked_camera(size[0], size[1], camera_matrix(fx, fy, cx, cy), np.array([k1, k2, p1, p2, k3]), path=path)


def _focal_px(lens: dict[str, Any], version: tuple[int, ...]) -> np.ndarray:
    if "pxFocalLength" in lens:
        return np.broadcast_to(numbers(lens["pxFocalLength"], -1), 2)
    focal_px = float(lens["focalLength"]) / float(lens["sensorWidth"]) * float(lens["width"])
    y_over_x = float(lens.get("pixelRatio", 1)) ** (1 if version >= PIXEL_ASPECT_RATIO else -1)
    return focal_px * np.array([1 / y_over_x, 1] if version >= FOCAL_OF_Y else [1, y_over_x])
