import numpy as np
import pytest

from modelling.marquardt import Quadratic, descent


def valley(place):
    """Rosenbrock's, whose floor is at (1, 1)."""

    def residuals(at):
        return np.array([10 * (at[1] - at[0] ** 2), 1 - at[0]])

    jacobian, here = np.array([[-20 * place[0], 10], [-1, 0]]), residuals(place)
    normal = jacobian.T @ jacobian
    return Quadratic(
        here @ here,
        normal,
        jacobian.T @ here,
        np.diag(normal),
        lambda step: (place + step, np.sum(residuals(place + step) ** 2)),
    )


def test_no_step_raises_the_cost_and_the_last_is_at_the_least():
    places, _, quadratics = zip(*descent(np.array([-1.2, 1]), valley, steps=200, damping=1e-4), strict=True)
    assert np.all(np.diff([one.cost for one in quadratics]) <= 0) and places[-1] == pytest.approx([1, 1])


def test_a_start_at_the_least_stays_there():
    [(place, step, _)] = descent(np.ones(2), valley, steps=5, damping=1e-4)
    assert place.tolist() == [1, 1] and not step.any()
