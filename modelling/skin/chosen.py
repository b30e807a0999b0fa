"""The skin of Dimas et al., section 3, with every choice left to the caller: closed, a tube, or open."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import cycle, product

import numpy as np

from modelling.errors import FitError
from modelling.layers.loop import close_loop
from modelling.layers.segments import Segment
from modelling.layers.slicing import Layer, frame, slice_parallel
from modelling.neighbourhoods import tangent_frames
from modelling.nurbs.basis import Basis
from modelling.nurbs.curve import Curve
from modelling.nurbs.measure import quadrature
from modelling.skin.fitting import fit_curve
from modelling.skin.parameters import chain_parameters
from modelling.skin.sections import (
    Trace,
    consistently_oriented,
    is_sound,
    pooled_basis,
    trace_arc,
    trace_loop,
    without_overhangs,
)
from modelling.skin.skinning import Skin, skin_sections
from modelling.solid.crossing import crosses_itself

END_SECTIONS_RATIO = 6  # one in so many of a closed skin's sections may be dropped from each end
ASKEW_DEG = 60  # between the tangents of adjacent sections, at the same parameter
SECTORS, OUTER_SHARE = 24, 0.85  # in each of so many sectors, the outer loop lies beyond this share of the furthest
CAP_RADIUS, CAP_DEPTH, CAP_HEIGHT = 0.5, 1, 2  # in radii of the last section: the cylinder that a pole is sought in
FEWEST_AT_POLE, MOST_AT_POLE = 3, 9  # the points nearest to the axis, whose median height places a pole
MOST_DOME = 0.5  # radii of the last section: how far beyond it a pole is put where there are no points


@dataclass(frozen=True)
class Choices:
    shape: str = "closed"  # closed, tube (closed sections, open ends) or open
    degrees: tuple[int, ...] = (3,)  # of the sections in turn, repeated as needed
    counts: tuple[int, ...] = (20,)  # of their control points, likewise
    parameters: str = "base"  # uniform, chord, centripetal or base
    knots: str = "averaged"  # simple, averaged (over all sections) or separate (averaged over each)
    degree_along: int = 3
    count_along: int | None = None  # by default, as many as it takes to pass through the sections
    parameters_along: str | None = None  # by default chord; but base between planes with open ends, which cannot fold


def skin_planes(
    points_mm: np.ndarray, direction: np.ndarray, heights_mm: np.ndarray, choices: Choices, *, slab_mm: float | None
) -> Skin:
    """Skin the points near planes at rising heights along a unit `direction`. A plane with no section is left out.

    The points slide along the surface into their plane, so a sloping surface does not blur its section.
    """
    thickness_mm = slab_mm or np.diff(heights_mm).min() / 2
    slabs = slice_parallel(points_mm, direction, heights_mm, thickness_mm=thickness_mm)
    near = points_mm[np.concatenate([slab.indices for slab in slabs])]
    normals = tangent_frames(points_mm, near)[0][:, 2]
    found = []
    for layer in slice_parallel(near, direction, heights_mm, normals=normals):
        with suppress(FitError):
            found.append((layer, *_trace(layer.to_space(layer.points_mm), layer, choices)))
    if len(found) < 2:
        raise FitError(f"Only {len(found)} of the {len(heights_mm)} planes hold a section. Try fewer, or a wider slab.")
    traces = [trace for _, trace, _ in found]
    sections = _fit_sections(
        without_overhangs(consistently_oriented(traces)) if choices.shape == "open" else traces, choices
    )
    layers = [(layer, segments) for layer, _, segments in found]
    if choices.shape != "closed":
        return skin_curves(sections, points_mm, choices, layers, base=direction)
    return _closed_without_crossing(sections, points_mm, choices, layers)


def _closed_without_crossing(
    sections: list[Curve], points_mm: np.ndarray, choices: Choices, layers: list[tuple[Layer, list[Segment]]]
) -> Skin:
    """Drop as few sections from the ends as it takes. If no choice helps, the last skin that was tried."""
    for first, last in sorted(product(_droppable(sections), _droppable(sections[::-1])), key=sum):
        kept = slice(first, len(sections) - last)
        skin = skin_curves(sections[kept], points_mm, choices, layers[kept])
        if not crosses_itself(skin.surface):
            break
    return skin


def _droppable(sections: list[Curve]) -> list[int]:
    """How many sections to try dropping from the start.

    A plane that cuts only one side of a cavity's rim gives a crescent, which runs askew to the next section.
    """
    at_end = sections[: 2 + len(sections) // END_SECTIONS_RATIO]
    tangents = np.array([curve.derivatives(np.arange(100) / 100, 1)[1] for curve in at_end])
    tangents /= np.linalg.norm(tangents, axis=2, keepdims=True) + 1e-300
    askew = np.sum(tangents[1:] * tangents[:-1], axis=2).min(axis=1) < np.cos(np.radians(ASKEW_DEG))
    return np.flatnonzero(~askew | askew.all()).tolist()


def skin_rows(rows: Sequence[np.ndarray], points_mm: np.ndarray, choices: Choices) -> Skin:
    """Skin sections that are given as (m, 3) points, and need not be plane. Only a base curve puts them in order."""
    traces, layers = [], []
    axes = None
    for row in rows:
        if choices.parameters != "base":
            traces.append(Trace(row, chain_parameters(row, choices.parameters, closed=choices.shape != "open")))
            continue
        middle = row.mean(axis=0)
        normal = np.linalg.svd(row - middle, full_matrices=False)[2][2]
        axes = frame(normal) if axes is None else frame(np.copysign(1, normal @ axes[2]) * normal, axes[0])
        layer = Layer(middle, axes, np.arange(len(row)), (row - middle) @ axes[:2].T)
        trace, segments = _trace(row, layer, choices)
        traces.append(trace)
        layers.append((layer, segments))
    sections = _fit_sections(consistently_oriented(traces) if choices.shape == "open" else traces, choices)
    return skin_curves(sections, points_mm, choices, layers=layers)


def skin_curves(
    sections: list[Curve],
    points_mm: np.ndarray,
    choices: Choices,
    layers: Sequence[tuple[Layer, list[Segment]]] = (),
    *,
    base: np.ndarray | None = None,
) -> Skin:
    """Skin curves of any degrees and knots, with the normal outwards. The points place the poles of a closed skin."""
    poles = None
    if choices.shape == "closed":
        poles = np.array([_pole(points_mm, sections[0], sections[1]), _pole(points_mm, sections[-1], sections[-2])])
    rule = choices.parameters_along or ("chord" if base is None else "base")
    surface, stations = skin_sections(
        sections, degree=choices.degree_along, rule=rule, base=base, poles=poles, count=choices.count_along
    )
    places, areas = quadrature(surface)
    if np.sum((places - places.mean(axis=0)) * areas) < 0:
        surface, stations = surface.reversed(), 1 - stations
    return Skin(surface, sections, stations, list(layers))


def _trace(points_mm: np.ndarray, layer: Layer, choices: Choices) -> tuple[Trace, list[Segment]]:
    """A base curve orders the layer's (n, 3) points, which need not lie in its plane."""
    local = (points_mm - layer.origin_mm) @ layer.axes.T
    if choices.shape == "open":
        trace, segments = trace_arc(local)
    else:
        loop = close_loop(layer.points_mm)
        if not is_sound(loop):  # a plane through a cavity holds two loops, and the section is the outer one
            outer = _outermost(layer.points_mm)
            local, loop = local[outer], close_loop(layer.points_mm[outer])
            loop = replace(loop, segments=[replace(part, indices=outer[part.indices]) for part in loop.segments])
        if not is_sound(loop):
            raise FitError("The points of a section do not form one loop.")
        trace, segments = trace_loop(local, loop), loop.segments
    ordered = layer.origin_mm + trace.points_mm @ layer.axes
    if choices.parameters == "base":
        return Trace(ordered, trace.parameters), segments
    return Trace(ordered, chain_parameters(ordered, choices.parameters, closed=choices.shape != "open")), segments


