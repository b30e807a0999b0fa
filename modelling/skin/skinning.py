"""A surface through section curves (Dimas et al., section 3.3)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from modelling.errors import FitError
from modelling.layers.segments import Segment
from modelling.layers.slicing import Layer
from modelling.nurbs.basis import common_basis
from modelling.nurbs.curve import Curve
from modelling.nurbs.surface import Surface
from modelling.skin.parameters import averaged_knots, chain_parameters, interpolating_knots

MOST_AROUND = 1500  # control points. Sections with unrelated knots merge into ever more


@dataclass(frozen=True, eq=False)
class Skin:
    """A surface, and the stages that led to it."""

    surface: Surface
    sections: list[Curve]
    stations: np.ndarray  # the v of each section
    layers: list[tuple[Layer, list[Segment]]]  # each layer with its lines and conics

    def scaled(self, scale: float) -> "Skin":
        layers = [
            (
                replace(layer, origin_mm=scale * layer.origin_mm, points_mm=scale * layer.points_mm),
                [replace(segment, conic=segment.conic.scaled(scale)) for segment in segments],
            )
            for layer, segments in self.layers
        ]
        sections = [replace(section, points=scale * section.points) for section in self.sections]
        return Skin(replace(self.surface, points=scale * self.surface.points), sections, self.stations, layers)


def skin_sections(
    sections: Sequence[Curve],
    *,
    degree: int = 3,
    rule: str = "chord",
    base: np.ndarray | None = None,
    poles: np.ndarray | None = None,
    count: int | None = None,
) -> tuple[Surface, np.ndarray]:
    """The surface through the sections (equations 26 and 27), and the v of each. Their bases may differ.

    Two `poles`, (2, 3), close the ends, each with one tangent plane. With a `count` of control points along that is too
    few to pass through the sections, the surface is their least-squares fit. The `rule` for v is one of the
    chain rules, or `base`: the distance in the direction `base`, or without one along the sections' middles.
    """
    u = common_basis([section.basis for section in sections])
    if u.count > MOST_AROUND:
        raise FitError(f"The sections' knots merge into {u.count} control points, which is too many. Use shared knots.")
    rows = np.array([section.on(u).homogeneous / section.weights.mean() for section in sections])
    if poles is not None:
        first, last = (np.tile(np.r_[pole, 1.0], (1, u.count, 1)) for pole in poles)
        rows = np.concatenate([first, rows, last])
    stations = _stations(rows[..., :3] / rows[..., 3:], rule, base)
    smooth_ends = poles is not None and degree > 1
    sites = np.r_[0, stations, 1] if smooth_ends else stations
    held = 2 if smooth_ends else 1  # rows of control points that each end fixes
    count = min(count or len(sites), len(sites))
    if count < max(degree + 1, 2 * held):
        raise FitError(f"Degree {degree} along needs more sections or control points: it has {count}.")
    if count == len(sites):
        v = interpolating_knots(sites, degree)
    else:
        v = averaged_knots(stations, count, degree=degree, periodic=False)
    net = np.zeros((count, u.count, 4))
    net[[0, -1]] = rows[[0, -1]]
    if smooth_ends:
        net[1] = _tangent_row(rows[0], rows[1], v.greville[1] / stations[1])
        net[-2] = _tangent_row(rows[-1], rows[-2], (1 - v.greville[-2]) / (1 - stations[-2]))
    functions = v.matrix(stations).toarray()
    residuals = (rows - np.tensordot(functions, net, axes=1)).reshape(len(rows), -1)
    net[held:-held] = np.linalg.lstsq(functions[:, held:-held], residuals)[0].reshape(-1, u.count, 4)
    if net[..., 3].min() <= 0:
        raise FitError("The sections' weights differ so much that the skin's would be negative. Use degree 1 along.")
    return Surface.from_homogeneous(u, v, net.swapaxes(0, 1)), stations if poles is None else stations[1:-1]


def _stations(points: np.ndarray, rule: str, base: np.ndarray | None) -> np.ndarray:
    """Parameters from the control points (section 3.3.2)."""
    if np.linalg.norm(np.diff(points, axis=0), axis=2).max(axis=1).min() <= 1e-9 * np.ptp(points, axis=(0, 1)).max():
        raise FitError("Two neighbouring sections coincide.")
    middles = points.mean(axis=1) if base is None else points.mean(axis=1) @ base[:, None]
    stations = chain_parameters(middles, "chord") if rule == "base" else chain_parameters(points, rule)
    if not np.diff(stations).min() > 1e-6:
        raise FitError("Two neighbouring sections have one middle, so a base curve cannot tell them apart.")
    return stations


def _tangent_row(pole: np.ndarray, section: np.ndarray, share: float) -> np.ndarray:
    """The control points next to a pole: its nearest section, shrunk and laid into one plane through the pole."""
    spokes = section[:, :3] / section[:, 3:] - pole[:, :3]
    normal = np.linalg.svd(spokes - spokes.mean(axis=0), full_matrices=False)[2][2]
    return pole + share * np.c_[spokes - np.outer(spokes @ normal, normal), np.zeros(len(spokes))]
