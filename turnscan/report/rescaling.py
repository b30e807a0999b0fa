"""A result's geometry and figures at another scale."""

import json
import struct
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.camera_files.colmap import read_colmap
from calibration.geometry.camera import View
from turnscan.exchange.cad import write_surfaces
from turnscan.exchange.colmap_text import write_colmap
from turnscan.exchange.geomdl_json import read_curve_json, write_curve_json
from turnscan.exchange.ply import read_ply, write_ply
from turnscan.exchange.results import DIAGNOSIS
from turnscan.exchange.stl import read_stl, write_stl
from turnscan.exchange.stored import read_surface
from turnscan.report.deliver import PREVIEW

DIMENSIONS = {"_mm": 1, "_mm2": 2, "_mm3": 3, "_mm5": 5}  # by the ending of a key
CONIC_DIMENSIONS = np.array([-1.0, -1, -1, 0, 0, 1])  # of its coefficients, which keep its gradient's length


def scaled_entries(value: Any, scale: float, dimensions: int = 0) -> Any:
    """JSON in which each number under a key with a unit of length is scaled."""
    match value:
        case dict():
            units = {key: DIMENSIONS.get(key[key.rfind("_") :], dimensions) for key in value}
            return {key: scaled_entries(each, scale, units[key]) for key, each in value.items()}
        case list():
            return [scaled_entries(each, scale, dimensions) for each in value]
        case int() | float() if dimensions:
            return value * scale**dimensions
    return value


def write_scaled(result: Path, folder: Path, scale: float, *, name: str) -> None:
    """Write each file of geometry that the result has into another folder. `name` is the part's."""
    surface = read_surface(result)
    write_surfaces(folder, [replace(surface, points=scale * surface.points)], name=name)
    for file, write in WRITERS.items():
        if (result / file).exists():
            write(result / file, folder / file, scale)


def _stl(path: Path, target: Path, scale: float) -> None:
    mesh = read_stl(path)
    write_stl(target, scale * mesh.points_mm, np.asarray(mesh.faces))


def _points(path: Path, target: Path, scale: float) -> None:
    cloud = read_ply(path)
    write_ply(target, scale * cloud.points_mm, normals=cloud.normals, colours=cloud.colours)


def _sections(path: Path, target: Path, scale: float) -> None:
    write_curve_json(target, [replace(curve, points=scale * curve.points) for curve in read_curve_json(path)])


def _layers(path: Path, target: Path, scale: float) -> None:
    stored = scaled_entries(json.loads(path.read_bytes()), scale)
    for segment in (segment for layer in stored["layers"] for segment in layer["segments"]):
        segment["coefficients"] = (segment["coefficients"] * scale**CONIC_DIMENSIONS).tolist()
    target.write_text(json.dumps(stored, indent=1), encoding="utf-8")


def _glb(path: Path, target: Path, scale: float) -> None:
    data = path.read_bytes()
    end = 20 + struct.unpack_from("<I", data, 12)[0]  # of the JSON chunk
    tree, rest = json.loads(data[20:end]), bytearray(data[end:])
    accessor = tree["accessors"][tree["meshes"][0]["primitives"][0]["attributes"]["POSITION"]]
    start = 8 + tree["bufferViews"][accessor["bufferView"]]["byteOffset"]
    positions = np.frombuffer(rest, "<f4", 3 * accessor["count"], start).reshape(-1, 3)
    positions *= scale
    accessor |= {"min": positions.min(axis=0).tolist(), "max": positions.max(axis=0).tolist()}
    text = json.dumps(tree).encode()
    text += b" " * (-len(text) % 4)
    target.write_bytes(
        struct.pack("<4sIII4s", b"glTF", 2, 20 + len(text) + len(rest), len(text), b"JSON") + text + rest
    )


def _cameras(path: Path, target: Path, scale: float) -> None:
    def scaled(view: View) -> View:
        pose = view.camera_from_object
        return View(view.camera, replace(pose, translation_mm=scale * pose.translation_mm))

    write_colmap(target, {name: scaled(view) for name, view in read_colmap(path)})


def _same(path: Path, target: Path, scale: float) -> None:
    target.write_bytes(path.read_bytes())


WRITERS: dict[str, Callable[[Path, Path, float], None]] = {
    "model.stl": _stl,
    DIAGNOSIS: _same,
    "model.glb": _glb,
    "points.ply": _points,
    "sections.json": _sections,
    "layers.json": _layers,
    "cameras": _cameras,
    "cameras-flipped": _cameras,
    "skin.png": _same,
    PREVIEW: _same,
}
