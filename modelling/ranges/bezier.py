"""Fitting a rational Bézier patch to points that all belong to it (Sekita et al., section 3.2)."""

from dataclasses import replace

import numpy as np

from modelling.marquardt import Quadratic, descent
from modelling.nurbs.basis import Basis
from modelling.nurbs.closest import closest
from modelling.nurbs.surface import Surface

Projected = tuple[Surface, np.ndarray, np.ndarray]  # a patch, and what `project` gives for it

_STIFFNESS = 100  # holds what the points leave free, so that noise does not fold the patch
_WEIGHT_RANGE = 5.0  # weights stay within this many powers of e of 1
_DAMPING = 1e-4  # of Levenberg-Marquardt, at first
_CONVERGED = 0.998  # of the cost: a round that leaves more is the last (equation 15)
_EXACT = 1e-8  # of the size: an RMS distance that is only rounding error
_COLD_STEPS, _WARM_STEPS = 8, 4  # of Newton's method for a point's parameters, without and with a start
_MARGIN_SHARES = 0.6 ** np.arange(8)  # of a margin, tried in turn until the weights stay positive


def project(surface: Surface, points_mm: np.ndarray, start: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The intrinsic parameters of the points (equations 12 and 13), and the vectors from their projections to them."""
    uv = closest(surface, points_mm, start, steps=_COLD_STEPS if start is None else _WARM_STEPS)
    return uv, points_mm - surface.at(uv)


def optimise(surface: Surface, points_mm: np.ndarray, *, rounds: int, rational: bool = True) -> Surface:
    """Minimise the squared distances over control points, parameters and, if `rational`, weights.

    The paper alternates between the three (equations 10 to 13), which is slow, since each can undo the others. Here one
    damped Newton step moves points and weights together, and allows for the parameters to follow. It works on the
    weights' logarithms, so they stay positive.
    """
    size_mm, count = float(np.ptp(points_mm, axis=0).max()), len(points_mm)
    start = _unknowns(surface, size_mm)

    def about(here: Projected) -> Quadratic[Projected]:
        patch, uv, offsets = here
        rows, residuals = _linearised(patch, uv, offsets, size_mm)
        rows[:, 3::4] *= rational
        cost, drift = (offsets**2).sum(), _unknowns(patch, size_mm) - start
        stiffness = _STIFFNESS * cost / count**2 / size_mm**2

        def tried(step: np.ndarray) -> tuple[Projected, float]:
            step = step.reshape(*patch.weights.shape, 4)
            logarithms = (np.log(patch.weights) + step[..., 3] / size_mm).clip(-_WEIGHT_RANGE, _WEIGHT_RANGE)
            trial = replace(patch, points=patch.points + step[..., :3], weights=np.exp(logarithms))
            trial_uv, trial_offsets = project(trial, points_mm, uv)
            return (trial, trial_uv, trial_offsets), (trial_offsets**2).sum()

        normal = rows.T @ rows / count + stiffness * np.eye(len(drift))
        return Quadratic(cost, normal, stiffness * drift - rows.T @ residuals / count, np.ones(len(drift)), tried)

    for state, _, before in descent((surface, *project(surface, points_mm)), about, steps=rounds, damping=_DAMPING):
        surface, _, offsets = state
        if (offsets**2).sum() > _CONVERGED * before.cost or before.cost < count * (_EXACT * size_mm) ** 2:
            break
    return surface


def spanning(surface: Surface, points_mm: np.ndarray, *, margin: float) -> Surface:
    """The same surface, cut or continued to a `margin` beyond the points, as far as its weights stay positive."""
    uv = closest(surface, points_mm)
    low, high = uv.min(axis=0), uv.max(axis=0)
    for share in margin * _MARGIN_SHARES:
        ends = np.column_stack([low - share * (high - low), high + share * (high - low)])
        along_u, along_v = _on_interval(surface.u, *ends[0]), _on_interval(surface.v, *ends[1])
        net = along_v @ np.tensordot(along_u, surface.homogeneous, axes=1)
        if net[..., 3].min() > np.exp(-_WEIGHT_RANGE):
            return Surface.from_homogeneous(surface.u, surface.v, net)
    return surface


def _on_interval(basis: Basis, start: float, end: float) -> np.ndarray:
    """The matrix from a Bézier curve's coefficients to those of its part, or continuation, between two parameters."""
    nodes = basis.greville
    values = basis.matrix(nodes).toarray()
    return np.linalg.solve(values, np.vander(start + (end - start) * nodes) @ np.linalg.solve(np.vander(nodes), values))


def _unknowns(surface: Surface, size_mm: float) -> np.ndarray:
    return np.dstack([surface.points, size_mm * np.log(surface.weights)]).ravel()


def _linearised(surface: Surface, uv: np.ndarray, offsets: np.ndarray, size_mm: float) -> tuple[np.ndarray, np.ndarray]:
    """How each point's offset changes with x, y, z and the weight of each control point.

    A projection slides, so only the offset along the normal counts, and for a point beyond the edge its overhang.
    """
    normals = surface.normals(uv)
    overhang = offsets - (offsets * normals).sum(axis=1, keepdims=True) * normals
    lengths = np.linalg.norm(overhang, axis=1)
    beyond = np.flatnonzero(((uv == 0) | (uv == 1)).any(axis=1) & (lengths > 0))
    index = np.r_[np.arange(len(uv)), beyond]
    directions = np.vstack([normals, overhang[beyond] / lengths[beyond, None]])
    basis_values = surface.matrix(uv[index]).toarray()
    arms = directions @ surface.points.reshape(-1, 3).T - (directions * surface.at(uv[index])).sum(axis=1)[:, None]
    rows = np.dstack([basis_values[..., None] * directions[:, None], basis_values * arms / size_mm])
    return rows.reshape(len(index), -1), (offsets[index] * directions).sum(axis=1)
