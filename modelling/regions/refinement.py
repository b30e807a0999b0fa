"""Refine the grown regions: drop slivers, merge, move their borders, and simplify their surfaces."""

import numpy as np
from scipy.spatial import cKDTree

from modelling.layers.slicing import members
from modelling.primitives.fitting import fit, interior, rms_mm, robust_refit
from modelling.primitives.shapes import Primitive, Torus
from modelling.regions.growing import KINDS, LEAST_GAIN, Grower, Region, fewest_vertices, is_plausible, sample_vertices
from modelling.regions.mesh import LinkedMesh
from modelling.robust import robust_scale

MOST_SHARED = 0.8  # of a region's vertices may lie on larger neighbours' surfaces. With more it is a sliver
ROUNDS = 3  # of merging, moving the borders and refitting
HOLE_SIDES = 15  # in sizes of a triangle: regions this near each other across a hole are neighbours
MERGE_RATIO = 2  # times the larger RMS distance of two regions, at most, is the smaller one's from the other's surface
FREE_FORM_REACH = 1.5  # tolerances: a face stays free-form if its corners are further from a surface
MOST_BORDER_STEPS = 30  # a border moves by one face in each
FEWEST_INTERIOR, LEAST_INTERIOR_RATIO = 60, 3  # vertices, and one in so many: a smaller interior does not fix a fit
CHANCE_VERTICES = 5  # over the number of vertices: the share of the residuals that a richer kind gains by chance
MOST_FITTED = 4000  # vertices, for speed

# Shares of the noise band, which is four standard deviations.
CLEARANCE = 1 / 2  # of a region's interior from the adjacent surfaces
NEGLIGIBLE = 1 / 8  # a residual that no richer kind need improve on
MOST_SCATTER = 1 / 2  # of a true face about its surface


def without_slivers(grower: Grower, regions: list[Region], reach_mm: float, *, trusted: list[Region]) -> list[Region]:
    """Drop each region whose vertices nearly all lie on larger ones, such as a strip of triangles that cuts an edge."""
    kept: list[Region] = []
    for region in sorted(regions, key=lambda region: -len(region.faces)):
        points = sample_vertices(grower.mesh, region.faces)[0]
        own = np.zeros(len(grower.mesh.vertices_mm), bool)
        own[grower.mesh.faces[region.faces]] = True
        others = [other.surface for other in kept if own[grower.mesh.faces[other.faces]].any()]
        on_others = [np.abs(other.distances(points)) <= reach_mm for other in others]
        redundant = others and np.any(on_others, axis=0).mean() > MOST_SHARED
        if not redundant or region in trusted:
            kept.append(region)
    return kept


def refine_regions(grower: Grower, regions: list[Region], band_mm: float) -> tuple[list[Primitive], np.ndarray]:
    """The surfaces, largest first, and each face's label. Growth overshoots where surfaces are tangent."""
    mesh, labels = grower.mesh, np.full(len(grower.free), -1)
    for label, region in enumerate(regions):
        labels[region.faces] = label
    surfaces = [region.surface for region in regions]
    for _ in range(ROUNDS):
        _merge(grower, surfaces, labels)
        _move_borders(grower, surfaces, labels)
        for label, faces in enumerate(members(labels, len(surfaces))):
            if len(faces):
                adjacent = [surfaces[other] for other in np.setdiff1d(labels[mesh.neighbours[faces]], [-1, label])]
                surfaces[label] = _simplest(mesh, surfaces[label], faces, adjacent, band_mm)
    return _by_area(mesh, surfaces, labels)


def _by_area(mesh: LinkedMesh, surfaces: list[Primitive], labels: np.ndarray) -> tuple[list[Primitive], np.ndarray]:
    """Renumbered from the largest, without those that have no face left."""
    areas = np.bincount(labels + 1, mesh.areas, len(surfaces) + 1)[1:]
    order = np.argsort(-areas)[: np.count_nonzero(areas)]
    renumbered = np.full(len(surfaces) + 1, -1)
    renumbered[order] = np.arange(len(order))
    return [surfaces[label] for label in order], renumbered[labels]


