"""Tell a part's faces from tiles: surfaces that fit within the noise, but only cover a free-form shape between them.

Designed faces meet at an edge, or else are tangent, coaxial or parallel. Tiles run into each other with no such rule.
"""

import numpy as np
from scipy.spatial import KDTree

from modelling.layers.slicing import members
from modelling.primitives.quadric import Quadric
from modelling.primitives.shapes import Cylinder, Plane, Primitive, Sphere
from modelling.quadrics.corrections import meet_smoothly
from modelling.quadrics.joins import EXACT_MM, find_joins
from modelling.quadrics.partition import NEIGHBOURS

MOST_UNRULY = 0.4  # of a true face's border runs smoothly into surfaces that it has no relation to
LEAST_PEER = 0.2  # of a face's points. A smaller neighbour may be a blend that the points hardly fix
ALIGNED_COSINE = np.cos(np.radians(1))  # for a general quadric, whose relations are not made exact
JOIN_SPACINGS = 3  # surfaces whose points come this near may have a join


def find_tiles(surfaces: list[Primitive], points_mm: np.ndarray, labels: np.ndarray, spacing_mm: float) -> np.ndarray:
    """For each surface, whether it is a tile. Their relations must have been made exact."""
    points_mm, labels, count = points_mm[labels >= 0], labels[labels >= 0], len(surfaces)
    inliers, normals = members(labels, count), np.zeros_like(points_mm)
    sizes = np.bincount(labels, minlength=count)
    if count < 2 or not sizes.all():
        return np.zeros(count, bool)
    for surface, own in zip(surfaces, inliers, strict=True):
        normals[own] = surface.normals(points_mm[own])
    neighbours = KDTree(points_mm).query(points_mm, NEIGHBOURS)[1]
    inside, column = np.nonzero(labels[neighbours] != labels[:, None])
    outside = neighbours[inside, column]

    unrelated = np.array([[not _aligned(a, b) for b in surfaces] for a in surfaces])
    for join in find_joins(surfaces, [points_mm[own] for own in inliers], JOIN_SPACINGS * spacing_mm):
        unrelated[join.surfaces] = unrelated[join.surfaces[::-1]] = False
    unrelated &= sizes >= LEAST_PEER * sizes[:, None]
    unruly = meet_smoothly(normals[inside], normals[outside]) & unrelated[labels[inside], labels[outside]]
    return np.bincount(labels[inside], unruly - MOST_UNRULY, count) > 0


def _aligned(a: Primitive, b: Primitive) -> bool:
    """Whether both are drawn along one direction or turned about one axis."""
    if isinstance(a, Sphere) and isinstance(b, Sphere):
        return False
    if isinstance(a, Quadric) or isinstance(b, Quadric):
        one, other = (each.principal()[1] if isinstance(each, Quadric) else each.axes[2:] for each in (a, b))
        return bool(np.abs(one @ other.T).max() > ALIGNED_COSINE)
    if isinstance(a, Plane) or isinstance(b, Plane):
        cosine = abs(a.axis @ b.axis)
        return (isinstance(a, Plane) and isinstance(b, Plane)) or bool(min(cosine, 1 - cosine) < EXACT_MM)
    a, b = (b, a) if isinstance(a, Sphere) else (a, b)
    parallel = isinstance(b, Sphere) or 1 - abs(a.axis @ b.axis) < EXACT_MM
    on_axis = np.hypot(*a.local(b.origin_mm[None])[:2, 0]) < EXACT_MM
    return bool(parallel and (on_axis or (isinstance(a, Cylinder) and isinstance(b, Cylinder))))
