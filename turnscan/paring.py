"""What of a survey is the fruit itself: its evidence without stalk, leaves and stand."""

from dataclasses import dataclass, replace

import numpy as np

from acquisition.errors import InputError
from matching.body import Body
from matching.multiview import measure_patch
from matching.points import Points
from modelling.solid.evidence import Evidence
from modelling.solid.refinement import Floor
from modelling.solid.stalk import Funnel, Stalk, find_stalk
from modelling.solid.trimming import Core, Stand, find_stand
from turnscan.survey import Survey

POINT_SPACING = 1 / 45  # as a share of the radius of the ball of the same volume, like the next
FAINT = 0.001  # points that are less sure come from faint texture, where shading misleads whole patches at once
GUESS = 0.025  # how unsure a funnel's floor is, likewise
SWOLLEN = 2.0  # how far round a stalk the rough body is wrong, in the stalk's radii


@dataclass(frozen=True, eq=False)
class Pared:
    evidence: Evidence
    outer_mm: np.ndarray  # (N, 3) on the rough body, for the first skin
    floor: Floor | None
    stand: Stand | None


def pared(survey: Survey, support_mm: float | None) -> Pared:
    rough, rays, up = survey.rough, survey.outlines, survey.up
    radius, outer = rough.radius_mm, rough.body.vertices_mm
    points = _pooled(survey.points, radius)
    evidence = Evidence.joined([points, Evidence(rays.touches_mm, rays.directions, rays.sigma_mm)])
    core = Core.of(rough.inside_mm, rough.grid.origin_mm, rough.grid.voxel_mm)
    table_mm = 0.0 if survey.table else float((outer @ up).min())
    floor, outer = Floor(up, table_mm) if survey.table else None, outer[core.holds(outer)]

    if stand := _stand(survey, table_mm, support_mm) if survey.table or support_mm else None:
        floor = Floor(up, table_mm + stand.height_mm)
        # Windows that straddle the stand's rim match at its depth, so points need more room than outlines do.
        clear_mm, unsafe_mm = table_mm + stand.clear_mm + np.array([0, 0.15 * radius])
        evidence = evidence[evidence.positions_mm @ up > np.where(evidence.is_ray, clear_mm, unsafe_mm)]
        hull = survey.hull.body.vertices_mm
        outer = np.r_[outer[outer @ up > unsafe_mm], hull[hull @ up <= unsafe_mm]]
        outer = outer + np.maximum(floor.height_mm - outer @ up, 0)[:, None] * up
    stalk, evidence = find_stalk(core, evidence, radius), evidence[core.holds(evidence.positions_mm)]
    if stalk:
        evidence, outer = _without(stalk, evidence, outer, survey)
    return Pared(evidence, outer, floor, stand)


def _pooled(points: Points, radius_mm: float) -> Evidence:
    pooled = Evidence.of_points(points.positions_mm, points.sigma_mm, spacing_mm=POINT_SPACING * radius_mm)
    return replace(pooled, sigma_mm=pooled.sigma_mm * np.clip(pooled.sigma_mm / (FAINT * radius_mm), 1, 4) ** 2)


def _without(stalk: Stalk, evidence: Evidence, outer_mm: np.ndarray, survey: Survey) -> tuple[Evidence, np.ndarray]:
    """A stalk swells the rough body, and so misleads the matching about its foot. That is done again, on a funnel."""
    radius = survey.rough.radius_mm
    evidence, outer_mm = evidence[~stalk.covers(evidence.positions_mm)], outer_mm[~stalk.covers(outer_mm, SWOLLEN)]
    if not (funnel := Funnel.through(stalk, evidence)):
        return evidence, np.r_[outer_mm, stalk.lid(outer_mm, SWOLLEN)]
    again = _pooled(measure_patch(survey.photos, Body(*funnel.mesh(SWOLLEN + 0.6))), radius)
    kept = evidence[evidence.is_ray | ~stalk.covers(evidence.positions_mm, SWOLLEN)]
    rematched = Evidence.joined([kept, again[stalk.covers(again.positions_mm, SWOLLEN)]])
    if better := Funnel.through(stalk, rematched):
        funnel, evidence = better, rematched
    floor = funnel.floor(evidence)
    guessed = Evidence(floor, np.zeros_like(floor), np.full(len(floor), GUESS * radius))
    return Evidence.joined([evidence, guessed]), np.r_[outer_mm, funnel.mesh(SWOLLEN / 1.2)[0][::3]]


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
