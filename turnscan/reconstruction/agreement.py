"""How well a solid agrees with the photographs themselves. The masks that led to it are not used."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cv2
import numpy as np
from scipy.spatial import cKDTree

from matching.silhouettes.outlines import CLEAR_PX, outline_offsets
from matching.stereo.texture import TEXTURE_FLOOR
from matching.views.photo import Photo, angles_between, grey_of, projected
from modelling.mesh import Mesh
from modelling.neighbourhoods import cube_numbers
from modelling.nurbs.tessellation import tessellate
from modelling.parallel import parallel_map, side_by_side
from modelling.vectors import dot, unit
from turnscan.reconstruction.body import Body
from turnscan.reconstruction.survey import Survey

# Lengths are shares of the radius of the ball of the same volume.
EDGE = 0.05  # of the mesh that stands in for a NURBS solid
CELL = 0.2  # measurements within one cube of this size are of the same skin
FEWEST_CELLS = 20  # that a photograph must measure to be judged. The median of fewer is that of stray edges
MATCHED = 0.05  # skin with a point this near was matched
REACH = 0.03  # how far from the solid's outline an edge is looked for
LEAST_REACH_PX = 4.0  # on a small object, that reach would be less than an edge's blur
RAYS, POINTS, PATCHES = 120, 6000, 300  # in each photograph, and in all: enough for a median
PATCH_STEP, PATCH_SIDE = 0.012, 9  # between a patch's samples, and how many it has each way
TEXTURED = 0.03  # the relative contrast of a patch whose texture stands well above the noise
NEIGHBOUR_DEG = 20.0  # a wider step shows a wrong depth better, but changes the light more
FAINT_PX = 0.35  # points whose usual sigma is larger are of shading and highlights, which each view puts elsewhere
GAP_QUANTILE = 0.9  # of the outline's gaps, so that a fault in a tenth of it shows
MOST_OUTSIDE = 0.002  # of the solid's pixel coordinates may lie beyond the frame, which forgives a graze


@dataclass(frozen=True, eq=False)
class Agreement:
    """Distances are shares of the solid's radius."""

    on_edges: float  # the share of the solid's outline that has a clear edge near it
    outline_gap: float  # from those edges, in the worst tenth of the outline
    matched: float  # the share of the skin in view that has a point near it
    textured: float  # the share of it that has texture
    likeness: float  # the median correlation of that texture between neighbouring views; NaN where there is none
    left_out: np.ndarray  # (V,) from each photograph's measurements to the other photographs' of the same skin
    halves: float  # between the measurements of the two halves of the turn, where they meet
    cut: np.ndarray  # (V,) whether the solid leaves each frame
    pixel: float  # of the stored photographs


class _Residuals(NamedTuple):
    """Signed distances of measurements from the solid."""

    positions_mm: np.ndarray
    gaps_mm: np.ndarray
    photo: np.ndarray  # in which each was measured


