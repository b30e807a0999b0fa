"""The lines and circles along which two surfaces run smoothly into each other, as a fillet does into its neighbours."""

from dataclasses import dataclass
from itertools import permutations

import numpy as np
from scipy.spatial import KDTree

from modelling.layers.slicing import frame
from modelling.primitives.shapes import Cone, Cylinder, Plane, Primitive, Sphere, Torus

EXACT_MM = 1e-7  # `relate` makes a relation hold to better than this
AROUND_RAD = 0.3 + np.arange(3) * 2 * np.pi / 3  # three places that fix a circle
TANGENT_COSINE = 0.999  # of the normals along a curve that both surfaces share. At less, they cross there
LEAST_CONE_RADIUS = 1e-3  # of that at the cone's origin: a join stops just short of the apex
PIPE_COSINE = 0.5  # of a cylinder's axis with a torus's: 0 where it continues the tube, and 1 where they are coaxial


@dataclass(frozen=True, eq=False)
class Join:
    surfaces: tuple[int, int]
    points_mm: np.ndarray  # (3, 3) evenly round a circle; or (2, 3), the ends of a line


def find_joins(surfaces: list[Primitive], points_mm: list[np.ndarray], margin_mm: float) -> list[Join]:
    """Of the surfaces that were made exactly tangent, and whose points come within the margin of each other."""
    joins: dict[frozenset[int], Join] = {}
    for one, other in permutations(range(len(surfaces)), 2):
        a, b = surfaces[one], surfaces[other]
        curve = _touching(a, b, points_mm[one], margin_mm)
        if curve is None or max(np.abs(a.distances(curve)).max(), np.abs(b.distances(curve)).max()) > EXACT_MM:
            continue
        smooth = np.abs((a.normals(curve) * b.normals(curve)).sum(axis=1)).min() > TANGENT_COSINE
        if smooth and KDTree(points_mm[one]).query(points_mm[other])[0].min() <= 2 * margin_mm:
            joins.setdefault(frozenset((one, other)), Join((one, other), curve))
    return list(joins.values())


def _touching(a: Primitive, b: Primitive, points_mm: np.ndarray, margin_mm: float) -> np.ndarray | None:
    """Where they would touch: a ball rolls inside `a`, and the feet of its centre on `b` trace the curve."""
    ring = np.column_stack([np.cos(AROUND_RAD), np.sin(AROUND_RAD)])
    if isinstance(a, Cylinder | Cone) and isinstance(b, Plane | Cylinder | Cone):
        heights = a.local(points_mm)[2]
        ends = np.array([heights.min() - margin_mm, heights.max() + margin_mm])
        if isinstance(a, Cone):  # stay on this side of the apex, and centre the ball that touches at these heights
            slope = np.tan(a.sizes[1])
            radii = np.maximum(a.sizes[0] + slope * ends, LEAST_CONE_RADIUS * a.sizes[0])
            ends = (radii - a.sizes[0]) / slope + slope * radii
        return b.project(a.origin_mm + np.outer(ends, a.axis))
    if isinstance(a, Sphere) and isinstance(b, Cylinder | Cone):
        return a.origin_mm + a.sizes[0] * b.normals(a.origin_mm + a.sizes[0] * ring @ b.axes[:2])
    if isinstance(a, Torus) and isinstance(b, Cylinder) and abs(a.axis @ b.axis) < PIPE_COSINE:  # a bend in a pipe
        centre = b.origin_mm + (a.origin_mm - b.origin_mm) @ b.axis * b.axis
        return centre + b.sizes[0] * ring @ b.axes[:2]
    if isinstance(a, Torus) and isinstance(b, Torus) and np.hypot(*a.local(b.origin_mm[None])[:2, 0]) > EXACT_MM:
        out, _, up = frame(a.axis, b.origin_mm - a.origin_mm)  # one bend after another
        centres = a.origin_mm + np.outer([1, -1], a.sizes[0] * out)
        return centres[np.abs(b.distances(centres) + b.sizes[1]).argmin()] + a.sizes[1] * ring @ [out, up]
    if isinstance(a, Torus):
        return b.project(a.origin_mm + a.sizes[0] * ring @ a.axes[:2])
    return None
