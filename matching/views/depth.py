"""Depth maps and silhouettes of a mesh, in a view without lens distortion."""

import numpy as np

from calibration.geometry.camera import View
from matching.views.photo import projection
from modelling import compiled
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


@compiled.kernel(fastmath={"contract", "arcp", "nsz"})
def _draw(matrix: np.ndarray, vertices: np.ndarray, faces: np.ndarray, nearest: np.ndarray) -> None:
    """Rasterise the front faces into a z-buffer, which keeps the greatest inverse depth at each pixel."""
    one, slack = np.float32(1), np.float32(-1e-4)
    image = np.empty((len(vertices), 3), np.float32)  # pixel and inverse depth
    after = np.empty((len(vertices), 2), np.int32)  # the first column and row that are not before that pixel
    for at in range(len(vertices)):
        x, y, z = vertices[at, 0], vertices[at, 1], vertices[at, 2]
        nearness = 1 / max(matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3], 1e-9)
        for axis in range(2):
            along = (matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z + matrix[axis, 3]) * nearness
            image[at, axis], after[at, axis] = along, min(np.ceil(along), nearest.shape[1 - axis]) if along > 0 else 0
        image[at, 2] = nearness
    # Most faces turn away or lie between pixels. They are dropped without a branch, which would be mispredicted.
    shown, count = np.empty(len(faces), np.uint32), 0
    for face in range(len(faces)):
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        xa, xb, xc, ya, yb, yc = image[a, 0], image[b, 0], image[c, 0], image[a, 1], image[b, 1], image[c, 1]
        wide = (after[a, 0] != after[b, 0]) | (after[a, 0] != after[c, 0])
        tall = (after[a, 1] != after[b, 1]) | (after[a, 1] != after[c, 1])
        shown[np.uint32(count)] = face
        count += wide & tall & ((xb - xa) * (yc - ya) < (xc - xa) * (yb - ya))
    for face in shown[:count]:
        a, b, c = np.uint32(faces[face, 0]), np.uint32(faces[face, 1]), np.uint32(faces[face, 2])
        xa, xb, xc, ya, yb, yc = image[a, 0], image[b, 0], image[c, 0], image[a, 1], image[b, 1], image[c, 1]
        area = (xb - xa) * (yc - ya) - (xc - xa) * (yb - ya)
        wa, wb, wc = image[a, 2], image[b, 2], image[c, 2]
        if area >= 0 or max(wa, wb, wc) > 1e8:  # it is edge-on, or reaches behind the camera
            continue
        column, right = min(after[a, 0], after[b, 0], after[c, 0]), max(after[a, 0], after[b, 0], after[c, 0])
        row, bottom = min(after[a, 1], after[b, 1], after[c, 1]), max(after[a, 1], after[b, 1], after[c, 1])
        s_x, s_y, t_x, t_y = (yc - ya) / area, (xa - xc) / area, (ya - yb) / area, (xb - xa) / area
        width = right - column
        for _ in range(width * (bottom - row)):  # one loop for rows and columns, whose end is mispredicted only once
            across, down = np.float32(column) - xa, np.float32(row) - ya
            s, t = across * s_x + down * s_y, across * t_x + down * t_y
            drawn = (wa + s * (wb - wa) + t * (wc - wa)) * np.float32(min(s, t, one - s - t) >= slack)
            nearest[np.uint32(row), np.uint32(column)] = max(nearest[np.uint32(row), np.uint32(column)], drawn)
            wraps = column + 1 == right
            column, row = column + 1 - wraps * width, row + wraps
