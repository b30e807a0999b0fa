"""Each surface as an OpenCascade face that reaches past its points. This needs the `cad` extra."""

from collections import Counter
from itertools import pairwise
from typing import Any

import numpy as np
from netgen import occ

from modelling.layers.slicing import frame
from modelling.primitives.quadric import Quadric
from modelling.primitives.shapes import Cone, Cylinder, Plane, Primitive, Sphere

Shape = Any  # of OpenCascade
EXACT_MM = 1e-7
STATIONS = 33  # that a NURBS passes through, along a profile


def sheets(
    surface: Primitive, points_mm: np.ndarray, margin_mm: float, *, pole: np.ndarray, all_round: bool
) -> list[Shape]:
    """Planes, cylinders, cones and spheres are exact. A sphere's poles lie along `pole`.

    Unless it must go `all_round`, a round face leaves out the widest sector that holds no points.
    """
    if isinstance(surface, Quadric):
        return _nurbs(surface, points_mm, margin_mm)
    arms = points_mm - surface.origin_mm
    axis = pole if isinstance(surface, Sphere) else surface.axis
    axes = frame(axis, 1e-3 * np.array([0.31, 0.57, 0.76]) - arms.mean(axis=0))  # a seam lies away from the points
    if isinstance(surface, Plane):
        flat = arms @ axes[:2].T
        axes = frame(axis, np.linalg.eigh(flat.T @ flat)[1][:, 1] @ axes[:2])
    sweep = 2 * np.pi
    if not (all_round or isinstance(surface, Plane)):
        start, sweep = _sector(arms @ axes[:2].T, margin_mm)
        axes = frame(axis, np.array([np.cos(start), np.sin(start)]) @ axes[:2])
    local = arms @ axes.T
    (left, front, low), (right, back, high) = local.min(axis=0) - margin_mm, local.max(axis=0) + margin_mm

    def at(x: float, y: float, z: float) -> Shape:
        return occ.Pnt(*(surface.origin_mm + np.array([x, y, z]) @ axes))

    if isinstance(surface, Plane):
        corners = [at(left, front, 0), at(right, front, 0), at(right, back, 0), at(left, back, 0)]
        return [occ.Face(occ.Wire([occ.Segment(corners[k - 1], corners[k]) for k in range(4)]))]
    radius = float(surface.sizes[0])
    if isinstance(surface, Sphere):
        profile = occ.ArcOfCircle(at(0, 0, -radius), at(radius, 0, 0), at(0, 0, radius))
    elif isinstance(surface, Cylinder):
        profile = occ.Segment(at(radius, 0, low), at(radius, 0, high))
    else:
        assert isinstance(surface, Cone)
        slope, slack = np.tan(surface.sizes[1]), margin_mm * (1 - abs(np.cos(surface.sizes[1])))
        ends = [(radius + slope * z, z) for z in (low + slack, high - slack)]
        profile = occ.Segment(*(at(out, 0, z) if out > 0 else at(0, 0, -radius / slope) for out, z in ends))
    return list(profile.Revolve(occ.Axis(at(0, 0, 0), occ.Dir(*axes[2])), np.degrees(sweep)).faces)


def known_edges(a: Primitive, b: Primitive, points_mm: np.ndarray, margin_mm: float) -> list[Shape]:
    """Where a ball or cylinder with these points touches `b`, or a ball meets a surface that is turned about it.

    OpenCascade finds these curves only when rounding falls the right way.
    """
    if isinstance(a, Sphere) and isinstance(b, Cylinder | Cone):
        centre, radius = a.origin_mm[None], a.sizes[0]
        depth = -b.distances(centre)[0]
        if np.hypot(*b.local(centre)[:2, 0]) < EXACT_MM and abs(depth) < radius + EXACT_MM:
            cos, _, sin = b.axes @ b.normals(centre + radius * b.axes[0])[0]
            half = np.sqrt(radius**2 - depth**2) if abs(depth) < radius - EXACT_MM else 0.0
            rings = [(depth * cos - along * sin, depth * sin + along * cos) for along in sorted({-half, half})]
            return [
                occ.Circle(occ.Pnt(*(a.origin_mm + up * b.axis)), occ.Dir(*b.axis), out)
                for out, up in rings
                if out > 1e-3 * radius
            ]
    if isinstance(a, Cylinder) and isinstance(b, Plane | Cylinder):
        heights = a.local(points_mm)[2]
        feet = b.project(a.origin_mm + np.outer([heights.min() - margin_mm, heights.max() + margin_mm], a.axis))
        parallel = np.abs((a.normals(feet) * b.normals(feet)).sum(axis=1)).min() > 0.999
        if parallel and np.abs(a.distances(feet)).max() < EXACT_MM:
            return [occ.Segment(*(occ.Pnt(*foot) for foot in feet))]
    return []


def _sector(points_mm: np.ndarray, margin_mm: float) -> tuple[float, float]:
    """The first angle and the sweep that cover (n, 2) points with a margin."""
    angles = np.sort(np.arctan2(points_mm[:, 1], points_mm[:, 0]))
    gaps = np.diff(angles, prepend=angles[-1] - 2 * np.pi)
    margin = margin_mm / np.hypot(*points_mm.T).max()
    empty = gaps.max() - 2 * margin
    return (angles[gaps.argmax()] - margin, 2 * np.pi - empty) if empty > 0.2 else (0.0, 2 * np.pi)


def _nurbs(quadric: Quadric, points_mm: np.ndarray, margin_mm: float) -> list[Shape]:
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
        if radius_squared((start + end) / 2) > 0 and np.mean((start < heights) & (heights < end)) > 0.02:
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
    turn = frame(up, np.eye(3)[int(up[0])])
    local, faces = (points_mm - centre_mm) @ axes.T @ turn.T, []
    sides = [(1, local)] if linear.any() else [(side, local[side * local[:, 2] > 0]) for side in (-1, 1)]
    for side, held in sides:
        if len(held) > 0.02 * len(local):
            x, y = np.linspace(held.min(axis=0) - margin_mm, held.max(axis=0) + margin_mm, STATIONS).T[:2]
            floor = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1) @ turn[:2]
            values = -(floor**2 @ squares + constant)
            rise = values / (linear @ up) if linear.any() else side * np.sqrt(values / (squares @ up))
            faces.append(occ.SplineSurfaceInterpolation(centre_mm + (floor + rise[..., None] * up) @ axes))
    return faces


def real_edges(face: Shape) -> list[Shape]:
    """A seam comes twice. The edge of no length that OpenCascade gives a pole is left out."""
    return [edge for wire in loops(face) for edge in wire.edges if edge.mass > 1e-7]


def loops(face: Shape) -> list[Shape]:
    """Its wires, without the scars: those where another surface cuts into the face but not through it."""
    return [wire for wire in face.wires if not any(uses % 2 for uses in Counter(wire.vertices).values())]


def triangles_mm(face: Shape) -> np.ndarray:
    """A coarse (T, 3, 3) tessellation, anticlockwise about the face's normal."""
    lists = face._webgui_data()["Bezier_trig_points"]  # `Triangulation` returns a type that Python cannot reach
    return np.stack([np.reshape(values, (-1, 4))[:, :3] for values in lists[:3]], axis=1)
