"""Binary glTF, in its own conventions: metres, y up, and colours in linear light."""

from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation


def write_glb(
    path: Path, vertices_mm: np.ndarray, faces: np.ndarray, *, normals: np.ndarray, colours: np.ndarray, up: np.ndarray
) -> None:
    """`colours` are 8-bit sRGB, one for each vertex. The direction `up` is turned to y by the shortest way."""
    turn = Rotation.align_vectors([0, 1, 0], up)[0].as_matrix()
    shares = np.arange(256) / 255
    linear = np.where(shares <= 0.04045, shares / 12.92, ((shares + 0.055) / 1.055) ** 2.4)
    mesh = trimesh.Trimesh(vertices_mm @ turn.T / 1000, faces, vertex_normals=normals @ turn.T, process=False)
    mesh.visual = trimesh.visual.ColorVisuals(mesh, vertex_colors=np.round(255 * linear).astype(np.uint8)[colours])

    def matt(tree: dict) -> None:  # glTF's default material is metal
        tree["materials"] = [{"pbrMetallicRoughness": {"metallicFactor": 0.0, "roughnessFactor": 0.8}}]
        tree["meshes"][0]["primitives"][0]["material"] = 0

    path.write_bytes(
        trimesh.exchange.gltf.export_glb(trimesh.Scene(mesh), include_normals=True, tree_postprocessor=matt)
    )
