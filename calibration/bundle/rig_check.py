"""Check a rig and its angles against the photographs, and adjust what does not fit."""

from dataclasses import replace

import numpy as np

from calibration.bundle.adjust import Adjustment, Correspondences, Priors, adjust
from calibration.bundle.model_choice import TIES_GAIN
from calibration.geometry.camera import Rig
from calibration.geometry.lens import Lens
from calibration.geometry.motion import Motion
from calibration.geometry.observations import Observations
from calibration.geometry.tangents import FEW_PAIRS, frontier_points, view_pairs

FEWEST_TIES = 12  # in a view, for it to count as checked
FEWEST_CHECKED = 0.5  # of the views. With fewer, only the outlines can judge the poses
BACKWARDS_GAIN = 2  # the angles are reversed if that makes the median residual this many times smaller
WEAK_DEG = 0.12  # evidence that fixes the angles no better than this is weak
VIEW_GAIN = 1.5  # the poses are adjusted if that makes some view's residuals this many times smaller
ZOOM_GAIN = 1.3  # if it does so by this factor for the median view, the focal length is checked too
NOTABLE_FOCAL, NOTABLE_SIGMAS = 0.02, 8  # a change of the focal length is kept if it exceeds this share and its noise
TANGENT_QUANTILE = 0.75  # of the outlines' residuals: the one that counts
AGREEING = 0.0025  # of the object's radius. Outlines with smaller residuals confirm the poses

# A knock moves the object or the camera in the middle of a scan.
NO_KNOCK = 0.006  # of the object's radius. Smaller outline residuals rule one out: tracks also end on plain skin
KNOCK_ERROR = 0.02  # of the object's radius: outlines that miss by this much still join the two sides of a knock
LOOSE_SIGMA = 0.05  # radians: the wobble of a view after a knock
KNOCK_RATIO = 4  # ties across a knock have this many times the usual residual
ABOVE_TABLE = 0.1  # of the object's height. Ties above this are on the object
SPAN_VIEWS = 3  # a track crosses a step if it is seen within this many views on both sides
LONG_STEP = 1.3  # times the upper quartile of the steps. Tracks may end at a longer one without a knock
MANY_TIES, TIES_DROP = 3 * FEWEST_TIES, 8  # tracks break off if nearby steps have this many, and so many times more


def turns_backwards(ties: Observations, rig: Rig, angles_deg: np.ndarray) -> bool:
    """Whether the table plainly turns against its angles."""
    forwards, backwards = (np.median(ties.errors_px(Motion.of_rig(rig, sign * angles_deg).views)) for sign in (1, -1))
    return bool(backwards < forwards / BACKWARDS_GAIN)


def is_confirmed(ties: Observations, motion: Motion, priors: Priors) -> bool:
    """Whether texture alone shows that the poses are right. Most rigs are, and their outlines need not be traced."""
    checked = np.bincount(ties.view, minlength=len(motion.ring)) >= FEWEST_TIES
    if checked.mean() < FEWEST_CHECKED or motion.wobble.any():
        return False
    found = adjust(Correspondences(ties), motion, priors)
    if found.uncertainty.angles_deg.max() > WEAK_DEG or _gains(ties, motion, found)[checked].max() > VIEW_GAIN:
        return False
    return _find_knock(ties, found) is None


def adjust_rig(evidence: Correspondences, motion: Motion, priors: Priors, stated: Motion) -> Adjustment | None:
    """Better poses, or None if the present ones fit about as well. Views after a knock come out with a wobble.

    Those before a knock are as `stated`, though `motion` may by now have been bent to suit both sides.
    """
    if motion.wobble.any():  # the two sides of a knock were joined roughly, and now have ties between them
        return adjust(evidence, motion, priors)
    ties = evidence.ties
    checked = np.bincount(ties.view, minlength=len(motion.ring)) >= FEWEST_TIES
    if checked.mean() < FEWEST_CHECKED and _outlines_agree(evidence, motion):
        return None
    found = adjust(evidence, motion, priors)
    if checked.mean() < FEWEST_CHECKED:
        return found if _outlines_agree(evidence, found.motion) else None
    if found.uncertainty.angles_deg.max() > WEAK_DEG and _outlines_agree(evidence, motion):
        return None
    gains = _gains(ties, motion, found)[checked]
    if np.median(gains) > ZOOM_GAIN and (zoomed := _adjust_focal(evidence, motion, found, priors)):
        return zoomed
    if not _outlines_agree(evidence, motion, NO_KNOCK) and (knock := _find_knock(ties, found)):
        cut, its_ties = knock
        return _adjust_after_knock(replace(evidence, ties=its_ties), stated, priors, cut)
    if gains.max() <= VIEW_GAIN:
        return None
    # A free aim drifts, and shifts the object along the axis. Where only the angles were wrong, it is as calibrated.
    as_aimed = adjust(evidence, replace(motion, angles_deg=found.motion.angles_deg), replace(priors, aim_sigma=0.0))
    return found if found.ties.noise_px < TIES_GAIN * as_aimed.ties.noise_px else replace(as_aimed, priors=priors)


