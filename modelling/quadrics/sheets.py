"""Each surface as an OpenCascade face that reaches past its points. This needs the `cad` extra."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from netgen import occ

from modelling.layers.slicing import frame
from modelling.primitives.quadric import Quadric
from modelling.primitives.shapes import Cone, Cylinder, Plane, Primitive, Sphere, Torus
from modelling.quadrics.extents import TURN, Extent, tube_of
from modelling.quadrics.joins import EXACT_MM, Join

Shape = Any  # of OpenCascade
STATIONS = 33  # that a NURBS passes through, along a profile
LEAST_RING = 1e-3  # of a ball's radius: a smaller circle is only its pole
LEAST_SHARE = 0.02  # of a quadric's points lie on a sheet that is built. Fewer are strays
SHORTEST_EDGE_MM = 1e-7  # OpenCascade's own precision


def rectangle(plane: Plane, points_mm: np.ndarray, margin_mm: float) -> Shape:
    flat = plane.local(points_mm)[:2]
    axes = frame(plane.axis, np.linalg.eigh(flat @ flat.T)[1][:, 1] @ plane.axes[:2])[:2]
    local = (points_mm - plane.origin_mm) @ axes.T
    (left, front), (right, back) = local.min(axis=0) - margin_mm, local.max(axis=0) + margin_mm
    places = np.array([[left, front], [right, front], [right, back], [left, back]])
    corners = [occ.Pnt(*corner) for corner in plane.origin_mm + places @ axes]
    return occ.Face(occ.Wire([occ.Segment(corners[k - 1], corners[k]) for k in range(4)]))


def revolved(surface: Primitive, extent: Extent) -> list[Shape]:
    """An exact cylinder, cone, sphere or torus."""

    def at(out: float, up: float) -> Shape:
        return occ.Pnt(*(surface.origin_mm + max(out, 0) * extent.axes[0] + up * extent.axes[2]))

    if isinstance(surface, Sphere | Torus):
        (major, minor), (low, high) = tube_of(surface), extent.profile
        if high - low > TURN - EXACT_MM:
            profile = occ.Circle(at(major, 0), occ.Dir(*extent.axes[1]), minor)
        else:
            latitudes = (low, (low + high) / 2, high)
            profile = occ.ArcOfCircle(
                *(at(major + minor * np.cos(angle), minor * np.sin(angle)) for angle in latitudes)
            )
    else:
        radius, slope = surface.sizes[0], np.tan(surface.sizes[1]) if isinstance(surface, Cone) else 0.0
        ends = [(radius + slope * up, up) for up in extent.profile]
        profile = occ.Segment(*(at(out, up if out > 0 else -radius / slope) for out, up in ends))
    return list(profile.Revolve(occ.Axis(at(0, 0), occ.Dir(*extent.axes[2])), np.degrees(extent.sweep)).faces)


def join_edge(join: Join) -> Shape:
    """As an edge, since OpenCascade does not reliably find where tangent surfaces touch."""
    if len(join.points_mm) == 2:
        return occ.Segment(*(occ.Pnt(*end) for end in join.points_mm))
    centre = join.points_mm.mean(axis=0)
    first, second, _ = join.points_mm - centre
    return occ.Circle(occ.Pnt(*centre), occ.Dir(*np.cross(first, second)), np.linalg.norm(first))


def rings(a: Primitive, b: Primitive) -> list[Shape]:
    """Where a ball cuts a cylinder or cone that is turned about it. OpenCascade may miss these too."""
    if not (isinstance(a, Sphere) and isinstance(b, Cylinder | Cone)):
        return []
    centre, radius = a.origin_mm[None], a.sizes[0]
    depth = -b.distances(centre)[0]
    if np.hypot(*b.local(centre)[:2, 0]) > EXACT_MM or abs(depth) > radius - EXACT_MM:
        return []
    cos, _, sin = b.axes @ b.normals(centre + radius * b.axes[0])[0]
    half = np.sqrt(radius**2 - depth**2)
    places = [(depth * cos - along * sin, depth * sin + along * cos) for along in (-half, half)]
    return [
        occ.Circle(occ.Pnt(*(a.origin_mm + up * b.axis)), occ.Dir(*b.axis), out)
        for out, up in places
        if out > LEAST_RING * radius
    ]


def nurbs(quadric: Quadric, points_mm: np.ndarray, margin_mm: float) -> list[Shape]:
    """A stretched surface of revolution where the quadric has elliptic sections; else a graph over a rectangle."""
    centre, axes, (*squares, by_y, by_z, constant) = quadric.principal()
    linear = np.array([0, by_y, by_z])
    pairs = [order for order in ([0, 1, 2], [1, 2, 0], [2, 0, 1]) if squares[order[0]] * squares[order[1]] > 0]
    if not pairs:
        return _graphs(centre, axes, np.array(squares), linear, constant, points_mm, margin_mm)
    order = pairs[0]
    a, b, c = np.array(squares)[order]
    radius_squared = np.polynomial.Polynomial(-np.array([constant, linear[order[2]], c]) / a).trim()
    axes, faces = axes[order], []
    heights = (points_mm - centre) @ axes[2]
    low, high = heights.min() - margin_mm, heights.max() + margin_mm
    roots = radius_squared.roots().astype(complex)
    poles = [root.real for root in roots if abs(root.imag) < 1e-9 and low < root.real < high]
    stops = np.unique([low, *poles, high]).tolist()
    stretch = occ.gp_GTrsf((axes.T * [1, np.sqrt(a / b), 1]).ravel().tolist(), centre.tolist())
    for start, end in pairwise(stops):
        if radius_squared((start + end) / 2) > 0 and np.mean((start < heights) & (heights < end)) > LEAST_SHARE:
            z = start + (end - start) * (1 - np.cos(np.linspace(0, np.pi, STATIONS))) / 2
            radii = np.where(np.isin(z, poles), 0, np.sqrt(np.abs(radius_squared(z))))
            radii[-1] *= end not in poles
            profile = occ.SplineInterpolation([occ.Pnt(-out, 0, up) for out, up in zip(radii, z, strict=True)])
            faces += stretch(profile.Revolve(occ.Axis((0, 0, 0), occ.Z), 360)).faces
    return faces


def _graphs(
    centre_mm: np.ndarray,
    axes: np.ndarray,
    squares: np.ndarray,
    linear: np.ndarray,
    constant: float,
    points_mm: np.ndarray,
    margin_mm: float,
) -> list[Shape]:
    """Of a saddle or a parabolic cylinder, or of each sheet of a hyperbolic cylinder."""
    up = linear / np.linalg.norm(linear) if linear.any() else np.eye(3)[np.argmin(squares * constant)]
    rotation = frame(up, np.eye(3)[int(up[0])])
    local, faces = (points_mm - centre_mm) @ axes.T @ rotation.T, []
    sides = [(1, local)] if linear.any() else [(side, local[side * local[:, 2] > 0]) for side in (-1, 1)]
    for side, points in sides:
        if len(points) > LEAST_SHARE * len(local):
            x, y = np.linspace(points.min(axis=0) - margin_mm, points.max(axis=0) + margin_mm, STATIONS).T[:2]
            floor = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1) @ rotation[:2]
            values = -(floor**2 @ squares + constant)
            rise = values / (linear @ up) if linear.any() else side * np.sqrt(values / (squares @ up))
            faces.append(occ.SplineSurfaceInterpolation(centre_mm + (floor + rise[..., None] * up) @ axes))
    return faces


def real_edges(face: Shape) -> list[Shape]:
    """A seam comes twice. The edge of no length that OpenCascade gives a pole is left out."""
    return [edge for wire in _loops(face) for edge in wire.edges if edge.mass > SHORTEST_EDGE_MM]


def _loops(face: Shape) -> list[Shape]:
    """Its wires, without those that do not close, where another surface cuts into the face but not through it."""
    return [wire for wire in face.wires if not any(uses % 2 for uses in Counter(wire.vertices).values())]


def triangles_mm(face: Shape) -> np.ndarray:
    """A coarse (T, 3, 3) tessellation, anticlockwise about the face's normal."""
    lists = face._webgui_data()["Bezier_trig_points"]  # `Triangulation` returns a type that Python cannot reach
    return np.stack([np.reshape(values, (-1, 4))[:, :3] for values in lists[:3]], axis=1)
