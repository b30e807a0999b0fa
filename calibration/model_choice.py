"""How regular a turn was, where no rig says so. A freedom is kept only if the photographs ask for it."""

from dataclasses import replace

import numpy as np

from calibration.adjust import Adjustment, Evidence, Priors, adjust
from calibration.motion import Motion
from calibration.observations import NOTHING_SEEN

FREE_DEG = 10.0  # the sigma of an angle that was turned by hand
EXACT_DEG = 0.1  # and of one that a motor turned
OVERRULED = 4  # angles that stray from a motor's by this many sigmas, against that prior, are not a motor's
WOBBLE_SIGMA = 0.01  # radians: a stalk that sags, a plate that rocks, a tripod that shakes
TIES_GAIN, TANGENTS_GAIN = 0.85, 0.55  # a freedom must leave less than this share of their noise
# Noise, in pixels and as a share of the object's radius:
STRAY_PX, STRAY = 0.3, 0.003  # ties with more are highlights, which slide over plain skin
OUTLINE_PX, OUTLINE = 0.15, 0.001  # tangents with less ask for nothing. Free angles would only follow that noise


def adjust_simplest(evidence: Evidence, start: Motion, priors: Priors) -> Adjustment:
    """The adjustment with the fewest freedoms that fits. `priors` has a motor's angles: recorded, or even steps."""
    textured = evidence.is_textured(len(start.ring))
    by_hand = replace(priors, angles_deg=start.angles_deg, angle_sigma_deg=FREE_DEG, wobble_sigma=0.0)
    fit = adjust(evidence, replace(start, wobble=0 * start.wobble), by_hand)
    if textured:
        shaky = adjust(evidence, fit.motion, replace(by_hand, wobble_sigma=WOBBLE_SIGMA))
        fit = shaky if shaky.ties.noise_px < TIES_GAIN * fit.ties.noise_px else fit
    radius_px = evidence.contours.radius_px if evidence.contours else np.inf
    if evidence.ties and fit.ties.noise_px > STRAY_PX + STRAY * radius_px:
        return adjust_simplest(replace(evidence, ties=NOTHING_SEEN), start, priors)

    regular_deg = _as_turned(priors.angles_deg, start)
    if textured and np.abs(regular_deg - fit.motion.angles_deg).max() > 2 * FREE_DEG:
        return fit
    by_motor = replace(fit.priors, angles_deg=regular_deg, angle_sigma_deg=EXACT_DEG)
    regular = adjust(evidence, replace(fit.motion if textured else start, angles_deg=regular_deg), by_motor)
    overruled = np.std(regular.motion.angles_deg - regular_deg) > OVERRULED * EXACT_DEG
    by_ties = textured and (overruled or fit.ties.noise_px < TIES_GAIN * regular.ties.noise_px)
    by_tangents = (
        max(fit.tangents.noise_px / TANGENTS_GAIN, OUTLINE_PX + OUTLINE * radius_px) < regular.tangents.noise_px
    )
    return fit if by_ties or by_tangents else regular


def _as_turned(angles_deg: np.ndarray, motion: Motion) -> np.ndarray:
    """Some angles, with the sense and the start that each ring has in a motion."""
    turned_deg = np.empty(len(angles_deg))
    for ring in np.unique(motion.ring):
        own, found = angles_deg[motion.ring == ring], motion.angles_deg[motion.ring == ring]
        turned_deg[motion.ring == ring] = found[0] + (own - own[0]) * np.copysign(
            1, (own - own[0]) @ (found - found[0])
        )
    return turned_deg