def _adjust_focal(evidence: Correspondences, before: Motion, fit: Adjustment, priors: Priors) -> Adjustment | None:
    """The fit continued with a free focal length, or None if that does not change significantly."""
    zoomed = adjust(evidence, fit.motion, replace(priors, lens=Lens.FOCAL))
    change = abs(zoomed.motion.camera.focal_px / before.camera.focal_px - 1)
    return zoomed if change > max(NOTABLE_FOCAL, NOTABLE_SIGMAS * zoomed.uncertainty.focal) else None


def _adjust_after_knock(evidence: Correspondences, motion: Motion, priors: Priors, cut: int) -> Adjustment:
    """With the views from `cut` on free to wobble, and joined to the earlier ones by the outlines alone."""
    loose = replace(priors, aim_sigma=0.0, wobble_sigma=LOOSE_SIGMA * (np.arange(len(motion.ring)) >= cut))
    return adjust(replace(evidence, ties=_split_tracks(evidence.ties, cut), outline_error=KNOCK_ERROR), motion, loose)


def _gains(ties: Observations, before: Motion, fit: Adjustment) -> np.ndarray:
    """(V,) how many times as large each view's residuals were before a fit."""
    count = len(before.ring)
    return ties.median_by_view(ties.errors_px(before.views), count) / ties.median_by_view(fit.ties.errors_px, count)


def _outlines_agree(evidence: Correspondences, motion: Motion, within: float = AGREEING) -> bool:
    """Whether most tangents' residuals are below this share of the object's radius, or there are none."""
    if evidence.contours is None:
        return True
    frontier = frontier_points(evidence.contours, motion.views, view_pairs(len(motion.ring), FEW_PAIRS))
    if not frontier:
        return True
    return bool(np.quantile(frontier.errors_px(motion.views), TANGENT_QUANTILE) < within * evidence.contours.radius_px)


def _split_tracks(ties: Observations, cut: int) -> Observations:
    """Each track on the side of a cut that has more of it. Those that cross were followed with the wrong warp."""
    late = ties.view >= cut
    return ties[late == (np.bincount(ties.point, late) > np.bincount(ties.point) / 2)[ties.point]]


def _find_knock(ties: Observations, fit: Adjustment) -> tuple[int, Observations] | None:
    """The first view after a knock, and the ties that show it: all, or the object's own if it rolled on the table."""
    heights_mm = fit.ties.points_mm[ties.point, 2]
    for some in (ties, ties[heights_mm > ABOVE_TABLE * np.quantile(heights_mm, 0.95)]):
        if (cut := _discontinuity(some, fit)) is not None:
            return cut, some
    return None


def _discontinuity(ties: Observations, fit: Adjustment) -> int | None:
    """The view before which the tracks break off, or fit far worse than between any others, if there is one."""
    errors = ties.errors_px(fit.motion.views, fit.ties.points_mm)
    count = len(fit.motion.ring)
    across = _errors_across_steps(ties, errors, count, len(fit.ties.points_mm))
    if (cut := _step_without_tracks(across, fit.motion.angles_deg)) is not None:
        return cut
    misfitting = ties.median_by_view(errors, count) > KNOCK_RATIO * np.median(errors)
    if len(changes := np.flatnonzero(np.diff(misfitting))) == 1:  # the fit follows the larger side of the knock
        return int(changes[0]) + 1
    return _outlier_step(across)


def _errors_across_steps(ties: Observations, errors: np.ndarray, view_count: int, point_count: int) -> list[np.ndarray]:
    """For the step before each view, the largest residual of each track that crosses it."""
    seen = np.zeros((point_count, view_count), bool)
    seen[ties.point, ties.view] = True
    worst = np.zeros(point_count)
    np.maximum.at(worst, ties.point, errors)
    return [
        worst[seen[:, max(cut - SPAN_VIEWS, 0) : cut].any(axis=1) & seen[:, cut : cut + SPAN_VIEWS].any(axis=1)]
        for cut in range(view_count)
    ]


def _step_without_tracks(across: list[np.ndarray], angles_deg: np.ndarray) -> int | None:
    """The first step of usual length that few tracks cross, while many cross those two views before and after it."""
    counts, steps_deg = np.array([len(part) for part in across]), np.abs(np.diff(angles_deg, prepend=np.nan))
    for cut in range(2, len(across) - 2):
        expected = min(counts[max(cut - 2, 1)], counts[cut + 2])
        usual_step = steps_deg[cut] < LONG_STEP * np.quantile(steps_deg[1:], 0.75)
        if usual_step and counts[cut] < FEWEST_TIES and expected > max(MANY_TIES, TIES_DROP * counts[cut]):
            return cut
    return None


def _outlier_step(across: list[np.ndarray]) -> int | None:
    """The step whose tracks have the largest median residual, if that is far above the usual."""
    medians = np.array([np.median(part) if len(part) >= FEWEST_TIES else 0 for part in across])
    if medians.any() and medians.max() > KNOCK_RATIO * np.median(medians[medians > 0]):
        return int(medians.argmax())
    return None
