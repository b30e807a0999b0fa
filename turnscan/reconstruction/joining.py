"""The surveys of two stances, laid on each other by their outlines and by the pattern of the skin."""

from dataclasses import replace

import numpy as np

from calibration.geometry.camera import Pose, View
from calibration.initial.stances import Lay, Sights, Stance, lays, misfit_of
from matching.silhouettes.contours import convex_contours
from matching.views.colour_spaces import DARK
from modelling.errors import FitError
from modelling.neighbourhoods import cube_numbers, group_means
from turnscan.reconstruction.findings import notes
from turnscan.reconstruction.survey import Survey

MATCHING, MATCHING_MISS = 2.0, 0.002  # stances that miss by so many times their own misfit, plus this, are not one body
RIVAL = 1.1  # times the best lay's misfit: another cannot be ruled out
SAME_PATTERN = 0.25  # the correlation of two stances' colours that confirms a lay. A wrong one leaves next to none
PATCH = 0.25  # of the radius: colour that changes more slowly may be the light's, which does not turn with the object
GREY = 100  # of 255: leaves room for a pattern that is brighter and darker
NO_MATCH = "the outlines do not fit together, as if they were of two objects. Give each fruit its own folder."
AMBIGUOUS = "the object is so plain and symmetric that its two sides fit in several ways. Mark it with a few dots."


def with_stance(survey: Survey, other: Survey) -> Survey:
    """One survey of the stances in one folder, in the first one's frame; or the first alone, with the reason."""
    try:
        joined = _joined(survey, other)
    except FitError as error:
        first, *_, last = other.cameras[0]
        text = f"{first} to {last} are left out, because {error}"
        return survey.with_findings(*notes(text))
    return replace(joined, cameras=({name: view for own in joined.cameras for name, view in own.items()},))


def with_flipped(survey: Survey, flipped: Survey) -> Survey:
    """Likewise for a second scan. That was asked for, so it is an error if it cannot be joined."""
    findings = tuple(replace(one, text=f"In the flipped scan: {one.text}") for one in flipped.findings)
    try:
        return _joined(survey, replace(flipped, findings=findings))
    except FitError as error:
        raise FitError(f"The two scans cannot be joined, because {error}") from error


def _joined(survey: Survey, other: Survey) -> Survey:
    lay = _lay(survey, other)
    return survey.joined(other.scaled(lay.scale), Pose(lay.rotation, lay.shift_mm))


def _lay(survey: Survey, other: Survey) -> Lay:
    """The skin's pattern decides where it can. A shadow in the masks misleads the outlines: it is always below."""
    fixed, moving = _stance(survey), _stance(other)
    best, *rest = lays(fixed, moving, same_unit=survey.metric and other.metric)
    by_skin, is_sure = _by_skin(survey, other, best.scale)
    if by_skin and is_sure:
        return by_skin
    if best.misfit > MATCHING * max(fixed.sights.misfit, moving.sights.misfit) + MATCHING_MISS:
        raise FitError(NO_MATCH)
    if rest and rest[0].misfit < RIVAL * best.misfit:
        raise FitError(AMBIGUOUS)
    return by_skin if by_skin and misfit_of(fixed, moving, by_skin) < RIVAL * best.misfit else best


def _stance(survey: Survey) -> Stance:
    lens = survey.photos[0].view.camera
    views = [View(lens, photo.view.camera_from_object) for photo in survey.photos]
    return Stance(Sights.of(convex_contours(survey.photos, lens), views), survey.rough.mesh.vertices_mm, survey.up)


def _by_skin(survey: Survey, other: Survey, scale: float) -> tuple[Lay | None, bool]:
    """By the points, if they fit in one way alone; and whether enough of their patterns confirms it."""
    from modelling.registration.search import register  # few scans need it

    try:
        found = register(
            scale * other.skin_points.positions_mm,
            survey.skin_points.positions_mm,
            moving_colours=_pattern(other),
            fixed_colours=_pattern(survey),
        )
    except FitError:
        return None, False
    pose, is_sure = found.fixed_from_moving, not found.warnings and (found.colour_correlation or 0) > SAME_PATTERN
    return Lay(pose[:3, :3], pose[:3, 3], scale), is_sure


def _pattern(survey: Survey) -> np.ndarray:
    """The skin's colours, with each patch of each photograph made grey on average.

    Neighbouring points come from several photographs, whose exposures may differ by more than the pattern does.
    """
    points = survey.skin_points
    cubes = cube_numbers(points.positions_mm / (PATCH * survey.rough.radius_mm))
    patches = np.unique(cubes * len(survey.photos) + survey.measured_in(points), return_inverse=True)[1]
    logs = np.log(points.colours + float(DARK))
    return GREY * np.exp(logs - group_means(logs, patches)[patches])