def measure_agreement(survey: Survey, body: Body) -> Agreement:
    radius_mm, photos = body.size_mm / 2, survey.photos
    mesh = tessellate(body.surface, edge_mm=EDGE * radius_mm) if body.surface else body
    in_view = np.flatnonzero(survey.shows(mesh.vertices_mm, mesh.normals))
    (edges, on_edges), points, (textured, likeness), matched = side_by_side(
        lambda: _edge_residuals(photos, mesh, radius_mm),
        lambda: _point_residuals(survey, mesh),
        lambda: _likeness(photos, mesh, in_view[:: len(in_view) // PATCHES + 1], radius_mm),
        lambda: _matched(survey, mesh.vertices_mm[in_view], radius_mm),
    )
    photo = np.r_[edges.photo, points.photo]
    cells = cube_numbers(np.r_[edges.positions_mm, points.positions_mm] / radius_mm / CELL)
    gaps = np.clip(np.r_[edges.gaps_mm, points.gaps_mm] / radius_mm, -2 * REACH, 2 * REACH)
    return Agreement(
        on_edges=on_edges,
        outline_gap=float(np.quantile(np.abs(edges.gaps_mm), GAP_QUANTILE) / radius_mm) if len(edges.photo) else 0.0,
        matched=matched,
        textured=textured,
        likeness=likeness,
        left_out=_leave_one_out(photo, cells, gaps, len(photos)),
        halves=_between_halves(photo < len(photos) / 2, cells, gaps),
        cut=np.array([_is_cut(one, mesh) for one in photos]),
        pixel=survey.stored_pixel_mm / radius_mm,
    )


def _edge_residuals(photos: Sequence[Photo], mesh: Mesh, radius_mm: float) -> tuple[_Residuals, float]:
    """From the solid's outlines to the clear edges near them; and the share of the outlines that has such an edge."""
    reach_px = max(REACH * radius_mm / photos[0].pixel_mm(mesh.vertices_mm.mean(axis=0)), LEAST_REACH_PX)
    rims, offsets_mm, sigmas_px, are_own = zip(
        *parallel_map(lambda one: outline_offsets(one, mesh, reach_px, RAYS), photos), strict=True
    )
    clear = np.concatenate(sigmas_px) < CLEAR_PX
    photo = np.repeat(np.arange(len(photos)), [*map(len, rims)])
    own = clear & np.concatenate(are_own)
    residuals = _Residuals(np.concatenate(rims)[own], np.concatenate(offsets_mm)[own], photo[own])
    return residuals, float(clear.mean()) if len(clear) else 0.0


def _point_residuals(survey: Survey, mesh: Mesh) -> _Residuals:
    """From a sample of the points to the tangent planes of their closest vertices. Faint ones judge nothing."""
    is_faint = len(survey.points) and np.median(survey.points.sigma_mm) > FAINT_PX * survey.pixel_mm
    points = survey.points[:0] if is_faint else survey.points[:: len(survey.points) // POINTS + 1]
    nearest = cKDTree(mesh.vertices_mm).query(points.positions_mm)[1]
    gaps_mm = dot(points.positions_mm - mesh.vertices_mm[nearest], mesh.normals[nearest])
    return _Residuals(points.positions_mm, gaps_mm, survey.measured_in(points))


def _sums(groups: np.ndarray, cells: np.ndarray, gaps: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """(groups, cells) the sum and the number of the gaps."""
    width = cells.max(initial=0) + 1
    total, number = (np.bincount(groups * width + cells, part, count * width) for part in (gaps, np.ones(len(gaps))))
    return total.reshape(count, width), number.reshape(count, width)


def _leave_one_out(photo: np.ndarray, cells: np.ndarray, gaps: np.ndarray, count: int) -> np.ndarray:
    """For each photograph, the median over its cells of how far its mean gap is from that of all the others."""
    total, number = _sums(photo, cells, gaps, count)
    others = number.sum(axis=0) - number
    misses = np.abs(total / np.maximum(number, 1) - (total.sum(axis=0) - total) / np.maximum(others, 1))
    shared = (number > 0) & (others > 0)
    rows = zip(misses, shared, strict=True)
    return np.array([np.median(miss[own]) if own.sum() >= FEWEST_CELLS else 0.0 for miss, own in rows])


def _between_halves(first: np.ndarray, cells: np.ndarray, gaps: np.ndarray) -> float:
    total, number = _sums(first.astype(int), cells, gaps, 2)
    both = number.min(axis=0) > 0
    return float(np.median(np.abs(np.diff(total[:, both] / number[:, both], axis=0)))) if both.any() else 0.0


def _matched(survey: Survey, shown_mm: np.ndarray, radius_mm: float) -> float:
    tree = cKDTree(survey.points.positions_mm[:: len(survey.points) // (2 * POINTS) + 1], balanced_tree=False)
    near = np.isfinite(tree.query(shown_mm, distance_upper_bound=MATCHED * radius_mm)[0])
    return float(near.sum() / max(len(near), 1))


def _likeness(photos: Sequence[Photo], mesh: Mesh, chosen: np.ndarray, radius_mm: float) -> tuple[float, float]:
    """Of patches in the tangent planes, each from the view that faces it and from a neighbour of that view."""
    if not len(chosen):
        return 0.0, np.nan
    middles_mm, normals = mesh.vertices_mm[chosen], mesh.normals[chosen]
    across = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    step_mm = max(PATCH_STEP * radius_mm, photos[0].pixel_mm(mesh.vertices_mm.mean(axis=0)))
    steps = np.indices((PATCH_SIDE, PATCH_SIDE)).reshape(2, -1).T - PATCH_SIDE // 2
    patches_mm = middles_mm[:, None] + step_mm * steps @ np.stack([across, np.cross(normals, across)], axis=1)

    views = [photo.view for photo in photos]
    own = dot(unit(np.array([view.centre_mm for view in views])[:, None] - middles_mm), normals).argmax(axis=0)
    neighbour = np.abs(angles_between(views) - NEIGHBOUR_DEG + 360 * np.eye(len(views))).argmin(axis=1)[own]
    first, second = (_texture(photos, seen_in, patches_mm, steps) for seen_in in (own, neighbour))
    textured = np.minimum(first.std(axis=1), second.std(axis=1)) > TEXTURED
    correlations = dot(unit(first[textured]), unit(second[textured]))
    return float(textured.mean()), float(np.median(correlations)) if textured.any() else np.nan


def _texture(photos: Sequence[Photo], seen_in: np.ndarray, patches_mm: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The patches' log brightness, less the quadratic that the shading explains."""
    logs = np.empty(patches_mm.shape[:2])
    for at in np.unique(seen_in):
        pixels = projected(photos[at].view, patches_mm[seen_in == at].astype(np.float32))[0]
        sampled = cv2.remap(photos[at].image, pixels, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
        logs[seen_in == at] = np.log(grey_of(sampled) + TEXTURE_FLOOR)
    shading = np.linalg.qr(np.c_[np.ones(len(steps)), steps, steps**2, steps.prod(axis=1)])[0]
    return logs - logs @ shading @ shading.T


def _is_cut(photo: Photo, mesh: Mesh) -> bool:
    """A window has a margin round the object, except where the frame ends."""
    pixels = projected(photo.view, mesh.vertices_mm[None, ::3])[0][0]
    return bool(np.mean((pixels < 1) | (pixels > np.subtract(photo.image.shape[1::-1], 2))) > MOST_OUTSIDE)
