"""Intersect the surfaces into a boundary model (Wang et al., section 3). This needs the `cad` extra.

The surfaces cut each other into pieces. An integer programme keeps those that hold the most points in the least
area, such that two meet at every edge.
"""

from dataclasses import dataclass

import numpy as np
from netgen import occ
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array, eye_array, hstack
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from modelling.errors import FitError
from modelling.layers.slicing import members
from modelling.primitives.shapes import Cone, Cylinder, Primitive
from modelling.quadrics.growing import BAND_SIGMAS
from modelling.quadrics.inferred import InferredPlane
from modelling.quadrics.recognition import Recognition
from modelling.quadrics.sheets import Shape, real_edges, sheets, triangles_mm
from modelling.quadrics.survey import thinned
from modelling.quadrics.winged import Edge, winged_edges

MARGINS = (0.06, 0.17)  # of the part's size: how far the surfaces are extended to meet, at first and then at most
VOTERS = 400  # points of a surface that show where its faces are
LEAST_HELD = 0.7  # of every surface's points lie on a solid that is believed
# The cost of area, where a piece's points gain about 1: of any piece, of an inferred one, of one that scanning missed.
PLAIN, INFERRED, MISSED = 0.002, 0.008, 0.04


@dataclass(frozen=True, eq=False)
class Face:
    surface: int  # among the recognised surfaces, followed by the inferred planes
    area_mm2: float
    triangles_mm: np.ndarray  # (T, 3, 3), coarse


@dataclass(frozen=True, eq=False)
class Boundary:
    shape: Shape
    faces: list[Face]
    vertices_mm: np.ndarray
    edges: list[Edge]
    volume_mm3: float | None  # None if the faces do not close

    def label(self, points_mm: np.ndarray, surfaces: np.ndarray) -> np.ndarray:
        """Each point's face, given its surface, which may have several. -1 stays."""
        labels, owners = np.full(len(points_mm), -1), np.array([face.surface for face in self.faces])
        for surface, held in enumerate(members(surfaces, owners.max() + 1)):
            if len(own := np.flatnonzero(owners == surface)):
                meshes = [self.faces[number].triangles_mm for number in own]
                for chunk in np.array_split(held, len(held) // 5000 + 1):
                    labels[chunk] = own[containing(meshes, points_mm[chunk])]
        return labels

    def seen_share(self, found: Recognition) -> float:
        """Of the area of the faces that are not inferred: what has points near it."""
        corners = np.concatenate([face.triangles_mm for face in self.faces if face.surface < len(found.surfaces)])
        areas = np.linalg.norm(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]), axis=1)
        random = np.random.default_rng(0)
        chosen = corners[random.choice(len(areas), 2000, p=areas / areas.sum())]
        probes = (random.dirichlet(np.ones(3), len(chosen))[:, None] @ chosen)[:, 0]
        reach_mm = max(4 * found.spacing_mm, 0.04 * float(np.ptp(probes, axis=0).max()))
        return float(np.mean(KDTree(thinned(found.points_mm, 60_000)).query(probes)[0] <= reach_mm))


def build_boundary(found: Recognition, inferred: list[InferredPlane]) -> Boundary:
    """A solid if the faces close; else the faces, ending where their points end."""
    surfaces = [*found.surfaces, *(each.plane for each in inferred)]
    held = found.held_mm
    clear = [_clear_of_others(points, label, found) for label, points in enumerate(held)]
    size_mm = float(np.linalg.norm(np.ptp(np.vstack(clear), axis=0)))
    gap_mm = max(found.spacing_mm, found.layering.gap_mm if found.layering else 0)
    extents = [*clear, *(each.rim_mm for each in inferred)]
    attempts = [*((max(share * size_mm, 3 * gap_mm), True) for share in MARGINS), (gap_mm, False)]
    for margin_mm, closed in attempts:
        try:
            pieces, owners, meshes = _cut(surfaces, extents, margin_mm)
            kept = _choose(pieces, owners, meshes, clear, list(map(len, held)), found, closed=closed)
            if kept is not None:
                return _assemble([pieces[number] for number in kept], surfaces, closed=closed)
        except (occ.OCCException, RuntimeError) as e:
            print("DEBUG", repr(e))
            continue
    raise FitError("OpenCascade could not intersect the surfaces.")


def containing(triangles: list[np.ndarray], points_mm: np.ndarray) -> np.ndarray:
    """For each point, the number of the (T, 3, 3) mesh that it lies on, or nearest to."""
    if len(triangles) == 1:
        return np.zeros(len(points_mm), int)
    corners = np.concatenate(triangles)
    sides = np.roll(corners, -1, axis=1) - corners
    normals = np.cross(sides[:, 0], sides[:, 1])
    walls = np.concatenate([np.cross(sides, normals[:, None]), normals[:, None], -normals[:, None]], axis=1)
    lengths = np.linalg.norm(walls, axis=2, keepdims=True)
    walls /= lengths + 1e-30
    offsets = (walls * corners[:, [0, 1, 2, 0, 0]]).sum(axis=2) - 1e9 * (lengths[..., 0] < 1e-12)
    outside = np.full((len(corners), len(points_mm)), -np.inf)
    for wall in range(5):
        beyond = walls[:, wall] @ points_mm.T - offsets[:, wall, None]
        np.maximum(outside, beyond if wall < 3 else beyond / 10, out=outside)  # a coarse triangle sags
    return np.repeat(np.arange(len(triangles)), list(map(len, triangles)))[outside.argmin(axis=0)]


