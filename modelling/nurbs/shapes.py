"""Exact shapes as NURBS."""

import numpy as np

from modelling.nurbs.basis import Basis
from modelling.nurbs.curve import Curve
from modelling.nurbs.surface import Surface


def circle() -> Curve:
    """The unit circle in the plane, counter-clockwise from (1, 0), as four quadratic arcs."""
    basis = Basis.through(np.repeat([0.25, 0.5, 0.75], 2), degree=2, periodic=True, seam=2)
    angles, weights = np.arange(8) * np.pi / 4, np.tile([1.0, np.sqrt(0.5)], 4)
    return Curve(basis, np.c_[np.cos(angles), np.sin(angles)] / weights[:, None], weights)


def revolved(profile: Curve) -> Surface:
    """A profile of (radius, z) turned about the z axis. The normal points outwards where the profile rises."""
    around = circle()
    level = around.points[:, None] * profile.points[:, :1]
    points = np.dstack([level, np.broadcast_to(profile.points[:, 1], level.shape[:2])])
    return Surface(around.basis, profile.basis, points, np.outer(around.weights, profile.weights))


def ellipsoid(semi_axes: tuple[float, float, float]) -> Surface:
    """About the origin, with its poles on the z axis."""
    corners = np.array([[0.0, -1], [1, -1], [1, 0], [1, 1], [0, 1]])
    ball = revolved(Curve(Basis.through([0.5, 0.5], degree=2), corners, np.sqrt([1, 0.5, 1, 0.5, 1])))
    return Surface(ball.u, ball.v, ball.points * semi_axes, ball.weights)
