"""Intersect the surfaces into a boundary model (Wang et al., section 3). This needs the `cad` extra.

The surfaces are extended and cut into pieces, some pieces are chosen, and those are sewn together.
"""

import numpy as np
from netgen import occ
from scipy.sparse.csgraph import connected_components

from modelling.errors import FitError
from modelling.layers.slicing import members
from modelling.primitives.shapes import Plane, Primitive
from modelling.quadrics.face_choice import choose_faces
from modelling.quadrics.inferred import InferredPlane
from modelling.quadrics.layering import Layering
from modelling.quadrics.model import Boundary, Bounding, Face
from modelling.quadrics.noise import subsample
from modelling.quadrics.partition import BAND_SIGMAS
from modelling.quadrics.pieces import cut, extended_sheets, owners_of
from modelling.quadrics.recognition import Recognition
from modelling.quadrics.sheets import Shape, real_edges, triangles_mm
from modelling.quadrics.winged import winged_edges

# Of the part's size: how far surfaces extend.
MARGINS = {Bounding.NEAR: 0.06, Bounding.FAR: 0.17, Bounding.LOOSE: 0.07, Bounding.BARE: 0.08}
LEAST_MARGIN_GAPS = 3  # times the gap between points or layers, so that sheets still meet in a sparse cloud
LEAST_SINE = 0.1  # of a plane's slope to the layers: it bounds the overhang of a nearly level one
LEVEL_SINE = 1e-6  # a plane that slopes less is parallel to the layers
VOTERS = 400  # points of a surface that show where its faces are
EXTENT_POINTS = 1600  # points of a surface that show how far it reaches
LEAST_CLEAR = 0.2  # of a surface's points. If fewer are clear of the other surfaces, all of them vote
SEWING_MM = 1e-6  # the pieces were cut together, so their edges agree but for rounding
AREA_TOLERANCE = 2e-3  # relative. A larger change in sewing is a lost face


def build_boundary(found: Recognition, inferred: list[InferredPlane], attempt: Bounding) -> tuple[Shape, Boundary]:
    """OpenCascade's shape, and its description. Raises `FitError` if this attempt fails."""
    closed = attempt.closed
    inferred = inferred if closed and attempt is not Bounding.BARE else []
    surfaces = [*found.surfaces, *(guess.plane for guess in inferred)]
    voters = [_voters(found, label) for label in range(len(found.surfaces))]
    margins_mm = _margins_mm(surfaces, np.vstack(voters), found, attempt)
    extents = [subsample(points, EXTENT_POINTS) for points in found.inliers_mm] + [guess.rim_mm for guess in inferred]
    try:
        sheets, edges = extended_sheets(surfaces, extents, margins_mm, BAND_SIGMAS * found.noise_mm, closed=closed)
        pieces = cut(surfaces, sheets, edges, apart=attempt is Bounding.APART)
        chosen = [pieces.shapes[number] for number in choose_faces(pieces, voters, found, closed=closed)]
        shape = _sewn(chosen, closed=closed)
        boundary = _described(shape, surfaces, closed=closed)
    except (occ.OCCException, RuntimeError) as error:
        raise FitError(f"The surfaces could not be joined: {error}") from None
    if not np.isclose(boundary.area_mm2, sum(abs(piece.mass) for piece in chosen), rtol=AREA_TOLERANCE):
        raise FitError("A face was lost in joining the surfaces.")
    return shape, boundary


def _margins_mm(surfaces: list[Primitive], points_mm: np.ndarray, found: Recognition, attempt: Bounding) -> list[float]:
    """How far each surface extends past its points."""
    gap_mm = max(found.spacing_mm, found.layering.gap_mm if found.layering else 0)
    if not attempt.closed:
        return [gap_mm] * len(surfaces)
    size_mm = float(np.linalg.norm(np.ptp(points_mm, axis=0)))
    margin_mm = max(MARGINS[attempt] * size_mm, LEAST_MARGIN_GAPS * gap_mm)
    return [margin_mm + _overhang_mm(surface, found.layering) for surface in surfaces]


def _overhang_mm(surface: Primitive, layering: Layering | None) -> float:
    """How far a sloping plane runs on from one layer to the next."""
    if not (layering and isinstance(surface, Plane)):
        return 0.0
    sine = float(np.linalg.norm(np.cross(surface.axis, layering.normal)))
    return layering.gap_mm * (1 / max(sine, LEAST_SINE) - 1) if sine > LEVEL_SINE else 0.0


def _voters(found: Recognition, label: int) -> np.ndarray:
    """Some of a surface's points, which no other surface could claim."""
    points = subsample(found.inliers_mm[label], 2 * VOTERS)
    clear = np.ones(len(points), bool)
    for other in (*found.surfaces[:label], *found.surfaces[label + 1 :]):
        clear &= np.abs(other.distances(points)) > BAND_SIGMAS * found.noise_mm
    return subsample(points[clear] if clear.mean() > LEAST_CLEAR else points, VOTERS)


def _sewn(pieces: list[Shape], *, closed: bool) -> Shape:
    """A solid if `closed`, and else a shell. Adjacent pieces of one surface become one."""
    shape = occ.Sew(pieces, SEWING_MM) if len(pieces) > 1 or closed else pieces[0]
    if closed:
        sewn = {face for shell in shape.shells for face in shell.faces}  # a whole sphere stays a face
        solids = [occ.Solid(shell) for shell in [*shape.shells, *(face for face in shape.faces if face not in sewn)]]
        shape, *others = sorted((one if one.mass > 0 else one.Reversed() for one in solids), key=lambda one: -one.mass)
        for other in others:  # a hollow, or another body
            shape = shape - other if (shape * other).solids else shape + other
    return shape.UnifySameDomain(concatBSplines=False)


def _described(shape: Shape, surfaces: list[Primitive], *, closed: bool) -> Boundary:
    """A face is a connected set of pieces on one surface."""
    pieces = list(shape.faces)
    meshes = [triangles_mm(piece) for piece in pieces]
    if not all(map(len, meshes)):
        raise FitError("a face cannot be tessellated.")
    owners = owners_of(pieces, surfaces)
    borders = [set(real_edges(piece)) for piece in pieces]
    joined = (owners[:, None] == owners) & np.array(
        [[not one.isdisjoint(other) for other in borders] for one in borders]
    )
    count, numbers = connected_components(joined)
    groups = sorted(members(numbers, count), key=lambda group: owners[group[0]])
    faces = [
        Face(int(owners[group[0]]), sum(pieces[k].mass for k in group), np.concatenate([meshes[k] for k in group]))
        for group in groups
    ]
    vertices, edges = winged_edges([[pieces[k] for k in group] for group in groups], [f.triangles_mm for f in faces])
    if closed and (any(len(edge.faces) < 2 for edge in edges) or not shape.mass > 0):
        raise FitError("they came apart.")
    return Boundary(faces, vertices, edges, shape.mass if closed else None)
