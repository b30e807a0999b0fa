"""The stages in order: views, poses, points, layers, sections, surface."""

from dataclasses import dataclass, replace

import numpy as np

from acquisition.recorded import Scan
from calibration.board import Board
from calibration.camera import Pose, turn
from calibration.mending import Mended, findings, mend
from matching.carving import cut_within_outlines
from matching.multiview import measure
from matching.outlines import trace
from matching.photo import Photo, each, windows_round
from matching.segmentation import Silhouettes, locate, sharpen
from matching.stereo import confirmed_points, match_pair
from matching.ties import tie_points
from modelling.registration.search import register
from turnscan.alignment import doubts
from turnscan.doubts import of_outlines
from turnscan.progress import Stopwatch
from turnscan.shots import Shots, load_shots
from turnscan.solid import Solid, fit_solid
from turnscan.survey import Survey, cut_into

PAIR_PX, MEASURING_PX = 320, 700  # the object's size in the windows that find it, and in those that measure it
VOXELS = 100  # across the hull
MENDING_ROUNDS = 4
SETTLED_PX = 2.5  # poses that move the object less than this in its window need no further round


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
    shots, windows, found = _settle(shots, watch)
    with watch.stage("matching"):
        doubted = of_outlines(windows, found.masks, found.hull)
        matched = each(
            lambda pair: match_pair(
                *(windows[at] for at in pair), (found.masks[pair[0]], found.masks[pair[1]]), found.hull
            ),
            shots.pairs,
        )
        views = [windows[first].view for first, _ in shots.pairs]
        rough = cut_within_outlines(found.hull, confirmed_points(matched, found.hull), views, cut_into)
    with watch.stage("points"):
        windows = windows_round(shots.photos, found.hull.body.vertices_mm, margin=0.05, object_px=MEASURING_PX)
        points = measure(windows, [first for first, _ in shots.pairs], rough.body, levels=(1, 1, 0, 0))
    with watch.stage("outlines"):
        outlines = trace(windows, rough.body, reach_px=4)
    return Survey(
        windows,
        points,
        outlines,
        found.hull,
        rough,
        matched[0],
        shots.up,
        shots.table,
        shots.metric,
        shots.scale_sigma,
        (*shots.warnings, *doubted),
    )


def _settle(given: Shots, watch: Stopwatch) -> tuple[Shots, list[Photo], Silhouettes]:
    """Silhouettes guide the tie points, and tie points mend the poses, in turn until the poses stay put."""
    shots, mended = given, None
    with watch.stage("silhouettes"):
        windows, found = _silhouettes(shots)
    for _ in range(MENDING_ROUNDS):
        if shots.rig is None:
            break
        with watch.stage("poses"):
            references = [first for first, _ in shots.pairs]
            ties = tie_points(windows, shots.views, references, found.hull.body, table=shots.table)
            if (better := mend(ties, shots.rig, shots.angles_deg, lens=shots.lens)) is None:
                break
            if not better.joined:
                shots = shots.warned(*findings(shots.names, shots.rig, shots.angles_deg, better))
                part = _larger_part(shots, better)
                return _settle(part, watch) if part else (shots, windows, found)
            before, shots, mended = shots, shots.posed(better.rig, better.angles_deg, better.views), better
            corners = found.hull.body.vertices_mm[::500]
            shifts = [a.project(corners) - b.project(corners) for a, b in zip(before.views, shots.views, strict=True)]
            settled = np.abs(shifts).max() * windows[0].view.camera.focal_px / better.rig.camera.focal_px < SETTLED_PX
            windows, found = _silhouettes(shots, found if settled else None)
        if settled:
            break
    if mended and given.rig and given.metric:
        shots = shots.warned(*findings(shots.names, given.rig, given.angles_deg, mended))
    return shots, windows, found


def _larger_part(shots: Shots, torn: Mended) -> Shots | None:
    """Only the photographs on one side of a tear, if those go most of the way round."""
    cut, count = torn.moved_at or 0, len(shots.photos)
    kept, lost = sorted([slice(0, cut), slice(cut, count)], key=lambda part: part.start - part.stop)
    if count < 12 or lost.stop - lost.start > count / 3:
        return None
    part = replace(shots, photos=shots.photos[kept], angles_deg=shots.angles_deg[kept])
    return part.warned(f"{shots.names[lost][0]} to {shots.names[lost][-1]} are left out.")


def _silhouettes(shots: Shots, rough: Silhouettes | None = None) -> tuple[list[Photo], Silhouettes]:
    rough = rough or locate(shots.photos, shots.pairs, table=shots.table)
    windows = windows_round(shots.photos, rough.hull.body.vertices_mm, margin=0.15, object_px=PAIR_PX)
    return windows, sharpen(windows, rough, table=shots.table, voxels=VOXELS)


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
