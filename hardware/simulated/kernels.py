"""The renderer's inner loops."""

import numpy as np

from modelling import compiled


def rasterise(
    pixels: np.ndarray, depths: np.ndarray, faces: np.ndarray, size: tuple[int, int], offsets_px: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The nearest front face at each of S sample offsets in each pixel, and 1 / its depth.

    Both are (height, width, S). Where there is no face they are -1 and 0.
    """
    shape = (size[1], size[0], len(offsets_px))
    nearest, inverse_depth = np.full(shape, -1, np.int32), np.zeros(shape, np.float32)
    _rasterise(np.column_stack([pixels, 1 / depths]), faces, offsets_px, nearest, inverse_depth)
    return nearest, inverse_depth


def surface_at(samples_px: np.ndarray, corners: np.ndarray, pixels: np.ndarray, attributes: np.ndarray) -> np.ndarray:
    """Vertex attributes (V, K) at (N, 2) samples, each inside the small triangle of its (N, 3) corners."""
    values = np.empty((len(corners), attributes.shape[1]), np.float32)
    _interpolate(samples_px, corners, pixels, attributes, values)
    return values


def solid_noise(lattice: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A periodic cube of values, whose side is a power of two, interpolated at (N, 3) points in cells."""
    values = np.empty(len(points), np.float32)
    _trilinear(lattice, np.ascontiguousarray(points, np.float32), values)
    return values


@compiled.kernel
def _rasterise(
    vertices: np.ndarray, faces: np.ndarray, offsets: np.ndarray, nearest: np.ndarray, inverse_depth: np.ndarray
) -> None:
    height, width, samples = nearest.shape
    for face in range(len(faces)):
        a, b, c = faces[face, 0], faces[face, 1], faces[face, 2]
        ax, ay, az = vertices[a, 0], vertices[a, 1], vertices[a, 2]
        bx, by, bz = vertices[b, 0] - ax, vertices[b, 1] - ay, vertices[b, 2] - az
        cx, cy, cz = vertices[c, 0] - ax, vertices[c, 1] - ay, vertices[c, 2] - az
        area = bx * cy - by * cx
        if area >= 0:
            continue
        ux, uy, vx, vy = cy / area, -cx / area, -by / area, bx / area
        left, right = int(ax + min(0.0, bx, cx) + 0.5), int(ax + max(0.0, bx, cx) + 1.5)
        top, bottom = int(ay + min(0.0, by, cy) + 0.5), int(ay + max(0.0, by, cy) + 1.5)
        for row in range(max(top, 0), min(bottom, height)):
            for column in range(max(left, 0), min(right, width)):
                for sample in range(samples):
                    x, y = column + offsets[sample, 0] - ax, row + offsets[sample, 1] - ay
                    u, v = ux * x + uy * y, vx * x + vy * y
                    inside = min(u, v, 1 - u - v) >= -1e-9
                    if inside and az + u * bz + v * cz > inverse_depth[row, column, sample]:
                        inverse_depth[row, column, sample] = az + u * bz + v * cz
                        nearest[row, column, sample] = face


@compiled.kernel
def _interpolate(
    samples: np.ndarray, corners: np.ndarray, pixels: np.ndarray, attributes: np.ndarray, values: np.ndarray
) -> None:
    for n in range(len(samples)):
        a, b, c = corners[n, 0], corners[n, 1], corners[n, 2]
        x, y = samples[n, 0] - pixels[a, 0], samples[n, 1] - pixels[a, 1]
        bx, by = pixels[b, 0] - pixels[a, 0], pixels[b, 1] - pixels[a, 1]
        cx, cy = pixels[c, 0] - pixels[a, 0], pixels[c, 1] - pixels[a, 1]
        u, v = (x * cy - y * cx) / (bx * cy - by * cx), (y * bx - x * by) / (bx * cy - by * cx)
        for k in range(attributes.shape[1]):
            values[n, k] = (1 - u - v) * attributes[a, k] + u * attributes[b, k] + v * attributes[c, k]


@compiled.kernel
def _trilinear(lattice: np.ndarray, points: np.ndarray, values: np.ndarray) -> None:
    wrap = len(lattice) - 1
    for n in range(len(points)):
        x, y, z = points[n, 0] + 4096.0, points[n, 1] + 4096.0, points[n, 2] + 4096.0  # positive, so int() floors
        i, j, k = int(x), int(y), int(z)
        total = 0.0
        for di in range(2):
            for dj in range(2):
                line = (i + di) & wrap, (j + dj) & wrap
                low, high = lattice[line[0], line[1], k & wrap], lattice[line[0], line[1], (k + 1) & wrap]
                total += abs(1 - di - (x - i)) * abs(1 - dj - (y - j)) * (low + (z - k) * (high - low))
        values[n] = total
