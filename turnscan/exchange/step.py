"""NURBS surfaces as STEP AP214 (ISO 10303-21), in millimetres: a closed one is a solid, an open one a sheet."""

import itertools
import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from modelling.nurbs.basis import Basis
from modelling.nurbs.surface import Surface

UNCERTAINTY_MM = 1e-6
QUARTERS, CAPS = (0.25, 0.5, 0.75), (0.08, 0.92)  # where a periodic direction is cut, and one with poles


def write_step(path: Path, surfaces: Sequence[Surface], *, name: str = "model") -> None:
    """Write one closed surface as a solid, or any other list as one sheet a surface."""
    data = _Data()
    if len(surfaces) == 1 and surfaces[0].closed:
        shell = data.add(f"CLOSED_SHELL('',{_faces(data, surfaces[0])})")
        kind, body = "ADVANCED_BREP", data.add(f"MANIFOLD_SOLID_BREP({_text(name)},{shell})")
    else:
        shells = [data.add(f"OPEN_SHELL('',{_faces(data, surface)})") for surface in surfaces]
        kind, body = "MANIFOLD_SURFACE", data.add(f"SHELL_BASED_SURFACE_MODEL({_text(name)},{_list(shells)})")
    _product(data, name, data.add(f"{kind}_SHAPE_REPRESENTATION({_text(name)},({body}),{_context(data)})"))
    header = [
        "ISO-10303-21;",
        "HEADER;",
        "FILE_DESCRIPTION(('NURBS model'),'2;1');",
        f"FILE_NAME({_text(name)},'{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}',(''),(''),'turnscan','turnscan','');",
        "FILE_SCHEMA(('AUTOMOTIVE_DESIGN { 1 0 10303 214 1 1 1 1 }'));",
        "ENDSEC;",
        "DATA;",
    ]
    path.write_text("\n".join([*header, *data.lines, "ENDSEC;", "END-ISO-10303-21;", ""]), encoding="ascii")


class _Data:
    """The numbered entities of a file."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.shared: dict[str, str] = {}

    def add(self, entity: str) -> str:
        reference = f"#{len(self.lines) + 1}"
        self.lines.append(f"{reference}={entity};")
        return reference

    def add_points(self, points_mm: np.ndarray) -> np.ndarray:
        """Many at once, which is several times as fast."""
        numbers = len(self.lines) + 1 + np.arange(len(points_mm))
        layout = "#%d=CARTESIAN_POINT('',(%.12E,%.12E,%.12E));\n" * len(points_mm)
        self.lines += (layout % tuple(np.c_[numbers, points_mm].ravel().tolist())).splitlines()
        return np.array([f"#{number}" for number in numbers.tolist()], object)

    def once(self, support: str, entity: str) -> str:
        """Add the entity, unless one was already built on the same `support`."""
        if support not in self.shared:
            self.shared[support] = self.add(entity)
        return self.shared[support]


def _faces(data: _Data, surface: Surface) -> str:
    """The surface as faces that share their edges and vertices. A pole is a vertex with no edge.

    It is cut, exactly, so that no face has a seam and those at a pole are small: meshers stall on the others.
    """
    u, u_parts = _cut(surface.u, QUARTERS if surface.u.periodic else ())
    v, v_parts = _cut(surface.v, QUARTERS if surface.v.periodic else CAPS if any(surface.poles) else ())
    cut = surface.on(u, v)
    first, same = np.unique(_coinciding(surface, u.count, v.count), return_inverse=True)
    net = data.add_points(cut.points.reshape(-1, 3)[first])[same].reshape(u.count, v.count)
    parts = itertools.product(u_parts, v_parts)
    return _list(_face(data, u, v, net[rows, columns], cut.weights[rows, columns]) for (u, rows), (v, columns) in parts)


def _cut(basis: Basis, places: tuple[float, ...]) -> tuple[Basis, list[tuple[Basis, slice]]]:
    """A clamped basis that falls apart at or near these places; and each part's own basis and control points."""
    wanted = np.array(places)
    nearest = basis.breaks[np.abs(basis.breaks - wanted[:, None]).argmin(axis=1)]
    cuts = np.where(np.abs(nearest - wanted) < 0.03, nearest, wanted)
    inner, degree = basis.inner[~np.isin(basis.inner, cuts)], basis.degree
    parts, start = [], 0
    for low, high in itertools.pairwise([0, *cuts, 1]):
        part = Basis.through((inner[(inner > low) & (inner < high)] - low) / (high - low), degree=degree)
        parts.append((part, slice(start, start + part.count)))
        start += part.count - 1
    return Basis.through(np.r_[inner, np.repeat(cuts, degree)], degree=degree), parts


