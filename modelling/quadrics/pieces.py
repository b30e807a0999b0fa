"""Extend the surfaces past their points, and cut them by each other into pieces. This needs the `cad` extra."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import permutations

import numpy as np
from netgen import occ

from modelling.errors import FitError
from modelling.primitives.quadric import Quadric
from modelling.primitives.shapes import Cone, Cylinder, Plane, Primitive, Sphere, Torus
from modelling.quadrics.extents import extent_of
from modelling.quadrics.joins import find_joins
from modelling.quadrics.sheets import Shape, join_edge, nurbs, rectangle, revolved, rings, triangles_mm

TOUCHING_MM = 1e-5  # tangent surfaces are this near over a band, which OpenCascade must take for one edge
COAXIAL_MM = 1e-6  # a centre this near an axis was put on it by `relate`
LEAST_KEPT_AREA = 0.995  # of the sheets' is in their pieces, unless OpenCascade lost one
PROBES_UV = ((0.2, 0.3), (0.5, 0.9), (0.9, 0.1))  # any three places not on one line tell a piece's surface


@dataclass(frozen=True, eq=False)
class Pieces:
    """The candidates for faces."""

    shapes: list[Shape]
    owners: np.ndarray  # the index of each one's surface
    triangles_mm: list[np.ndarray]  # (T, 3, 3) of each

    @cached_property
    def areas_mm2(self) -> np.ndarray:
        return np.array([abs(shape.mass) for shape in self.shapes])


def extended_sheets(
    surfaces: list[Primitive], points_mm: list[np.ndarray], margins_mm: list[float], band_mm: float, *, closed: bool
) -> tuple[list[Shape], list[Shape]]:
    """The sheets that are to cut each other, and the edges between them that are known beforehand."""
    joins, sheets, bounding_joins = find_joins(surfaces, points_mm, min(margins_mm)), [], set()
    for number, (surface, points, margin_mm) in enumerate(zip(surfaces, points_mm, margins_mm, strict=True)):
        if isinstance(surface, Plane):
            sheets.append(rectangle(surface, points, margin_mm))
        elif isinstance(surface, Quadric):
            sheets += nurbs(surface, points, margin_mm)
        else:
            others = {join: surfaces[sum(join.surfaces) - number] for join in joins if number in join.surfaces}
            clear = {join: np.abs(other.distances(points)) > band_mm for join, other in others.items()}
            axis = _axis(surface, [*others.values(), *surfaces], points)
            extent = extent_of(surface, axis, points, margin_mm, clear, all_round=closed)
            sheets += revolved(surface, extent)
            bounding_joins.update(extent.ends)
    edges = [join_edge(join) for join in joins if join not in bounding_joins]
    edges += [ring for pair in permutations(surfaces, 2) for ring in rings(*pair)]
    if joins or edges:
        for shape in sheets + edges:
            shape.SetTolerance(TOUCHING_MM)
    return sheets, edges


def cut(surfaces: list[Primitive], sheets: list[Shape], edges: list[Shape], *, apart: bool) -> Pieces:
    """Sheets that are to stay `apart` are each one piece."""
    shapes = sheets if apart or len(sheets) == 1 else list(dict.fromkeys(occ.Glue(sheets + edges).faces))
    meshed = [(shape, mesh) for shape in shapes if len(mesh := triangles_mm(shape))]
    shapes = [shape for shape, _ in meshed]
    if sum(abs(shape.mass) for shape in shapes) < LEAST_KEPT_AREA * sum(abs(sheet.mass) for sheet in sheets):
        raise FitError("a piece was lost in cutting them.")
    return Pieces(shapes, owners_of(shapes, surfaces), [mesh for _, mesh in meshed])


def owners_of(shapes: list[Shape], surfaces: list[Primitive]) -> np.ndarray:
    """The index of the surface that each face lies on."""
    if not shapes:
        raise FitError("no face is left of them.")
    probes = np.array([tuple(shape.surf.Value(u, v)) for shape in shapes for u, v in PROBES_UV])

    def distances(surface: Primitive) -> np.ndarray:
        places = [probes, 2 * surface.apex_mm - probes] if isinstance(surface, Cone) else [probes]  # beyond its apex
        forms = [surface, replace(surface, sizes=surface.sizes * [-1, 1])] if isinstance(surface, Torus) else [surface]
        gaps = [np.abs(form.distances(place)) for form in forms for place in places]  # or beyond a torus's axis
        return np.min(gaps, axis=0).reshape(-1, len(PROBES_UV)).sum(axis=1)

    return np.argmin([distances(surface) for surface in surfaces], axis=0)


def _axis(surface: Primitive, others: list[Primitive], points_mm: np.ndarray) -> np.ndarray:
    """A sphere has none of its own. It takes that of the first coaxial surface, or else one towards its points."""
    if not isinstance(surface, Sphere):
        return surface.axis
    for other in others:
        off_axis_mm = np.hypot(*other.local(surface.origin_mm[None])[:2, 0])
        if isinstance(other, Cylinder | Cone | Torus) and off_axis_mm < COAXIAL_MM:
            return other.axis
    return points_mm.mean(axis=0) - surface.origin_mm + 1e-6  # never zero
