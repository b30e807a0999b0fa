"""Bundle adjustment of a lens, poses made from a few parameters, and points.

Levenberg-Marquardt under a Cauchy loss. The points are eliminated by the Schur complement and follow each step of the
cameras, so a step solves a system only as large as the lens and the poses' parameters.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibration.bundle.kernels import move_points, reduced_system
from calibration.errors import CalibrationError
from calibration.geometry.camera import Camera, Pose, View
from calibration.geometry.lens import LENS_SIZE, changed_lens
from calibration.geometry.observations import Observations
from calibration.geometry.poses import StackedPoses
from modelling.marquardt import Quadratic, descent
from modelling.parallel import parallel_map

CAUCHY_SIGMAS = 3.0  # the scale of the loss: a residual this large has half the weight
INLIER_SIGMAS = 4.0  # a longer residual is an outlier
KNOWN_MM = 1e-5  # the sigma of a point that is held
MAX_STEPS = 25  # of Levenberg-Marquardt
MOST_ZOOM = 0.9  # the share by which one fit may change the focal length, which so stays positive
CONVERGED = 0.3  # a step's squared length, in sigmas of the parameters
STEADY_NOISE = 0.98  # of the noise before a step. While the estimate falls below this, the weights still change
DAMPING = 1e-7  # of the diagonal, at first
LEAST_REDUNDANCY = 0.05  # keeps the estimated noise finite where the points absorb nearly all of it
NUDGE = 1e-7  # of a parameter's size, for a finite difference


@dataclass(frozen=True, eq=False)
class Sightings:
    """Observations of one kind, whose noise is estimated from their own residuals."""

    observations: Observations
    points_mm: np.ndarray  # (N, 3) where the points start
    point_sigmas_mm: np.ndarray | float = np.inf  # how far from there they may be, along x, y and z
    least_noise_px: float = 0.005
    weight: float = 1.0  # of each. It is below 1 where their errors are correlated

    @cached_property
    def redundancy(self) -> float:
        """The share of the noise that stays in the residuals. The rest goes into the points."""
        free = np.all(np.isinf(self.point_sigmas_mm)) * len(np.unique(self.observations.point))
        return max(1 - 3 * free / max(self.observations.pixels.size, 1), LEAST_REDUNDANCY)


@dataclass(frozen=True, eq=False)
class Fitted:
    """The points and residuals of one kind of sightings, after the adjustment."""

    points_mm: np.ndarray
    errors_px: np.ndarray  # (M,) lengths of the residuals
    noise_px: float  # of one coordinate

    @property
    def inliers(self) -> np.ndarray:
        return self.errors_px < INLIER_SIGMAS * self.noise_px

    @property
    def rms_px(self) -> float:
        return float(np.sqrt(np.mean(self.errors_px[self.inliers] ** 2)))


@dataclass(frozen=True, eq=False)
class Bundle:
    """A solution. Its covariance takes the errors of the observations as independent, so it is optimistic."""

    views: tuple[View, ...]
    parameters: np.ndarray  # the lens's, in the order of `changed_lens`, and then the poses'
    covariance: np.ndarray  # of those
    kinds: tuple[Fitted, ...]

    @property
    def camera(self) -> Camera:
        return self.views[0].camera

    @property
    def focal_sigma_px(self) -> float:
        return float(np.sqrt(abs(self.covariance[0, 0])))


def fit_bundle(
    kinds: Sequence[Sightings],
    camera: Camera,
    poses_of: Callable[[np.ndarray], StackedPoses],
    means: np.ndarray,
    sigmas: np.ndarray,
    *,
    moves: np.ndarray | None = None,
    steps: int = MAX_STEPS,
) -> Bundle:
    """Fit the points and the parameters, which are a change of the lens and then whatever else `poses_of` takes.

    The parameters start at zero. Their prior has these `means` and `sigmas`: 0 holds one, and infinity frees it.
    `moves`, (parameters, V), saves time by saying which poses each can change.
    """
    problem = _Problem(kinds, camera, poses_of, means, sigmas, moves)
    if (count := len(problem.seen)) * 2 <= np.isinf(sigmas).sum():
        raise CalibrationError(f"{count} observations are too few to fix the cameras.")
    start = problem.state(np.zeros(len(sigmas)), problem.expected_mm, np.ones(count))
    state, normal = _minimised(problem, start, steps)
    covariance = np.zeros((len(sigmas), len(sigmas)))
    covariance[np.ix_(problem.free, problem.free)] = np.linalg.inv(normal + np.diag(1e-13 * np.diag(normal) + 1e-20))
    lens = changed_lens(camera, state.values[:LENS_SIZE])
    views = tuple(View(lens, Pose(*pose)) for pose in zip(*poses_of(state.values), strict=True))
    return Bundle(views, state.values, covariance, problem.fitted(state))


def _minimised(problem: "_Problem", state: "_State", steps: int) -> tuple["_State", np.ndarray]:
    """The state after at most so many steps, and the last normal matrix. Each step estimates the noise anew."""
    for after, step, before in descent(state, problem.about, steps=steps, damping=DAMPING):
        is_steady, state = np.all(problem.noise_px(after) > STEADY_NOISE * problem.noise_px(state)), after
        if step @ before.normal @ step < CONVERGED and is_steady:
            break
    return state, before.normal


def _batches(moves: np.ndarray) -> np.ndarray:
    """A batch number for each parameter. Those of a batch move different poses, and share one finite difference."""
    taken, batches = np.zeros_like(moves), np.empty(len(moves), int)
    for at, own in enumerate(moves):
        batches[at] = (taken & own).any(axis=1).argmin()
        taken[batches[at]] |= own
    return batches


@dataclass(frozen=True, eq=False)
class _State:
    values: np.ndarray
    points_mm: np.ndarray
    squares: np.ndarray  # of the residuals


class _Problem:
    """All kinds of sightings in one list, sorted by point."""

    def __init__(
        self,
        kinds: Sequence[Sightings],
        camera: Camera,
        poses_of: Callable[[np.ndarray], StackedPoses],
        means: np.ndarray,
        sigmas: np.ndarray,
        moves: np.ndarray | None,
    ) -> None:
        self.kinds, self.camera, self.poses_of, self.free = kinds, camera, poses_of, np.flatnonzero(sigmas > 0)
        self.means, self.sigmas = means[self.free], sigmas[self.free]
        self.moves = np.ones((len(self.free), 1), bool) if moves is None else moves[self.free]
        self.batch = _batches(self.moves)
        joined = Observations.joined([kind.observations for kind in kinds])
        self.order = np.lexsort((joined.view, joined.point))
        self.seen = joined[self.order]
        self.kind = np.repeat(np.arange(len(kinds)), [len(kind.observations) for kind in kinds])[self.order]
        self.kind_weight = np.array([kind.weight for kind in kinds])[self.kind]
        self.starts = np.searchsorted(self.seen.point, np.arange(joined.point_count + 1))
        self.point_counts = [kind.observations.point_count for kind in kinds]
        own = list(zip(kinds, self.point_counts, strict=True))
        self.expected_mm = np.vstack([kind.points_mm[:count] for kind, count in own]).astype(float)
        # The inverse variance of each point's prior.
        self.stiffness = np.vstack([np.broadcast_to(kind.point_sigmas_mm, (count, 3)) for kind, count in own]) ** -2.0

    def _arrays(self, values: np.ndarray, weights: np.ndarray, points_mm: np.ndarray) -> tuple[np.ndarray, ...]:
        camera, (rotations, translations) = changed_lens(self.camera, values[:LENS_SIZE]), self.poses_of(values)
        poses = np.ascontiguousarray(np.concatenate([rotations, translations[..., None]], axis=2))
        lens = np.r_[camera.matrix[[0, 1, 0, 1], [0, 1, 2, 2]], camera.distortion]
        sightings = self.starts, self.seen.view, self.seen.pixels, weights
        return poses, lens, *sightings, self.expected_mm, self.stiffness, points_mm

    def state(self, values: np.ndarray, points_mm: np.ndarray, weights: np.ndarray) -> _State:
        """With the points moved to suit these parameters."""
        points_mm = points_mm.copy()
        squares = move_points(*self._arrays(values, weights, points_mm))
        return _State(values, points_mm, np.fmin(squares, 1e12))

    def noise_px(self, state: _State) -> np.ndarray:
        """The sigma of one coordinate for each kind, from the median of its squared residuals."""
        medians = [np.median(own) if len(own := state.squares[self.kind == at]) else 0 for at in range(len(self.kinds))]
        noise = np.sqrt(medians / (2 * np.log(2) * np.array([kind.redundancy for kind in self.kinds])))
        return np.maximum(noise, [kind.least_noise_px for kind in self.kinds])

    def weights(self, state: _State, noise_px: np.ndarray) -> np.ndarray:
        return self.kind_weight / (noise_px[self.kind] ** 2 + state.squares / CAUCHY_SIGMAS**2)

    def cost(self, state: _State, noise_px: np.ndarray) -> float:
        losses = CAUCHY_SIGMAS**2 * np.log1p(state.squares / (CAUCHY_SIGMAS * noise_px[self.kind]) ** 2)
        prior = (state.values[self.free] - self.means) / self.sigmas
        point_prior = np.sum(self.stiffness * (state.points_mm - self.expected_mm) ** 2)
        return self.kind_weight @ losses + prior @ prior + point_prior

    def about(self, state: _State) -> Quadratic[_State]:
        noise_px = self.noise_px(state)
        normal, gradient = self._linearise(state, weights := self.weights(state, noise_px))

        def tried(step: np.ndarray) -> tuple[_State, float]:
            values = state.values.copy()
            values[self.free] += step
            if abs(values[0]) >= MOST_ZOOM * self.camera.focal_px:
                return state, np.inf
            trial = self.state(values, state.points_mm, weights)
            return trial, self.cost(trial, noise_px)

        return Quadratic(self.cost(state, noise_px), normal, gradient, np.diag(normal), tried)

    def _linearise(self, state: _State, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The normal matrix and the gradient of the free parameters."""
        poses, lens, starts, views, pixels, _, *by_point = self._arrays(state.values, weights, state.points_mm)

        def of_points(first: int, last: int) -> np.ndarray:
            expected_mm, stiffness, points_mm = (array[first:last] for array in by_point)
            return reduced_system(
                poses, lens, starts[first:], views, pixels, weights, expected_mm, stiffness, points_mm
            )

        half, count = int(np.searchsorted(starts, len(views) // 2)), len(state.points_mm)
        system = np.add(*parallel_map(of_points, (0, half), (half, count)))
        system += np.triu(system, 1).T
        jacobian = self._jacobian(state.values)
        gradient = jacobian.T @ system[LENS_SIZE] + (state.values[self.free] - self.means) / self.sigmas**2
        return jacobian.T @ system @ jacobian + np.diag(self.sigmas**-2.0), gradient

    def _jacobian(self, values: np.ndarray) -> np.ndarray:
        """The Jacobian of the unknowns of `reduced_system` by the free parameters, from finite differences."""
        rotations, translations = self.poses_of(values)
        steps = np.zeros((self.batch.max() + 1, len(values)))
        steps[self.batch, self.free] = NUDGE * np.maximum(np.abs(values[self.free]), 1)
        turned, shifted = map(np.array, zip(*(self.poses_of(values + step) for step in steps), strict=True))
        spins = (turned - rotations) @ rotations.swapaxes(1, 2)
        shifts = shifted - translations - (spins @ translations[..., None])[..., 0]
        changes = np.concatenate([spins[..., [2, 0, 1], [1, 2, 0]], shifts], axis=2)[self.batch] * self.moves[..., None]
        by_pose = changes.reshape(len(self.free), -1)
        by_lens = np.eye(LENS_SIZE + 1, len(values))[:, self.free] * (self.free < LENS_SIZE)
        return np.vstack([by_lens, by_pose.T / steps[self.batch, self.free]])

    def fitted(self, state: _State) -> tuple[Fitted, ...]:
        errors_px = np.sqrt(state.squares)[np.argsort(self.order)]
        errors = np.split(errors_px, np.cumsum([len(kind.observations) for kind in self.kinds])[:-1])
        points = np.split(state.points_mm, np.cumsum(self.point_counts)[:-1])
        return tuple(map(Fitted, points, errors, self.noise_px(state).tolist()))
