"""The nearest point of a surface."""

from functools import lru_cache

import numpy as np
from scipy.spatial import cKDTree

from modelling.nurbs.kernels import descend
from modelling.nurbs.surface import Surface
from modelling.vectors import dot

SEEDS = 100  # about this many samples each way start the search
NEAR_ENOUGH = 0.2  # a sample that is this share further than the nearest starts the search as well
SETTLED = 1e-7  # a step shorter than this share of the surface's size is the last


def closest(surface: Surface, points: np.ndarray, start: np.ndarray | None = None, *, steps: int = 12) -> np.ndarray:
    """The (N, 2) parameters of the feet of (N, 3) points, by Gauss-Newton steps from `start` or the nearest sample.

    A step that leads further away is halved. From a good start, one or two steps are enough.
    """
    points = np.array(points, float, order="C")
    uv = _nearest_samples(surface, points) if start is None else np.array(start, float, order="C")
    poles = surface.poles if surface.u.periodic else (False, False)
    settled = SETTLED * float(surface.extents.max())
    descend(surface.homogeneous, surface.u.pieces, surface.v.pieces, poles, points, uv, steps, settled)
    return uv


def distances(surface: Surface, points: np.ndarray) -> np.ndarray:
    """The distance of each point from the surface: positive on the side of the normal."""
    uv = closest(surface, points)
    gaps = points - surface.at(uv)
    return np.copysign(np.linalg.norm(gaps, axis=1), dot(gaps, surface.normals(uv)))


def _nearest_samples(surface: Surface, points: np.ndarray) -> np.ndarray:
    u, v, tree = _samples(surface)
    rows, columns = np.divmod(tree.query(points, eps=NEAR_ENOUGH)[1], len(v))
    return np.c_[u[rows], v[columns]]


@lru_cache(maxsize=1)  # one surface is often searched several times in a row
def _samples(surface: Surface) -> tuple[np.ndarray, np.ndarray, cKDTree]:
    u, v = (basis.quadrature(max(2, SEEDS // len(basis.breaks)))[0] for basis in (surface.u, surface.v))
    return u, v, cKDTree(surface.grid(u, v)[0].reshape(-1, 3), balanced_tree=False, compact_nodes=False)
