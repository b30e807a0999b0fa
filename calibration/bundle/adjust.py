"""The bundle adjustment of a scan's poses to tie points, outlines and mat corners, with recorded values as priors."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.bundle.solver import INLIER_SIGMAS, MAX_STEPS, NUDGE, Bundle, Fitted, Sightings, fit_bundle
from calibration.errors import CalibrationError
from calibration.geometry.camera import Camera, Pose
from calibration.geometry.lens import LENS_SIZE, Lens, lens_prior
from calibration.geometry.motion import Motion, turned
from calibration.geometry.observations import NOTHING_SEEN, Observations, triangulate
from calibration.geometry.poses import StackedPoses, moved, stacked
from calibration.geometry.tangents import MANY_PAIRS, Contours, frontier_points, view_pairs

ERRORS_PER_OUTLINE = 6  # how many independent errors the tangents of one outline are taken to have
LEAST_TANGENT_PX = 0.03  # the floor of their estimated noise
PAPER_SIGMAS = np.array([0.001, 0.001, 0.004])  # of a mat's size: how far its print stretches, and its paper curls
CONVERGED_DEG = 0.5  # once a fit turns the views less than this, their tangents stay where they are
LEAST_SLOPE = 0.2  # the tangent of the elevation is never taken as less, since a view has a depth of its own
MOST_ROUNDS, STEPS_PER_ROUND = 6, 6  # the tangents are found anew in each round
OUTLIER_SIGMAS = 2  # the prior of an angle that is further off is widened, until the angle lies at this many sigmas
TEXTURED_TIES = 30  # in a usual view, for the ties to fix the poses without the outlines


@dataclass(frozen=True, eq=False)
class Correspondences:
    ties: Observations = NOTHING_SEEN  # texture, on the object and on the table top
    contours: Contours | None = None
    outline_error: float = 0.0  # the least noise of their tangents, as a share of the object's radius
    corners: Observations = NOTHING_SEEN  # of a mat
    corners_mm: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))  # as printed
    features: Observations = NOTHING_SEEN  # less precise than ties, but they join views that are far apart

    def __getitem__(self, views: np.ndarray) -> "Correspondences":
        """The corners and features of some views."""
        return Correspondences(
            corners=self.corners.within(views), corners_mm=self.corners_mm, features=self.features.renumbered(views)
        )

    def is_textured(self, view_count: int) -> bool:
        """Whether a usual view has enough ties for them to count."""
        return bool(
            np.median(np.bincount(np.r_[self.ties.view, self.features.view], minlength=view_count)) >= TEXTURED_TIES
        )


@dataclass(frozen=True, eq=False)
class Priors:
    """What is expected before the photographs are looked at. A sigma of 0 holds a value."""

    angles_deg: np.ndarray
    angle_sigma_deg: float
    lens: Lens = Lens.HELD
    focal_px: float | None = None  # by default, where it starts
    focal_sigma: float = 1.0  # as a share of that
    wobble_sigma: np.ndarray | float = 0.0  # of each view, in radians
    aim_sigma: float = 1.0  # of the first camera, likewise


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """What the photographs left open, as standard deviations from the covariance. They are optimistic."""

    angles_deg: np.ndarray  # (V,) from the first of its ring
    elevation_deg: float  # of the surest ring, or of a usual free view
    focal: float  # as a share of the focal length
    height: float  # as a share of the width: the stretch along the axis that a wrong elevation brings


@dataclass(frozen=True, eq=False)
class Adjustment:
    motion: Motion
    priors: Priors
    ties: Fitted
    tangents: Fitted
    corners: Fitted
    features: Fitted
    uncertainty: Uncertainty
    is_textured: bool

    @property
    def texture_noise_px(self) -> float:
        """Of the ties or of the features, whichever are more."""
        return max(self.ties, self.features, key=lambda kind: len(kind.errors_px)).noise_px


def adjust(evidence: Correspondences, start: Motion, priors: Priors) -> Adjustment:
    """Refine each ring's pose, the angles, the wobble and the lens, as far as the priors let them move.

    Only a mat can tell scale, height or where angles start. Without one, the first angle and the first camera's centre
    stay as they are.
    """
    if not (len(evidence.ties) or len(evidence.corners) or len(evidence.features) or evidence.contours):
        raise CalibrationError("No point was seen in two photographs, so the cameras cannot be checked.")
    motion = start
    for _ in range(MOST_ROUNDS):
        model = _Model(motion, priors, on_mat=bool(len(evidence.corners)))
        steps = STEPS_PER_ROUND if evidence.contours else MAX_STEPS
        bundle = fit_bundle(
            _sightings(evidence, motion), motion.camera, model.poses, *model.prior(), moves=model.moves, steps=steps
        )
        before, motion = motion, model.motion(bundle)
        if np.abs(motion.poses[0] - before.poses[0]).max() < np.radians(CONVERGED_DEG):
            break
        if not evidence.contours and _has_outlier_views(evidence.ties, bundle.kinds[0], len(start.ring)):
            break  # a further round would free the angles of those views, and hide a knock in them
    ties, tangents, corners, features = bundle.kinds
    uncertainty, is_textured = model.uncertainty(bundle), evidence.is_textured(len(start.ring))
    return Adjustment(motion, priors, ties, tangents, corners, features, uncertainty, is_textured)


def lens_prior_of(camera: Camera, priors: Priors) -> tuple[np.ndarray, np.ndarray]:
    """As `lens_prior`. That of the focal length is on its inverse, which stays finite when the view is narrow."""
    means, sigmas = lens_prior(camera, priors.lens)
    if priors.focal_px and sigmas[0]:
        means[0] = camera.focal_px * (1 - camera.focal_px / priors.focal_px)
        sigmas[0] = priors.focal_sigma * camera.focal_px**2 / priors.focal_px
    return means, sigmas


def _has_outlier_views(ties: Observations, fitted: Fitted, view_count: int) -> bool:
    return bool(np.any(ties.median_by_view(fitted.errors_px, view_count) > INLIER_SIGMAS * fitted.noise_px))


def _sightings(evidence: Correspondences, motion: Motion) -> list[Sightings]:
    views, ties, printed_mm = motion.views, evidence.ties, evidence.corners_mm
    pairs = view_pairs(len(views), MANY_PAIRS)
    frontier = frontier_points(evidence.contours, views, pairs) if evidence.contours else NOTHING_SEEN
    weight = min(ERRORS_PER_OUTLINE * len(views) / max(frontier.point_count, 1), 1)
    least_px = max(LEAST_TANGENT_PX, evidence.outline_error * evidence.contours.radius_px if evidence.contours else 0)
    return [
        Sightings(ties, triangulate(ties, views)),
        Sightings(frontier, triangulate(frontier, views), least_noise_px=least_px, weight=weight),
        Sightings(evidence.corners, printed_mm, PAPER_SIGMAS * (np.ptp(printed_mm) if len(printed_mm) else 1)),
        Sightings(evidence.features, triangulate(evidence.features, views)),
    ]


@dataclass(frozen=True, eq=False)
class _Model:
    """A motion as parameters: the lens, a turn and a shift of each ring's camera, the angles, and the wobble."""

    start: Motion
    priors: Priors
    on_mat: bool

    def _split(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        angles = LENS_SIZE + 6 * len(self.start.camera_from_table)
        wobble = angles + len(self.start.ring)
        return values[LENS_SIZE:angles].reshape(-1, 6), values[angles:wobble], values[wobble:].reshape(-1, 6)

    @cached_property
    def _start_rings(self) -> StackedPoses:
        return stacked(self.start.camera_from_table)

    def _rings(self, values: np.ndarray) -> StackedPoses:
        """The rings' poses. A free focal length scales the distance too: the image size stays, which is near linear."""
        (rotations, translations), changes = self._start_rings, self._split(values)[0]
        zoom = 1 + values[0] / self.start.camera.focal_px * (self.priors.lens in (Lens.PINHOLE, Lens.PLAIN))
        back = translations * [1, 1, zoom] - (rotations @ changes[:, 3:, None])[..., 0]
        turns = Rotation.from_rotvec(changes[:, :3]).as_matrix()
        return turns @ rotations, (turns @ back[..., None])[..., 0]

    def poses(self, values: np.ndarray) -> StackedPoses:
        _, angles, wobble = self._split(values)
        poses = turned(self._rings(values), self.start.ring, self.start.angles_deg + angles)
        wobble = self.start.wobble + wobble
        return moved(poses, wobble) if wobble.any() else poses

    @property
    def moves(self) -> np.ndarray:
        """Which views each parameter moves. Of the lens's, only the focal length does."""
        own, rings = np.eye(len(self.start.ring), dtype=bool), np.arange(len(self.start.camera_from_table))
        lens = np.outer(np.arange(LENS_SIZE) == 0, np.ones(len(own), bool))
        return np.vstack([lens, (rings[:, None] == self.start.ring).repeat(6, axis=0), own, own.repeat(6, axis=0)])

    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The parameters' means and sigmas."""
        start, priors = self.start, self.priors
        lens_means, lens_sigmas = lens_prior_of(start.camera, priors)
        angle_means, angle_sigmas = self._angle_prior()
        distance_mm = float(np.linalg.norm(start.camera_from_table[0].translation_mm))
        rings = np.tile(np.repeat([1, distance_mm], 3), (len(start.camera_from_table), 1))
        rings[0, 3:] *= self.on_mat  # without a mat, the first camera's centre fixes the gauge
        rings[0, :3] *= priors.aim_sigma * (self.on_mat or not start.is_free)  # and without an axis, so does its aim
        wobble = np.outer(np.broadcast_to(priors.wobble_sigma, len(start.ring)), np.repeat([1, distance_mm / 2], 3))
        return (
            np.r_[lens_means, np.zeros(rings.size), angle_means, -start.wobble.ravel()],
            np.r_[lens_sigmas, rings.ravel(), angle_sigmas, wobble.ravel()],
        )

    def _angle_prior(self) -> tuple[np.ndarray, np.ndarray]:
        """In degrees. The first angle of each ring is held."""
        start, priors = self.start, self.priors
        firsts = np.array([np.argmax(start.ring == ring) for ring in start.ring])
        off_deg = priors.angles_deg - start.angles_deg
        off_deg -= off_deg[firsts]
        # The prior has heavy tails: once an angle is known to be far off, as after a lost step, it no longer pulls.
        sigmas = np.maximum(priors.angle_sigma_deg, np.abs(off_deg) / OUTLIER_SIGMAS) * (priors.angle_sigma_deg > 0)
        sigmas[firsts] = 0
        return off_deg, sigmas

    def motion(self, bundle: Bundle) -> Motion:
        _, angles, wobble = self._split(bundle.parameters)
        return replace(
            self.start,
            camera=bundle.camera,
            camera_from_table=tuple(map(Pose, *self._rings(bundle.parameters))),
            angles_deg=self.start.angles_deg + angles,
            wobble=self.start.wobble + wobble,
        )

    def uncertainty(self, bundle: Bundle) -> Uncertainty:
        def elevations(values: np.ndarray) -> np.ndarray:
            return np.arcsin(self._rings(values)[0][:, 2, 2].clip(-1, 1))

        posed = LENS_SIZE + 6 * len(self.start.camera_from_table)
        nudged = bundle.parameters + NUDGE * np.eye(posed, len(bundle.parameters))
        slopes = (np.array([elevations(values) for values in nudged]) - elevations(bundle.parameters)) / NUDGE
        variances = np.einsum("ir,ij,jr->r", slopes, bundle.covariance[:posed, :posed], slopes)
        stretches = np.sqrt(np.abs(variances)) * np.hypot(np.tan(elevations(bundle.parameters)), LEAST_SLOPE)
        usual = np.median if self.start.is_free else np.min
        return Uncertainty(
            angles_deg=np.sqrt(np.abs(self._split(np.diag(bundle.covariance))[1])),
            elevation_deg=float(np.degrees(np.sqrt(usual(np.abs(variances))))),
            focal=bundle.focal_sigma_px / bundle.camera.focal_px,
            height=float(usual(stretches)),
        )
