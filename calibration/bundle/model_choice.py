"""Model selection for a turn that no rig describes: regular or free angles, and a rigid or a wobbling axis.

The model with more degrees of freedom is kept only if it lowers the residuals clearly.
"""

from dataclasses import replace

import numpy as np

from calibration.bundle.adjust import Adjustment, Correspondences, Priors, adjust
from calibration.geometry.motion import Motion
from calibration.geometry.observations import NOTHING_SEEN

FREE_DEG = 10.0  # the prior sigma of an angle that was turned by hand
MOTOR_DEG = 0.1  # the prior sigma of an angle that a motor turned
IRREGULAR_DEG = 2.0  # RMS. Texture never puts a motor's angles so far from the regular ones, so those are not tried
MAX_MOTOR_SIGMAS = 4  # angles that leave the motor's prior by more than this, as RMS, are not a motor's
WOBBLE_SIGMA = 0.01  # radians: a stalk that sags, a plate that rocks, a tripod that shakes
TIES_GAIN, TANGENTS_GAIN = 0.85, 0.55  # the richer model must leave less than this share of the simpler one's noise
# Limits on the residual noise, each as pixels plus a share of the object's radius:
MAX_TIE_NOISE_PX, MAX_TIE_NOISE_SHARE = 0.3, 0.003  # noisier tie points are highlights, which slide over plain skin
OUTLINE_NOISE_PX, OUTLINE_NOISE_SHARE = 0.15, 0.001  # of the silhouettes: below it, free angles would only fit noise


def adjust_simplest(evidence: Correspondences, start: Motion, priors: Priors) -> Adjustment:
    """The bundle adjustment of the simplest model that fits. `priors` has regular angles: recorded, or even steps."""
    textured = evidence.is_textured(len(start.ring))
    radius_px = evidence.contours.radius_px if evidence.contours else np.inf
    free = _adjust_free_angles(evidence, start, priors, may_wobble=textured)
    if evidence.ties and free.ties.noise_px > MAX_TIE_NOISE_PX + MAX_TIE_NOISE_SHARE * radius_px:
        return adjust_simplest(replace(evidence, ties=NOTHING_SEEN), start, priors)

    regular_deg = _aligned_angles(priors.angles_deg, start)
    if textured and np.std(regular_deg - free.motion.angles_deg) > IRREGULAR_DEG:
        return free
    by_motor = replace(free.priors, angles_deg=regular_deg, angle_sigma_deg=MOTOR_DEG)
    regular = adjust(evidence, replace(free.motion if textured else start, angles_deg=regular_deg), by_motor)
    if (textured and _ties_reject(regular, free, regular_deg)) or _tangents_reject(regular, free, radius_px):
        return free
    return regular


def _adjust_free_angles(evidence: Correspondences, start: Motion, priors: Priors, *, may_wobble: bool) -> Adjustment:
    by_hand = replace(priors, angles_deg=start.angles_deg, angle_sigma_deg=FREE_DEG, wobble_sigma=0.0)
    rigid = adjust(evidence, replace(start, wobble=0 * start.wobble), by_hand)
    if not may_wobble:
        return rigid
    wobbling = adjust(evidence, rigid.motion, replace(by_hand, wobble_sigma=WOBBLE_SIGMA))
    return wobbling if wobbling.texture_noise_px < TIES_GAIN * rigid.texture_noise_px else rigid


def _ties_reject(regular: Adjustment, free: Adjustment, regular_deg: np.ndarray) -> bool:
    left_prior = np.std(regular.motion.angles_deg - regular_deg) > MAX_MOTOR_SIGMAS * MOTOR_DEG
    return bool(left_prior or free.texture_noise_px < TIES_GAIN * regular.texture_noise_px)


def _tangents_reject(regular: Adjustment, free: Adjustment, radius_px: float) -> bool:
    floor_px = OUTLINE_NOISE_PX + OUTLINE_NOISE_SHARE * radius_px
    return max(free.tangents.noise_px / TANGENTS_GAIN, floor_px) < regular.tangents.noise_px


def _aligned_angles(angles_deg: np.ndarray, motion: Motion) -> np.ndarray:
    """The angles, shifted and signed to match the first angle and the direction of each ring of the motion."""
    aligned_deg = np.empty(len(angles_deg))
    for ring in np.unique(motion.ring):
        members = motion.ring == ring
        turns_deg, estimated_deg = angles_deg[members] - angles_deg[members][0], motion.angles_deg[members]
        sign = np.copysign(1, turns_deg @ (estimated_deg - estimated_deg[0]))
        aligned_deg[members] = estimated_deg[0] + turns_deg * sign
    return aligned_deg
