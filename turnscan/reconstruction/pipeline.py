"""The method's table of contents: photos, silhouettes, poses, points, outlines, solid and scale."""

from acquisition.recorded import Scan
from calibration.board import Board
from turnscan.reconstruction.first_poses import first_poses, needs_foreground
from turnscan.reconstruction.outlines import trace_outlines
from turnscan.reconstruction.photos import read_photos
from turnscan.reconstruction.points import match_pairs, measure_points
from turnscan.reconstruction.pose_checks import check_poses
from turnscan.reconstruction.poses import adjust_poses
from turnscan.reconstruction.scale import Ruler, exactly_scaled, roughly_scaled
from turnscan.reconstruction.silhouettes import find_foregrounds, find_silhouettes, follow_poses, have_settled
from turnscan.reconstruction.solid import Solid, fit_solid
from turnscan.reconstruction.survey import Survey
from turnscan.runtime.progress import Stopwatch
from turnscan.runtime.threads import warming_up

MOST_ROUNDS = 4


def survey_scan(scan: Scan, watch: Stopwatch, *, pairs: int | None = None, mat: Board | None = None) -> Survey:
    """Measure the object in one scan: its points, its outlines and its rough body."""
    with watch.stage("reading"), warming_up():
        photos = read_photos(scan, pairs=pairs, on_mat=mat is not None)
    with watch.stage("silhouettes"):
        foregrounds = find_foregrounds(photos) if needs_foreground(scan, mat) else []
    with watch.stage("poses"):
        poses = first_poses(scan, photos, foregrounds, mat)
    with watch.stage("silhouettes"):
        silhouettes = find_silhouettes(poses, foregrounds)
    for _ in range(MOST_ROUNDS):  # the hull guides the tie points, and they mend the poses that carve it
        with watch.stage("poses"):
            if (better := adjust_poses(poses, silhouettes)) is None:
                break
        with watch.stage("silhouettes"):
            settled = have_settled(poses, better, silhouettes)
            poses, silhouettes = better, follow_poses(better, silhouettes, settled=settled)
        if settled:
            break
    check_poses(poses, silhouettes)
    with watch.stage("matching"):
        paired = match_pairs(poses, silhouettes)
    with watch.stage("points"):
        skin = measure_points(poses, silhouettes, paired)
    with watch.stage("outlines"):
        return trace_outlines(poses, silhouettes, paired, skin)


def solve(
    survey: Survey,
    watch: Stopwatch,
    *,
    ruler: Ruler | None,
    tolerance_mm: float | None = None,
    support_mm: float | None = None,
) -> tuple[Survey, Solid]:
    """The solid of a survey, and both in millimetres if a ruler gives the scale."""
    with watch.stage("solid"):
        survey = roughly_scaled(survey, ruler) if ruler else survey
        solid = fit_solid(survey, tolerance_mm=tolerance_mm, support_mm=support_mm)
        return exactly_scaled(survey, solid, ruler) if ruler else (survey, solid)
