"""Find all the regions at one tolerance, from seeds that the curvature suggests (Sacchi, sections 4.3 and 5.2)."""

import numpy as np

from modelling.primitives.shapes import Cylinder, Plane, Primitive, Sphere, Torus
from modelling.regions.curvature import Curvature
from modelling.regions.growing import Grower, Region
from modelling.regions.mesh import flood
from modelling.regions.planes import expand_plane

SEED_FACES = (40, 12)  # in a seed: first enough to show the kind through noise, then few enough for a small face
STRIP_FACES = 8  # in a seed that is one triangle wide
MOST_FAILURES, MOST_PLANE_FAILURES = 20, 60  # seeds in a row. A plane's is cheaper to try
PLANE_CURVATURE = 1 / 4  # of the curvature that the tolerance hides: the most at a plane's seed
CYLINDER_RATIO, SPHERE_RATIO = 0.3, 0.7  # of the principal curvatures, which is ideally 0 and 1
STRIP_AREA_RATIO = 2  # at most, between adjacent triangles of a ruled strip
STRIP_SIDE_RATIO = 1.5  # at least, of the side that they share to their shortest
MOST_VERTICES_PER_FACE = 0.9  # in a patch that is no strip. A strip has 1, and a wide patch 0.5
LEAST_FACET_SIDE = 50  # tolerances. Anything smaller may be flat by chance
LEAST_LONE_FACET = 1e-3  # of the area, for a single triangle, which is always flat


def extract_regions(grower: Grower, curvature: Curvature, *, strips: bool) -> list[Region]:
    """All the regions at one tolerance. Each takes its faces from `grower.free`.

    `strips` allows regions that are only one triangle wide.
    """
    regions = _planes(grower, curvature)
    for count in SEED_FACES:
        regions += _seeded(grower, curvature, grower.links, count, strips)
    if strips:
        regions += _seeded(grower, curvature, _along_strips(grower), STRIP_FACES, strips) + _facets(grower)
    return regions


def _along_strips(grower: Grower) -> np.ndarray:
    """The links across the long sides of triangles of like area, which is how CAD programs mesh a cylinder."""
    corners, areas = grower.mesh.vertices_mm[grower.mesh.faces], grower.mesh.areas + 1e-300
    sides = np.linalg.norm(np.roll(corners, -1, axis=1) - corners, axis=2)
    alike = np.abs(np.log(areas[grower.links] / areas[:, None])) < np.log(STRIP_AREA_RATIO)
    slender = sides > STRIP_SIDE_RATIO * sides.min(axis=1, keepdims=True)
    return np.where(alike & slender, grower.links, -1)


def _seeds(grower: Grower, curvature: Curvature) -> np.ndarray:
    """The free faces in a random order (section 5.2.3), but last those where the curvature jumps, as at an edge."""
    strongest = np.abs(curvature.principal).max(axis=1)
    jumps = np.where(grower.links < 0, np.inf, np.abs(strongest[grower.links] - strongest[:, None])).max(axis=1)
    order = np.random.default_rng(0).permutation(np.flatnonzero(grower.free))
    return order[np.argsort(jumps[order] > np.sort(jumps)[len(jumps) // 2], kind="stable")]


def _hidden_curvature(grower: Grower) -> float:
    """The curvature that the tolerance hides on a few triangles."""
    return grower.tolerance_mm / (np.median(grower.mesh.areas) + 1e-300)


def _planes(grower: Grower, curvature: Curvature) -> list[Region]:
    """Planes by expanded triangles, from seeds of low mean curvature."""
    seeds, tried, found, failures = _seeds(grower, curvature), ~grower.free, [], 0
    for seed in seeds[np.abs(curvature.principal[seeds].mean(axis=1)) < PLANE_CURVATURE * _hidden_curvature(grower)]:
        if tried[seed]:
            continue
        faces = expand_plane(grower.mesh, grower.links, grower.free, seed, grower.tolerance_mm)
        region = grower.grown(Plane, faces) if len(faces) >= SEED_FACES[0] else None
        tried[faces] = tried[region.faces if region else faces] = True
        if region and _is_wide(grower, region.faces) and grower.is_stable(region):
            found.append(region)
            grower.free[region.faces], failures = False, 0
        elif (failures := failures + 1) > MOST_PLANE_FAILURES:
            break
    return found


def _is_wide(grower: Grower, faces: np.ndarray) -> bool:
    """Whether the faces are more than a strip one triangle wide, as the facets of a coarse cylinder are."""
    return len(np.unique(grower.mesh.faces[faces])) < MOST_VERTICES_PER_FACE * len(faces) + 3


def _seeded(grower: Grower, curvature: Curvature, links: np.ndarray, count: int, strips: bool) -> list[Region]:
    """Regions of any kind, from patches of `count` linked faces. A failed region's faces seed no other."""
    tried, found, failures = ~grower.free, [], 0
    for seed in _seeds(grower, curvature):
        if tried[seed]:
            continue
        patch = flood(links, grower.free, np.array([seed]), count)
        tried[patch] = True
        if len(patch) < count or not (strips or _is_wide(grower, patch)):
            continue
        region = grower.best(patch, _likely_kind(curvature.of_patch(patch), _hidden_curvature(grower) / count))
        tried[region.faces if region else patch] = True
        if region and grower.is_stable(region):
            found.append(region)
            grower.free[region.faces], failures = False, 0
        elif (failures := failures + 1) > MOST_FAILURES:
            break
    return found


def _likely_kind(principal: np.ndarray, negligible: float) -> type[Primitive]:
    """The kind that a seed's principal curvatures suggest (section 4.3). A cone starts as a cylinder."""
    weak, strong = sorted(principal, key=abs)
    if abs(strong) < negligible:
        return Plane
    if abs(weak / strong) < CYLINDER_RATIO:
        return Cylinder
    return Sphere if weak / strong > SPHERE_RATIO else Torus


def _facets(grower: Grower) -> list[Region]:
    """Planes of too few triangles to seed, as CAD programs write them: all that is left between edges and regions."""
    found, tried, areas = [], ~grower.free, grower.mesh.areas
    total_mm2 = areas.sum()
    for seed in np.flatnonzero(grower.free):
        if not tried[seed]:
            faces = flood(grower.links, grower.free, np.array([seed]), len(areas))
            tried[faces] = True
            least_mm2 = max(
                (LEAST_FACET_SIDE * grower.tolerance_mm) ** 2, LEAST_LONE_FACET * total_mm2 * (len(faces) == 1)
            )
            region = grower.grown(Plane, faces) if areas[faces].sum() > least_mm2 else None
            if region and len(region.faces) == len(faces):
                found.append(region)
                grower.free[faces] = False
    return found
