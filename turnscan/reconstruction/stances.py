"""An object that was turned over: its stances are told apart by their outlines, to be surveyed one by one."""

from dataclasses import replace

import numpy as np

from calibration.initial.stances import find_stances
from matching.silhouettes.voting import common_ball
from turnscan.reconstruction.choice import FEWEST_UNPOSED
from turnscan.reconstruction.findings import POINT_IT_OUT, Finding, Kind, notes
from turnscan.reconstruction.photos import Photos, left_out_notes
from turnscan.reconstruction.poses import WIDEST_GAP_DEG, Poses
from turnscan.reconstruction.survey import Survey

NOT_ROUND_DEG = 120  # photographs that leave a wider gap do not go round the object
# Misses, as shares of the radius, that part two whole turns in a row; and any other groups, which a shadow in some
# masks or poses that are a little off part too:
TURNED_OVER, SLIPPED = 0.006, 0.025
MOVED = "The object lay another way in it, and too few photographs show it so"
MOVED_BEFORE = "The object moved on the table just before {}. Scan it again."
MASK_DIFFERS = "The object's outline in it does not fit the other photographs"
MASKS_DIFFER_FROM = (
    "In {} and some later photographs the object's outline does not fit the others, as if a second thing were outlined "
    f"with it. Scan it alone. {POINT_IT_OUT}"
)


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


def lost_first_stance(photos: Photos, survey: Survey) -> list[Finding]:
    """A width or a height is of the first stance, so it would give another one a wrong scale."""
    used = np.isin(photos.names, list(survey.cameras[0]))[np.argsort(photos.numbers)]
    if survey.metric or (lost := int(used.argmax())) < FEWEST_UNPOSED:
        return []
    text = f"The first {lost} photographs could not be used. If the object lay another way in them, check its width."
    return [Finding(Kind.CAUSE, text)]
