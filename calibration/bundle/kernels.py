"""The inner loops of `solver`.

Sightings are sorted by point: those of point n are rows `starts[n]` to `starts[n + 1]`. A pose is a 3 x 4 matrix, and a
lens is fx, fy, cx, cy, k1, k2, p1, p2 and k3. A point is drawn to its `expected` place with the weights `stiffness`.
"""

import numpy as np

from modelling import compiled

FAST = {"contract", "arcp"}

kernel = compiled.kernel(fastmath=FAST)
step = compiled.step(fastmath=FAST)
Index = np.uint32  # an unsigned index spares the test for a negative one


@step
def _sight(pose: np.ndarray, lens: np.ndarray, point: np.ndarray, pixel: np.ndarray, out: np.ndarray) -> None:
    """Fill (2, 19) slopes: by the camera's turn (3) and shift (3), the lens (9), the point (3); then the residual."""
    px = pose[0, 0] * point[0] + pose[0, 1] * point[1] + pose[0, 2] * point[2] + pose[0, 3]
    py = pose[1, 0] * point[0] + pose[1, 1] * point[1] + pose[1, 2] * point[2] + pose[1, 3]
    pz = pose[2, 0] * point[0] + pose[2, 1] * point[1] + pose[2, 2] * point[2] + pose[2, 3]
    k1, k2, p1, p2, k3 = lens[4], lens[5], lens[6], lens[7], lens[8]
    x, y = px / pz, py / pz
    r2 = x * x + y * y
    scale, growth = 1 + r2 * (k1 + r2 * (k2 + r2 * k3)) + 2 * (p1 * y + p2 * x), k1 + r2 * (2 * k2 + 3 * r2 * k3)
    for axis in range(2):
        focal, at, bend = lens[axis], (x, y)[axis], (p2, p1)[axis]
        by_x = focal / pz * (2 * at * (growth * x + p2) + 2 * bend * x + scale * (1 - axis))
        by_y = focal / pz * (2 * at * (growth * y + p1) + 2 * bend * y + scale * axis)
        by_z, distorted = -by_x * x - by_y * y, at * scale + bend * r2
        out[axis, 0], out[axis, 1], out[axis, 2] = py * by_z - pz * by_y, pz * by_x - px * by_z, px * by_y - py * by_x
        out[axis, 3], out[axis, 4], out[axis, 5] = by_x, by_y, by_z
        out[axis, 6], out[axis, 7], out[axis, 8], out[axis, 9] = distorted, distorted * axis, 1 - axis, axis
        out[axis, 10], out[axis, 11], out[axis, 14] = focal * at * r2, focal * at * r2**2, focal * at * r2**3
        out[axis, 12], out[axis, 13] = focal * (2 * at * y + r2 * axis), focal * (2 * at * x + r2 * (1 - axis))
        for k in range(3):
            out[axis, 15 + k] = by_x * pose[0, k] + by_y * pose[1, k] + by_z * pose[2, k]
        out[axis, 18] = focal * distorted + lens[2 + axis] - pixel[axis]


@step
def _eliminate(rows: np.ndarray, size: int) -> None:
    """Gaussian elimination of the first three unknowns from the upper triangle of some normal equations."""
    ridge = 1e-11 * (rows[0, 0] + rows[1, 1] + rows[2, 2]) + 1e-30
    for pivot in range(3):
        rows[pivot, pivot] += ridge
        for i in range(Index(pivot + 1), Index(size)):
            share = rows[pivot, i] / rows[pivot, pivot]
            for j in range(i, Index(size)):
                rows[i, j] -= share * rows[pivot, j]