def _outermost(flat_mm: np.ndarray) -> np.ndarray:
    """The indices of the (n, 2) points that lie nearly furthest from the centroid in their direction."""
    spokes = (flat_mm - flat_mm.mean(axis=0)) @ [1, 1j]
    sectors, furthest = ((np.angle(spokes) / np.pi + 1) * (SECTORS / 2)).astype(int), np.zeros(SECTORS + 1)
    np.maximum.at(furthest, sectors, np.abs(spokes))
    return np.flatnonzero(np.abs(spokes) > OUTER_SHARE * furthest[sectors])


def _fit_sections(traces: list[Trace], choices: Choices) -> list[Curve]:
    periodic, sections = choices.shape != "open", []
    for trace, degree, count in zip(traces, cycle(choices.degrees), cycle(choices.counts)):
        if choices.knots == "simple":
            basis = Basis.uniform(count, degree=degree, periodic=periodic)
        else:
            basis = pooled_basis(
                traces if choices.knots == "averaged" else [trace], count, degree=degree, periodic=periodic
            )
        sections.append(fit_curve(trace.points_mm, trace.parameters, basis))
    return sections


def _pole(points_mm: np.ndarray, last: Curve, before: Curve) -> np.ndarray:
    """Where the points cross the last section's axis; or where there are none, a dome that continues the skin."""
    rim, inner = (curve.at(np.arange(64) / 64) for curve in (last, before))
    middle, vector_area = rim.mean(axis=0), np.cross(rim - rim.mean(axis=0), np.roll(rim, -1, axis=0)).sum(axis=0)
    axis = vector_area * np.copysign(1 / (np.linalg.norm(vector_area) + 1e-300), vector_area @ (middle - inner.mean(0)))
    radius, inner_radius = (np.linalg.norm(ring - ring.mean(axis=0), axis=1).mean() for ring in (rim, inner))
    step = (middle - inner.mean(axis=0)) @ axis
    heights = (points_mm - middle) @ axis
    off_axis = np.linalg.norm(points_mm - middle - heights[:, None] * axis, axis=1)
    level = (heights > -CAP_DEPTH * radius) & (heights < CAP_HEIGHT * max(radius, step))
    cap = np.flatnonzero((off_axis < CAP_RADIUS * radius) & level)
    if len(cap) >= FEWEST_AT_POLE:
        return middle + np.median(heights[cap[np.argsort(off_axis[cap])[:MOST_AT_POLE]]]) * axis
    return middle + axis * min(MOST_DOME * radius, step * radius**2 / max(inner_radius**2 - radius**2, 1e-300))
