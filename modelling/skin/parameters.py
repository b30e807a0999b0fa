"""Location parameters and knots (Dimas et al., section 3.2.2)."""

import numpy as np

from modelling.nurbs.basis import Basis

POWERS = {"uniform": 0.0, "chord": 1.0, "centripetal": 0.5}  # of the chord, in equations 17, 18 and 19
UNIFORM_SHARE = 0.25  # averaged knots are blended with uniform ones, which keeps them apart where parameters repeat


def chain_parameters(points: np.ndarray, rule: str, *, closed: bool = False) -> np.ndarray:
    """Parameters from 0 to 1 for ordered points, (m, 3); or for (m, k, 3), the mean over k such chains."""
    chain = np.concatenate([points, points[:1]]) if closed else points
    steps = np.linalg.norm(np.diff(chain, axis=0), axis=-1) ** POWERS[rule]
    lengths = np.r_[0, np.cumsum(steps.reshape(len(steps), -1).mean(axis=1))]
    return lengths[: len(points)] / lengths[-1]


def averaged_knots(parameters: np.ndarray, count: int, *, degree: int, periodic: bool) -> Basis:
    """A basis whose pieces hold about equal numbers of these parameters, so it is finest where the data are densest."""
    uniform = Basis.uniform(count, degree=degree, periodic=periodic).inner
    knots = (1 - UNIFORM_SHARE) * np.quantile(parameters, uniform) + UNIFORM_SHARE * uniform
    return Basis.through(knots, degree=degree, periodic=periodic)


def interpolating_knots(parameters: np.ndarray, degree: int) -> Basis:
    """De Boor's running means of rising parameters: one control point for each, and the system is never singular."""
    sums = np.cumsum(parameters[:-1])
    return Basis.through((sums[degree:] - sums[:-degree]) / degree, degree=degree)