@kernel
def move_points(
    poses: np.ndarray,
    lens: np.ndarray,
    starts: np.ndarray,
    views: np.ndarray,
    pixels: np.ndarray,
    weights: np.ndarray,
    expected: np.ndarray,
    stiffness: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """Move each point in place by two Gauss-Newton steps, with the cameras held. Gives the squared residuals."""
    squares, out, rows = np.empty(len(views)), np.empty((2, 19)), np.empty((4, 4))
    for n in range(len(points)):
        for turn in range(3):
            rows[:] = 0
            for k in range(3):
                rows[k, k], rows[k, 3] = stiffness[n, k], stiffness[n, k] * (points[n, k] - expected[n, k])
            for m in range(starts[n], starts[n + 1]):
                _sight(poses[views[m]], lens, points[n], pixels[m], out)
                squares[m] = out[0, 18] ** 2 + out[1, 18] ** 2
                for i in range(3):
                    for j in range(i, 4):
                        rows[i, j] += weights[m] * (out[0, 15 + i] * out[0, 15 + j] + out[1, 15 + i] * out[1, 15 + j])
            if turn < 2:
                _eliminate(rows, 4)
                z = rows[2, 3] / rows[2, 2]
                y = (rows[1, 3] - rows[1, 2] * z) / rows[1, 1]
                x = (rows[0, 3] - rows[0, 1] * y - rows[0, 2] * z) / rows[0, 0]
                if x * x + y * y + z * z < 1e12:
                    points[n, 0], points[n, 1], points[n, 2] = points[n, 0] - x, points[n, 1] - y, points[n, 2] - z
    return squares


@kernel
def reduced_system(
    poses: np.ndarray,
    lens: np.ndarray,
    starts: np.ndarray,
    views: np.ndarray,
    pixels: np.ndarray,
    weights: np.ndarray,
    expected: np.ndarray,
    stiffness: np.ndarray,
    points: np.ndarray,
) -> np.ndarray:
    """The upper triangle of the normal equations without the points: the lens, the gradient, then six for each view.

    A point's sightings must come in the order of their views.
    """
    system = np.zeros((10 + 6 * len(poses), 10 + 6 * len(poses)))
    out, rows = np.empty((2, 19)), np.empty((len(system) + 3, len(system) + 3))
    sources, slopes = np.array([15, 16, 17, 6, 7, 8, 9, 10, 11, 12, 13, 14, 18, 0, 1, 2, 3, 4, 5]), np.empty((2, 19))
    targets = np.arange(-3, len(system)).astype(Index)
    for n in range(len(points)):
        size = 13 + 6 * (starts[n + 1] - starts[n])
        rows[:size, :size] = 0
        for k in range(3):
            rows[k, k], rows[k, 12] = stiffness[n, k], stiffness[n, k] * (points[n, k] - expected[n, k])
        for m in range(starts[n], starts[n + 1]):
            _sight(poses[views[m]], lens, points[n], pixels[m], out)
            for k in range(19):
                slopes[0, k], slopes[1, k] = out[0, Index(sources[k])], out[1, Index(sources[k])]
            first = 13 + 6 * (m - starts[n])
            for k in range(6):
                targets[first + k] = 10 + 6 * views[m] + k
            _add_sighting(rows, slopes, weights[m], first)
        _eliminate(rows, size)
        for i in range(Index(3), Index(size)):
            for j in range(i, Index(size)):
                system[targets[i], targets[j]] += rows[i, j]
    return system


@step
def _add_sighting(rows: np.ndarray, slopes: np.ndarray, weight: float, first: int) -> None:
    """Its slopes are by the 13 unknowns that a point's sightings share, and then by its view's six, from `first` on."""
    for i in range(19):
        row, across, down = Index(i if i < 13 else first + i - 13), weight * slopes[0, i], weight * slopes[1, i]
        for j in range(13 * (i < 13)):  # whole rows are quicker than their upper parts, and the rest is never read
            rows[row, j] += across * slopes[0, j] + down * slopes[1, j]
        for j in range(6):
            rows[row, Index(first + j)] += across * slopes[0, 13 + j] + down * slopes[1, 13 + j]
