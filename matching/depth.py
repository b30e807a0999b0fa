"""Depth maps and silhouettes of a mesh, in a view without lens distortion."""

import numba
import numpy as np

from calibration.camera import View
from matching.photo import projection
from modelling.mesh import Mesh


def depth_map(mesh: Mesh, view: View) -> np.ndarray:
    """Depth in millimetres at each pixel; infinity beside the mesh."""
    matrix = projection(view)
    nearness = np.zeros((view.camera.height, view.camera.width), np.float32)
    _draw(matrix, np.asarray(mesh.vertices_mm, float), mesh.faces.astype(np.int64, copy=False), nearness)
    with np.errstate(divide="ignore"):
        return np.reciprocal(nearness, out=nearness)


def cover(mesh: Mesh, view: View) -> np.ndarray:
    """The pixels that show the mesh."""
    return np.isfinite(depth_map(mesh, view))


@numba.njit(cache=True, nogil=True, fastmath={"contract", "arcp"}, error_model="numpy")
def _draw(matrix: np.ndarray, vertices: np.ndarray, faces: np.ndarray, nearest: np.ndarray) -> None:
    """Rasterise the front faces into a z-buffer, which keeps the greatest inverse depth at each pixel."""
    height, width = np.float32(nearest.shape[0]), np.float32(nearest.shape[1])
    zero, one, slack = np.float32(0), np.float32(1), np.float32(-1e-4)
    image = np.empty((len(vertices), 3), np.float32)  # pixel and inverse depth
    for at in range(len(vertices)):
        x, y, z = vertices[at, 0], vertices[at, 1], vertices[at, 2]
        nearness = 1 / max(matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3], 1e-9)
        for axis in range(2):
            along = matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z + matrix[axis, 3]
            image[at, axis] = along * nearness
        image[at, 2] = nearness
    for face in range(len(faces)):
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        xa, xb, xc, ya, yb, yc = image[a, 0], image[b, 0], image[c, 0], image[a, 1], image[b, 1], image[c, 1]
        area = (xb - xa) * (yc - ya) - (xc - xa) * (yb - ya)
        wa, wb, wc = image[a, 2], image[b, 2], image[c, 2]
        if area >= 0 or max(wa, wb, wc) > 1e8:  # it faces away, or reaches behind the camera
            continue
        left, right = np.ceil(max(min(xa, xb, xc), zero)), min(max(xa, xb, xc), width - one)
        y, bottom = np.ceil(max(min(ya, yb, yc), zero)), min(max(ya, yb, yc), height - one)
        s_x, s_y, t_x, t_y = (yc - ya) / area, (xa - xc) / area, (ya - yb) / area, (xb - xa) / area
        x = left
        while (y <= bottom) & (left <= right):  # one loop for rows and columns, whose end is mispredicted only once
            s, t = (x - xa) * s_x + (y - ya) * s_y, (x - xa) * t_x + (y - ya) * t_y
            drawn = (wa + s * (wb - wa) + t * (wc - wa)) * np.float32(min(s, t, one - s - t) >= slack)
            row, column = np.uint32(y), np.uint32(x)
            nearest[row, column] = max(nearest[row, column], drawn)
            wraps = np.float32(x + one > right)
            x, y = x + one + wraps * (left - x - one), y + wraps
