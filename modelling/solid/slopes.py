"""Measured normals as evidence for a skin: each says that the skin runs square to it in some direction."""

from dataclasses import dataclass

import numpy as np

from modelling.nurbs.surface import parameter_rates
from modelling.robust import cauchy_weights
from modelling.solid.banded import Term
from modelling.solid.net import NormalOffsets
from modelling.vectors import dot

STEEP = 3  # sigmas by which a slope may differ and still count in full: the skin has not yet sunk into a furrow
NUDGE = 1e-6  # of the skin's size: the length of the chord that stands for a tangent


@dataclass(frozen=True, eq=False)
class Slopes:
    uv: np.ndarray  # (N, 2) on the skin
    normals: np.ndarray  # (N, 3)
    tangents: np.ndarray  # (N, 3) unit: the direction in which the skin's slope was measured
    sigmas: np.ndarray  # (N,) in radians
    shares: np.ndarray  # (N,) of an independent measurement: neighbours have their errors in common

    def term(self, offsets: NormalOffsets) -> Term:
        """The slope of a short chord is linear in the control points, and should be zero."""
        surface = offsets.surface
        chord_mm = NUDGE * surface.extents.mean()
        starts, along_u, along_v = surface.derivatives(self.uv)
        ends = self.uv + chord_mm * parameter_rates(along_u, along_v, self.tangents).T
        misfits = dot(surface.at(ends) - starts, self.normals) / chord_mm
        jacobian = (offsets.jacobian(ends, self.normals) - offsets.jacobian(self.uv, self.normals)) / chord_mm
        return jacobian, -misfits, self.shares * cauchy_weights(misfits, STEEP * self.sigmas) / self.sigmas**2