def _merge(grower: Grower, surfaces: list[Primitive], labels: np.ndarray) -> None:
    """Give a region to a larger neighbour whose surface fits it about as well as its own, also across a small hole."""
    mesh = grower.mesh
    faces, edges = np.nonzero(grower.links >= 0)
    rim = np.flatnonzero((mesh.neighbours < 0).any(axis=1) & (labels >= 0))
    across = cKDTree(mesh.vertices_mm[mesh.faces[rim, 0]]).query_pairs(
        HOLE_SIDES * np.sqrt(np.median(mesh.areas)), output_type="ndarray"
    )
    pairs = np.sort(labels[np.r_[np.c_[faces, grower.links[faces, edges]], rim[across]]], axis=1)
    for pair in np.unique(pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] < pairs[:, 1])], axis=0):
        small, large = sorted(pair, key=lambda label: np.count_nonzero(labels == label))
        few, many = (sample_vertices(mesh, np.flatnonzero(labels == label))[0] for label in (small, large))
        if not len(few):
            continue
        own_mm = max(rms_mm(surfaces[large], many), rms_mm(surfaces[small], few))
        if rms_mm(surfaces[large], few) <= MERGE_RATIO * own_mm:
            labels[labels == small] = large


def _move_borders(grower: Grower, surfaces: list[Primitive], labels: np.ndarray) -> None:
    """Let each face go over to a neighbour whose surface is nearer to it, until none does."""
    corners = grower.mesh.vertices_mm[grower.mesh.faces]

    def costs(faces: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        found = np.full(len(faces), (FREE_FORM_REACH * grower.tolerance_mm) ** 2 / 3)  # that of staying free-form
        for surface, group in zip(surfaces, members(wanted, len(surfaces)), strict=True):
            if len(group):
                found[group] = np.mean(surface.distances(corners[faces[group]].reshape(-1, 3)).reshape(-1, 3) ** 2, 1)
        return found

    moved = np.arange(len(labels))
    least = costs(moved, labels)
    for _ in range(MOST_BORDER_STEPS):
        faces, new_labels = grower.links[moved].ravel(), labels[moved].repeat(3)
        possible = (faces >= 0) & (new_labels >= 0) & (new_labels != labels[faces])
        faces, new_labels = faces[possible], new_labels[possible]
        new_costs = costs(faces, new_labels)
        won = np.flatnonzero(new_costs < least[faces])
        won = won[np.argsort(-new_costs[won])]  # of several costs for one face, the lowest is written last
        moved = faces[won]
        labels[moved], least[moved] = new_labels[won], new_costs[won]
        if not len(moved):
            break


def _simplest(
    mesh: LinkedMesh, surface: Primitive, faces: np.ndarray, adjacent: list[Primitive], band_mm: float
) -> Primitive:
    """The simplest kind that fits the region about as well as any does, refitted to its vertices."""
    points, normals = sample_vertices(mesh, faces)
    inner = interior(surface, points, adjacent, CLEARANCE * band_mm)
    if has_interior := inner.sum() >= max(FEWEST_INTERIOR, len(inner) / LEAST_INTERIOR_RATIO):
        points, normals = points[inner], normals[inner]
    fits = [fit(kind, points, normals) for kind in KINDS if len(points) >= fewest_vertices(kind)]
    tried = [one for one in fits if one and is_plausible(one, points)] + [surface]
    errors = np.array([np.abs(one.distances(points)).mean() for one in tried])
    by_chance = CHANCE_VERTICES / len(points)
    surface = tried[np.argmax(errors <= max((LEAST_GAIN + by_chance) * errors.min(), NEGLIGIBLE * band_mm))]
    vertices = np.unique(mesh.faces[faces])
    points = mesh.vertices_mm[vertices[:: -(-len(vertices) // MOST_FITTED)]]
    points = points[interior(surface, points, adjacent, CLEARANCE * band_mm)] if has_interior else points
    return robust_refit(surface, points, noise_mm=max(rms_mm(surface, points), NEGLIGIBLE * band_mm), rounds=2).model


def tiled_share(grower: Grower, surfaces: list[Primitive], labels: np.ndarray, band_mm: float) -> float:
    """The share of the area in regions that only approximate a smooth shape.

    Those miss their surface by more than the noise, and mostly end on no edge; or they are tori among tori, a few of
    which follow almost any shape.
    """
    mesh, tiled_mm2 = grower.mesh, 0.0
    border = (mesh.neighbours < 0) | (labels[mesh.neighbours] != labels[:, None])
    smooth = border & (grower.links >= 0)
    beyond = np.where(border & (mesh.neighbours >= 0), labels[mesh.neighbours], -1)
    to_torus = np.array([*(isinstance(surface, Torus) for surface in surfaces), False])[beyond]
    for surface, faces in zip(surfaces, members(labels, len(surfaces)), strict=True):
        misses = robust_scale(surface.distances(sample_vertices(mesh, faces)[0])) > MOST_SCATTER * band_mm
        among_tori = isinstance(surface, Torus) and to_torus[faces].sum() > (beyond[faces] >= 0).sum() / 2
        if among_tori or (misses and smooth[faces].sum() > border[faces].sum() / 2):
            tiled_mm2 += mesh.areas[faces].sum()
    return float(tiled_mm2 / (mesh.areas.sum() + 1e-300))
