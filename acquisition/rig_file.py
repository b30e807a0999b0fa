"""`rig.json`: the lens, and where the camera stands."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.errors import InputError
from acquisition.text import check_keys, read_text
from acquisition.writing import write_whole
from calibration.camera import Camera, Pose, Rig

VERSION = 1
ROTATION_TOLERANCE = 5e-3  # lets through a rotation that was typed with three decimals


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


def read_rig_file(path: Path) -> RigFile:
    try:
        data = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno} is not valid JSON: {error.msg}.") from error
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


def checked_camera(width: float, height: float, matrix: np.ndarray, distortion: np.ndarray, *, path: Path) -> Camera:
    """A camera from a file's numbers, if they describe one."""
    if min(width, height) < 1 or width % 1 or height % 1:
        raise InputError(f"{path}: the camera's width and height must be whole numbers of pixels.")
    if min(matrix[0, 0], matrix[1, 1]) <= 0 or not np.allclose([matrix[1, 0], *matrix[2]], [0, 0, 0, 1], atol=1e-6):
        raise InputError(f"{path}: a camera matrix must be [[fx, 0, cx], [0, fy, cy], [0, 0, 1]], with fx, fy > 0.")
    return Camera(int(width), int(height), matrix, distortion)


def checked_pose(rotation: np.ndarray, translation_mm: np.ndarray, *, path: Path) -> Pose:
    """A pose from a file's numbers, with the rounding taken out of its rotation."""
    left, stretches, right = np.linalg.svd(rotation)
    if np.abs(stretches - 1).max() > ROTATION_TOLERANCE or np.linalg.det(rotation) < 0:
        raise InputError(f"{path}: a rotation must have perpendicular rows of length 1, and must not mirror.")
    return Pose(left @ right, translation_mm)


def _camera(data: Any, path: Path) -> Camera:
    _check(data, ("width", "height", "matrix", "distortion"), (), path)
    width, height = (float(_numbers(data, key, (), path)) for key in ("width", "height"))
    matrix, distortion = _numbers(data, "matrix", (3, 3), path), _numbers(data, "distortion", (5,), path)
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
        return np.asarray_chkfinite(np.array(data[key], dtype=float)).reshape(shape)
    except (TypeError, ValueError, OverflowError) as error:
        wanted = f"{' x '.join(map(str, shape))} numbers" if shape else "a number"
        raise InputError(f'{path}: "{key}" must be {wanted}.') from error


def _flag(data: dict, key: str, path: Path, *, default: bool) -> bool:
    if not isinstance(flag := data.get(key, default), bool):
        raise InputError(f'{path}: "{key}" must be true or false.')
    return flag