def _face(data: _Data, u: Basis, v: Basis, net: np.ndarray, weights: np.ndarray) -> str:
    (u_repeats, u_knots), (v_repeats, v_knots) = _knots(u), _knots(v)
    geometry = data.add(
        f"(BOUNDED_SURFACE()B_SPLINE_SURFACE({u.degree},{v.degree},{_list(map(_list, net), each=1)},"
        ".UNSPECIFIED.,.F.,.F.,.F.)\n"
        f"B_SPLINE_SURFACE_WITH_KNOTS({u_repeats},{v_repeats},\n{u_knots},{v_knots},.UNSPECIFIED.)\n"
        f"GEOMETRIC_REPRESENTATION_ITEM()RATIONAL_B_SPLINE_SURFACE({_list(map(_reals, weights), each=1)})\n"
        "REPRESENTATION_ITEM('')SURFACE())"
    )
    loop = []
    for side, basis, forwards in ((np.s_[:, 0], u, True), (-1, v, True), (np.s_[:, -1], u, False), (0, v, False)):
        if len(set(net[side])) > 1:
            edge = _edge(data, basis, net[side], weights[side])
            loop.append(data.add(f"ORIENTED_EDGE('',*,*,{edge},{_flag(forwards)})"))
    edge_loop = data.add(f"EDGE_LOOP('',{_list(loop)})")
    bound = data.add(f"FACE_OUTER_BOUND('',{edge_loop},.T.)")
    return data.add(f"ADVANCED_FACE('',({bound}),{geometry},.T.)")


def _coinciding(surface: Surface, rows: int, columns: int) -> np.ndarray:
    """For each control point of the cut net, the index of the first one at the same place on a seam or a pole."""
    same = np.arange(rows * columns).reshape(rows, columns)
    if surface.u.periodic:
        same[-1] = same[0]
    if surface.v.periodic:
        same[:, -1] = same[:, 0]
    for end, pole in zip((0, -1), surface.poles, strict=True):
        if pole:
            same[:, end] = same[0, end]
    return same


def _edge(data: _Data, basis: Basis, points: np.ndarray, weights: np.ndarray) -> str:
    start, end = (data.once(point, f"VERTEX_POINT('',{point})") for point in points[[0, -1]])
    repeats, knots = _knots(basis)
    curve = data.once(
        _list(points),
        f"(BOUNDED_CURVE()B_SPLINE_CURVE({basis.degree},{_list(points)},.UNSPECIFIED.,.F.,.F.)\n"
        f"B_SPLINE_CURVE_WITH_KNOTS({repeats},{knots},.UNSPECIFIED.)\n"
        f"CURVE()GEOMETRIC_REPRESENTATION_ITEM()RATIONAL_B_SPLINE_CURVE({_reals(weights)})REPRESENTATION_ITEM(''))",
    )
    return data.once(curve, f"EDGE_CURVE('',{start},{end},{curve},.T.)")


def _context(data: _Data) -> str:
    length = data.add("(LENGTH_UNIT()NAMED_UNIT(*)SI_UNIT(.MILLI.,.METRE.))")
    angle = data.add("(NAMED_UNIT(*)PLANE_ANGLE_UNIT()SI_UNIT($,.RADIAN.))")
    solid_angle = data.add("(NAMED_UNIT(*)SI_UNIT($,.STERADIAN.)SOLID_ANGLE_UNIT())")
    uncertainty = data.add(
        f"UNCERTAINTY_MEASURE_WITH_UNIT(LENGTH_MEASURE({UNCERTAINTY_MM:.1E}),{length},'distance_accuracy_value','')"
    )
    return data.add(
        f"(GEOMETRIC_REPRESENTATION_CONTEXT(3)GLOBAL_UNCERTAINTY_ASSIGNED_CONTEXT(({uncertainty}))\n"
        f"GLOBAL_UNIT_ASSIGNED_CONTEXT(({length},{angle},{solid_angle}))REPRESENTATION_CONTEXT('',''))"
    )


def _product(data: _Data, name: str, representation: str) -> None:
    application = data.add("APPLICATION_CONTEXT('core data for automotive mechanical design processes')")
    data.add(f"APPLICATION_PROTOCOL_DEFINITION('international standard','automotive_design',2000,{application})")
    context = data.add(f"PRODUCT_CONTEXT('',{application},'mechanical')")
    product = data.add(f"PRODUCT({_text(name)},{_text(name)},'',({context}))")
    data.add(f"PRODUCT_RELATED_PRODUCT_CATEGORY('part',$,({product}))")
    formation = data.add(f"PRODUCT_DEFINITION_FORMATION('','',{product})")
    stage = data.add(f"PRODUCT_DEFINITION_CONTEXT('part definition',{application},'design')")
    definition = data.add(f"PRODUCT_DEFINITION('design','',{formation},{stage})")
    shape = data.add(f"PRODUCT_DEFINITION_SHAPE('','',{definition})")
    data.add(f"SHAPE_DEFINITION_REPRESENTATION({shape},{representation})")


def _knots(basis: Basis) -> tuple[str, str]:
    knots, repeats = np.unique(basis.knots, return_counts=True)
    return _list(map(str, repeats)), _reals(knots)


def _reals(values: np.ndarray) -> str:
    return _list(("%.12E " * len(values) % tuple(values.tolist())).split())


def _list(items: Iterable[str], each: int = 8) -> str:
    """In brackets, with `each` items a line: some readers refuse long lines."""
    listed = list(items)
    return "(" + ",\n".join([",".join(listed[start : start + each]) for start in range(0, len(listed), each)]) + ")"


def _flag(value: bool) -> str:
    return ".T." if value else ".F."


def _text(value: str) -> str:
    """A string literal. Whatever is not printable ASCII goes as its code point.

    So do the apostrophe and the backslash: doubled, as the standard allows, OpenCascade may misplace the string's end.
    """

    def coded(match: re.Match[str]) -> str:
        code = ord(match[0])
        return f"\\X2\\{code:04X}\\X0\\" if code <= 0xFFFF else f"\\X4\\{code:08X}\\X0\\"

    return "'" + re.sub(r"[^ -~]|['\\]", coded, value) + "'"
