"""An object that was turned over: its stances are told apart by their outlines, surveyed one by one, and joined."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.geometry.camera import Pose, View
from calibration.initial.stances import Lay, Sights, Stance, find_stances, lays, misfit_of
from matching.silhouettes.contours import convex_contours
from matching.silhouettes.voting import common_ball
from modelling.errors import FitError
from turnscan.reconstruction.findings import Finding, Kind, notes
from turnscan.reconstruction.photos import FEWEST_UNPOSED, left_out_notes
from turnscan.reconstruction.poses import Poses
from turnscan.reconstruction.survey import Survey

WIDEST_GAP_DEG = 120  # photographs that leave a wider one do not go round the object
MATCHING, MATCHING_MISS = 2.0, 0.002  # stances that miss by so many times their own misfit, plus this, are not one body
RIVAL, CONTRADICTED = 1.1, 1.5  # times the best lay's misfit: another cannot be ruled out, and the skin's is wrong
MOVED = "The object lay another way in it, and too few photographs show it so"
NO_MATCH = "the outlines do not fit together, as if they were of two objects"
AMBIGUOUS = "the object is so plain and symmetric that they fit together in several ways. Mark it with a few dots"


def goes_round(poses: Poses) -> bool:
    return len(poses.views) >= FEWEST_UNPOSED and poses.gap_deg(common_ball(poses.photos.frames)[0]) < WIDEST_GAP_DEG


def stances_of(poses: Poses) -> list[Poses]:
    """From poses that the table gave. Only a stance that the photographs go round can be surveyed."""
    if len(found := find_stances(poses.sights)) == 1:
        return [poses]
    stances = [poses[views] for views in found]
    whole = [*filter(goes_round, stances)]
    if not whole:
        text = f"The object moved on the table just before {stances[1].photos.names[0]}. Scan it again."
        return [replace(poses, findings=(*poses.findings, Finding(Kind.CAUSE, text)))]
    unused = left_out_notes({name: MOVED for one in stances if one not in whole for name in one.photos.names})
    return [replace(whole[0], findings=(*poses.findings, *notes(*unused))), *whole[1:]]


def with_stance(survey: Survey, other: Survey) -> Survey:
    """One survey of the stances in one folder, in the first one's frame; or the first alone, with the reason."""
    try:
        joined = _joined(survey, other)
    except FitError as error:
        first, *_, last = other.cameras[0]
        text = f"The object lies another way in {first} to {last}. They are left out, because {error}."
        return survey.with_findings(*notes(text))
    return replace(joined, cameras=({name: view for own in joined.cameras for name, view in own.items()},))


def with_flipped(survey: Survey, flipped: Survey) -> Survey:
    """Likewise for a second scan. That was asked for, so it is an error if it cannot be joined."""
    findings = tuple(replace(one, text=f"In the flipped scan: {one.text}") for one in flipped.findings)
    try:
        return _joined(survey, replace(flipped, findings=findings))
    except FitError as error:
        raise FitError(f"The two scans cannot be joined, because {error}.") from error


def _joined(survey: Survey, other: Survey) -> Survey:
    """The outlines propose how the stances lie on each other. The skin refines that, or chooses if they leave a choice."""
    fixed, moving, same_unit = _stance(survey), _stance(other), survey.metric and other.metric
    best, *rest = lays(fixed, moving, same_unit=same_unit)
    DEBUG(survey, other, fixed, moving, best, rest)
    if best.misfit > MATCHING * max(fixed.sights.misfit, moving.sights.misfit) + MATCHING_MISS:
        raise FitError(NO_MATCH)
    rivals = [lay for lay in rest if lay.misfit < RIVAL * best.misfit]
    lay = _by_skin(survey, other, best.scale, [] if rivals else [best])
    DEBUG2(lay and misfit_of(fixed, moving, lay), lay and lay.degrees_from(best))
    if lay is None or misfit_of(fixed, moving, lay) > CONTRADICTED * best.misfit:
        if rivals:
            raise FitError(AMBIGUOUS)
        lay = best
    return survey.joined(other.scaled(lay.scale), Pose(lay.rotation, lay.shift_mm))


DEBUG = DEBUG2 = lambda *a: None


def _stance(survey: Survey) -> Stance:
    lens = survey.photos[0].view.camera
    views = [View(lens, photo.view.camera_from_object) for photo in survey.photos]
    return Stance(Sights.of(convex_contours(survey.photos, lens), views), survey.rough.mesh.vertices_mm, survey.up)


def _by_skin(survey: Survey, other: Survey, scale: float, starts: Sequence[Lay]) -> Lay | None:
    """By the points and their colours, from some lays or from anywhere; or None if they leave a doubt."""
    from modelling.registration.search import register  # few scans need it

    moving, fixed = other.skin_points, survey.skin_points
    try:
        found = register(
            scale * moving.positions_mm,
            fixed.positions_mm,
            moving_colours=moving.colours,
            fixed_colours=fixed.colours,
            starts=[np.r_[np.c_[lay.rotation, lay.shift_mm], [[0, 0, 0, 1]]] for lay in starts],
        )
    except FitError:
        return None
    return None if found.warnings else Lay(found.fixed_from_moving[:3, :3], found.fixed_from_moving[:3, 3], scale)
