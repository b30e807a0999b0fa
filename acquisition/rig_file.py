"""`rig.json`: the lens, and where the camera stands."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.camera_files.opencv import read_lens
from acquisition.camera_files.values import DISTORTION_COUNTS, checked_camera, checked_pose, numbers
from acquisition.errors import InputError
from acquisition.text import check_keys, read_json, read_start
from acquisition.writing import write_whole
from calibration.geometry.camera import Camera, Pose, Rig

VERSION = 1
OPENCV_MARK = "^%YAML|<opencv_storage|opencv-matrix"


@dataclass(frozen=True, eq=False)
class RigFile:
    """What a rig file holds. The camera's width and height are also the frame size to capture at."""

    camera: Camera
    camera_from_table: Pose | None = None  # None where only the lens was calibrated
    focus: float | None = None  # the camera's focus setting during calibration
    table_height_known: bool = True  # if not, z = 0 is somewhere on the axis and not the table top
    simulated: bool = False

    @property
    def rig(self) -> Rig | None:
        return None if self.camera_from_table is None else Rig(self.camera, self.camera_from_table)


def write_rig_file(path: Path, contents: RigFile) -> None:
    """Write the file whole, or leave an earlier one as it was."""
    camera, pose = contents.camera, contents.camera_from_table
    lens = {"width": camera.width, "height": camera.height, "matrix": camera.matrix, "distortion": camera.distortion}
    data: dict[str, Any] = {"version": VERSION, "camera": lens}
    if pose is not None:
        data["camera_from_table"] = {"rotation": pose.rotation, "translation_mm": pose.translation_mm}
    if contents.focus is not None:
        data["focus"] = contents.focus
    if not contents.table_height_known:
        data["table_height_known"] = False
    if contents.simulated:
        data["simulated"] = True
    write_whole(path, f"{json.dumps(data, indent=1, default=lambda array: array.tolist())}\n".encode())


def read_rig_file(path: Path, *, size: tuple[int, int] | None = None) -> RigFile:
    """Our own file, or the lens in one of OpenCV's. `size` is that of the images, if known."""
    start = read_start(path).lstrip()
    if re.search(OPENCV_MARK, start) or (
        path.suffix.lower() in (".xml", ".yml", ".yaml") and not re.match(r'{\s*"', start)
    ):
        return RigFile(read_lens(path, size=size))
    return read_own_rig_file(path)


def read_own_rig_file(path: Path) -> RigFile:
    data = read_json(path)
    if isinstance(data, dict) and "version" in data and (version := _numbers(data, "version", (), path)) != VERSION:
        advice = "Update turnscan." if version > VERSION else "There is no such format."
        raise InputError(f"{path} has format version {version:g}, and this turnscan reads version {VERSION}. {advice}")
    _check(data, ("version", "camera"), ("camera_from_table", "focus", "table_height_known", "simulated"), path)
    return RigFile(
        camera=_camera(data["camera"], path),
        camera_from_table=None if data.get("camera_from_table") is None else _pose(data["camera_from_table"], path),
        focus=None if data.get("focus") is None else float(_numbers(data, "focus", (), path)),
        table_height_known=_flag(data, "table_height_known", path, default=True),
        simulated=_flag(data, "simulated", path, default=False),
    )


def _camera(data: Any, path: Path) -> Camera:
    _check(data, ("width", "height", "matrix", "distortion"), (), path)
    width, height = (float(_numbers(data, key, (), path)) for key in ("width", "height"))
    count = len(listed) if isinstance(listed := data["distortion"], list) and len(listed) in DISTORTION_COUNTS else 5
    matrix, distortion = _numbers(data, "matrix", (3, 3), path), _numbers(data, "distortion", (count,), path)
    return checked_camera(width, height, matrix, distortion, path=path)


def _pose(data: Any, path: Path) -> Pose:
    _check(data, ("rotation", "translation_mm"), (), path)
    return checked_pose(
        _numbers(data, "rotation", (3, 3), path), _numbers(data, "translation_mm", (3,), path), path=path
    )


def _check(data: Any, needed: tuple[str, ...], optional: tuple[str, ...], path: Path) -> None:
    if not isinstance(data, dict):
        raise InputError(f"{path} is not a rig file: an object with the keys {', '.join(needed)} was expected.")
    check_keys(data, needed + optional, path=path)
    if missing := [key for key in needed if key not in data]:
        raise InputError(f'{path} lacks the key "{missing[0]}".')


def _numbers(data: dict, key: str, shape: tuple[int, ...], path: Path) -> np.ndarray:
    try:
        return numbers(data[key], *shape)
    except (TypeError, ValueError, OverflowError) as error:
        wanted = f"{' x '.join(map(str, shape))} numbers" if shape else "a number"
        raise InputError(f'{path}: "{key}" must be {wanted}.') from error


def _flag(data: dict, key: str, path: Path, *, default: bool) -> bool:
    if not isinstance(flag := data.get(key, default), bool):
        raise InputError(f'{path}: "{key}" must be true or false.')
    return flag
