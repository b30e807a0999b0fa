"""Binary glTF, in its own conventions: metres, y up, and colours in linear light.

One mesh is little glTF. It is written directly, because importing trimesh would take a twentieth of a whole scan.
"""

import json
import struct
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

COMPONENTS = {"uint8": 5121, "uint32": 5125, "float32": 5126}


def write_glb(
    path: Path, vertices_mm: np.ndarray, faces: np.ndarray, *, normals: np.ndarray, colours: np.ndarray, up: np.ndarray
) -> None:
    """`colours` are 8-bit sRGB, one for each vertex. The direction `up` is turned to y by the shortest way."""
    turn = Rotation.align_vectors([0, 1, 0], up)[0].as_matrix()
    shares = np.arange(256) / 255
    linear = np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
    opaque = np.round(255 * np.c_[linear[colours], np.ones(len(colours))]).astype(np.uint8)
    path.write_bytes(glb_bytes(vertices_mm @ turn.T / 1000, faces, {"NORMAL": normals @ turn.T, "COLOR_0": opaque}))


def glb_bytes(
    vertices: np.ndarray, faces: np.ndarray, attributes: dict[str, np.ndarray], *, field_deg: float | None = None
) -> bytes:
    """One matt mesh. With `field_deg`, also a camera on the z axis that frames the unit ball."""
    named = {"POSITION": vertices, **attributes}
    arrays = [array if array.dtype == np.uint8 else array.astype("<f4") for array in named.values()]
    arrays.append(faces.astype("<u4").ravel())
    starts = np.cumsum([0, *(array.nbytes for array in arrays)]).tolist()
    accessors: list[dict[str, Any]] = [
        {"bufferView": at, "componentType": COMPONENTS[array.dtype.name], "count": len(array)}
        | {"type": f"VEC{array.shape[1]}" if array.ndim == 2 else "SCALAR", "normalized": array.dtype == np.uint8}
        for at, array in enumerate(arrays)
    ]
    accessors[0] |= {"min": arrays[0].min(axis=0).tolist(), "max": arrays[0].max(axis=0).tolist()}
    primitive = {"attributes": {name: at for at, name in enumerate(named)}, "indices": len(named), "material": 0}
    tree: dict[str, Any] = {
        "asset": {"version": "2.0", "generator": "turnscan"},
        "scene": 0,
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [primitive]}],
        "materials": [{"pbrMetallicRoughness": {"metallicFactor": 0.0, "roughnessFactor": 0.8}}],
        "accessors": accessors,
        "bufferViews": [
            {"buffer": 0, "byteOffset": starts[at], "byteLength": one.nbytes} for at, one in enumerate(arrays)
        ],
        "buffers": [{"byteLength": starts[-1]}],
    }
    if field_deg:
        lens = {"yfov": np.radians(field_deg), "aspectRatio": 1.0, "znear": 0.01, "zfar": 1000.0}
        tree["cameras"] = [{"type": "perspective", "perspective": lens}]
        tree["nodes"].append({"camera": 0, "translation": [0, 0, 1.1 / np.sin(np.radians(field_deg / 2))]})
    text = json.dumps(tree | {"scenes": [{"nodes": list(range(len(tree["nodes"])))}]}).encode()
    text += b" " * (-len(text) % 4)
    chunks = [struct.pack("<I4s", len(text), b"JSON"), text, struct.pack("<I4s", starts[-1], b"BIN")]
    return b"".join(
        [struct.pack("<4sII", b"glTF", 2, 28 + len(text) + starts[-1]), *chunks, *map(np.ndarray.tobytes, arrays)]
    )
