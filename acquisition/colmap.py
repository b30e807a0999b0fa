"""The cameras and poses of a COLMAP model, as text or binary."""

import struct
from collections.abc import Iterator, Sequence
from pathlib import Path

import cv2
import numpy as np

from acquisition.errors import InputError
from acquisition.rig_file import checked_camera
from acquisition.text import MAX_TEXT_BYTES, read_bytes, read_text
from calibration.camera import Camera, Pose, View

MODELS = {  # by name: the number in binary files, and the parameters
    "SIMPLE_PINHOLE": (0, "f cx cy"),
    "PINHOLE": (1, "f fy cx cy"),
    "SIMPLE_RADIAL": (2, "f cx cy k1"),
    "RADIAL": (3, "f cx cy k1 k2"),
    "OPENCV": (4, "f fy cx cy k1 k2 p1 p2"),
    "FULL_OPENCV": (6, "f fy cx cy k1 k2 p1 p2 k3 k4 k5 k6"),
}


def read_colmap(folder: Path) -> list[tuple[str, View]]:
    """Each image's name and view, in the model's unit. The model may also lie in `0` or `sparse/0` below."""
    for model in (folder, folder / "0", folder / "sparse" / "0", folder / "sparse"):
        for suffix, read in ((".bin", _read_binary), (".txt", _read_text)):
            cameras, images = model / f"cameras{suffix}", model / f"images{suffix}"
            if cameras.is_file() and images.is_file():
                try:
                    return list(read(cameras, images))
                except InputError:
                    raise
                except (ValueError, KeyError, OverflowError, struct.error) as error:
                    raise InputError(f"The COLMAP model in {model} is cut off or damaged ({error}).") from error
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
    return (line.strip() for line in read_text(path).split("\n") if not line.startswith("#"))


def _read_binary(cameras_path: Path, images_path: Path) -> Iterator[tuple[str, View]]:
    data, at, cameras = read_bytes(cameras_path, limit=MAX_TEXT_BYTES), 8, {}
    for _ in range(*struct.unpack_from("<Q", data)):
        number, kind, width, height = struct.unpack_from("<IiQQ", data, at)
        model = next((name for name, (known, _) in MODELS.items() if known == kind), f"number {kind}")
        count = len(_parameters(model, cameras_path))
        cameras[number] = _camera(
            model, [width, height, *struct.unpack_from(f"<{count}d", data, at + 24)], cameras_path
        )
        at += 24 + 8 * count
    data, at = read_bytes(images_path, limit=MAX_TEXT_BYTES), 8
    for _ in range(*struct.unpack_from("<Q", data)):
        *pose, number = struct.unpack_from("<7dI", data, at + 4)
        end = data.index(0, at + 64)
        yield data[at + 64 : end].decode(), View(cameras[number], _pose(pose))
        at = end + 9 + 24 * struct.unpack_from("<Q", data, end + 1)[0]


def _parameters(model: str, path: Path) -> list[str]:
    if model not in MODELS:
        raise InputError(f"{path} has the lens model {model}. Those that can be read are {', '.join(MODELS)}.")
    return MODELS[model][1].split()


def _camera(model: str, values: Sequence[float], path: Path) -> Camera:
    lens = dict(zip(["width", "height", *_parameters(model, path)], np.asarray_chkfinite(values), strict=True))
    if any(lens.get(name) for name in ("k4", "k5", "k6")):
        raise InputError(f"{path} has a lens with k4 to k6. Run COLMAP's image_undistorter, and use its result.")
    centre_x, centre_y = lens["cx"] - 0.5, lens["cy"] - 0.5  # COLMAP's first pixel is centred on (0.5, 0.5)
    matrix = np.array([[lens["f"], 0, centre_x], [0, lens.get("fy", lens["f"]), centre_y], [0, 0, 1]])
    distortion = np.array([lens.get(name, 0.0) for name in ("k1", "k2", "p1", "p2", "k3")])
    return checked_camera(lens["width"], lens["height"], matrix, distortion, path=path)


def _pose(values: Sequence[float]) -> Pose:
    """From a quaternion w, x, y, z and a translation."""
    w, x, y, z, *translation = np.asarray_chkfinite(values)
    sine = np.linalg.norm([x, y, z])
    if len(translation) != 3 or abs(np.hypot(w, sine) - 1) > 0.01:
        raise ValueError("a pose is not a unit quaternion and a translation")
    return Pose(cv2.Rodrigues(np.array([x, y, z]) * 2 * np.arctan2(sine, w) / (sine or 1))[0], np.array(translation))
