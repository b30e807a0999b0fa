"""The method's table of contents: photos, silhouettes, poses, points, outlines, scale, solid and verdict."""

from dataclasses import replace

from acquisition.recorded import Scan
from calibration.boards.board import Board
from matching.silhouettes.agreement import Silhouettes
from turnscan.reconstruction.findings import Finding, Kind, notes
from turnscan.reconstruction.first_poses import first_poses
from turnscan.reconstruction.joining import with_stance
from turnscan.reconstruction.masks import mask_photos
from turnscan.reconstruction.outlines import trace_outlines
from turnscan.reconstruction.photos import Photos, read_photos
from turnscan.reconstruction.points import match_pairs, measure_points
from turnscan.reconstruction.pose_checks import check_poses, is_hopeless
from turnscan.reconstruction.poses import Poses, adjust_poses
from turnscan.reconstruction.scale import Ruler, exactly_scaled, roughly_scaled
from turnscan.reconstruction.self_posed import of_turntable
from turnscan.reconstruction.silhouettes import UNEXPLAINED, correct_masks, find_silhouettes, have_converged
from turnscan.reconstruction.solid import Solid, fit_solid
from turnscan.reconstruction.stances import lost_first_stance
from turnscan.reconstruction.survey import Survey
from turnscan.reconstruction.verdict import Verdict, judge
from turnscan.runtime.progress import Stages

MOST_ROUNDS = 4
UNSETTLED = Finding(
    Kind.SYMPTOM,
    "The camera's positions did not settle, so the shape may be distorted. Put patterned paper under the object, and "
    "take smaller steps.",
)
NO_SUPPORT = "There are no millimetres without a scale, so --support-mm was not used."


def survey_scan(scan: Scan, run: Stages, *, pairs: int | None = None, mat: Board | None = None) -> Survey:
    """Measure the object in one scan: its points, its outlines and its visual hull."""
    photos = run("reading", read_photos, scan, pairs=pairs, on_mat=mat is not None)
    return survey_photos(scan, run("silhouettes", mask_photos, scan, photos), run, mat=mat)


def survey_photos(scan: Scan, photos: Photos, run: Stages, *, mat: Board | None = None) -> Survey:
    """Likewise from photographs that have their masks."""
    survey, *others = (_survey_stance(scan, poses, run) for poses in run("poses", first_poses, scan, photos, mat))
    for other in others:
        survey = run("registering", with_stance, survey, other)
    return survey.with_findings(*lost_first_stance(photos, survey))


def _survey_stance(scan: Scan, poses: Poses, run: Stages) -> Survey:
    poses, silhouettes = settled_poses(scan, poses, run)
    findings = run("poses", check_poses, poses, silhouettes)
    paired = run("matching", match_pairs, poses, silhouettes)
    skin = run("points", measure_points, poses, paired)
    return run("outlines", trace_outlines, poses, silhouettes, paired, skin, findings)


def settled_poses(scan: Scan, poses: Poses, run: Stages) -> tuple[Poses, Silhouettes]:
    """Adjusted, and again if their hull corrects some masks."""
    poses, silhouettes = _adjusted(run("poses", lambda: poses), run)
    if not (corrected := run("silhouettes", correct_masks, poses, silhouettes)):
        return poses, silhouettes
    misled = poses.rest_on_outlines and silhouettes.unexplained > UNEXPLAINED
    return _adjusted(run("poses", of_turntable, scan, corrected) if misled else replace(poses, photos=corrected), run)


def _adjusted(poses: Poses, run: Stages) -> tuple[Poses, Silhouettes]:
    """The hull guides the tie points, and they adjust the poses that carve it."""
    silhouettes = run("silhouettes", find_silhouettes, poses)
    for _ in range(MOST_ROUNDS):
        if is_hopeless(poses, silhouettes) or (adjusted := run("poses", adjust_poses, poses, silhouettes)) is None:
            break
        converged = have_converged(poses, adjusted, silhouettes)
        poses, silhouettes = adjusted, run("silhouettes", find_silhouettes, adjusted)
        if converged:
            break
    else:
        poses = replace(poses, findings=(*poses.findings, UNSETTLED))
    return poses, silhouettes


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
    if support_mm and not survey.metric:
        survey, support_mm = survey.with_findings(*notes(NO_SUPPORT)), None
    solid = run("solid", fit_solid, survey, tolerance_mm=tolerance_mm, support_mm=support_mm)
    survey, solid = run("solid", exactly_scaled, survey, solid, ruler)
    return survey, solid, run("verdict", judge, survey, solid)
