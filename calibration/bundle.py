"""The least-squares core of every calibration: one lens, poses made from a few parameters, and points.

Levenberg-Marquardt under a Cauchy loss. Unknown points are eliminated by the Schur complement, so each step solves a
system only as large as the lens and the poses' parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from calibration.camera import Camera, Pose, View
from calibration.errors import CalibrationError
from calibration.lens import LENS_SIZE, Lens, changed_lens, lens_prior

Poses = tuple[np.ndarray, np.ndarray]  # camera_from_object for all views: (V, 3, 3) rotations, (V, 3) translations

CAUCHY_SIGMAS = 3.0
INLIER_SIGMAS = 4.0
LEAST_NOISE_PX = 0.005
MAX_STEPS = 25


@dataclass(frozen=True, eq=False)
class Observations:
    """Sightings of points. Points and views are numbered from 0, and no view sees a point twice."""

    point: np.ndarray  # (M,)
    view: np.ndarray  # (M,)
    pixels: np.ndarray  # (M, 2), as in the photograph: with lens distortion

    def __getitem__(self, rows: np.ndarray) -> "Observations":
        return Observations(self.point[rows], self.view[rows], self.pixels[rows])

    @cached_property
    def rows_by_view(self) -> dict[int, np.ndarray]:
        return {int(view): np.flatnonzero(self.view == view) for view in np.unique(self.view)}

    def residuals_px(self, views: Sequence[View], points_mm: np.ndarray) -> np.ndarray:
        """(M, 2): where the points fall, less where they were seen."""
        residuals = -self.pixels.astype(float)
        for view, rows in self.rows_by_view.items():
            residuals[rows] += views[view].project(points_mm[self.point[rows]])
        return residuals

    def median_by_view(self, values: np.ndarray, view_count: int) -> np.ndarray:
        """(V,) medians of (M,) values, with NaN for a view that sees nothing."""
        rows = self.rows_by_view
        return np.array([np.median(values[rows[view]]) if view in rows else np.nan for view in range(view_count)])


@dataclass(frozen=True, eq=False)
class Bundle:
    """A solution. Its covariances take the errors of the observations as independent, so they are optimistic."""

    views: tuple[View, ...]
    points_mm: np.ndarray
    parameters: np.ndarray  # of the poses
    covariance: np.ndarray  # of those parameters
    lens_sigmas: np.ndarray  # in the order of `changed_lens`
    errors_px: np.ndarray  # (M,) lengths of the residuals
    noise_px: float  # of one coordinate

    @property
    def camera(self) -> Camera:
        return self.views[0].camera

    @property
    def inliers(self) -> np.ndarray:
        return self.errors_px < INLIER_SIGMAS * self.noise_px

    @property
    def rms_px(self) -> float:
        return float(np.sqrt(np.mean(self.errors_px[self.inliers] ** 2)))


def triangulate(observations: Observations, views: Sequence[View]) -> np.ndarray:
    """(N, 3): for each point, the place nearest to all its rays."""
    count = observations.point.max() + 1
    normal, right = np.tile(1e-12 * np.eye(3), (count, 1, 1)), np.zeros((count, 3))
    for view, rows in observations.rows_by_view.items():
        rays = views[view].rays(observations.pixels[rows].astype(float))
        across = np.eye(3) - rays[:, :, None] * rays[:, None] / np.sum(rays**2, axis=1)[:, None, None]
        normal[observations.point[rows]] += across
        right[observations.point[rows]] += across @ views[view].centre_mm
    return np.linalg.solve(normal, right[..., None])[..., 0]


def moved(poses: Poses, twists: np.ndarray) -> Poses:
    """The poses after the object has turned by a rotation vector and shifted, both in its own frame: (V, 6)."""
    rotations, translations = poses
    shifts = (rotations @ twists[..., 3:, None])[..., 0]
    return rotations @ Rotation.from_rotvec(twists[..., :3]).as_matrix(), translations + shifts


def stacked(poses: Sequence[Pose]) -> Poses:
    return np.array([pose.rotation for pose in poses]), np.array([pose.translation_mm for pose in poses])


def fit_bundle(
    observations: Observations,
    camera: Camera,
    poses_of: Callable[[np.ndarray], Poses],
    sigmas: np.ndarray,
    points_mm: np.ndarray,
    *,
    lens: Lens,
    points_known: bool,
) -> Bundle:
    """Fit the lens, the parameters of `poses_of` and, unless they are known, the points.

    The parameters start at zero, and `sigmas` says how far from it each may be: 0 holds it, and infinity frees it.
    """
    lens_mean, lens_sigmas = lens_prior(camera, lens)
    mean, sigmas = np.r_[lens_mean, np.zeros(len(sigmas))], np.r_[lens_sigmas, sigmas]
    problem = _Problem(observations, camera, poses_of, mean, sigmas, points_known)
    state, damping = problem.state(np.zeros(len(sigmas)), points_mm), 1e-6
    for _ in range(MAX_STEPS):
        noise_px = problem.noise_px(state)
        system, cost = problem.linearise(state, noise_px), problem.cost(state, noise_px)
        while damping < 1e6:
            step, point_steps, reduced = system.solve(damping)
            values = state.values.copy()
            values[problem.free] += step
            trial = problem.state(values, state.points_mm + point_steps)
            if not points_known and problem.cost(trial, noise_px) > cost:  # the valley bends: let the points follow it
                trial = problem.state(values, trial.points_mm + problem.linearise(trial, noise_px).point_steps())
            if problem.cost(trial, noise_px) <= cost:
                break
            damping *= 30
        else:
            break
        state, damping = trial, max(damping / 30, 1e-12)
        if step @ reduced @ step < 0.3 and problem.noise_px(state) > 0.98 * noise_px:  # well within the uncertainty
            break
    covariance = np.zeros((len(sigmas), len(sigmas)))
    covariance[np.ix_(problem.free, problem.free)] = np.linalg.inv(system.solve(1e-13)[2])
    return Bundle(
        views=state.views,
        points_mm=state.points_mm,
        parameters=state.values[LENS_SIZE:],
        covariance=covariance[LENS_SIZE:, LENS_SIZE:],
        lens_sigmas=np.sqrt(np.abs(np.diag(covariance)[:LENS_SIZE])),
        errors_px=np.linalg.norm(state.residuals_px, axis=1),
        noise_px=problem.noise_px(state),
    )


@dataclass(frozen=True, eq=False)
class _State:
    values: np.ndarray  # the lens's parameters, then the poses'
    views: tuple[View, ...]
    points_mm: np.ndarray
    residuals_px: np.ndarray


@dataclass(frozen=True, eq=False)
class _System:
    """Normal equations [[cameras, coupling'], [coupling, points]] step = -gradient. `points` is block diagonal."""

    cameras: np.ndarray  # (n, n)
    gradient: np.ndarray  # (n,)
    points: np.ndarray  # (N, 3, 3)
    coupling: np.ndarray  # (N, 3, n)
    point_gradient: np.ndarray  # (N, 3)

    def solve(self, damping: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The parameters' step, the points' steps, and the reduced matrix."""
        inverse = self._points_inverse(damping)
        eliminated = (inverse @ self.coupling).reshape(3 * len(inverse), -1)
        reduced = self.cameras - self.coupling.reshape(eliminated.shape).T @ eliminated
        reduced += np.diag(damping * np.diag(self.cameras) + 1e-20)
        step = np.linalg.solve(reduced, eliminated.T @ self.point_gradient.ravel() - self.gradient)
        return step, -(inverse @ self.point_gradient[..., None])[..., 0] - (eliminated @ step).reshape(-1, 3), reduced

    def point_steps(self) -> np.ndarray:
        """With the cameras held."""
        return -(self._points_inverse(0) @ self.point_gradient[..., None])[..., 0]

    def _points_inverse(self, damping: float) -> np.ndarray:
        ridge = max(damping, 1e-10) * np.trace(self.points, axis1=1, axis2=2) / 3 + 1e-20
        return np.linalg.inv(self.points + ridge[:, None, None] * np.eye(3))


@dataclass(frozen=True, eq=False)
class _Problem:
    observations: Observations
    camera: Camera
    poses_of: Callable[[np.ndarray], Poses]
    mean: np.ndarray
    sigmas: np.ndarray
    points_known: bool

    @cached_property
    def free(self) -> np.ndarray:
        return np.flatnonzero(self.sigmas > 0)

    @cached_property
    def redundancy(self) -> float:
        """The share of the noise that stays in the residuals. The rest goes into the unknowns."""
        points = 0 if self.points_known else len(np.unique(self.observations.point))
        unknowns = 3 * points + np.isinf(self.sigmas).sum()
        if unknowns >= self.observations.pixels.size:
            raise CalibrationError(f"{len(self.observations.pixels)} observations are too few to fix the cameras.")
        return float(1 - unknowns / self.observations.pixels.size)

    def state(self, values: np.ndarray, points_mm: np.ndarray) -> _State:
        camera = changed_lens(self.camera, values[:LENS_SIZE])
        views = tuple(View(camera, Pose(*pose)) for pose in zip(*self.poses_of(values[LENS_SIZE:]), strict=True))
        return _State(values, views, points_mm, self.observations.residuals_px(views, points_mm))

    def noise_px(self, state: _State) -> float:
        median_px = float(np.median(np.linalg.norm(state.residuals_px, axis=1)))
        return max(median_px / np.sqrt(2 * np.log(2) * self.redundancy), LEAST_NOISE_PX)

    def cost(self, state: _State, noise_px: float) -> float:
        squares = np.sum(state.residuals_px**2, axis=1) / (CAUCHY_SIGMAS * noise_px) ** 2
        prior = (state.values - self.mean)[self.free] / self.sigmas[self.free]
        return CAUCHY_SIGMAS**2 * np.log1p(squares).sum() + prior @ prior

    def linearise(self, state: _State, noise_px: float) -> _System:
        free, count = self.free, len(state.points_mm)
        cameras = np.diag(self.sigmas[free] ** -2.0)
        gradient = cameras @ (state.values - self.mean)[free]
        points, coupling, pulls = np.zeros((count, 3, 3)), np.zeros((count, 3, len(free))), np.zeros((count, 3))
        root_weights = (noise_px**2 + np.sum(state.residuals_px**2, axis=1) / CAUCHY_SIGMAS**2) ** -0.5
        chain = self._chain(state)
        for index, rows in self.observations.rows_by_view.items():
            view, seen = state.views[index], self.observations.point[rows]
            residuals = state.residuals_px[rows] * root_weights[rows, None]
            by_view = _pixel_derivatives(view, state.points_mm[seen]) * root_weights[rows, None, None]
            used = np.flatnonzero(chain[index].any(axis=0))
            by_values = by_view.reshape(2 * len(rows), -1) @ chain[index][:, used]
            cameras[np.ix_(used, used)] += by_values.T @ by_values
            gradient[used] += residuals.ravel() @ by_values
            if not self.points_known:
                by_point = view.camera_from_object.rotation.T @ by_view[..., 3:6].swapaxes(1, 2)
                points[seen] += by_point @ by_point.swapaxes(1, 2)
                pulls[seen] += (by_point @ residuals[..., None])[..., 0]
                coupling[seen[:, None], :, used] += (by_point @ by_values.reshape(len(rows), 2, -1)).swapaxes(1, 2)
        return _System(cameras, gradient, points, coupling, pulls)

    def _chain(self, state: _State) -> np.ndarray:
        """(V, 15, n): how the columns of `_pixel_derivatives` follow the free parameters, by differences."""
        values, step = state.values[LENS_SIZE:], 1e-7
        rotations, translations = self.poses_of(values)
        chain = np.zeros((len(rotations), 6 + LENS_SIZE, len(self.sigmas)))
        chain[:, 6:, :LENS_SIZE] = np.eye(LENS_SIZE)
        chain[:, 7, 0] = 1  # the first of the lens's parameters changes both focal lengths
        for index in self.free[self.free >= LENS_SIZE]:
            turned, shifted = self.poses_of(values + step * (np.arange(len(values)) == index - LENS_SIZE))
            spin = (turned - rotations) @ rotations.swapaxes(1, 2) / step
            chain[:, :3, index] = spin[:, [2, 0, 1], [1, 2, 0]]
            chain[:, 3:6, index] = (shifted - translations) / step - (spin @ translations[..., None])[..., 0]
        return chain[..., self.free]


def _pixel_derivatives(view: View, points_mm: np.ndarray) -> np.ndarray:
    """(m, 2, 15): by a small turn and a shift in the camera's frame, fx, fy, cx, cy and the distortion."""
    in_camera, zero = view.camera_from_object.apply(points_mm), np.zeros(3)
    return cv2.projectPoints(in_camera, zero, zero, view.camera.matrix, view.camera.distortion)[1].reshape(-1, 2, 15)