def _clear_of_others(points_mm: np.ndarray, label: int, found: Recognition) -> np.ndarray:
    """Some of a surface's points, which no other surface could claim."""
    points = thinned(points_mm, 2 * VOTERS)
    clear = np.ones(len(points), bool)
    for other in (*found.surfaces[:label], *found.surfaces[label + 1 :]):
        clear &= np.abs(other.distances(points)) > BAND_SIGMAS * found.noise_mm
    return thinned(points[clear] if clear.mean() > 0.2 else points, VOTERS)


def _cut(
    surfaces: list[Primitive], extents: list[np.ndarray], margin_mm: float
) -> tuple[list[Shape], np.ndarray, list[np.ndarray]]:
    """The pieces, the surface of each, and their triangles."""
    whole = [
        sheet
        for surface, points in zip(surfaces, extents, strict=True)
        for sheet in sheets(surface, points, margin_mm, pole=_pole(surface, surfaces, points))
    ]
    pieces = list(dict.fromkeys(occ.Glue(whole).faces)) if len(whole) > 1 else whole
    meshed = [(piece, mesh) for piece in pieces if len(mesh := triangles_mm(piece))]
    pieces = [piece for piece, _ in meshed]
    return pieces, _owners(pieces, surfaces), [mesh for _, mesh in meshed]


def _pole(surface: Primitive, surfaces: list[Primitive], points_mm: np.ndarray) -> np.ndarray:
    """For a sphere: the axis of a coaxial neighbour, else towards its points."""
    for other in surfaces:
        if isinstance(other, Cylinder | Cone) and np.hypot(*other.local(surface.origin_mm[None])[:2, 0]) < 1e-6:
            return other.axis
    return points_mm.mean(axis=0) - surface.origin_mm + 1e-6


def _owners(pieces: list[Shape], surfaces: list[Primitive]) -> np.ndarray:
    probes = np.array([tuple(piece.surf.Value(u, v)) for piece in pieces for u, v in ((0.2, 0.3), (0.5, 0.9), (0.9, 0.1))])
    return np.argmin([np.abs(surface.distances(probes)).reshape(-1, 3).sum(axis=1) for surface in surfaces], axis=0)


def _choose(
    pieces: list[Shape],
    owners: np.ndarray,
    meshes: list[np.ndarray],
    voters: list[np.ndarray],
    counts: list[int],
    found: Recognition,
    *,
    closed: bool,
) -> np.ndarray | None:
    """The numbers of the pieces to keep, or None if they must close and cannot."""
    votes, areas = np.zeros(len(pieces)), np.array([abs(piece.mass) for piece in pieces])
    for label, points in enumerate(voters):
        if len(own := np.flatnonzero(owners == label)):
            votes[own] = np.bincount(containing([meshes[k] for k in own], points), minlength=len(own)) / len(points)
    gains = votes * np.append(counts, 0)[np.minimum(owners, len(counts))]
    density = gains.sum() / areas[votes > 0].sum()
    costs = np.where(owners < len(counts), PLAIN, INFERRED)
    if found.layering:
        spans = np.array([np.ptp(mesh @ found.layering.normal) for mesh in meshes])
        gap_mm = found.layering.gap_mm  # a scan may stop a little short of a tip
        costs[(votes == 0) & (spans > 1.6 * gap_mm) & (areas > (8 * gap_mm) ** 2)] = MISSED
    if not closed:
        return np.flatnonzero(votes > 0.02)
    numbers: dict[Shape, int] = {}
    uses = [(numbers.setdefault(edge, len(numbers)), k) for k, piece in enumerate(pieces) for edge in real_edges(piece)]
    meeting = coo_array((np.ones(len(uses)), tuple(np.reshape(uses, (-1, 2)).T)), shape=(len(numbers), len(pieces)))
    objective = np.append(costs * areas * density - gains, np.zeros(len(numbers)))
    two_or_none = LinearConstraint(hstack([meeting, -2 * eye_array(len(numbers))]), 0, 0)
    best = milp(objective, constraints=two_or_none, integrality=1, bounds=Bounds(0, 1), options={"mip_rel_gap": 1e-8})
    kept = np.flatnonzero(best.x[: len(pieces)] > 0.5)
    shares = np.bincount(owners[kept], votes[kept], len(counts))[: len(counts)]
    return kept if shares.min() >= LEAST_HELD else None


def _assemble(pieces: list[Shape], surfaces: list[Primitive], *, closed: bool) -> Boundary:
    shape = occ.Sew(pieces, 1e-6) if len(pieces) > 1 or closed else pieces[0]
    if closed:
        solids = [occ.Solid(shell) for shell in list(shape.shells) or [shape]]
        shape, *others = sorted((one if one.mass > 0 else one.Reversed() for one in solids), key=lambda one: -one.mass)
        for other in others:  # a hollow, or another body
            shape = shape - other if (shape * other).solids else shape + other
    shape = shape.UnifySameDomain(concatBSplines=False)
    pieces = list(shape.faces)
    meshes = [triangles_mm(piece) for piece in pieces]
    if not all(map(len, meshes)):
        raise FitError("A face cannot be tessellated.")
    owners = _owners(pieces, surfaces)
    rims = [set(real_edges(piece)) for piece in pieces]
    joined = (owners[:, None] == owners) & np.array([[not one.isdisjoint(other) for other in rims] for one in rims])
    count, numbers = connected_components(joined)
    groups = sorted(members(numbers, count), key=lambda group: owners[group[0]])
    faces = [
        Face(int(owners[group[0]]), sum(pieces[k].mass for k in group), np.concatenate([meshes[k] for k in group]))
        for group in groups
    ]
    vertices, edges = winged_edges([[pieces[k] for k in group] for group in groups], [f.triangles_mm for f in faces])
    if closed and (any(len(edge.faces) < 2 for edge in edges) or not shape.mass > 0):
        raise FitError("The faces came apart.")
    return Boundary(shape, faces, vertices, edges, shape.mass if closed else None)
