"""The cameras and poses of a COLMAP model, as text or binary."""

import mmap
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from acquisition.camera_files.values import CORNER_ORIGIN_PX, camera_matrix, checked_camera, numbers
from acquisition.errors import InputError
from acquisition.text import MAX_DATA_BYTES, MAX_TEXT_BYTES, read_bytes, read_text
from calibration.geometry.camera import Camera, Pose, View

MODELS = {  # by name: the number in binary files, and the parameters
    "SIMPLE_PINHOLE": (0, "f cx cy"),
    "PINHOLE": (1, "f fy cx cy"),
    "SIMPLE_RADIAL": (2, "f cx cy k1"),
    "RADIAL": (3, "f cx cy k1 k2"),
    "OPENCV": (4, "f fy cx cy k1 k2 p1 p2"),
    "FULL_OPENCV": (6, "f fy cx cy k1 k2 p1 p2 k3 k4 k5 k6"),
}
LONGEST_NAME = 4096  # bytes
QUATERNION_TOLERANCE = 0.01  # of its length: lets through one that was written with few decimals

# The fixed parts of the binary files' records.
COUNT = struct.Struct("<Q")
CAMERA_HEAD = struct.Struct("<IiQQ")  # number, model, width, height; the parameters follow as doubles
IMAGE_NUMBER = struct.Struct("<I")
IMAGE_POSE = struct.Struct("<7dI")  # quaternion, translation, camera's number; the name and the points follow
POINT = struct.Struct("<2dQ")


def read_colmap(path: Path) -> list[tuple[str, View]]:
    """Each image's name and view, in the model's unit. `path` is one of its files, its folder, or one above."""
    folder = path if path.is_dir() else path.parent
    for model in (folder / below for below in ("", "0", "sparse/0", "sparse", "colmap/sparse/0")):
        for suffix in (".txt", ".bin") if path.suffix == ".txt" else (".bin", ".txt"):
            cameras, images = model / f"cameras{suffix}", model / f"images{suffix}"
            if cameras.is_file() and images.is_file():
                return list((_read_text if suffix == ".txt" else _read_binary)(cameras, images))
    raise InputError(f"{folder} is not a COLMAP model: it lacks cameras.txt and images.txt, or their .bin twins.")


def _read_text(cameras_path: Path, images_path: Path) -> Iterator[tuple[str, View]]:
    cameras = {}
    for line in filter(None, _lines(cameras_path)):
        number, model, *values = line.split()
        cameras[number] = _camera(model, [float(value) for value in values], cameras_path)
    lines = _lines(images_path)
    for line in filter(None, lines):
        _, *pose, number, name = line.split(maxsplit=9)
        yield name, View(cameras[number], _pose([float(value) for value in pose]))
        if len(next(lines, "").split()) % 3:
            raise ValueError(f"the line of points after {name} is missing")


def _lines(path: Path) -> Iterator[str]:
    return (line.strip() for line in read_text(path, limit=MAX_DATA_BYTES).split("\n") if not line.startswith("#"))


def _read_binary(cameras_path: Path, images_path: Path) -> Iterator[tuple[str, View]]:
    cameras = _binary_cameras(cameras_path)
    with images_path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as images:
        at = COUNT.size
        for _ in range(*COUNT.unpack_from(images)):
            *pose, number = IMAGE_POSE.unpack_from(images, at + IMAGE_NUMBER.size)
            name_at = at + IMAGE_NUMBER.size + IMAGE_POSE.size
            name_end = name_at + images[name_at : name_at + LONGEST_NAME].index(0)
            yield images[name_at:name_end].decode(errors="surrogateescape"), View(cameras[number], _pose(pose))
            (point_count,) = COUNT.unpack_from(images, name_end + 1)
            at = name_end + 1 + COUNT.size + point_count * POINT.size  # the points, most of the file, are not read


def _binary_cameras(path: Path) -> dict[int, Camera]:
    data, at, cameras = read_bytes(path, limit=MAX_TEXT_BYTES), COUNT.size, {}
    for _ in range(*COUNT.unpack_from(data)):
        number, kind, width, height = CAMERA_HEAD.unpack_from(data, at)
        model = next((name for name, (known, _) in MODELS.items() if known == kind), f"number {kind}")
        parameters = struct.Struct(f"<{len(_parameters(model, path))}d")
        cameras[number] = _camera(model, [width, height, *parameters.unpack_from(data, at + CAMERA_HEAD.size)], path)
        at += CAMERA_HEAD.size + parameters.size
    return cameras


def _parameters(model: str, path: Path) -> list[str]:
    if model not in MODELS:
        raise InputError(f"{path} has the lens model {model}. Those that can be read are {', '.join(MODELS)}.")
    return MODELS[model][1].split()


def _camera(model: str, values: Sequence[float], path: Path) -> Camera:
    lens = dict(zip(["width", "height", *_parameters(model, path)], np.asarray_chkfinite(values), strict=True))
    cx, cy = lens["cx"] - CORNER_ORIGIN_PX, lens["cy"] - CORNER_ORIGIN_PX
    matrix = camera_matrix(lens["f"], lens.get("fy", lens["f"]), cx, cy)
    distortion = np.array([lens.get(name, 0.0) for name in ("k1", "k2", "p1", "p2", "k3", "k4", "k5", "k6")])
    return checked_camera(lens["width"], lens["height"], matrix, distortion, path=path)


def _pose(values: Sequence[float]) -> Pose:
    """From a quaternion w, x, y, z and a translation."""
    from scipy.spatial.transform import Rotation

    quaternion, translation = np.split(numbers(values, 7), [4])
    if abs(np.linalg.norm(quaternion) - 1) > QUATERNION_TOLERANCE:
        raise ValueError("a pose is not a unit quaternion and a translation")
    return Pose(Rotation.from_quat(np.roll(quaternion, -1)).as_matrix(), translation)
