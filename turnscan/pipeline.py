"""The stages in order: views, poses, points, layers, sections, surface."""

from dataclasses import dataclass, replace

import numpy as np

from acquisition.recorded import Scan
from calibration.board import Board
from calibration.camera import Pose, turn
from matching.carving import cut_within_outlines
from matching.multiview import measure
from matching.outlines import trace
from matching.photo import each, windows_round
from matching.stereo import confirmed_points, match_pair
from modelling.registration.search import register
from turnscan.alignment import doubts
from turnscan.progress import Stopwatch
from turnscan.settling import settle
from turnscan.shots import load_shots
from turnscan.solid import Solid, fit_solid
from turnscan.survey import Survey, cut_into

MEASURING_PX = 700  # the object's size in the windows that measure it


@dataclass(frozen=True, eq=False)
class Reconstruction:
    survey: Survey
    solid: Solid
    simulated: bool
    seconds: dict[str, float]

    @property
    def warnings(self) -> list[str]:
        return [*self.survey.warnings, *self.solid.warnings]


def survey_scan(scan: Scan, watch: Stopwatch, *, pairs: int | None = None, mat: Board | None = None) -> Survey:
    """Measure the object in one scan: its points, its outlines and its rough body."""
    with watch.stage("reading"):
        shots = load_shots(scan, pairs=pairs, mat=mat)
    shots, found = settle(shots, watch)
    windows, masks, hull = found.windows, found.silhouettes.masks, found.silhouettes.hull
    with watch.stage("matching"):
        firsts, seconds = zip(*shots.pairs, strict=True)
        matched = each(lambda a, b: match_pair(windows[a], windows[b], (masks[a], masks[b]), hull), firsts, seconds)
        views = [windows[first].view for first in firsts]
        rough = cut_within_outlines(hull, confirmed_points(matched, hull), views, cut_into)
    with watch.stage("points"):
        windows = windows_round(shots.photos, hull.body.vertices_mm, margin=0.05, object_px=MEASURING_PX)
        points = measure(windows, firsts, rough.body, levels=(1, 1, 0, 0))
    with watch.stage("outlines"):
        rough = cut_into(hull, points[:: len(points) // 40_000 + 1])  # without the hollows that only the pairs saw
        outlines = trace(windows, [rough.body, hull.body], reach_px=4)
    return Survey(
        windows,
        points,
        outlines,
        hull,
        rough,
        matched[0],
        shots.up,
        shots.table,
        shots.metric,
        shots.scale_sigma,
        (*shots.warnings, *found.warnings),
    )


def with_height(survey: Survey, height_mm: float, watch: Stopwatch) -> Survey:
    """The survey scaled until its highest point is this far above the table."""
    with watch.stage("scale"):
        heights = fit_solid(survey).body.vertices_mm @ survey.up
        top = (survey.rough.body.vertices_mm @ survey.up).max()
        measured = (survey.points.positions_mm @ survey.up > top - 0.02 * np.ptp(heights)).sum() > 10
        top = top if measured and top > heights.max() + 0.01 * np.ptp(heights) else heights.max()  # a stalk counts
        scaled = survey.moved(turn(0), height_mm / (top - (0 if survey.table else heights.min())))
    if survey.table:
        return replace(scaled, metric=True)
    warning = (
        "The table top shows no texture, so --height-mm is taken from the object's unseen underside. A mat is surer."
    )
    return replace(scaled, metric=True, scale_sigma=0.02, warnings=(*survey.warnings, warning))


def with_flipped(survey: Survey, flipped: Survey, watch: Stopwatch) -> Survey:
    """One survey of both attitudes, in the first one's frame."""
    with watch.stage("registering"):
        moving, fixed = flipped.points, survey.points
        found = register(
            moving.positions_mm, fixed.positions_mm, moving_colours=moving.colours, fixed_colours=fixed.colours
        )
        joined = survey.joined(flipped, Pose(found.fixed_from_moving[:3, :3], found.fixed_from_moving[:3, 3]))
    return replace(joined, warnings=(*joined.warnings, *doubts(found)))
