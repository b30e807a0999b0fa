"""Binary glTF, in its own conventions: metres, y up, and colours in linear light.

One mesh is little glTF. It is written directly, because importing trimesh would take a twentieth of a whole scan.
"""

import json
import struct
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

COMPONENTS = {"uint8": 5121, "uint32": 5125, "float32": 5126}
REPEAT, CLAMP = 10497, 33071


@dataclass(frozen=True, eq=False)
class Wrapping:
    """A picture that goes once round a closed mesh, and has a pole at its top and at its bottom."""

    png: bytes
    places: np.ndarray  # (V, 2) of the vertices, as shares of its width from the left and of its height from the top


def write_glb(
    path: Path,
    vertices_mm: np.ndarray,
    faces: np.ndarray,
    *,
    normals: np.ndarray,
    colours: np.ndarray | Wrapping,
    up: np.ndarray,
) -> None:
    """`colours` are a picture, or linear RGB for each vertex. The direction `up` is turned to y by the shortest way."""
    turn = Rotation.align_vectors([0, 1, 0], up)[0].as_matrix()
    vertices, normals = vertices_mm @ turn.T / 1000, normals @ turn.T
    if isinstance(colours, Wrapping):
        copied, faces, places = cut_open(faces, colours.places)
        data = glb_bytes(vertices[copied], faces, {"NORMAL": normals[copied], "TEXCOORD_0": places}, png=colours.png)
    else:
        opaque = np.round(255 * np.c_[colours, np.ones(len(colours))]).astype(np.uint8)
        data = glb_bytes(vertices, faces, {"NORMAL": normals, "COLOR_0": opaque})
    path.write_bytes(data)


def cut_open(faces: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A vertex has one place in a picture, so those on a wrapping's seam and poles need copies.

    Gives the old vertex of each new one, the new faces and the new places.
    """
    own, at_pole = places[:, 0].take(faces.T), np.isin(places[:, 1], (0, 1)).take(faces.T)
    across = own + (np.max(own * ~at_pole, axis=0) - own > 0.5)
    across = np.where(at_pole, np.sum(across * ~at_pole, axis=0) / 2, across).T
    moved = across != own.T
    copies, numbers = np.unique(np.c_[faces[moved], across[moved]], axis=0, return_inverse=True)
    copied, faces = np.r_[np.arange(len(places)), copies[:, 0].astype(int)], faces.copy()
    faces[moved] = len(places) + numbers.ravel()
    return copied, faces, np.c_[np.r_[places[:, 0], copies[:, 1]], places[copied, 1]]


def glb_bytes(
    vertices: np.ndarray,
    faces: np.ndarray,
    attributes: dict[str, np.ndarray],
    *,
    png: bytes | None = None,
    field_deg: float | None = None,
) -> bytes:
    """One matt mesh with the texture `png`. With `field_deg`, also a camera on the z axis that frames the unit ball."""
    named = {"POSITION": vertices, **attributes}
    arrays = [array if array.dtype == np.uint8 else array.astype("<f4") for array in named.values()]
    arrays.append(faces.astype("<u4").ravel())
    blocks = [array.tobytes() for array in arrays] + ([png] if png else [])
    starts, binary = np.cumsum([0, *map(len, blocks)]).tolist(), b"".join(blocks)
    binary += bytes(-len(binary) % 4)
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
            {"buffer": 0, "byteOffset": starts[at], "byteLength": len(one)} for at, one in enumerate(blocks)
        ],
        "buffers": [{"byteLength": starts[-1]}],
    }
    if png:
        tree["images"] = [{"bufferView": len(arrays), "mimeType": "image/png"}]
        tree |= {"samplers": [{"wrapS": REPEAT, "wrapT": CLAMP}], "textures": [{"source": 0, "sampler": 0}]}
        tree["materials"][0]["pbrMetallicRoughness"]["baseColorTexture"] = {"index": 0}
    if field_deg:
        lens = {"yfov": np.radians(field_deg), "aspectRatio": 1.0, "znear": 0.01, "zfar": 1000.0}
        tree["cameras"] = [{"type": "perspective", "perspective": lens}]
        tree["nodes"].append({"camera": 0, "translation": [0, 0, 1.1 / np.sin(np.radians(field_deg / 2))]})
    text = json.dumps(tree | {"scenes": [{"nodes": list(range(len(tree["nodes"])))}]}).encode()
    text += b" " * (-len(text) % 4)
    chunks = [struct.pack("<I4s", len(text), b"JSON"), text, struct.pack("<I4s", len(binary), b"BIN"), binary]
    return b"".join([struct.pack("<4sII", b"glTF", 2, 28 + len(text) + len(binary)), *chunks])
