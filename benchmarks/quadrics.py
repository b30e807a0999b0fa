"""`model --method quadrics`: the paper's 22 cases, and faces, volumes and times on parts."""

from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.parts import layered

# For each case: (a, b, c, p, q, k) of a xx + b yy + c zz + p y + q z + k, in units of 10 mm; the layers' normal; and a
# point that the patch lies around.
ROOT_HALF = 0.5**0.5
PATCHES = (
    ((0, 0, 0, 1, 0, 0), (0, 1, 1), (0, 0, 0)),
    ((1, 0.4, 0, 0, 0, -1), (1, 2, 0), (0, 0, 0)),
    ((1, -0.6, 0, 0, 0, -0.5), (1, 3, 0), (1.5, 0, 0)),
    ((1, 0, 0, -1, 0, 0), (2, 1, 0), (0, 1, 0)),
    ((1, 0.5, -0.4, 0, 0, 0), (0.1, 0.2, 1), (0, 0, 2.5)),
    ((1, 0.4, 0, 0, 0, -1), (0.3, 0.2, 1), (0, 0, 0)),
    ((1, 0.5, 0.3, 0, 0, -1), (0.3, 0.5, 1), (0, 0, 0)),
    ((1, 0.5, 0, 0, -1, 0), (0.2, 0.1, 1), (0, 0, 1.5)),
    ((1, 0.5, -0.6, 0, 0, 0.6), (0.1, 0.2, 1), (0, 0, 2.5)),
    ((1, 0.5, -0.4, 0, 0, -0.6), (0.1, 0.2, 1), (0, 0, 0)),
    ((1, 0.5, -0.5, 0, 0, 0), (0, 1, 1), (0, 0, 2.5)),
    ((1, 0, 0, -1, 0, 0), (0.2, 0.3, 1), (0, 1, 0)),
    ((1, 0.5, 0, 0, -1, 0), (1, 2, 0), (0, 0, 1.5)),
    ((0.6, -0.4, 0, 0, -1, 0), (0.2, 1, 0), (0, 0, 0)),
    ((1, 0.5, -0.5, 0, 0, -0.6), (0, 1, 1), (0, 1.2, 1.2)),
    ((1, 0.5, -0.5, 0, 0, 0.5), (0, 1, 1), (0, 0, 2.5)),
    ((1, 0.5, -0.4, 0, 0, 0), (0.3, 1, 0.1), (0, 0, 2.5)),
    ((1, -0.6, 0, 0, 0, -0.5), (0.2, 0.3, 1), (1.5, 0, 0)),
    ((0.6, -0.4, 0, 0, -1, 0), (0.2, 0.1, 1), (0, 0, 0)),
    ((1, 0.5, -0.6, 0, 0, 0.6), (0.3, 1, 0.1), (0, 0, 2.5)),
    ((1, 0.5, -0.4, 0, 0, -0.6), (1, 0.2, 0.1), (2.8, 0, 2.5)),
    ((1, 0.5, -0.4, 0, 0, -2), (1, 0.2, 0.1), (0, 2, 0)),
)
PATCH_MM = 20.0  # the radius of the ball that a patch is cut out with


def case_cloud(case: int, noise_mm: float, seed: int, *, layers: int = 40, each: int = 120) -> np.ndarray:
    """A layered patch that shows one of the cases, from 1, with its layers in a random attitude and place."""
    (*squares, by_y, by_z, constant), normal, middle = PATCHES[case - 1]
    upright = Rotation.align_vectors([normal], [[0, 0, 1]])[0].as_matrix()

    def at(points_mm: np.ndarray) -> np.ndarray:
        points = points_mm @ upright.T / 10 + middle
        return points**2 @ squares + points @ [0, by_y, by_z] + constant

    heights = np.linspace(-0.9, 0.9, layers) * PATCH_MM
    points = layered(at, heights, noise_mm, each, seed, PATCH_MM)
    points = points[np.linalg.norm(points, axis=1) < PATCH_MM]
    return Rotation.random(random_state=100 * seed + case).apply(points) + np.random.default_rng(seed).normal(0, 99, 3)
