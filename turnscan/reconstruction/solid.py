"""From a survey to the closed solid: layers, sections, skin and refinement; and a fused mesh where those fall short."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from matching.silhouettes.hull import Hull
from modelling.nurbs.closest import distances
from modelling.nurbs.surface import Surface
from modelling.nurbs.tessellation import tessellate
from modelling.skin.closed import closed_skin
from modelling.skin.skinning import Skin
from modelling.solid.coverage import coverage, roughness
from modelling.solid.evidence import Evidence
from modelling.solid.floor import Floor, with_basin
from modelling.solid.fusion import one_piece
from modelling.solid.mirror import with_mirrored_underside
from modelling.solid.net import untangled
from modelling.solid.refinement import INLIER_WEIGHT, RELIEF, Refined, refine
from turnscan.reconstruction.body import Body, Size
from turnscan.reconstruction.findings import Finding, Kind
from turnscan.reconstruction.points import cut_into
from turnscan.reconstruction.shading import shading_slopes, shading_soundings
from turnscan.reconstruction.survey import Survey
from turnscan.reconstruction.trimming import Trimmed, trim_survey
from turnscan.reconstruction.underside import judge_underside, with_knobs_unsure

FAR = 0.025  # a measurement is far from the skin beyond this share of the radius of the ball of the same volume
FAR_PX = 3.0  # and in pixels of the photographs, which is more for a small object
SURE = 2.5  # sigmas of a measurement must fit in that distance, or its gap says nothing of the skin
CONE = 0.07  # of the height: the most that is cut off a fused body whose table is not known
MATCHED = 0.5  # on a skin with texture, at least this share of the evidence is inlier points
MOST_FAR = 0.08  # where more of the evidence than this is far from the skin, the skin cannot follow the object
CHANCE = 0.1  # of a faint skin's points, a hundredth are far, and of a plain and glossy one's a fifth to a half
SMOOTH_PX = 0.2  # the noise of the outlines makes a smooth skin seem this rough
LOWEST_POINTS = 0.001  # the quantile of the points' heights that gives a fused body's base, past a few outliers
SKINNED = 10_000  # of the rough body's vertices at most: twice as many as the layers take
GAP_SAMPLE = 10_000  # vertices that suffice for the distance between a fused mesh and the NURBS solid
FUSED = "One skin cannot follow this shape, so model.stl and the measurements are of a mesh fused from the evidence."


@dataclass(frozen=True, eq=False)
class Solid:
    skin: Skin  # through the sections, before refinement
    surface: Surface  # the NURBS solid
    body: Body  # what is measured and written as model.stl: the NURBS solid, or else a fused mesh
    residual_mm: np.ndarray  # at the body's vertices; NaN where unseen
    nurbs_gap_mm: dict[str, float] | None  # from a fused mesh to the NURBS solid: mean, p95 and max
    support_mm: float  # the height of the stand that was left out
    findings: tuple[Finding, ...]
    sizes: Mapping[str, Size] = field(default_factory=dict)  # by keyword: those that were measured on the object too

    def scaled(self, scale: float) -> "Solid":
        body, surface = self.body, replace(self.surface, points=scale * self.surface.points)
        lengths = {name: scale * getattr(body, name) for name in ("vertices_mm", "sigma_mm", "roughness_mm")}
        return Solid(
            skin=self.skin.scaled(scale),
            surface=surface,
            body=replace(body, surface=body.surface and surface, **lengths),
            residual_mm=scale * self.residual_mm,
            nurbs_gap_mm=self.nurbs_gap_mm and {name: scale * gap for name, gap in self.nurbs_gap_mm.items()},
            support_mm=scale * self.support_mm,
            findings=self.findings,
            sizes={name: Size(scale * size.mm, size.sigma) for name, size in self.sizes.items()},
        )


def fit_solid(survey: Survey, *, tolerance_mm: float | None = None, support_mm: float | None = None) -> Solid:
    radius, fruit = survey.rough.radius_mm, trim_survey(survey, support_mm)
    skin, fit = _fit_skin(fruit, survey, tolerance_mm)
    if _points_disagree(fit, fruit.evidence, survey):
        survey = replace(survey, points=survey.points[:0], rough=survey.hull)
        return fit_solid(survey, tolerance_mm=tolerance_mm, support_mm=support_mm)
    gap, findings = None, []
    if _misses_evidence(fit, fruit.evidence, survey):
        fused = _fused_field(survey, fruit.floor if support_mm else None)
        body, residual, gap = _fused_body(fused, fit.surface, fruit.evidence, radius)
        support_mm = support_mm or 0.0
        findings.append(Finding(Kind.NOTE, FUSED))
    else:
        body, residual = _nurbs_body(fit, fruit, radius, survey.pixel_mm)
        body = with_knobs_unsure(body, survey.up)
    if support_mm is None:
        body, support_mm, underside = judge_underside(body, fit, fruit, survey)
        findings += underside
    body = replace(body, seen=body.seen & survey.shows(body.vertices_mm, body.normals))
    residual = np.where(body.seen, residual, np.nan)
    return Solid(skin, fit.surface, body, residual, gap, support_mm or 0.0, tuple(findings))


def _fit_skin(fruit: Trimmed, survey: Survey, tolerance_mm: float | None) -> tuple[Skin, Refined]:
    """The skin through the sections, and its refinement."""
    skin = closed_skin(fruit.outer_mm[:: len(fruit.outer_mm) // SKINNED + 1], up=survey.up)
    fit = refine(
        skin.surface,
        fruit.evidence,
        floor=fruit.floor,
        tolerance_mm=tolerance_mm,
        soundings=shading_soundings(survey, fruit.evidence),
        slopes_of=partial(shading_slopes, survey, fruit.evidence),
    )
    if not fruit.stand:
        measured_mm, radius_mm = fit.contact.positions_mm[fit.weights > INLIER_WEIGHT], survey.rough.radius_mm
        mirrored = with_mirrored_underside(fit.surface, fruit.floor, measured_mm, radius_mm)
        if (filled_in := with_basin(mirrored, fruit.floor, radius_mm)) is not fit.surface:
            fit = replace(fit, surface=untangled(filled_in, fit.surface))
    return skin, fit


def _far_mm(survey: Survey) -> float:
    return max(FAR * survey.rough.radius_mm, FAR_PX * survey.stored_pixel_mm)


def _points_disagree(fit: Refined, evidence: Evidence, survey: Survey) -> bool:
    """Whether they are mostly unsure, and many are far. They are then of highlights and shading, and not of skin."""
    far_mm, points = _far_mm(survey), ~evidence.is_ray
    if not (len(survey.points) and points.any()) or SURE * np.median(evidence.sigma_mm[points]) < far_mm:
        return False
    return bool(np.mean(np.abs(fit.contact.gaps_mm[points]) > far_mm) > CHANCE)


def _misses_evidence(fit: Refined, evidence: Evidence, survey: Survey) -> bool:
    """Whether it is far from much that a fused mesh would follow. Neither follows outlines that disagree."""
    far_mm = _far_mm(survey)
    is_far = (np.abs(fit.contact.gaps_mm) > far_mm) & (survey.hull.depth_inside(evidence.positions_mm) > -far_mm)
    is_far = is_far[SURE * evidence.sigma_mm < far_mm]
    return bool(is_far.sum() > MOST_FAR * len(is_far))


def _nurbs_body(fit: Refined, fruit: Trimmed, radius_mm: float, pixel_mm: float) -> tuple[Body, np.ndarray]:
    """The body of a refined skin, and the residual at each vertex."""
    mesh = tessellate(fit.surface, edge_mm=RELIEF.span * radius_mm / 2 if fit.has_relief else None)
    contact, evidence = fit.contact, fruit.evidence
    inliers = (fit.weights > INLIER_WEIGHT) & (evidence.sigma_mm < FAR * radius_mm) & ~fruit.guessed
    plain = max(1 - np.mean(inliers & ~evidence.is_ray) / MATCHED, 0)
    found = coverage(mesh.vertices_mm, contact.positions_mm, contact.gaps_mm, inliers, radius_mm=radius_mm, plain=plain)
    above_mm = contact.gaps_mm[evidence.is_ray] - fit.outline_mm
    roughness_mm = fit.outline_mm + roughness(above_mm, radius_mm=radius_mm, noise_mm=SMOOTH_PX * pixel_mm)
    outlined = evidence.is_ray[found.nearest].all(axis=1)
    body = Body(mesh.vertices_mm, mesh.faces, found.seen, found.sigma_mm, fit.surface, mesh.uv, roughness_mm, outlined)
    return body, found.residual_mm


def _fused_field(survey: Survey, stand_top: Floor | None) -> Hull:
    """The fused body, above a stand if one was given.

    Where no table top cuts off the cone that outlines leave under it, the lowest points do.
    """
    fused = cut_into(survey.hull, survey.skin_points)  # the rough body has only a sample of the surest
    if stand_top:
        base = stand_top.height_mm
    elif survey.table_mm is None and len(survey.points):
        heights = survey.hull.mesh.vertices_mm @ survey.up
        lowest_mm = np.quantile(survey.points.positions_mm @ survey.up, LOWEST_POINTS)
        base = min(lowest_mm, heights.min() + CONE * np.ptp(heights))
    else:
        return fused
    return Hull(fused.grid, one_piece(np.minimum(fused.inside_mm, fused.grid.centres() @ survey.up - base)))


def _fused_body(
    fused: Hull, surface: Surface, evidence: Evidence, radius_mm: float
) -> tuple[Body, np.ndarray, dict[str, float]]:
    """The body of a fused field, the residual at each vertex, and its distance from the NURBS solid."""
    vertices, gaps = fused.mesh.vertices_mm, -fused.depth_inside(evidence.positions_mm)
    near = np.abs(gaps) < fused.grid.voxel_mm
    found = coverage(vertices, evidence.positions_mm, gaps, near, radius_mm=radius_mm)
    apart = np.abs(distances(surface, vertices[:: len(vertices) // GAP_SAMPLE + 1]))
    gap = {"mean": float(apart.mean()), "p95": float(np.quantile(apart, 0.95)), "max": float(apart.max())}
    outlined = evidence.is_ray[found.nearest].all(axis=1)
    return Body(vertices, fused.mesh.faces, found.seen, found.sigma_mm, outlined=outlined), found.residual_mm, gap
