"""The method's table of contents: photos, silhouettes, poses, points, outlines, scale, solid and verdict."""

from acquisition.recorded import Scan
from calibration.board import Board
from turnscan.reconstruction.first_poses import first_poses
from turnscan.reconstruction.outlines import trace_outlines
from turnscan.reconstruction.photos import read_photos
from turnscan.reconstruction.points import match_pairs, measure_points
from turnscan.reconstruction.pose_checks import check_poses, refuse_hopeless
from turnscan.reconstruction.poses import adjust_poses
from turnscan.reconstruction.scale import Ruler, exactly_scaled, roughly_scaled
from turnscan.reconstruction.silhouettes import find_foregrounds, find_silhouettes, follow_poses, have_converged
from turnscan.reconstruction.solid import Solid, fit_solid
from turnscan.reconstruction.survey import Survey
from turnscan.reconstruction.verdict import Verdict, judge
from turnscan.runtime.progress import Stages

MOST_ROUNDS = 4


def survey_scan(scan: Scan, run: Stages, *, pairs: int | None = None, mat: Board | None = None) -> Survey:
    """Measure the object in one scan: its points, its outlines and its visual hull."""
    photos = run("reading", read_photos, scan, pairs=pairs, on_mat=mat is not None)
    foregrounds = run("silhouettes", find_foregrounds, photos)
    poses = run("poses", first_poses, scan, photos, foregrounds, mat)
    silhouettes = run("silhouettes", find_silhouettes, poses, foregrounds)
    for _ in range(MOST_ROUNDS):  # the hull guides the tie points, and they adjust the poses that carve it
        refuse_hopeless(poses, silhouettes)
        if (adjusted := run("poses", adjust_poses, poses, silhouettes)) is None:
            break
        converged = have_converged(poses, adjusted, silhouettes)
        poses, silhouettes = adjusted, run("silhouettes", follow_poses, adjusted, silhouettes, converged=converged)
        if converged:
            break
    findings = run("poses", check_poses, poses, silhouettes)
    paired = run("matching", match_pairs, poses, silhouettes)
    skin = run("points", measure_points, poses, paired)
    return run("outlines", trace_outlines, poses, silhouettes, paired, skin, findings)


def model_survey(
    survey: Survey,
    run: Stages,
    *,
    ruler: Ruler | None,
    tolerance_mm: float | None = None,
    support_mm: float | None = None,
) -> tuple[Survey, Solid, Verdict]:
    """The solid of a survey and the verdict on it, in millimetres if a ruler gives the scale."""
    survey = run("solid", roughly_scaled, survey, ruler)
    solid = run("solid", fit_solid, survey, tolerance_mm=tolerance_mm, support_mm=support_mm)
    survey, solid = run("solid", exactly_scaled, survey, solid, ruler)
    return survey, solid, run("verdict", judge, survey, solid)
