"""Check a boundary model against its points, both ways."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from modelling.layers.slicing import members
from modelling.primitives.shapes import Primitive
from modelling.quadrics.layering import Layering
from modelling.quadrics.model import Boundary
from modelling.quadrics.noise import subsample
from modelling.quadrics.partition import FAR_SIGMAS
from modelling.quadrics.recognition import Recognition
from modelling.support import GAP, in_patches, spacings_mm

PROBES = 40_000  # places on the faces
MOST_CHECKED = 100_000  # points
LINE_GAP = 8  # times the lower quartile of the probes' distances to the points: the gap between scan lines
WIDEST_LINE_GAP = 0.05  # of the part's size: a wider gap is a hole in the scan
PROBE_SPACINGS = 2  # a point on a face has a probe within so many of their spacings
LOWEST_PERCENTILE = 1  # of the points' heights: the camera sees nothing lower of a part on a table

Indices = tuple[np.ndarray, np.ndarray]  # of one surface: into the probes, and into the points


@dataclass(frozen=True, eq=False)
class Check:
    """Where the faces lack points, and where the points lack faces."""

    probes_mm: np.ndarray  # (P, 3) evenly over the faces
    inferred: np.ndarray  # (P,) on a plane that was inferred
    unseen: np.ndarray  # (P,) where there should be a point nearby, and is none
    points_mm: np.ndarray  # (N, 3)
    unfitted: np.ndarray  # (N,) in patches that are far from every surface
    cut_off: np.ndarray  # (N,) in patches that lie on a surface, but beyond its faces
    on_table: bool

    @property
    def far(self) -> np.ndarray:
        return self.unfitted | self.cut_off


def unfitted(found: Recognition, points_mm: np.ndarray) -> np.ndarray:
    """A mask of the points that lie in patches far from every surface, however far that is extended."""
    far = np.ones(len(points_mm), bool)
    for surface in found.surfaces:
        far[far] = np.abs(surface.distances(points_mm[far])) > FAR_SIGMAS * found.noise_mm
    return in_patches(points_mm, far)


def check(boundary: Boundary, surfaces: list[Primitive], found: Recognition, *, on_table: bool) -> Check:
    """`surfaces` are those found, and then the inferred ones.

    Points are not missed where they cannot be: between layers, or below the lowest ones of a part `on_table`.
    """
    points_mm, far_mm = subsample(found.points_mm, MOST_CHECKED), FAR_SIGMAS * found.noise_mm
    probes_mm, owners = _probes(boundary, surfaces)
    faces = [  # only points near the surface count, and not those behind a thin wall
        (own, np.flatnonzero(np.abs(surface.distances(points_mm)) <= far_mm))
        for surface, own in zip(surfaces, members(owners, len(surfaces)), strict=True)
    ]
    gaps_mm, allowed_mm = _gaps_mm(probes_mm, points_mm, faces)
    inferred = owners >= len(found.surfaces)
    if found.layering:
        unseen = ~inferred & (gaps_mm > allowed_mm + _between_layers_mm(probes_mm, owners, surfaces, found.layering))
    else:
        unseen = gaps_mm > allowed_mm
    if on_table and inferred.any():
        unseen &= (probes_mm[:, 2] > np.percentile(points_mm[:, 2], LOWEST_PERCENTILE)) | (probes_mm[:, 2] < -far_mm)
    on_faces = _on_faces(probes_mm, points_mm, faces, far_mm + PROBE_SPACINGS * np.sqrt(boundary.area_mm2 / PROBES))
    off_surfaces = unfitted(found, points_mm)
    cut_off = in_patches(points_mm, ~on_faces) & ~off_surfaces
    return Check(probes_mm, inferred, unseen, points_mm, off_surfaces, cut_off, on_table)


def _gaps_mm(probes_mm: np.ndarray, points_mm: np.ndarray, faces: list[Indices]) -> tuple[np.ndarray, np.ndarray]:
    """Each probe's distance to the nearest point of its surface, and how far the points' spacing allows that to be."""
    spacing_mm, gaps_mm, allowed_mm = spacings_mm(points_mm), np.full(PROBES, np.inf), np.zeros(PROBES)
    for probes, points in faces:
        if len(points) and len(probes):
            gaps_mm[probes], nearest = KDTree(points_mm[points]).query(probes_mm[probes])
            allowed_mm[probes] = GAP * spacing_mm[points[nearest]]
    line_gap_mm = LINE_GAP * np.quantile(gaps_mm, 0.25, method="lower")
    return gaps_mm, np.maximum(allowed_mm, min(line_gap_mm, WIDEST_LINE_GAP * np.ptp(probes_mm, axis=0).max()))


def _between_layers_mm(
    probes_mm: np.ndarray, owners: np.ndarray, surfaces: list[Primitive], layering: Layering
) -> np.ndarray:
    """At each probe, how far apart the layers cut its face. The flatter that lies, the further."""
    sines = np.zeros(PROBES)
    for surface, own in zip(surfaces, members(owners, len(surfaces)), strict=True):
        sines[own] = np.linalg.norm(np.cross(surface.normals(probes_mm[own]), layering.normal), axis=1)
    return layering.gap_mm / np.maximum(sines, 1e-9)


def _on_faces(probes_mm: np.ndarray, points_mm: np.ndarray, faces: list[Indices], within_mm: float) -> np.ndarray:
    """A mask of the points that have a probe of their surface nearby."""
    on_faces = np.zeros(len(points_mm), bool)
    for probes, points in faces:
        if len(points) and len(probes):
            distances_mm = KDTree(probes_mm[probes]).query(points_mm[points], distance_upper_bound=within_mm)[0]
            on_faces[points] |= np.isfinite(distances_mm)
    return on_faces


def _probes(boundary: Boundary, surfaces: list[Primitive]) -> tuple[np.ndarray, np.ndarray]:
    """Places on the exact faces, and the surface of each."""
    corners = np.concatenate([face.triangles_mm for face in boundary.faces])
    areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
    random = np.random.default_rng(0)
    picked = random.choice(len(areas), PROBES, p=areas / areas.sum())
    owners = np.concatenate([np.full(len(face.triangles_mm), face.surface) for face in boundary.faces])[picked]
    probes = np.einsum("ni,nij->nj", random.dirichlet(np.ones(3), PROBES), corners[picked])
    for surface, own in zip(surfaces, members(owners, len(surfaces)), strict=True):
        probes[own] = surface.project(probes[own])
    return probes, owners
