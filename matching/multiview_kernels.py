"""The inner loops of `multiview`. Images of cells are (rows, columns, ...), and all floats have 32 bits."""

import numba
import numpy as np

CORRELATED = 0.55  # the least correlation of two windows that show the same skin

kernel = numba.njit(cache=True, nogil=True, fastmath={"contract", "reassoc", "arcp"}, error_model="numpy")


@kernel
def project_cells(matrix: np.ndarray, positions: np.ndarray, rays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a 3 x 4 matrix puts each position, and how far that moves for one step along its ray."""
    rows, columns, _ = positions.shape
    cells, slopes = np.empty((rows, columns, 2), np.float32), np.empty((rows, columns, 2), np.float32)
    for i in range(rows):
        for j in range(columns):
            x, y, z = positions[i, j, 0], positions[i, j, 1], positions[i, j, 2]
            dx, dy, dz = rays[i, j, 0], rays[i, j, 1], rays[i, j, 2]
            nearness = 1 / (matrix[2, 0] * x + matrix[2, 1] * y + matrix[2, 2] * z + matrix[2, 3])
            deeper = matrix[2, 0] * dx + matrix[2, 1] * dy + matrix[2, 2] * dz
            for axis in range(2):
                at = (matrix[axis, 0] * x + matrix[axis, 1] * y + matrix[axis, 2] * z + matrix[axis, 3]) * nearness
                step = matrix[axis, 0] * dx + matrix[axis, 1] * dy + matrix[axis, 2] * dz
                cells[i, j, axis], slopes[i, j, axis] = at, (step - at * deeper) * nearness
    return cells, slopes


@kernel
def cell_moments(
    own: np.ndarray, other: np.ndarray, cells: np.ndarray, slopes: np.ndarray, pixel_mm: float, shared: np.ndarray
) -> np.ndarray:
    """The mean products LL, LW, LG, WW, WG and GG in each shared cell, where W = R0 + R1 and G = R1 - R0.

    L is `own`. R0 and R1 are the `other` texture, warped from half of `pixel_mm` nearer and further. Textures have no
    mean to speak of, so these are their covariances, and the offset c is already accounted for.
    """
    (rows, columns), (height, width) = shared.shape, other.shape
    size, flat, one = len(own) // rows, other.ravel(), np.uint32(1)
    moments, reach = np.zeros((rows, columns, 6), np.float32), np.float32(pixel_mm * size / 2)
    offsets, pair = ((np.arange(size) + 0.5) / size - 0.5).astype(np.float32), np.empty(2, np.float32)
    for i in range(1, rows - 1):
        for j in range(1, columns - 1):
            # Within a cell the warp is taken as affine.
            x0, y0 = (cells[i, j, 0] + 0.5) * size - 0.5, (cells[i, j, 1] + 0.5) * size - 0.5
            xx, yx = (
                (cells[i, j + 1, 0] - cells[i, j - 1, 0]) * size / 2,
                (cells[i, j + 1, 1] - cells[i, j - 1, 1]) * size / 2,
            )
            xy, yy = (
                (cells[i + 1, j, 0] - cells[i - 1, j, 0]) * size / 2,
                (cells[i + 1, j, 1] - cells[i - 1, j, 1]) * size / 2,
            )
            dx, dy = slopes[i, j, 0] * reach, slopes[i, j, 1] * reach
            room_x, room_y = abs(xx) + abs(xy) + abs(dx) + 1, abs(yx) + abs(yy) + abs(dy) + 1
            if not (shared[i, j] and room_x < x0 < width - 1 - room_x and room_y < y0 < height - 1 - room_y):
                continue
            ll = lw = lg = ww = wg = gg = np.float32(0)
            for row in range(size):
                for column in range(size):
                    x = np.float32(x0 + xx * offsets[column] + xy * offsets[row])
                    y = np.float32(y0 + yx * offsets[column] + yy * offsets[row])
                    for side, (at_x, at_y) in enumerate(((x - dx, y - dy), (x + dx, y + dy))):
                        left, top = np.int32(at_x), np.int32(at_y)
                        s, t = at_x - np.float32(left), at_y - np.float32(top)
                        above, below = np.uint32(top * width + left), np.uint32((top + 1) * width + left)
                        upper = flat[above] + s * (flat[above + one] - flat[above])
                        pair[side] = upper + t * (flat[below] + s * (flat[below + one] - flat[below]) - upper)
                    mine, whole, gap = own[i * size + row, j * size + column], pair[0] + pair[1], pair[1] - pair[0]
                    ll, lw, lg = ll + mine * mine, lw + mine * whole, lg + mine * gap
                    ww, wg, gg = ww + whole * whole, wg + whole * gap, gg + gap * gap
            for k, total in enumerate((ll, lw, lg, ww, wg, gg)):
                moments[i, j, k] = total / (size * size)
    return moments


@kernel
def solve_windows(
    moments: np.ndarray, shared: np.ndarray, pixel_mm: float, samples: float
) -> tuple[np.ndarray, np.ndarray]:
    """L = a R0 + b R1 in each window of so many independent samples: the step in depth, and its inverse variance."""
    steps, information = np.zeros(shared.shape, np.float32), np.zeros(shared.shape, np.float32)
    for i in range(shared.shape[0]):
        for j in range(shared.shape[1]):
            if not shared[i, j]:
                continue
            ll, lw, lg = moments[i, j, 0], moments[i, j, 1], moments[i, j, 2]
            ww, wg, gg = moments[i, j, 3], moments[i, j, 4], moments[i, j, 5]
            determinant = ww * gg - wg * wg + 1e-12
            gain, tilt = (
                (lw * gg - lg * wg) / determinant,
                (lg * ww - lw * wg) / determinant,
            )  # (a + b) / 2, (b - a) / 2
            explained = min((gain * lw + tilt * lg) / (ll + 1e-9), 0.98)
            if explained > CORRELATED**2 and gain > abs(tilt) / 3 and determinant > 0:
                steps[i, j] = tilt / gain * pixel_mm / 2
                sharpness = 4 * determinant / (ww * ww + 1e-12) / pixel_mm**2
                fade = min((np.sqrt(explained) - CORRELATED) / 0.15, 1.0)
                information[i, j] = samples * explained / (1 - explained) * sharpness * fade
    return steps, information
