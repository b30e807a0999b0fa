"""Self-calibration from single-axis motion, to start the bundle adjustment: one ring's camera and angles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.optimize import least_squares

from calibration.bundle.adjust import Correspondences, Priors, adjust
from calibration.bundle.model_choice import FREE_DEG, adjust_simplest
from calibration.geometry.axis import table_frame
from calibration.geometry.camera import Camera, Rig
from calibration.geometry.lens import Lens, changed_lens
from calibration.geometry.motion import Motion, turned
from calibration.geometry.poses import stacked
from calibration.geometry.tangents import FEW_PAIRS, Contours, tangents, view_pairs
from calibration.initial.levelling import DISTANCE_MM
from calibration.initial.steps import Matches, Steps
from modelling.vectors import cross, dot, length

ELEVATIONS_DEG = (-55, -35, -18, -5, 5, 18, 35, 55)  # from below stands for the other sense of turning
SEARCH_MATCHES, SEARCH_POINTS = 300, 60  # samples of the evidence, for speed
STARTS = 3  # that are refined
RESIDUAL_UNIT = 0.004  # the unit of the search's residuals, as a share of the object's radius in the image
LONGEST_LENS = 20  # times the expected focal length. Beyond it the view is as good as parallel
CONVINCING = 0.3  # a misfit that needs no other guess
PREFERRED = 0.85  # a later guess at the angles must leave less than this share of an earlier one's misfit
ADJUSTED_MATCHES = 1800  # the sample for the bundle adjustment that follows the search
LEAST_RESIDUAL = 0.2  # in that unit, so that a few exact fits do not dominate the geometric mean
LOOKING_UP_PENALTY = 0.03  # of the misfit. Few cameras look up, so a tie goes to one that looks down
ROLLS_DEG = np.arange(-45, 315, 10).reshape(4, -1)  # tried with no heading: a row for each way to hold a camera
ROLLS_NEAR_HEADING_DEG = [[-16, -8, 0, 8, 16]]  # tried otherwise
MOST_ROLL_CHANGE, MOST_ELEVATION = 1, 1.45  # radians. From straight above, the roll is undefined
MOST_ASIDE = 2  # radii of the object, between its middle and the axis
SHORTEST_LENS = 0.25  # times the expected focal length


def self_calibrate(
    steps: Steps, contours: Contours, guesses_deg: Sequence[np.ndarray], camera: Camera, priors: Priors
) -> Motion:
    """The motion that best explains one ring, from the most likely guess at its angles that does.

    `camera` is the expected lens. The origin lies on the axis, about level with the object's middle.
    """
    sample = contours[:, :: contours.pixels.shape[1] // SEARCH_POINTS]
    search = _Search(_sampled(steps.matches, SEARCH_MATCHES), sample, camera, priors)
    rough = replace(priors, angle_sigma_deg=FREE_DEG, lens=Lens.HELD if priors.lens is Lens.HELD else Lens.PINHOLE)
    best: tuple[float, Motion] | None = None
    for angles_deg in guesses_deg:
        if best and best[0] < CONVINCING:
            break
        ties = _sampled(steps.fitting(angles_deg), ADJUSTED_MATCHES)
        rig = replace(search, matches=_sampled(ties, SEARCH_MATCHES)).best(angles_deg, steps.heading)
        evidence = Correspondences(ties.observations, contours)
        start, guessed = Motion.of_rig(rig, angles_deg), replace(rough, angles_deg=angles_deg)
        # Outlines alone would let free angles follow their noise.
        motion = (adjust if evidence.is_textured(len(angles_deg)) else adjust_simplest)(evidence, start, guessed).motion
        misfit = search.misfit(motion.rig, motion.angles_deg)
        best = (misfit, motion) if best is None or misfit < PREFERRED * best[0] else best
    assert best
    return _centred(best[1], search.middle_px)


def _sampled(matches: Matches, most: int) -> Matches:
    return matches[np.random.default_rng(0).permutation(len(matches))[:most]]


def _centred(motion: Motion, middle_px: np.ndarray) -> Motion:
    """With the origin where the axis comes nearest to the sight through a pixel, at the usual distance."""
    pose = motion.rig.camera_from_table
    towards = np.column_stack([motion.camera.rays(middle_px), -pose.rotation[:, 2]])
    origin_mm = pose.translation_mm + np.linalg.lstsq(towards, pose.translation_mm)[0][1] * pose.rotation[:, 2]
    centred = table_frame(pose.rotation[:, 2], origin_mm * DISTANCE_MM / np.linalg.norm(origin_mm))
    return replace(motion, camera_from_table=(centred,))


@dataclass(frozen=True, eq=False)
class _Search:
    """A guess is the camera's roll and elevation, its aim beside the axis, and the inverse of its focal length."""

    matches: Matches
    contours: Contours
    camera: Camera
    priors: Priors

    @cached_property
    def middle_px(self) -> np.ndarray:
        """Over a turn, the object's image is centred on the axis."""
        return self.contours.pixels.mean(axis=(0, 1))

    @cached_property
    def radius_px(self) -> float:
        return self.contours.radius_px

    @cached_property
    def pairs(self) -> np.ndarray:
        return view_pairs(len(self.priors.angles_deg), FEW_PAIRS)

    def rig(self, guess: np.ndarray) -> Rig:
        roll, elevation, aside, inverse_zoom = guess
        zoom = 1.0 if self.priors.lens is Lens.HELD else 1 / inverse_zoom
        camera = changed_lens(self.camera, (zoom - 1) * self.camera.focal_px * np.eye(9)[0])
        right = np.array([np.cos(roll), np.sin(roll), 0])
        sight = camera.rays(self.middle_px + aside * self.radius_px * right[:2])
        sight /= np.linalg.norm(sight)
        level = cross(right, sight) / np.linalg.norm(cross(right, sight))
        return Rig(camera, table_frame(np.cos(elevation) * level - np.sin(elevation) * sight, DISTANCE_MM * sight))

    def residuals(self, rig: Rig, angles_deg: np.ndarray) -> np.ndarray:
        """Distances from the epipolar lines, of matches and of tangents, in units of `RESIDUAL_UNIT`."""
        rotations, translations = turned(stacked([rig.camera_from_table]), np.zeros(len(angles_deg), int), angles_deg)
        centres = -translations[0] @ rotations
        views = self.matches.views
        rays = np.einsum("nki,nkij->nkj", rig.camera.rays(self.matches.pixels), rotations.take(views, axis=0))
        normals = cross(np.diff(centres.take(views, axis=0), axis=1)[:, 0], rays[:, 0])
        distances = dot(normals, rays[:, 1]) / (length(normals) + 1e-9)
        rays = rig.camera.rays(self.contours.pixels) @ rotations
        _, gaps, usable = tangents(rays, centres, self.pairs, self.contours.sure)
        # A tangent that cannot be used gets a residual of 1, or the search would seek out poses that have none.
        gaps = np.where(usable, gaps, RESIDUAL_UNIT * self.radius_px / rig.camera.focal_px)
        return np.r_[distances, gaps.ravel()] * rig.camera.focal_px / (RESIDUAL_UNIT * self.radius_px)

    def misfit(self, rig: Rig, angles_deg: np.ndarray) -> float:
        """The residuals' geometric mean, which outliers hardly move."""
        return float(np.exp(np.log(np.hypot(self.residuals(rig, angles_deg), LEAST_RESIDUAL)).mean()))

    def best(self, angles_deg: np.ndarray, heading: np.ndarray | None) -> Rig:
        """Try every roll and elevation, and refine the best few.

        Seen from afar, an object and its hollow mirror image turn alike. The near skin's `heading` tells which.
        """

        def misfit(guess: np.ndarray) -> float:
            looks_up = np.cos(guess[0]) * guess[1] < 0
            return self.misfit(self.rig(guess), angles_deg) * (1 + LOOKING_UP_PENALTY * looks_up)

        def residuals(guess: np.ndarray) -> np.ndarray:
            return np.r_[self.residuals(self.rig(guess), angles_deg), (guess[3] - 1) / self.priors.focal_sigma]

        def refined(guess: np.ndarray) -> np.ndarray:
            bounds = (
                [guess[0] - MOST_ROLL_CHANGE, -MOST_ELEVATION, -MOST_ASIDE, 1 / LONGEST_LENS],
                [guess[0] + MOST_ROLL_CHANGE, MOST_ELEVATION, MOST_ASIDE, 1 / SHORTEST_LENS],
            )
            for _ in range(2):
                scale = 2 * misfit(guess)
                guess = least_squares(
                    residuals, guess, bounds=bounds, loss="cauchy", f_scale=scale, max_nfev=6, x_scale=[1, 1, 1, 10]
                ).x
            return guess

        if heading is None:
            sides = np.radians(ROLLS_DEG)
        else:
            sides = np.arctan2(heading[1], heading[0]) + np.radians(ROLLS_NEAR_HEADING_DEG)
        starts = [
            min((np.array([roll, np.radians(elevation), 0, 1]) for roll in rolls), key=misfit)
            for elevation in ELEVATIONS_DEG
            for rolls in sides
        ]
        likeliest = sorted(starts, key=misfit)[: 3 * STARTS if heading is None else STARTS]
        return self.rig(min(map(refined, likeliest), key=misfit))
