"""The one Levenberg-Marquardt loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

State = TypeVar("State")

LEAST_DAMPING, MOST_DAMPING = 1e-12, 1e4  # the first keeps the matrix regular, and a fit ends if the last is not enough
DAMPING_FACTOR = 30  # by which a failed step raises the damping, and a good one lowers it


@dataclass(frozen=True, eq=False)
class Quadratic(Generic[State]):
    """A least-squares cost about one state."""

    cost: float
    normal: np.ndarray
    gradient: np.ndarray
    scales: np.ndarray  # of the damping, for each unknown
    tried: Callable[[np.ndarray], tuple[State, float]]  # the state after a step, and its cost


def descent(
    state: State, about: Callable[[State], Quadratic[State]], *, steps: int, damping: float, converged: float = 0.0
) -> Iterator[tuple[State, np.ndarray, Quadratic[State]]]:
    """Each state that lowers the cost, with the step to it and the quadratic which that came from.

    It ends at a step that promises less than the `converged` share of the cost, or with a zero step if none helps.
    """
    retry = damping
    for _ in range(steps):
        here = about(state)
        while True:
            step = -np.linalg.solve(here.normal + np.diag(damping * here.scales + 1e-20), here.gradient)
            if damping > MOST_DAMPING or not -step @ here.gradient > converged * here.cost:
                yield state, 0 * step, here
                return
            trial, cost = here.tried(step)
            if cost <= here.cost:
                break
            damping = max(DAMPING_FACTOR * damping, retry)
        state, damping = trial, max(damping / DAMPING_FACTOR, LEAST_DAMPING)
        yield state, step, here
