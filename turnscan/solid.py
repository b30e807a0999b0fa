"""From a survey to the closed solid: layers, sections, skin and refinement; and a fused mesh where those fall short."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from acquisition.errors import InputError
from matching.hull import Hull
from modelling.nurbs.closest import distances
from modelling.nurbs.surface import Surface
from modelling.nurbs.tessellation import tessellate
from modelling.skin.closed import closed_skin
from modelling.skin.skinning import Skin
from modelling.solid.coverage import coverage
from modelling.solid.evidence import Evidence
from modelling.solid.fusion import one_piece
from modelling.solid.refinement import Floor, Refined, refine
from modelling.solid.trimming import Stand, core_distance, find_stand
from turnscan.doubts import doubts
from turnscan.report.body import Body
from turnscan.survey import Survey, cut_into

POINT_SPACING = 1 / 25  # as a share of the radius of the ball of the same volume, like the next two
FAR = 0.025
FLOATING = 0.08
CONE = 0.07  # of the height: the most that is cut off a fused body whose table is not known
MOST_FAR = 0.08  # where more of the evidence than this is far from the skin, the skin cannot follow the object


@dataclass(frozen=True, eq=False)
class Solid:
    skin: Skin  # through the sections, before refinement
    surface: Surface  # the NURBS solid
    body: Body  # what is measured and written as model.stl: the NURBS solid, or else a fused mesh
    residual_mm: np.ndarray  # at the body's vertices; NaN where unseen
    nurbs_gap_mm: dict[str, float] | None  # from a fused mesh to the NURBS solid: mean, p95 and max
    support_mm: float  # the height of the stand that was left out
    warnings: tuple[str, ...]


def fit_solid(survey: Survey, *, tolerance_mm: float | None = None, support_mm: float | None = None) -> Solid:
    radius, rays = survey.rough.radius_mm, survey.outlines
    points = Evidence.of_points(survey.points.positions_mm, survey.points.sigma_mm, spacing_mm=POINT_SPACING * radius)
    evidence = Evidence.joined([points, Evidence(rays.touches_mm, rays.directions, rays.sigma_mm)])
    outer = survey.rough.body.vertices_mm
    table_mm = 0.0 if survey.table else float((outer @ survey.up).min())
    stand = _stand(survey, table_mm, support_mm) if survey.table or support_mm else None
    core = core_distance(survey.rough.inside_mm)

    def fruit(positions_mm: np.ndarray) -> np.ndarray:
        grid = survey.rough.grid
        where = (positions_mm - grid.origin_mm).T / (2 * grid.voxel_mm)
        return ndimage.map_coordinates(core, where, order=1, mode="nearest") < 2.5

    evidence, outer = evidence[fruit(evidence.positions_mm)], outer[fruit(outer)]
    floor = Floor(survey.up, table_mm) if survey.table else None
    if stand:
        floor = Floor(survey.up, table_mm + stand.height_mm)
        # Windows that straddle the stand's rim match at its depth, so points need more room than outlines do.
        clear_mm, unsafe_mm = table_mm + stand.clear_mm + np.array([0, 0.15 * radius])
        evidence = evidence[evidence.positions_mm @ survey.up > np.where(evidence.is_ray, clear_mm, unsafe_mm)]
        hull = survey.hull.body.vertices_mm
        outer = np.r_[outer[outer @ survey.up > unsafe_mm], hull[hull @ survey.up <= unsafe_mm]]
        outer = outer + np.maximum(floor.height_mm - outer @ survey.up, 0)[:, None] * survey.up
    skin = closed_skin(outer, up=survey.up)
    fit = refine(skin.surface, evidence, floor=floor, tolerance_mm=tolerance_mm)

    gap, warnings = None, []
    if np.mean(np.abs(fit.contact.gaps_mm) > FAR * radius) > MOST_FAR:
        body, residual, gap = _fused(_field(survey), fit.surface, evidence, radius)
        support_mm = 0.0
        warnings.append(
            "One skin cannot follow this shape, so model.stl is a mesh fused from the points and outlines, and that "
            f"is what was measured. The NURBS solid is {gap['mean']:.2g} mm from it on average."
        )
    else:
        body, residual = _skinned(fit, radius)
    lowest_mm = float((body.vertices_mm @ survey.up).min() - table_mm)
    if support_mm is None and survey.table and (stand or lowest_mm > FLOATING * radius):
        support_mm = lowest_mm
        warnings.append(
            f"The object seems to be on a stand about {support_mm:.0f} mm high, which is left out, so its underside "
            "is a guess. Give --support-mm with the true height, or 0 if there is no stand."
        )
    body = replace(body, seen=body.seen & survey.shows(body.vertices_mm, body.normals))
    residual = np.where(body.seen, residual, np.nan)
    return Solid(skin, fit.surface, body, residual, gap, support_mm or 0.0, (*warnings, *doubts(survey, body)))


def _stand(survey: Survey, table_mm: float, support_mm: float | None) -> Stand | None:
    grid = survey.hull.grid
    heights = (grid.origin_mm + grid.voxel_mm * np.argwhere(survey.hull.inside_mm > 0)) @ survey.up - table_mm
    if (support_mm or 0) > 0.7 * heights.max():
        raise InputError(
            f"--support-mm {support_mm:g} leaves little or nothing: the top is {heights.max():.0f} mm high."
        )
    counts = np.bincount(((heights - heights.min()) / grid.voxel_mm + 0.5).astype(int))
    levels = heights.min() + grid.voxel_mm * np.arange(len(counts))
    return find_stand(counts * grid.voxel_mm**2, levels, known_mm=support_mm)


def _skinned(fit: Refined, radius_mm: float) -> tuple[Body, np.ndarray]:
    mesh, contact = tessellate(fit.surface), fit.contact
    found = coverage(mesh.vertices, contact.positions_mm, contact.gaps_mm, fit.weights > 0.2, radius_mm=radius_mm)
    return Body(mesh.vertices, mesh.faces, found.seen, found.sigma_mm, fit.surface, mesh.uv), found.residual_mm


def _field(survey: Survey) -> Hull:
    """The fused body. Where no table top cuts off the cone that outlines leave under it, the lowest points do."""
    field = cut_into(survey.hull, survey.points)
    if survey.table or not len(survey.points):
        return field
    heights = survey.hull.body.vertices_mm @ survey.up
    base = min(np.quantile(survey.points.positions_mm @ survey.up, 0.001), heights.min() + CONE * np.ptp(heights))
    return Hull(field.grid, one_piece(np.minimum(field.inside_mm, field.grid.centres() @ survey.up - base)))


def _fused(
    field: Hull, surface: Surface, evidence: Evidence, radius_mm: float
) -> tuple[Body, np.ndarray, dict[str, float]]:
    vertices, gaps = field.body.vertices_mm, -field.depth_inside(evidence.positions_mm)
    near = np.abs(gaps) < field.grid.voxel_mm
    found = coverage(vertices, evidence.positions_mm, gaps, near, radius_mm=radius_mm)
    apart = np.abs(distances(surface, vertices[:: len(vertices) // 10_000 + 1]))
    gap = {"mean": float(apart.mean()), "p95": float(np.quantile(apart, 0.95)), "max": float(apart.max())}
    return Body(vertices, field.body.faces, found.seen, found.sigma_mm), found.residual_mm, gap
