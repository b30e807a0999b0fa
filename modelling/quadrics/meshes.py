"""Find the surfaces of a triangle mesh."""

from dataclasses import replace

import numpy as np
import trimesh

from modelling.layers.slicing import members
from modelling.quadrics.growing import BAND_SIGMAS
from modelling.quadrics.naming import leaves_only_noise
from modelling.quadrics.recognition import MOST_SEARCHED, Recognition, search
from modelling.quadrics.survey import thinned

FINE_SHARE = 0.025  # of a mesh's size. If its sides are shorter, its vertices alone show every face
SMOOTH = np.radians(25)  # facets that meet at less than this stand for one curved face


def recognise_mesh(vertices_mm: np.ndarray, triangles: np.ndarray, *, noise_mm: float | None = None) -> Recognition:
    """A coarse mesh is searched by samples of its facets, but fitted to its vertices: only they are on a curve."""
    mesh = trimesh.Trimesh(vertices_mm, triangles, process=False)
    longest_mm = np.linalg.norm(mesh.triangles - np.roll(mesh.triangles, 1, axis=1), axis=2).max(axis=1)
    if mesh.area_faces[longest_mm > FINE_SHARE * mesh.scale].sum() <= 0.02 * mesh.area:
        found = search(thinned(vertices_mm, MOST_SEARCHED), None, noise_mm=noise_mm)
        found = replace(found, points_mm=vertices_mm, labels=found.label(vertices_mm))
        return found.refitted(found.held_mm)
    samples, sampled = trimesh.sample.sample_surface(mesh, MOST_SEARCHED, seed=0)
    found = search(np.asarray(samples), None, noise_mm=noise_mm, least_noise_mm=_sag_mm(mesh) / 2)
    held = []
    for surface, indices in zip(found.surfaces, members(found.labels, len(found.surfaces)), strict=True):
        corners = vertices_mm[triangles[np.unique(sampled[indices])]]
        on = np.abs(surface.distances(corners.reshape(-1, 3))).reshape(-1, 3) <= BAND_SIGMAS * found.noise_mm
        facets = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
        along = np.abs((facets * surface.normals(corners.mean(axis=1))).sum(axis=1)) > 0.9 * np.linalg.norm(
            facets, axis=1
        )
        points = np.unique(corners[on.all(axis=1) & along].reshape(-1, 3), axis=0)
        held.append(points if len(points) > surface.freedoms else found.points_mm[indices])
    found, points_mm = found.refitted(held), found.points_mm.copy()
    for label, (surface, points) in enumerate(zip(found.surfaces, held, strict=True)):
        if leaves_only_noise(surface, thinned(points, 2000), found.noise_mm):  # so the facets' sag is no error of form
            points_mm[found.labels == label] = surface.project(points_mm[found.labels == label])
    return replace(found, points_mm=points_mm)


def _sag_mm(mesh: trimesh.Trimesh) -> float:
    """How far the facets of curved faces lie inside them: an eighth of the width times the angle between neighbours."""
    angles = mesh.face_adjacency_angles
    curved = (angles > 1e-4) & (angles < SMOOTH)
    if not curved.any():
        return 0.0
    shared_mm = np.linalg.norm(np.subtract(*mesh.vertices[mesh.face_adjacency_edges[curved].T]), axis=1)
    areas = mesh.area_faces[mesh.face_adjacency[curved]].min(axis=1)
    sags = 2 * areas / (shared_mm + 1e-12) * angles[curved] / 8
    return float(np.quantile(sags, 0.99, weights=areas + 1e-12, method="inverted_cdf"))
