"""Rings that were calibrated one by one, brought into one frame by the tangents between their outlines."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from calibration.geometry.camera import Camera, Pose
from calibration.geometry.motion import Motion
from calibration.geometry.tangents import FEW_PAIRS, Contours, tangents

PHASES_DEG = np.arange(0, 360, 4.0)  # tried for the angle between two rings' first views
FEWEST_TANGENTS = FEW_PAIRS / 5  # that are usable, for a phase to be judged
NUDGE = 0.01  # of the height in mm and of the scale, for a finite difference


def join_rings(rings: Sequence[Motion], contours: Sequence[Contours]) -> Motion:
    """One motion with the views of all rings in turn, and one lens. It is in the first ring's frame."""
    camera = sorted((ring.camera for ring in rings), key=lambda camera: camera.focal_px)[len(rings) // 2]
    joined, seen = _placed(rings[0], camera, 0, 0, 1), contours[0]
    for ring, own in zip(rings[1:], contours[1:], strict=True):
        scale = _width_mm(rings[0], contours[0]) / _width_mm(ring, own)
        seen = Contours.joined([seen, own])
        senses = (_placed(ring.reframed(upside_down=over), camera, 0, 0, scale) for over in (False, True))
        joined = min((_fitted(joined, sense, seen) for sense in senses), key=lambda tried: tried[0])[1]
    return joined


def _width_mm(ring: Motion, contours: Contours) -> float:
    """The outlines' mean width across the axis, which is the same from any elevation."""
    pose = ring.rig.camera_from_table
    across = ring.camera.rays(contours.pixels) @ pose.rotation[:, 0]
    return float(np.ptp(across, axis=1).mean() * pose.translation_mm[2])


def _placed(ring: Motion, camera: Camera, phase_deg: float, height_mm: float, scale: float) -> Motion:
    """A ring with a phase added to its angles, raised and scaled, at the distance that suits another lens."""
    pose = ring.rig.camera_from_table
    origin_mm = scale * pose.translation_mm * [1, 1, camera.focal_px / ring.camera.focal_px]
    pose = Pose(pose.rotation, origin_mm + height_mm * pose.rotation[:, 2])
    return replace(ring, camera=camera, camera_from_table=(pose,), angles_deg=ring.angles_deg + phase_deg)


def _appended(joined: Motion, ring: Motion) -> Motion:
    return Motion(
        joined.camera,
        joined.camera_from_table + ring.camera_from_table,
        np.r_[joined.ring, ring.ring + len(joined.camera_from_table)],
        np.r_[joined.angles_deg, ring.angles_deg],
        np.vstack([joined.wobble, ring.wobble]),
    )


def _fitted(joined: Motion, ring: Motion, contours: Contours) -> tuple[float, Motion]:
    """The misfit and the motion at the best phase. Height and scale are near linear, so each phase solves for them."""
    random, rays = np.random.default_rng(0), joined.camera.rays(contours.pixels)
    pairs = random.integers(0, [len(joined.ring), len(ring.ring)], (FEW_PAIRS, 2)) + np.array([0, len(joined.ring)])

    def residuals(phase_deg: float, height_mm: float, scale: float) -> tuple[np.ndarray, np.ndarray]:
        rotations, translations = _appended(joined, _placed(ring, ring.camera, phase_deg, height_mm, scale)).poses
        centres = -(translations[:, None] @ rotations)[:, 0]
        return tangents(rays @ rotations, centres, pairs, contours.sure)[1:]

    def solved(phase_deg: float) -> tuple[float, float, float, float]:
        gaps, usable = residuals(phase_deg, 0, 1)
        if usable.sum() < FEWEST_TANGENTS:
            return np.inf, phase_deg, 0, 1
        slopes = np.column_stack(
            [(residuals(phase_deg, *nudged)[0] - gaps)[usable] / NUDGE for nudged in ((NUDGE, 1), (0, 1 + NUDGE))]
        )
        height_mm, growth = change = np.linalg.lstsq(slopes, -gaps[usable])[0]
        return float(np.abs(gaps[usable] + slopes @ change).mean()), phase_deg, height_mm, 1 + growth

    misfit, *place = min(map(solved, PHASES_DEG))
    return misfit, _appended(joined, _placed(ring, ring.camera, *place))
