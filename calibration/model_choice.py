"""How regular a turn was, where no rig says so. A freedom is kept only if the photographs ask for it."""

from dataclasses import replace

import numpy as np

from calibration.adjust import Adjustment, Evidence, Priors, adjust
from calibration.motion import Motion

FREE_DEG = 10.0  # the sigma of an angle that was turned by hand
EXACT_DEG = 0.1  # and of one that a motor turned
WOBBLE_SIGMA = 0.01  # radians: a stalk that sags, a plate that rocks, a tripod that shakes
TIES_GAIN, TANGENTS_GAIN = 0.85, 0.7  # a freedom must leave less than this share of their noise
FEWEST_TIES = 30  # in a usual view, for their noise to count


def adjust_simplest(evidence: Evidence, start: Motion, priors: Priors) -> Adjustment:
    """The adjustment with the fewest freedoms that fits. `priors` has the angles of a motor: recorded, or even steps."""
    textured = np.median(np.bincount(evidence.ties.view, minlength=len(start.ring))) >= FEWEST_TIES
    by_hand = replace(priors, angles_deg=start.angles_deg, angle_sigma_deg=FREE_DEG, wobble_sigma=0.0)
    fit = adjust(evidence, replace(start, wobble=0 * start.wobble), by_hand)
    if textured:
        shaky = adjust(evidence, fit.motion, replace(by_hand, wobble_sigma=WOBBLE_SIGMA))
        fit = shaky if shaky.ties.noise_px < TIES_GAIN * fit.ties.noise_px else fit

    motion = fit.motion
    regular_deg = _as_turned(priors.angles_deg, motion)
    if np.abs(regular_deg - motion.angles_deg).max() > 2 * FREE_DEG:
        return fit
    by_motor = replace(fit.priors, angles_deg=regular_deg, angle_sigma_deg=EXACT_DEG)
    regular = adjust(evidence, replace(motion, angles_deg=regular_deg), by_motor)
    worse = textured and fit.ties.noise_px < TIES_GAIN * regular.ties.noise_px
    return fit if worse or fit.tangents.noise_px < TANGENTS_GAIN * regular.tangents.noise_px else regular


def _as_turned(angles_deg: np.ndarray, motion: Motion) -> np.ndarray:
    """Some angles, with the sense and the start that each ring has in a motion."""
    turned_deg = np.empty(len(angles_deg))
    for ring in np.unique(motion.ring):
        own, found = angles_deg[motion.ring == ring], motion.angles_deg[motion.ring == ring]
        turned_deg[motion.ring == ring] = found[0] + (own - own[0]) * np.copysign(
            1, (own - own[0]) @ (found - found[0])
        )
    return turned_deg
