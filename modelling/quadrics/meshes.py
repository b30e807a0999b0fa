"""Find the surfaces of a triangle mesh."""

from dataclasses import replace

import numpy as np
import trimesh

from modelling.layers.slicing import members
from modelling.primitives.shapes import Primitive
from modelling.quadrics.noise import subsample
from modelling.quadrics.partition import BAND_SIGMAS
from modelling.quadrics.recognition import MOST_SEARCHED, Recognition, search
from modelling.quadrics.selection import MOST_TESTED, leaves_only_noise

FINE_SHARE = 0.025  # of a mesh's size. If its sides are shorter, its vertices alone show every face
MOST_COARSE = 0.02  # of a fine mesh's area may be in facets with a longer side
SMOOTH_RAD = np.radians(25)  # facets that meet at less than this stand for one curved face
COPLANAR_RAD = 1e-4  # and at less than this, for a plane
LEAST_COSINE = 0.9  # of a facet's normal with its surface's. A cap's corners lie on a cylinder too
SAG_QUANTILE = 0.99  # by area: nearly the largest sag, but not a sliver's


def recognise_mesh(vertices_mm: np.ndarray, triangles: np.ndarray, *, noise_mm: float | None = None) -> Recognition:
    """A coarse mesh is searched by samples of its facets, but fitted to its vertices: only they are on a curve."""
    mesh = trimesh.Trimesh(vertices_mm, triangles, process=False)
    longest_mm = np.linalg.norm(mesh.triangles - np.roll(mesh.triangles, 1, axis=1), axis=2).max(axis=1)
    if mesh.area_faces[longest_mm > FINE_SHARE * mesh.scale].sum() <= MOST_COARSE * mesh.area:
        found = search(subsample(vertices_mm, MOST_SEARCHED), None, noise_mm=noise_mm)
        found = replace(found, points_mm=vertices_mm, labels=found.label(vertices_mm))
        return found.refitted(found.inliers_mm)
    samples, sampled = trimesh.sample.sample_surface(mesh, MOST_SEARCHED, seed=0)
    found = search(np.asarray(samples), None, noise_mm=noise_mm, least_noise_mm=_sag_mm(mesh) / 2)
    inliers_mm = []
    for surface, indices in zip(found.surfaces, members(found.labels, len(found.surfaces)), strict=True):
        facets_mm = vertices_mm[triangles[np.unique(sampled[indices])]]
        vertices = _vertices_on(surface, facets_mm, BAND_SIGMAS * found.noise_mm)
        inliers_mm.append(vertices if len(vertices) > surface.dof else found.points_mm[indices])
    return _without_sag(found.refitted(inliers_mm), inliers_mm)


def _vertices_on(surface: Primitive, facets_mm: np.ndarray, band_mm: float) -> np.ndarray:
    """The distinct corners of those (T, 3, 3) facets that lie along the surface."""
    in_band = np.abs(surface.distances(facets_mm.reshape(-1, 3))).reshape(-1, 3) <= band_mm
    normals = np.cross(facets_mm[:, 1] - facets_mm[:, 0], facets_mm[:, 2] - facets_mm[:, 0])
    products = np.abs((normals * surface.normals(facets_mm.mean(axis=1))).sum(axis=1))
    aligned = products > LEAST_COSINE * np.linalg.norm(normals, axis=1)
    return np.unique(facets_mm[in_band.all(axis=1) & aligned].reshape(-1, 3), axis=0)


def _without_sag(found: Recognition, vertices_mm: list[np.ndarray]) -> Recognition:
    """With the samples projected onto each surface that fits its vertices, so that sag counts as no form error."""
    points_mm = found.points_mm.copy()
    for label, (surface, vertices) in enumerate(zip(found.surfaces, vertices_mm, strict=True)):
        if leaves_only_noise(surface, subsample(vertices, MOST_TESTED), found.noise_mm):
            points_mm[found.labels == label] = surface.project(points_mm[found.labels == label])
    return replace(found, points_mm=points_mm)


def _sag_mm(mesh: trimesh.Trimesh) -> float:
    """How far the facets of curved faces lie inside them: an eighth of the width times the angle between neighbours."""
    angles = mesh.face_adjacency_angles
    curved = (angles > COPLANAR_RAD) & (angles < SMOOTH_RAD)
    if not curved.any():
        return 0.0
    shared_mm = np.linalg.norm(np.subtract(*mesh.vertices[mesh.face_adjacency_edges[curved].T]), axis=1)
    areas = mesh.area_faces[mesh.face_adjacency[curved]].min(axis=1)
    sags = 2 * areas / (shared_mm + 1e-12) * angles[curved] / 8
    return float(np.quantile(sags, SAG_QUANTILE, weights=areas + 1e-12, method="inverted_cdf"))
