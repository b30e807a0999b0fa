"""From the points of one layer to the data that its section is fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from modelling.layers.loop import Loop
from modelling.nurbs.basis import Basis
from modelling.skin.parameters import averaged_knots


@dataclass(frozen=True, eq=False)
class Trace:
    """Points in the order of their location parameters."""

    points_mm: np.ndarray  # (m, 2) or (m, 3)
    parameters: np.ndarray  # (m,), rising within [0, 1]


def trace_loop(points_mm: np.ndarray, loop: Loop) -> Trace:
    """A layer's inliers at their base-curve parameters. Where there are none, the base curve of conics stands in.

    The seam goes where the loop's first harmonic points along x, so the seams of neighbouring layers line up.
    """
    kept, even = loop.parameters[loop.inliers], np.arange(len(loop.curve_mm)) / len(loop.curve_mm)
    covered = np.isin((even * 60).astype(int), (kept * 60).astype(int))
    filled = (loop.bridged | ~covered) & (np.arange(len(even)) % max(1, len(even) // max(len(kept), 120)) == 0)
    seam = np.angle(np.sum(loop.curve_mm @ [1, 1j] * np.exp(-2j * np.pi * even))) / (2 * np.pi)
    parameters = (np.r_[kept, even[filled]] + seam) % 1
    order = np.argsort(parameters)
    return Trace(np.r_[points_mm[loop.inliers], loop.curve_mm[filled]][order], parameters[order])


def pooled_basis(traces: Sequence[Trace], count: int, *, degree: int, periodic: bool) -> Basis:
    """One basis for all sections, by averaging all their parameters. Skinning then adds no control points."""
    parameters = np.concatenate([trace.parameters for trace in traces])
    return averaged_knots(parameters, count, degree=degree, periodic=periodic)
