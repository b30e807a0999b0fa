"""What of a survey is the fruit itself: its evidence without stalk, leaves and stand."""

from dataclasses import dataclass, replace

import numpy as np

from acquisition.errors import InputError
from modelling.solid.evidence import Evidence
from modelling.solid.refinement import Floor
from modelling.solid.trimming import Core, Stand, find_stalk, find_stand
from turnscan.survey import Survey

POINT_SPACING = 1 / 45  # as a share of the radius of the ball of the same volume, like the next
FAINT = 0.001  # points that are less sure come from faint texture, where shading misleads whole patches at once


@dataclass(frozen=True, eq=False)
class Pared:
    evidence: Evidence
    outer_mm: np.ndarray  # (N, 3) on the rough body, for the first skin
    floor: Floor | None
    stand: Stand | None


def pared(survey: Survey, support_mm: float | None) -> Pared:
    rough, rays, up = survey.rough, survey.outlines, survey.up
    radius, outer = rough.radius_mm, rough.body.vertices_mm
    points = Evidence.of_points(survey.points.positions_mm, survey.points.sigma_mm, spacing_mm=POINT_SPACING * radius)
    points = replace(points, sigma_mm=points.sigma_mm * np.clip(points.sigma_mm / (FAINT * radius), 1, 4) ** 2)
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
    if stalk := find_stalk(core, evidence, radius):
        evidence, outer = evidence[~stalk.covers(evidence.positions_mm)], outer[~stalk.covers(outer)]
    return Pared(evidence[core.holds(evidence.positions_mm)], outer, floor, stand)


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
