"""An object that was turned over: its stances are told apart by their outlines, surveyed one by one, and joined."""

from dataclasses import replace

import numpy as np

from calibration.geometry.camera import Pose, View
from calibration.initial.stances import Lay, Sights, Stance, find_stances, lays, misfit_of
from matching.silhouettes.contours import convex_contours
from matching.silhouettes.voting import common_ball
from modelling.errors import FitError
from turnscan.reconstruction.choice import FEWEST_UNPOSED
from turnscan.reconstruction.findings import POINT_IT_OUT, Finding, Kind, notes
from turnscan.reconstruction.photos import Photos, left_out_notes
from turnscan.reconstruction.poses import WIDEST_GAP_DEG, Poses
from turnscan.reconstruction.survey import Survey

NOT_ROUND_DEG = 120  # photographs that leave a wider gap do not go round the object
# Misses, as shares of the radius, that part two whole turns in a row; and any other groups, which a shadow in some
# masks or poses that are a little off part too:
TURNED_OVER, SLIPPED = 0.006, 0.025
MATCHING, MATCHING_MISS = 2.0, 0.002  # stances that miss by so many times their own misfit, plus this, are not one body
RIVAL, CONTRADICTED = 1.1, 1.5  # times the best lay's misfit: another cannot be ruled out, and the skin's is wrong
MOVED = "The object lay another way in it, and too few photographs show it so"
MOVED_BEFORE = "The object moved on the table just before {}. Scan it again."
MASK_DIFFERS = "The object's outline in it does not fit the other photographs"
MASKS_DIFFER_FROM = (
    "In {} and some later photographs the object's outline does not fit the others, as if a second thing were outlined "
    f"with it. Scan it alone. {POINT_IT_OUT}"
)
NO_MATCH = "the outlines do not fit together, as if they were of two objects. Give each fruit its own folder."
AMBIGUOUS = "the object is so plain and symmetric that its two sides fit in several ways. Mark it with a few dots."


def goes_round(poses: Poses) -> bool:
    return len(poses.views) >= FEWEST_UNPOSED and _gap_deg(poses) < NOT_ROUND_DEG


def _gap_deg(poses: Poses) -> float:
    return poses.gap_deg(common_ball(poses.photos.frames)[0])


def stances_of(poses: Poses) -> list[Poses]:
    """From poses that the table gave. Only a stance that the photographs go round can be surveyed."""
    for least_miss in (TURNED_OVER, SLIPPED):
        if len(found := find_stances(poses.sights, least_miss, lambda views: goes_round(poses[views]))) == 1:
            return [poses]
        stances = [poses[views] for views in found]
        whole, in_turn = [*filter(goes_round, stances)], np.all(np.diff(np.concatenate(found)) > 0)
        if in_turn and len(whole) == len(stances):
            break
    # An object that has moved does not move back, but a neighbour passes behind it and goes on.
    text, reason = (MOVED_BEFORE, MOVED) if in_turn else (MASKS_DIFFER_FROM, MASK_DIFFERS)
    moved = (*poses.findings, Finding(Kind.CAUSE, text.format(stances[1].photos.names[0])))
    if not whole:
        return [replace(poses, findings=moved)]
    findings = moved if len(whole) == 1 and _gap_deg(whole[0]) > WIDEST_GAP_DEG else poses.findings
    unused = left_out_notes({name: reason for one in stances if one not in whole for name in one.photos.names})
    return [replace(whole[0], findings=(*findings, *notes(*unused))), *whole[1:]]


def with_stance(survey: Survey, other: Survey) -> Survey:
    """One survey of the stances in one folder, in the first one's frame; or the first alone, with the reason."""
    try:
        joined = _joined(survey, other)
    except FitError as error:
        first, *_, last = other.cameras[0]
        text = f"{first} to {last} are left out, because {error}"
        return survey.with_findings(*notes(text))
    return replace(joined, cameras=({name: view for own in joined.cameras for name, view in own.items()},))


def lost_first_stance(photos: Photos, survey: Survey) -> list[Finding]:
    """A width or a height is of the first stance, so it would give another one a wrong scale."""
    used = np.isin(photos.names, list(survey.cameras[0]))[np.argsort(photos.numbers)]
    if survey.metric or (lost := int(used.argmax())) < FEWEST_UNPOSED:
        return []
    text = f"The first {lost} photographs could not be used. If the object lay another way in them, check its width."
    return [Finding(Kind.CAUSE, text)]


def with_flipped(survey: Survey, flipped: Survey) -> Survey:
    """Likewise for a second scan. That was asked for, so it is an error if it cannot be joined."""
    findings = tuple(replace(one, text=f"In the flipped scan: {one.text}") for one in flipped.findings)
    try:
        return _joined(survey, replace(flipped, findings=findings))
    except FitError as error:
        raise FitError(f"The two scans cannot be joined, because {error}") from error


def _joined(survey: Survey, other: Survey) -> Survey:
    """The outlines propose how the stances lie on each other. The skin refines that, or settles their doubt."""
    fixed, moving = _stance(survey), _stance(other)
    best, *rest = lays(fixed, moving, same_unit=survey.metric and other.metric)
    if best.misfit > MATCHING * max(fixed.sights.misfit, moving.sights.misfit) + MATCHING_MISS:
        raise FitError(NO_MATCH)
    has_rival = bool(rest) and rest[0].misfit < RIVAL * best.misfit
    by_skin, is_sure = _by_skin(survey, other, best.scale)
    if by_skin and misfit_of(fixed, moving, by_skin) < (CONTRADICTED if is_sure else RIVAL) * best.misfit:
        best, has_rival = by_skin, has_rival and not is_sure
    if has_rival:
        raise FitError(AMBIGUOUS)
    return survey.joined(other.scaled(best.scale), Pose(best.rotation, best.shift_mm))


def _stance(survey: Survey) -> Stance:
    lens = survey.photos[0].view.camera
    views = [View(lens, photo.view.camera_from_object) for photo in survey.photos]
    return Stance(Sights.of(convex_contours(survey.photos, lens), views), survey.rough.mesh.vertices_mm, survey.up)


def _by_skin(survey: Survey, other: Survey, scale: float) -> tuple[Lay | None, bool]:
    """By the points, if they fit in one way alone; and whether their colours confirm it."""
    from modelling.registration.search import register  # few scans need it

    moving, fixed = other.skin_points, survey.skin_points
    try:
        found = register(
            scale * moving.positions_mm,
            fixed.positions_mm,
            moving_colours=moving.colours,
            fixed_colours=fixed.colours,
        )
    except FitError:
        return None, False
    return Lay(found.fixed_from_moving[:3, :3], found.fixed_from_moving[:3, 3], scale), not found.warnings
