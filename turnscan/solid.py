"""From a survey to the closed solid: layers, sections, skin and refinement; and a fused mesh where those fall short."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from matching.hull import Hull
from modelling.nurbs.closest import distances
from modelling.nurbs.surface import Surface
from modelling.nurbs.tessellation import tessellate
from modelling.skin.closed import closed_skin
from modelling.skin.skinning import Skin
from modelling.solid.coverage import coverage
from modelling.solid.evidence import Evidence
from modelling.solid.refinement import Floor, Refined, refine
from modelling.solid.trimming import core_distance, stand_height
from turnscan.report.body import Body
from turnscan.survey import Survey, cut_into

POINT_SPACING = 1 / 30  # as a share of the radius of the ball of the same volume, like the next two
FAR = 0.025
FLOATING = 0.08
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
    rough, rays, warnings = survey.rough, survey.outlines, []
    radius = float(np.cbrt(rough.volume_mm3 * 3 / (4 * np.pi)))
    points = Evidence.of_points(survey.points.positions_mm, survey.points.sigma_mm, spacing_mm=POINT_SPACING * radius)
    evidence = Evidence.joined([points, Evidence(rays.touches_mm, rays.directions, rays.sigma_mm)])
    outer = rough.body.vertices_mm
    table_mm = 0.0 if survey.table else float((outer @ survey.up).min())
    if support_mm is None and survey.table and (support_mm := _stand_height(survey.hull)):
        warnings.append(
            f"The object seems to be on a stand about {support_mm:.0f} mm high, and all below that is left out. "
            "Give --support-mm with the true height, or 0 if there is no stand."
        )
    support_mm = support_mm or 0.0

    core = core_distance(rough.inside_mm)

    def fruit(positions_mm: np.ndarray) -> np.ndarray:
        where = (positions_mm - rough.grid.origin_mm).T / (2 * rough.grid.voxel_mm)
        above = positions_mm @ survey.up > table_mm + support_mm + 0.03 * radius if support_mm else True
        return (ndimage.map_coordinates(core, where, order=1, mode="nearest") < 2.5) & above

    evidence = evidence[fruit(evidence.positions_mm)]
    skin = closed_skin(outer[fruit(outer)], up=survey.up)
    floor = Floor(survey.up, table_mm + support_mm) if survey.table else None
    fit = refine(skin.surface, evidence, floor=floor, tolerance_mm=tolerance_mm)

    if np.mean(np.abs(fit.contact.gaps_mm) > FAR * radius) > MOST_FAR:
        body, residual, gap = _fused(cut_into(survey.hull, survey.points), fit.surface, evidence, radius)
        warnings.append(
            "One skin cannot follow this shape, so model.stl is a mesh fused from the points and outlines, and that "
            f"is what was measured. The NURBS solid is {gap['mean']:.2g} mm from it on average."
        )
        return Solid(skin, fit.surface, body, residual, gap, support_mm, tuple(warnings))

    body, residual = _skinned(fit, radius)
    return Solid(skin, fit.surface, body, residual, None, support_mm, tuple(warnings))


def _stand_height(hull: Hull) -> float | None:
    grid = hull.grid
    heights = grid.origin_mm[2] + grid.voxel_mm * np.arange(grid.shape[2])
    areas = np.count_nonzero(hull.inside_mm > 0, axis=(0, 1)) * grid.voxel_mm**2
    return stand_height(areas[heights > 0], heights[heights > 0])


def _skinned(fit: Refined, radius_mm: float) -> tuple[Body, np.ndarray]:
    mesh, believed = tessellate(fit.surface), fit.weights > 0.2
    found = coverage(
        mesh.vertices, fit.contact.positions_mm[believed], fit.contact.gaps_mm[believed], radius_mm=radius_mm
    )
    return Body(mesh.vertices, mesh.faces, found.seen, found.sigma_mm, fit.surface, mesh.uv), found.residual_mm


def _fused(
    field: Hull, surface: Surface, evidence: Evidence, radius_mm: float
) -> tuple[Body, np.ndarray, dict[str, float]]:
    vertices, gaps = field.body.vertices_mm, -field.depth_inside(evidence.positions_mm)
    near = np.abs(gaps) < field.grid.voxel_mm
    found = coverage(vertices, evidence.positions_mm[near], gaps[near], radius_mm=radius_mm)
    apart = np.abs(distances(surface, vertices[:: len(vertices) // 10_000 + 1]))
    gap = {"mean": float(apart.mean()), "p95": float(np.quantile(apart, 0.95)), "max": float(apart.max())}
    return Body(vertices, field.body.faces, found.seen, found.sigma_mm), found.residual_mm, gap
