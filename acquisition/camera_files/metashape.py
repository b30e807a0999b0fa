"""The XML of Metashape's and PhotoScan's Export Cameras.

A camera's matrix takes it to its chunk, and the camera is OpenCV's. A similarity takes the chunk to the world.
"""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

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
from acquisition.errors import InputError
from acquisition.text import read_text
from calibration.geometry.camera import Camera, Pose, View

GEOCENTRIC_M = 1e6  # a chunk this far out was placed on the Earth by the photographs' GPS tags


def read_metashape(path: Path, _images: Sequence[Path]) -> list[tuple[str, View]]:
    """The enabled, aligned cameras of the largest component. Those of others are in unrelated frames."""
    chunks = list(fromstring(read_text(path, limit=MAX_CAMERA_BYTES).lstrip()).iter("chunk"))
    if len(chunks) != 1:
        raise InputError(f"{path} holds {len(chunks)} chunks. In Metashape, choose one and use Export Cameras.")
    chunk = chunks[0]
    aligned = [
        camera for camera in chunk.iterfind("cameras//camera[transform]") if camera.get("enabled") not in ("false", "0")
    ]
    if not aligned:
        return []
    component = Counter(camera.get("component_id") for camera in aligned).most_common(1)[0][0]
    world_from_chunk, scale = _similarity(chunk, component, path)
    sensors = {sensor.get("id"): sensor for sensor in chunk.iterfind("sensors/sensor")}
    named = []
    for camera in (camera for camera in aligned if camera.get("component_id") == component):
        matrix = numbers(camera.findtext("transform", "").split(), 4, 4)
        world_from_camera = world_from_chunk @ checked_pose(matrix[:3, :3], scale * matrix[:3, 3], path=path)
        lens = _camera(sensors[camera.get("sensor_id")], path)
        named.append((camera.attrib["label"], View(lens, world_from_camera.inverse())))
    return named


def _similarity(chunk: Element, component: str | None, path: Path) -> tuple[Pose, float]:
    own = [one.find("transform") for one in chunk.iterfind("components/component") if one.get("id") == component]
    transform = next((one for one in (*own, chunk.find("transform")) if one is not None), Element("transform"))
    rotation = numbers(transform.findtext("rotation", "1 0 0 0 1 0 0 0 1").split(), 3, 3)
    translation = numbers(transform.findtext("translation", "0 0 0").split(), 3)
    if np.linalg.norm(translation) > GEOCENTRIC_M:
        translation = np.zeros(3)
    return checked_pose(rotation, translation, path=path), float(numbers(transform.findtext("scale", "1")))


def _camera(sensor: Element, path: Path) -> Camera:
    calibration = max(sensor.iterfind("calibration"), key=lambda one: one.get("class") == "adjusted", default=None)
    if calibration is None:
        raise InputError(f"{path} has no calibration for the sensor {sensor.get('label')}. Align the photos first.")
    if (model := calibration.get("type", sensor.get("type", "frame"))) != "frame":
        raise unknown_lens(path, model)
    resolution = [*calibration.iterfind("resolution"), *sensor.iterfind("resolution")][0]
    width, height = numbers([resolution.attrib["width"], resolution.attrib["height"]], 2)

    def terms(names: str) -> np.ndarray:
        return numbers([calibration.findtext(name, "0") for name in names.split()], -1)

    if calibration.find("fx") is None:  # the principal point is from the middle, and p1 and p2 are OpenCV's p2 and p1
        f, affinity, skew, right, down = terms("f b1 b2 cx cy")
        fx, fy, cx, cy, distortion = f + affinity, f, width / 2 + right, height / 2 + down, terms("k1 k2 p2 p1 k3")
    else:  # early PhotoScan
        (fx, fy, skew, cx, cy), distortion = terms("fx fy skew cx cy"), terms("k1 k2 p1 p2 k3")
    if terms("p3 p4").any():
        raise InputError(f"{path} has a lens with p3 and p4. Optimise the cameras without them.")
    matrix = camera_matrix(fx, fy, cx - CORNER_ORIGIN_PX, cy - CORNER_ORIGIN_PX, skew=skew)
    return checked_camera(width, height, matrix, distortion, radial_r8=terms("k4")[0], path=path)
