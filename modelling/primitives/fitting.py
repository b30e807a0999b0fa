"""Fit any primitive by geometric distance."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from modelling.primitives.shapes import TINY, Primitive
from modelling.robust import RobustFit, reweighted

Shape = TypeVar("Shape", bound=Primitive)


def fit(kind: type[Shape], points_mm: np.ndarray, normals: np.ndarray, *, steps: int = 12) -> Shape | None:
    """The least-squares surface of a kind, or None if the points fix none. Normals only serve its start."""
    if len(points_mm) < kind.freedoms:
        return None
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return refit(kind.start(points_mm, normals), points_mm, steps=steps)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None


def refit(surface: Shape, points_mm: np.ndarray, weights: np.ndarray | None = None, *, steps: int = 12) -> Shape:
    """Levenberg-Marquardt from `surface`. Damping also holds still what moves nothing, such as a cylinder's spin."""
    roots = np.ones(len(points_mm)) if weights is None else np.sqrt(weights)
    errors, jacobian = (roots * part for part in linearised(surface, points_mm))
    damping = 1e-9
    for _ in range(steps):
        normal, slope, cost = jacobian @ jacobian.T, jacobian @ errors, errors @ errors
        scales = np.diag(normal) + 1e-9 * np.trace(normal[:3, :3]) + TINY
        step = -np.linalg.solve(normal + damping * np.diag(scales), slope)
        if -step @ slope <= 1e-5 * cost:
            break
        trial = surface.moved(step)
        trial_errors, trial_jacobian = (roots * part for part in linearised(trial, points_mm))
        if trial_errors @ trial_errors < cost:
            surface, errors, jacobian, damping = trial, trial_errors, trial_jacobian, max(damping / 10, 1e-9)
        else:
            damping = max(30 * damping, 1e-5)
    return surface


def robust_refit(
    surface: Shape, points_mm: np.ndarray, *, noise_mm: float | None = None, rounds: int = 4
) -> RobustFit[Shape]:
    """Refit, ignoring the points that lie far from the surface."""
    return reweighted(
        surface,
        lambda shape, weights: refit(shape, points_mm, weights, steps=3),
        lambda shape: shape.distances(points_mm),
        rounds=rounds,
        scale=noise_mm,
    )


def core(surface: Primitive, points_mm: np.ndarray, others: Sequence[Primitive], clearance_mm: float) -> np.ndarray:
    """A mask of the points that keep clear of the other surfaces, as do their feet on this one.

    These name a face best, since a richer surface than the true one bends round an edge and takes points there.
    """
    feet, clear = surface.project(points_mm), np.ones(len(points_mm), bool)
    for other in others:
        clear &= np.minimum(np.abs(other.distances(feet)), np.abs(other.distances(points_mm))) > clearance_mm
    return clear


def linearised(surface: Primitive, points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (N,) distances, and their (K, N) derivatives by the step of `Primitive.moved`."""
    local = surface.local(points_mm)
    distances, normals, by_sizes = surface.measure(local)
    (x, y, z), (a, b, c) = local, normals
    return distances, np.vstack([-normals, b * z - c * y, c * x - a * z, a * y - b * x, by_sizes])


def rms_mm(surface: Primitive, points_mm: np.ndarray) -> float:
    return float(np.sqrt(np.mean(surface.distances(points_mm) ** 2)))


def entry(surface: Primitive, points_mm: np.ndarray) -> dict[str, Any]:
    """One of `surfaces` in report.json. A face that holds no points is inferred."""
    if not len(points_mm):
        return {"type": surface.kind, "points": 0, "rms_mm": 0.0, **surface.dimensions(), "inferred": True}
    return {
        "type": surface.kind,
        "points": len(points_mm),
        "rms_mm": rms_mm(surface, points_mm),
        **surface.dimensions(),
    }
