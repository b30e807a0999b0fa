"""The one robust-fitting loop: random sample consensus (LMedS or MSAC) finds a start, and reweighting finishes it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from modelling.errors import FitError

Model = TypeVar("Model")

SIGMA_PER_MEDIAN = 1.4826  # of the absolute value of Gaussian noise
INLIER_SIGMAS = 3.0  # keeps 99.7% of Gaussian noise
TUKEY_SIGMAS, CAUCHY_SIGMAS = 4.685, 2.385  # the usual widths, at which either loss is 95% efficient on Gaussian noise
CONVERGED_SIGMAS = 0.01  # RMS. Reweighting ends once a round changes the residuals by less
TINY = 1e-12  # the least scale, so that exact data divide by no zero


@dataclass(frozen=True, eq=False)
class RobustFit(Generic[Model]):
    """A model with its evidence."""

    model: Model
    residuals: np.ndarray  # (N,)
    scale: float  # the inliers' standard deviation

    @property
    def inliers(self) -> np.ndarray:
        return np.abs(self.residuals) <= INLIER_SIGMAS * self.scale


def robust_scale(residuals: np.ndarray) -> float:
    """The standard deviation about zero, from the median: up to half may be outliers. Never quite zero."""
    return max(SIGMA_PER_MEDIAN * float(np.median(np.abs(residuals))), TINY)


def tukey_weights(residuals: np.ndarray, scale: float | np.ndarray) -> np.ndarray:
    """Weights of squared residuals that ignore everything beyond `TUKEY_SIGMAS` scales. They need a good start."""
    return np.maximum(1 - (residuals / (TUKEY_SIGMAS * scale)) ** 2, 0) ** 2


def cauchy_weights(residuals: np.ndarray, scale: float | np.ndarray) -> np.ndarray:
    """Weights of squared residuals that fade but never vanish, so a poor start can still recover."""
    return 1 / (1 + (residuals / (CAUCHY_SIGMAS * scale)) ** 2)


def consensus(
    fit: Callable[[np.ndarray], Model | None],
    residuals: Callable[[Model], np.ndarray],
    *,
    count: int,
    sample_size: int,
    trials: int,
    threshold: float | None = None,
    seed: int = 0,
) -> RobustFit[Model]:
    """The best of the models that `fit` makes from random samples of the indices below `count`.

    The best has the least median of squares; or, given an inlier `threshold`, the least sum of squares cut off there,
    which also works where most are outliers. `fit` may return None for a degenerate sample.
    """
    if count < sample_size:
        raise FitError(f"This fit needs {sample_size} points, and there are {count}.")
    random = np.random.default_rng(seed)
    best, least = None, np.inf
    for _ in range(trials):
        try:
            model = fit(random.choice(count, sample_size, replace=False))
        except np.linalg.LinAlgError:
            continue
        if model is None:
            continue
        errors = residuals(model)
        squares, middle = errors**2, len(errors) // 2
        cost = np.partition(squares, middle)[middle] if threshold is None else np.fmin(squares, threshold**2).sum()
        if cost < least:
            best, least = (model, errors), cost
    if best is None:
        raise FitError("No sample of the points gives a model: they are degenerate.")
    if threshold is not None:
        return RobustFit(*best, threshold / INLIER_SIGMAS)
    small_sample = 1 + 5 / max(count - sample_size, 1)  # Rousseeuw and Leroy's correction
    return RobustFit(*best, small_sample * robust_scale(best[1]))


def reweighted(
    start: Model,
    refit: Callable[[Model, np.ndarray], Model],
    residuals: Callable[[Model], np.ndarray],
    *,
    rounds: int = 5,
    scale: float | None = None,
    weigh: Callable[[np.ndarray, float], np.ndarray] = tukey_weights,
) -> RobustFit[Model]:
    """Iteratively reweighted least squares. `refit(model, weights)` minimises the sum of weight x residual squared.

    Without a `scale`, each round measures it anew.
    """
    model, errors = start, residuals(start)
    for _ in range(rounds):
        sigma = scale or robust_scale(errors)
        weights = weigh(errors, sigma)
        if not weights.any():
            break
        model = refit(model, weights)
        before, errors = errors, residuals(model)
        if np.average((errors - before) ** 2, weights=weights) < (CONVERGED_SIGMAS * sigma) ** 2:
            break
    return RobustFit(model, errors, scale or robust_scale(errors))
