"""The nearest point of a surface."""

import numpy as np
from scipy.spatial import cKDTree

from modelling.nurbs.surface import Surface

SEEDS = 100  # about this many samples each way start the search
SETTLED = 1e-7  # a step shorter than this share of the surface's size is the last


def closest(surface: Surface, points: np.ndarray, start: np.ndarray | None = None, *, steps: int = 12) -> np.ndarray:
    """The (N, 2) parameters of the feet of (N, 3) points, by Gauss-Newton steps from `start` or the nearest sample.

    A step that leads further away is halved. From a good start, one or two steps are enough.
    """
    found = _nearest_samples(surface, points) if start is None else np.array(start, float)
    settled = SETTLED * np.ptp(surface.points, axis=(0, 1)).max()
    active, best, nearest = np.arange(len(points)), found.copy(), np.full(len(points), np.inf)
    step = np.zeros_like(found)
    for _ in range(steps):
        trial = found[active]
        feet, along_u, along_v = surface.derivatives(trial)
        gaps = points[active] - feet
        distances = _dot(gaps, gaps)
        better = distances <= nearest
        newton, length = _newton(surface, trial, gaps, along_u, along_v)
        best, nearest = np.where(better[:, None], trial, best), np.minimum(distances, nearest)
        step = np.where(better[:, None], newton, step / 2)
        found[active] = _moved(surface, best, step)
        going = np.flatnonzero(~better | (length > settled))
        active, best, nearest, step = active[going], best[going], nearest[going], step[going]
        if not len(active):
            break
    if steps > 2:  # what has not settled by now may have overshot
        found[active] = best
    return found


def distances(surface: Surface, points: np.ndarray) -> np.ndarray:
    """The distance of each point from the surface: positive on the side of the normal."""
    uv = closest(surface, points)
    gaps = points - surface.at(uv)
    return np.copysign(np.linalg.norm(gaps, axis=1), _dot(gaps, surface.normals(uv)))


def _nearest_samples(surface: Surface, points: np.ndarray) -> np.ndarray:
    u, v = (basis.quadrature(max(2, SEEDS // len(basis.breaks)))[0] for basis in (surface.u, surface.v))
    tree = cKDTree(surface.grid(u, v)[0].reshape(-1, 3), balanced_tree=False, compact_nodes=False)
    rows, columns = np.divmod(tree.query(points)[1], len(v))
    return np.c_[u[rows], v[columns]]


def _newton(
    surface: Surface, uv: np.ndarray, gaps: np.ndarray, along_u: np.ndarray, along_v: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The step to the foot in the tangent plane, and its length in space. At an edge it slides along the edge."""
    e, f, g = _dot(along_u, along_u) + 1e-30, _dot(along_u, along_v), _dot(along_v, along_v) + 1e-30
    a, b = _dot(gaps, along_u), _dot(gaps, along_v)
    determinant = e * g * (1 + 1e-9) - f * f
    du, dv = (g * a - f * b) / determinant, (e * b - f * a) / determinant
    if not surface.closed:
        held_u = _leaving(uv[:, 0], du) & (not surface.u.periodic)
        held_v = _leaving(uv[:, 1], dv) & (not surface.v.periodic)
        du, dv = np.where(held_v, a / e, du), np.where(held_u, b / g, dv)
        du, dv = np.where(held_u & _leaving(uv[:, 0], a), 0, du), np.where(held_v & _leaving(uv[:, 1], b), 0, dv)
    return np.c_[du, dv], np.sqrt(np.abs(du * a + dv * b))


def _leaving(t: np.ndarray, step: np.ndarray) -> np.ndarray:
    return ((t <= 0) & (step < 0)) | ((t >= 1) & (step > 0))


def _moved(surface: Surface, uv: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Near a pole u and v are polar coordinates. There the step is taken in their plane, so it can cross the pole."""
    u, v = (uv + step).T
    for end, sign in ((0, 1), (1, -1)):
        if surface.u.periodic and surface.poles[end]:
            near = np.flatnonzero(np.abs(uv[:, 1] - end) < 0.1)
            radial, sideways = sign * (v[near] - end), 2 * np.pi * step[near, 0] * np.abs(uv[near, 1] - end)
            u[near] = uv[near, 0] + np.arctan2(sideways, radial) / (2 * np.pi)
            v[near] = end + sign * np.maximum(np.hypot(radial, sideways), 1e-9)
    return np.c_[surface.u.inside(u), surface.v.inside(v)]


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->i", first, second)
