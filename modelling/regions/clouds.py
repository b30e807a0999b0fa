"""From a cloud to a mesh, and from that mesh's regions back to the points."""

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree
from scipy.spatial import cKDTree

from modelling.errors import FitError
from modelling.layers.slicing import members
from modelling.neighbourhoods import tangent_frames
from modelling.primitives.fitting import robust_refit
from modelling.primitives.shapes import Primitive
from modelling.regions.mesh import LinkedMesh
from modelling.regions.refinement import FREE_FORM_REACH
from modelling.regions.segmentation import Segmentation
from modelling.registration.samples import cell_for

VERTICES = 10_000  # about; more only slow the segmentation down
NEIGHBOURS = 14  # of a vertex, itself included: about twice the six of its Delaunay triangles
FEWEST_POINTS = 4 * NEIGHBOURS
LABEL_SIDES = 3  # in sizes of a triangle: a point this near a region's vertices may belong to it


def triangulate(points_mm: np.ndarray) -> LinkedMesh:
    """A mesh on an even choice of the points. Each proposes its Delaunay triangles in its own tangent plane.

    Those with the most votes are laid first, and no edge is used twice the same way. Small holes may stay.
    """
    if len(points_mm) < FEWEST_POINTS:
        raise FitError(f"A mesh needs {FEWEST_POINTS} points, and there are {len(points_mm)}.")
    vertices = _even_choice(points_mm)
    frames, neighbours = tangent_frames(vertices, vertices, count=NEIGHBOURS)
    signs = _orientation(np.cross(frames[:, 0], frames[:, 1]), neighbours, vertices)
    flat = (vertices[neighbours[:, 1:]] - vertices[:, None]) @ frames[:, :2].mT
    centres, first, second = _delaunay_fans(flat[..., 0], flat[..., 1] * signs[:, None])
    proposed = np.c_[centres, neighbours[centres, first + 1], neighbours[centres, second + 1]]
    faces = _by_votes(proposed, len(vertices))
    if not faces:
        raise FitError("The points form no surface.")
    return LinkedMesh(vertices, np.array(faces))


def _by_votes(proposed: np.ndarray, vertices: int) -> list[tuple[int, int, int]]:
    """Of (T, 3) proposals, the distinct triangles that use no directed edge of one that was proposed more often."""
    proposed = np.take_along_axis(proposed, (proposed.argmin(axis=1)[:, None] + np.arange(3)) % 3, axis=1)
    _, once, votes = np.unique(proposed @ vertices ** np.arange(3), return_index=True, return_counts=True)
    used: set[tuple[int, int]] = set()
    faces = []
    for a, b, c in proposed[once[np.argsort(-votes, kind="stable")]].tolist():
        if used.isdisjoint(edges := ((a, b), (b, c), (c, a))):
            used.update(edges)
            faces.append((a, b, c))
    return faces


def label_points(points_mm: np.ndarray, mesh: LinkedMesh, found: Segmentation) -> tuple[list[Primitive], np.ndarray]:
    """The surfaces, refitted to all the points; and for each point the nearest of those around it, or -1."""
    labelled = np.flatnonzero(found.labels >= 0)
    labels, least = np.full(len(points_mm), -1), np.full(len(points_mm), FREE_FORM_REACH * found.tolerance_mm)
    reach_mm = LABEL_SIDES * np.sqrt(np.median(mesh.areas))
    for label, faces in enumerate(members(found.labels[labelled], len(found.surfaces))):
        distances = np.abs(found.surfaces[label].distances(points_mm))
        near = np.flatnonzero(distances < least)
        tree = cKDTree(mesh.vertices_mm[np.unique(mesh.faces[labelled[faces]])])
        near = near[np.isfinite(tree.query(points_mm[near], distance_upper_bound=reach_mm)[0])]
        labels[near], least[near] = label, distances[near]
    groups = members(labels, len(found.surfaces))
    return [
        robust_refit(surface, points_mm[group], rounds=2).model if len(group) > surface.dof else surface
        for surface, group in zip(found.surfaces, groups, strict=True)
    ], labels


def _even_choice(points_mm: np.ndarray) -> np.ndarray:
    """One point from each cube. Cubes large enough to hold several also even out the close points of a scan line."""
    shuffled = np.random.default_rng(0).permutation(points_mm)
    cubes = np.floor((shuffled - shuffled.min(axis=0)) / cell_for(shuffled, min(VERTICES, len(shuffled) / 2)))
    return shuffled[np.unique(cubes.astype(np.int64) @ [1, 2**21, 2**42], return_index=True)[1]]


def _orientation(normals: np.ndarray, neighbours: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
    """Signs that make neighbouring normals agree, passed on along the flattest links, and outwards on the whole."""
    count, per_point = neighbours.shape
    costs = 2 - np.abs(np.einsum("ni,nki->nk", normals, normals[neighbours]))
    tree = minimum_spanning_tree(csr_array((costs.ravel(), neighbours.ravel(), np.arange(count + 1) * per_point)))
    signs = np.ones(count)
    for root in np.unique(connected_components(tree, directed=False)[1], return_index=True)[1]:
        order, parents = breadth_first_order(tree, root, directed=False)
        agree = np.sum(normals[order[1:]] * normals[parents[order[1:]]], axis=1) >= 0
        for point, same in zip(order[1:], agree, strict=True):
            signs[point] = signs[parents[point]] if same else -signs[parents[point]]
    return signs * np.copysign(1, signs @ np.sum(normals * (points_mm - points_mm.mean(axis=0)), axis=1))


def _delaunay_fans(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For (N, k) neighbours in the plane: the point and two neighbours of each anticlockwise Delaunay triangle at it.

    The circles through the origin and neighbour a have their centres on a line. Neighbour b is met at `places[a, b]`.
    """
    crosses = x[:, :, None] * y[:, None] - y[:, :, None] * x[:, None]
    powers = (x * x + y * y)[:, None] - x[:, :, None] * x[:, None] - y[:, :, None] * y[:, None]
    places = powers / np.where(crosses == 0, 1, crosses)
    left, right = np.where(crosses > 0, places, np.inf), np.where(crosses < 0, places, -np.inf)
    nearest = left.min(axis=2)
    reach = (x * x + y * y) * (1 + np.minimum(np.abs(nearest), 1e6) ** 2) / 4  # the circle's radius, squared
    points, first = np.nonzero((nearest >= right.max(axis=2)) & (reach < (x * x + y * y).max(axis=1, keepdims=True)))
    return points, first, left.argmin(axis=2)[points, first]
