"""How sure a fruit's underside is: whether it really rests on the table, and whether it may hide hollows."""

from dataclasses import replace

import numpy as np
from scipy.spatial import ConvexHull

from modelling.nurbs.closest import distances
from modelling.solid.refinement import INLIER_WEIGHT, RESTING, Refined, on_level_outline
from turnscan.reconstruction.body import HULL_POINTS, Body
from turnscan.reconstruction.findings import Finding, Kind
from turnscan.reconstruction.survey import Survey
from turnscan.reconstruction.trimming import Trimmed

ON_A_PIN = 0.7  # a fruit that is this many radii above the table is on a pin or a spindle, which hides next to nothing
RAISED_BASE_SIGMA = 0.05  # how unsure the base of a raised fruit is, as a share of its radius, like the next
CONE_SIGMA = 0.05  # and all of an underside that is a cone
CONE_CLEARANCE = 0.087  # half a radius beyond where they touch, rays have left a ball by 0.12, and a cone not at all
LEAST_DESCENT = 0.15  # a sine. Rays that are nearer to level follow a flat base, and leave no room for a cone
KNOBBLY = 0.03, 0.07  # the share of its convex hull that a smooth fruit lacks at most, and that a knobbly one does
KNOBS_FACTOR = 3.5  # by which a knobbly one's underside is less sure
MOST_HIDDEN = 0.04  # of the volume: as a sigma, the most that its hollows may hide
ROUND, SLENDER = 1.12, 2.4  # length over width. A rounder fruit lacks as much by its ribs, and a longer one by its bend
FEWEST_RAYS = 10  # under the body, to judge its shape by
NO_TABLE = (
    "The photographs do not show the table's height, so the underside is closed where the sides would meet. Patterned "
    "paper under the object would show it."
)


def judge_underside(body: Body, fit: Refined, fruit: Trimmed, survey: Survey) -> tuple[Body, float, list[Finding]]:
    """The body, less sure of its base if it seems raised; the height of its stand; and what to say of it."""
    heights, radius_mm = body.vertices_mm @ survey.up - (survey.table_mm or 0), survey.rough.radius_mm
    gap_mm = 0.0 if survey.table_mm is None else float(heights.min())
    if gap_mm > ON_A_PIN * radius_mm and not fruit.stand:
        return body, gap_mm, []
    sigma = RAISED_BASE_SIGMA * (heights < heights.min() + RAISED_BASE_SIGMA * radius_mm)
    if fruit.stand and survey.table_mm is None:
        support_mm, finding = 0.0, Finding(Kind.NOTE, NO_TABLE)
    elif fruit.stand or gap_mm > RESTING * radius_mm:
        # A stand that no mask shows ends between the round guess at the underside and the lowest skin that was seen.
        highest_mm = heights[body.seen].min() if body.seen.any() and not fruit.stand else gap_mm
        support_mm = float(gap_mm + highest_mm) / 2
        text = "The object seems to be on a stand, which is left out, so its underside is a guess."
        advice = f" Give --support-mm with the stand's height, which seems to be {support_mm:.0f} mm, or 0."
        finding = Finding(Kind.NOTE, text + advice * survey.metric)
    elif _is_cone(fit, fruit, survey.up, radius_mm):
        support_mm, sigma = 0.0, CONE_SIGMA * (~body.seen & (body.normals @ survey.up < 0))
        finding = Finding(
            Kind.CAUSE,
            "The underside is a cone that just fills the space hidden from the camera, as if the object stood on its "
            "stalk, so it may be too large. "
            + ("Give that height with --support-mm, or 0 if it is a cone." if survey.metric else "Turn it over."),
        )
    elif survey.table_mm is None:
        return _less_sure(body, sigma * ~body.seen * radius_mm), 0.0, []
    else:
        return body, 0.0, []
    return _less_sure(body, sigma * radius_mm), support_mm, [finding]


def _less_sure(body: Body, sigma_mm: np.ndarray) -> Body:
    return replace(body, sigma_mm=np.hypot(body.sigma_mm, sigma_mm))


def with_knobs_unsure(body: Body, up: np.ndarray) -> Body:
    """A body whose skin has knobs may have hollows between them underneath, where nothing shows those."""
    corners_mm = body.vertices_mm[body.sample_by_area(np.arange(len(body.vertices_mm)), HULL_POINTS)]
    _, across, along = np.linalg.eigvalsh(np.cov(corners_mm.T))
    hollowness = (1 - body.volume_mm3 / ConvexHull(corners_mm).volume) * (ROUND < np.sqrt(along / across) < SLENDER)
    under = ~body.seen & (body.normals @ up < 0)
    most = MOST_HIDDEN * body.volume_mm3 / (body.sigma_mm[under] @ body.vertex_areas[under] + 1e-9)
    factor = max(min(float(np.interp(hollowness, KNOBBLY, [1, KNOBS_FACTOR])), most), 1)
    return replace(body, sigma_mm=body.sigma_mm * np.where(under, factor, 1))


def _is_cone(fit: Refined, fruit: Trimmed, up: np.ndarray, radius_mm: float) -> bool:
    contact, rays = fit.contact, fruit.evidence
    descending = on_level_outline(rays, contact, up) & (rays.directions @ up < -LEAST_DESCENT)
    under = np.flatnonzero(descending & (contact.normals @ up < 0) & (fit.weights > INLIER_WEIGHT))[::4]
    if len(under) < FEWEST_RAYS:
        return False
    onwards = contact.positions_mm[under] + radius_mm / 2 * rays.directions[under]
    return bool(np.median(distances(fit.surface, onwards) - contact.gaps_mm[under]) < CONE_CLEARANCE * radius_mm)
