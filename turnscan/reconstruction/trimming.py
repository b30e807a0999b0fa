"""What of a survey is the fruit itself: its evidence without stalk, leaves and stand."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.spatial import cKDTree

from acquisition.errors import InputError
from matching.silhouettes.hull import Hull
from matching.views.points import Points
from modelling.layers.slicing import frame
from modelling.parallel import side_by_side
from modelling.solid.bend import without_web
from modelling.solid.cavity import Cavity
from modelling.solid.evidence import Evidence
from modelling.solid.floor import Floor
from modelling.solid.stalk import Stalk, find_stalk
from modelling.solid.trimming import Core, Stand, find_stand, hidden_stand
from modelling.vectors import unit
from turnscan.reconstruction.cavity import deepest_hollow, measure_cavity
from turnscan.reconstruction.complexion import is_own_foot, without_leaves
from turnscan.reconstruction.survey import Survey

POINT_SPACING = 1 / 45  # as a share of the radius of the ball of the same volume, like the next
FLOOR_SIGMA = 0.003  # of a cavity's unmatched floor, likewise
DENT_SIGMA = 0.006  # of the deepest points on a stalk. They are taken for skin, and must hold a dent against smoothness
FAINT_PX = 0.21  # points that are less sure come from faint texture, where shading misleads whole patches at once
FAINT_POWERS = 2.0, 3.5  # by which their sigmas grow: where they are the exception, and where they are the rule
FAINT_EDGE_PX = 0.35  # a less sure edge is often another one nearby, such as that of a shadow
STRADDLING = 0.15  # windows this near to a stand's rim match at its depth, as a share of the radius
SWOLLEN = 2.0  # how far round a stalk the rough body is wrong, in the stalk's radii
MOST_FAINT, USUALLY_FAINT = 4, 1.5  # times FAINT_PX: where that growth stops, and the median at which they are the rule
OUTLINED = 0.3  # where a smaller share of the evidence is points, the rough body is hardly more than the visual hull
ALONG_RAYS = np.r_[0, np.linspace(-1.5, 1.5, 20)]  # as shares of the radius: as far as a web reaches
ROUND = 1.2  # the most length over width of a fruit that is round from above
LOBED = 1.5  # and its most area over that of the largest circle within it. A lobed pepper has up to 1.35
FOOT, LOWER_VIEWS = 0.7, 0.25  # the lowest outlines pass so many radii under the middle, in this quantile of the views
TALLEST_STAND = 0.7  # of the hull's height: a higher --support-mm is a mistake


@dataclass(frozen=True, eq=False)
class Trimmed:
    evidence: Evidence
    guessed: np.ndarray  # a mask of the points in it that stand in for hidden skin
    outer_mm: np.ndarray  # (N, 3) on the rough body, for the first skin
    floor: Floor
    stand: Stand | None


class _Stalkless(NamedTuple):
    measured: Evidence
    outer_mm: np.ndarray
    guesses_mm: np.ndarray = np.zeros((0, 3))  # of the skin that the stalk hides
    sigma: float = DENT_SIGMA


def trim_survey(survey: Survey, support_mm: float | None) -> Trimmed:
    rough, up = survey.rough, survey.up
    pooled, core = side_by_side(
        lambda: _pooled(survey.skin_points, survey),
        lambda: Core.of(rough.inside_mm, rough.grid.origin_mm, rough.grid.voxel_mm),
    )
    evidence = untrimmed = Evidence.joined([pooled, _rays(survey)])
    outer = rough.mesh.vertices_mm
    table_mm = float((outer @ up).min()) if survey.table_mm is None else survey.table_mm
    if leafless := without_leaves(survey, core, stalk := find_stalk(core, evidence, rough.radius_mm)):
        bare, outer = leafless
        evidence = Evidence.joined([_pooled(bare.skin_points, bare), _rays(bare)])
    outer = outer[core.contains(outer)]
    if len(pooled) < OUTLINED * len(evidence):
        evidence, outer = _without_web(evidence, outer, rough)
    stand = _stand(survey, table_mm, support_mm)
    floor = Floor(up, table_mm + (stand.height_mm if stand else 0))
    if stand:
        evidence, outer = _above_stand(evidence, outer, survey, floor, table_mm + stand.clear_mm)
    stalk = stalk if evidence is untrimmed else find_stalk(core, evidence, rough.radius_mm)
    measured, outer, guesses_mm, sigma = _without_thin_parts(stalk, evidence, outer, survey, core)
    guesses = Evidence(guesses_mm, np.zeros_like(guesses_mm), np.full(len(guesses_mm), sigma * rough.radius_mm))
    evidence = Evidence.joined([measured, guesses])
    return Trimmed(evidence, np.arange(len(evidence)) >= len(measured), outer, floor, stand)


def _without_web(evidence: Evidence, outer_mm: np.ndarray, rough: Hull) -> tuple[Evidence, np.ndarray]:
    """Each ray then starts from where it comes nearest to what is left."""
    if (tube_mm := without_web(outer_mm, rough.grid.centres()[rough.inside_mm > 0])) is None:
        return evidence, outer_mm
    tried_mm = evidence.positions_mm + rough.radius_mm * ALONG_RAYS[:, None, None] * evidence.directions
    nearest = cKDTree(tube_mm).query(tried_mm, distance_upper_bound=rough.radius_mm / 10)[0].argmin(axis=0)
    return replace(evidence, positions_mm=tried_mm[nearest, np.arange(len(evidence))]), tube_mm


def _above_stand(
    evidence: Evidence, outer_mm: np.ndarray, survey: Survey, top: Floor, clear_mm: float
) -> tuple[Evidence, np.ndarray]:
    up, hull = survey.up, survey.hull.mesh.vertices_mm
    unsafe_mm = clear_mm + STRADDLING * survey.rough.radius_mm
    evidence = evidence[evidence.positions_mm @ up > np.where(evidence.is_ray, clear_mm, unsafe_mm)]
    outer_mm = np.r_[outer_mm[outer_mm @ up > unsafe_mm], hull[hull @ up <= unsafe_mm]]
    return evidence, outer_mm - np.minimum(top.heights(outer_mm), 0)[:, None] * up


def _without_thin_parts(
    stalk: Stalk | None, evidence: Evidence, outer_mm: np.ndarray, survey: Survey, core: Core
) -> _Stalkless:
    on_core = evidence[core.contains(evidence.positions_mm)]
    if stalk and stalk.on_tip(outer_mm):
        return _cut_off(stalk, stalk.junction(evidence), on_core, outer_mm)
    site = stalk or deepest_hollow(outer_mm, survey.up, survey.rough.radius_mm)
    if site and (fit := measure_cavity(site, on_core, survey.photos)) and (stalk or fit.swept):
        return _with_cavity(fit.cavity, fit.evidence, outer_mm)
    return _with_dent(stalk, on_core, outer_mm) if stalk else _Stalkless(on_core, outer_mm)


def _pooled(points: Points, survey: Survey) -> Evidence:
    """The points averaged in small cubes, with larger sigmas where the texture is faint."""
    spacing_mm = POINT_SPACING * survey.rough.radius_mm
    pooled = Evidence.of_points(points.positions_mm, points.sigma_mm, spacing_mm=spacing_mm)
    faintness = np.clip(pooled.sigma_mm / (FAINT_PX * survey.pixel_mm), 1, MOST_FAINT)
    power = np.interp(np.median(faintness), [1, USUALLY_FAINT], FAINT_POWERS) if len(pooled) else 1
    return replace(pooled, sigma_mm=pooled.sigma_mm * faintness**power)


def _rays(survey: Survey) -> Evidence:
    """With larger sigmas where the edge is faint."""
    rays = survey.outlines
    faintness = np.maximum(rays.sigma_mm / (FAINT_EDGE_PX * survey.pixel_mm), 1)
    return Evidence(rays.touches_mm, rays.directions, rays.sigma_mm * faintness**2)


def _cut_off(stalk: Stalk, junction_mm: np.ndarray, evidence: Evidence, outer_mm: np.ndarray) -> _Stalkless:
    """The skin closes over the junction of a stalk on a tip. Left open, it would grow along the stalk."""

    def beyond(positions_mm: np.ndarray) -> np.ndarray:
        return stalk.covers(positions_mm) & ((positions_mm - junction_mm[0]) @ stalk.outward > 0)

    outer_mm = np.r_[outer_mm[~beyond(outer_mm)], junction_mm]
    return _Stalkless(evidence[~beyond(evidence.positions_mm)], outer_mm, junction_mm)


def _with_cavity(cavity: Cavity, evidence: Evidence, outer_mm: np.ndarray) -> _Stalkless:
    """What the sweep did not match is guessed from the walls."""
    sheet_mm = cavity.sheet_mm()
    outer_mm = cavity.stalk.spliced(outer_mm, SWOLLEN, sheet_mm[::2, ::2].reshape(-1, 3))
    return _Stalkless(evidence, outer_mm, sheet_mm[::2, ::2][cavity.unmatched[::2, ::2]], FLOOR_SIGMA)


def _with_dent(stalk: Stalk, evidence: Evidence, outer_mm: np.ndarray) -> _Stalkless:
    """On plain skin, what a stalk hides is guessed from how deep the stalk is seen."""
    deepest_mm, clear = stalk.lowest_points(evidence), evidence[~stalk.covers(evidence.positions_mm)]
    return _Stalkless(clear, stalk.dented(outer_mm, SWOLLEN, deepest_mm), deepest_mm)


def _stand(survey: Survey, table_mm: float, support_mm: float | None) -> Stand | None:
    grid = survey.hull.grid
    heights = (grid.origin_mm + grid.voxel_mm * np.argwhere(survey.hull.inside_mm > 0)) @ survey.up - table_mm
    if (support_mm or 0) > TALLEST_STAND * heights.max():
        raise InputError(
            f"--support-mm {support_mm:g} leaves little or nothing: the top is {heights.max():.0f} mm high."
        )
    counts = np.bincount(((heights - heights.min()) / grid.voxel_mm + 0.5).astype(int))
    levels = heights.min() + grid.voxel_mm * np.arange(len(counts))
    areas_mm2 = counts * grid.voxel_mm**2
    if survey.table_mm is None and not support_mm:  # no table cuts off the hull's cone, just as over a hidden stand
        return hidden_stand(areas_mm2, levels, _elevation(survey))
    stand = find_stand(areas_mm2, levels, known_mm=support_mm)
    if support_mm is not None:
        return stand
    if not is_round(survey.rough, survey.up):  # and so may rest on a knob
        return None if stand and is_own_foot(survey, table_mm, stand.height_mm) else stand
    stands = stand, hidden_stand(areas_mm2, levels, _elevation(survey))
    return max(filter(None, stands), key=lambda one: one.height_mm, default=None)


def _elevation(survey: Survey) -> float:
    """In radians: of the lower views, as seen from the object's foot."""
    foot_mm = survey.rough.mesh.vertices_mm.mean(axis=0) - FOOT * survey.rough.radius_mm * survey.up
    rises = unit(np.array([photo.view.centre_mm for photo in survey.photos]) - foot_mm) @ survey.up
    return float(np.arcsin(np.quantile(rises, LOWER_VIEWS)))


def is_round(body: Hull, up: np.ndarray) -> bool:
    """As seen from above: neither long, nor with knobs that stand out all round."""
    plan = body.mesh.vertices_mm @ frame(up)[:2].T / (2 * body.grid.voxel_mm)
    across, along = np.linalg.eigvalsh(np.cov(plan.T))
    covered = np.zeros(np.ptp(plan, axis=0).astype(int) + 3, bool)
    covered[*(plan - plan.min(axis=0) + 1).astype(int).T] = True
    circle = np.pi * ndimage.distance_transform_edt(covered).max() ** 2
    return bool(along < ROUND**2 * across and covered.sum() < LOBED * circle)
