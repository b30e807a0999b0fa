"""The inner loops of `multiview`. Images of cells are (rows, columns, ...), and all floats have 32 bits."""

import numpy as np

from matching.stereo.texture import STEPS
from modelling import compiled

CORRELATED = 0.55  # the least correlation of two windows that show the same skin
FADE_RANGE = 0.15  # of correlation above that, over which a window comes to its full weight
MOST_EXPLAINED = 0.98  # of a window's variance, so that a perfect fit has a finite weight
MOST_TILT = 3  # times the gain: a step of 1.5 pixels, beyond which the linear model fails

kernel = compiled.kernel(fastmath={"contract", "reassoc", "arcp"})
step = compiled.step(fastmath={"contract", "reassoc", "arcp"})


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
    own: np.ndarray,
    other: np.ndarray,
    cells: np.ndarray,
    slopes: np.ndarray,
    pixel_mm: float,
    shared: np.ndarray,
    dense: bool,
) -> np.ndarray:
    """The mean products LL, LW, LG, WW, WG and GG in each shared cell, where W = R0 + R1 and G = R1 - R0.

    L is `own`. R0 and R1 are the `other` texture, warped from half of `pixel_mm` nearer and further. Textures have no
    mean to speak of, so these are their covariances, and the offset c is already accounted for.
    Unless `dense`, only a chessboard's black squares are sampled, which tell most of what smoothed pixels can.
    """
    (rows, columns), size, stride = shared.shape, len(own) // len(shared), 1 if dense else 2
    moments, sums = np.zeros((rows, columns, 6), np.float32), np.empty((6, columns), np.float32)
    chosen, warps = np.empty(columns, np.uint32), np.empty((8, columns), np.float32)
    corners, shares = np.empty(columns, np.uint32), np.empty((2, columns), np.float32)
    samples = np.empty((3, columns), np.float32)  # of R0, R1 and L
    # Each short loop runs over the cells of one row, which lets the compiler take several cells at once.
    for i in range(1, rows - 1):
        count = _affine_warps(cells, slopes, shared, i, size, pixel_mm, other.shape, chosen, warps)
        sums[:] = 0
        for row in range(size):
            for column in range(row % stride, size, stride):
                right, down = np.float32((column + 0.5) / size - 0.5), np.float32((row + 0.5) / size - 0.5)
                for side in range(2):
                    _sample(other, warps, right, down, np.float32(2 * side - 1), corners, shares, samples[side, :count])
                line = own[i * size + row, column:]
                for k in range(count):
                    samples[2, k] = line[np.uint32(chosen[k] * size)]
                _add_products(samples, count, sums)
        for k in range(count):
            for product in range(6):
                moments[i, chosen[k], product] = sums[product, k] * stride / (size * STEPS) ** 2
    return moments


@step
def _affine_warps(
    cells: np.ndarray,
    slopes: np.ndarray,
    shared: np.ndarray,
    i: int,
    size: int,
    pixel_mm: float,
    shape: tuple[int, int],
    chosen: np.ndarray,
    warps: np.ndarray,
) -> int:
    """List and count the shared cells of row i that land inside the other texture.

    A warp has, for x and then for y: the cell's middle, and its change across the cell, down it, and with depth.
    """
    count = 0
    for j in range(1, shared.shape[1] - 1):
        inside = shared[i, j]
        for axis in range(2 * inside):
            middle = (cells[i, j, axis] + 0.5) * size - 0.5
            across = (cells[i, j + 1, axis] - cells[i, j - 1, axis]) * size / 2
            down = (cells[i + 1, j, axis] - cells[i - 1, j, axis]) * size / 2
            deeper = slopes[i, j, axis] * pixel_mm * size / 2
            room = abs(across) + abs(down) + abs(deeper) + 1
            inside &= room < middle < shape[1 - axis] - 1 - room
            warps[4 * axis, count], warps[4 * axis + 1, count] = middle, across
            warps[4 * axis + 2, count], warps[4 * axis + 3, count] = down, deeper
        chosen[count] = j
        count += inside
    return count


@step
def _sample(
    image: np.ndarray,
    warps: np.ndarray,
    right: np.float32,
    down: np.float32,
    deeper: np.float32,
    corners: np.ndarray,
    shares: np.ndarray,
    values: np.ndarray,
) -> None:
    """Bilinear values at one place within each cell."""
    flat, width, one = image.reshape(image.size), np.uint32(image.shape[1]), np.uint32(1)
    for k in range(len(values)):
        x = warps[0, k] + warps[1, k] * right + warps[2, k] * down + warps[3, k] * deeper
        y = warps[4, k] + warps[5, k] * right + warps[6, k] * down + warps[7, k] * deeper
        left, top = np.floor(x), np.floor(y)
        corners[k], shares[0, k], shares[1, k] = np.int32(top) * np.int32(width) + np.int32(left), x - left, y - top
    for k in range(len(values)):
        above, s = corners[k], shares[0, k]
        a, b = np.float32(flat[above]), np.float32(flat[above + one])
        c, d = np.float32(flat[above + width]), np.float32(flat[above + width + one])
        upper, lower = a + s * (b - a), c + s * (d - c)
        values[k] = upper + shares[1, k] * (lower - upper)


@step
def _add_products(samples: np.ndarray, count: int, sums: np.ndarray) -> None:
    for k in range(count):
        mine, whole, gap = samples[2, k], samples[0, k] + samples[1, k], samples[1, k] - samples[0, k]
        sums[0, k] += mine * mine
        sums[1, k] += mine * whole
        sums[2, k] += mine * gap
    for k in range(count):
        whole, gap = samples[0, k] + samples[1, k], samples[1, k] - samples[0, k]
        sums[3, k] += whole * whole
        sums[4, k] += whole * gap
        sums[5, k] += gap * gap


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
            explained = min((gain * lw + tilt * lg) / (ll + 1e-9), MOST_EXPLAINED)
            if explained > CORRELATED**2 and gain > abs(tilt) / MOST_TILT and determinant > 0:
                steps[i, j] = tilt / gain * pixel_mm / 2
                sharpness = 4 * determinant / (ww * ww + 1e-12) / pixel_mm**2
                fade = min((np.sqrt(explained) - CORRELATED) / FADE_RANGE, 1.0)
                information[i, j] = samples * explained / (1 - explained) * sharpness * fade
    return steps, information
