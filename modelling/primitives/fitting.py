"""Fit any primitive by geometric distance."""

from collections.abc import Sequence
from typing import Any, TypeVar

import numpy as np

from modelling.marquardt import Quadratic, descent
from modelling.primitives.shapes import TINY, Primitive
from modelling.robust import RobustFit, reweighted

Shape = TypeVar("Shape", bound=Primitive)
Linearised = tuple[Shape, np.ndarray, np.ndarray]  # with its weighted residuals and their Jacobian

# Levenberg-Marquardt steps: for a final fit, for one of several kinds on trial, and for a surface that nearly fits.
FULL_STEPS, TRIAL_STEPS, REFIT_STEPS = 12, 8, 3
DAMPING = 1e-9  # of the normal matrix's diagonal, at first
LEAST_SCALE = 1e-9  # of the position's part of that diagonal: the damping of an unknown that changes nothing
CONVERGED = 1e-5  # of the cost: a step that promises less is not taken


def fit(kind: type[Shape], points_mm: np.ndarray, normals: np.ndarray, *, steps: int = FULL_STEPS) -> Shape | None:
    """The least-squares surface of a kind, or None if the points fix none. Normals only initialise it."""
    if len(points_mm) < kind.dof:
        return None
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            return refit(kind.estimate(points_mm, normals), points_mm, steps=steps)
    except (np.linalg.LinAlgError, FloatingPointError):
        return None


def refit(
    surface: Shape, points_mm: np.ndarray, weights: np.ndarray | None = None, *, steps: int = FULL_STEPS
) -> Shape:
    """Levenberg-Marquardt from `surface`. Damping also fixes the gauge, such as a cylinder's spin about its axis."""
    roots = np.ones(len(points_mm)) if weights is None else np.sqrt(weights)

    def state(shape: Shape) -> Linearised[Shape]:
        residuals, jacobian = linearised(shape, points_mm)
        return shape, roots * residuals, roots * jacobian

    def about(here: Linearised[Shape]) -> Quadratic[Linearised[Shape]]:
        shape, residuals, jacobian = here
        normal = jacobian @ jacobian.T
        scales = np.diag(normal) + LEAST_SCALE * np.trace(normal[:3, :3]) + TINY

        def tried(step: np.ndarray) -> tuple[Linearised[Shape], float]:
            trial = state(shape.moved(step))
            return trial, float(trial[1] @ trial[1])

        return Quadratic(float(residuals @ residuals), normal, jacobian @ residuals, scales, tried)

    *_, ((surface, _, _), _, _) = descent(state(surface), about, steps=steps, damping=DAMPING, converged=CONVERGED)
    return surface


def robust_refit(
    surface: Shape, points_mm: np.ndarray, *, noise_mm: float | None = None, rounds: int = 4
) -> RobustFit[Shape]:
    """Refit, ignoring the points that lie far from the surface."""
    return reweighted(
        surface,
        lambda shape, weights: refit(shape, points_mm, weights, steps=REFIT_STEPS),
        lambda shape: shape.distances(points_mm),
        rounds=rounds,
        scale=noise_mm,
    )


def interior(surface: Primitive, points_mm: np.ndarray, others: Sequence[Primitive], clearance_mm: float) -> np.ndarray:
    """A mask of the points that keep clear of the other surfaces, as do their projections on this one.

    These show a face's kind best: a surface with too many parameters bends round an edge and takes points there.
    """
    projections, clear = surface.project(points_mm), np.ones(len(points_mm), bool)
    for other in others:
        clear &= np.minimum(np.abs(other.distances(projections)), np.abs(other.distances(points_mm))) > clearance_mm
    return clear


def linearised(surface: Primitive, points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The (N,) distances, and their (K, N) derivatives by the step of `Primitive.moved`."""
    local = surface.local(points_mm)
    distances, normals, by_sizes = surface.evaluate(local)
    (x, y, z), (a, b, c) = local, normals
    return distances, np.vstack([-normals, b * z - c * y, c * x - a * z, a * y - b * x, by_sizes])


def rms_mm(surface: Primitive, points_mm: np.ndarray) -> float:
    return float(np.sqrt(np.mean(surface.distances(points_mm) ** 2)))


def report_entry(surface: Primitive, points_mm: np.ndarray) -> dict[str, Any]:
    """One of `surfaces` in report.json. A face that holds no points is inferred."""
    if not len(points_mm):
        return {"type": surface.kind, "points": 0, "rms_mm": 0.0, **surface.dimensions(), "inferred": True}
    return {
        "type": surface.kind,
        "points": len(points_mm),
        "rms_mm": rms_mm(surface, points_mm),
        **surface.dimensions(),
    }
