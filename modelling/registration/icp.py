"""The iterative closest point method (Jain et al., algorithm 13.4), for partial overlap and with colour."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from modelling.registration.samples import Samples
from modelling.robust import robust_scale, tukey_weights

_FEWEST_PAIRS = 12  # twice the pose's six parameters
_LEAST_NOISE_MM = 1e-6  # so that exact clouds have finite weights
_LEAST_PATTERN_NOISE = 0.01  # of the pattern's spread, likewise
_CONVERGED_SIGMAS = 0.03  # RMS. The iteration ends once a step moves the points by less
_DAMPING = 1e-7  # of the information's trace: it fixes the motions that a symmetric shape leaves free


@dataclass(frozen=True, eq=False)
class ClosestPairs:
    """Moved points that lie over the fixed surface, each with its closest fixed point (equation 13.102)."""

    share: float  # of the moved points
    chosen: np.ndarray  # which ones
    moved_mm: np.ndarray
    closest_mm: np.ndarray
    normals: np.ndarray
    residuals_mm: np.ndarray  # along the normals
    moving_pattern: np.ndarray
    fixed_pattern: np.ndarray
    pattern_per_mm: np.ndarray

    @property
    def noise_mm(self) -> float:
        return max(robust_scale(self.residuals_mm), _LEAST_NOISE_MM)

    @property
    def correlation(self) -> float:
        """The correlation of the two patterns."""
        a, b = self.moving_pattern, self.fixed_pattern
        return float((a * b).sum() / np.sqrt((a**2).sum() * (b**2).sum() + 1e-9))


def correspondences(clouds: list[Samples], pose: np.ndarray, *, count: int, within_mm: float) -> ClosestPairs:
    """Pair `count` points of the first cloud with the second. One beyond the second's rim has no partner."""
    moving, fixed = clouds
    chosen = np.linspace(0, len(moving.points_mm) - 1, min(count, len(moving.points_mm))).astype(int)
    moved = transformed(pose, moving.points_mm[chosen])
    distances, closest = fixed.tree.query(moved, distance_upper_bound=within_mm)
    found = np.flatnonzero(np.isfinite(distances))
    offsets = moved[found] - fixed.points_mm[closest[found]]
    sideways = distances[found] ** 2 - (offsets * fixed.normals[closest[found]]).sum(axis=1) ** 2
    over = sideways < fixed.reach_mm[closest[found]] ** 2
    share = over.sum() / len(chosen)
    chosen, moved, closest, offsets = chosen[found[over]], moved[found[over]], closest[found[over]], offsets[over]

    # Along the mean of the two normals, two points of one curved surface have no residual.
    normals, own = fixed.normals[closest], moving.normals[chosen] @ pose[:3, :3].T
    normals = normals + np.where((own * normals).sum(axis=1, keepdims=True) < 0, -own, own)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    gradients = fixed.pattern_per_mm[closest]
    pattern = fixed.pattern[closest] + (offsets[:, None] @ gradients)[:, 0]
    residuals = (offsets * normals).sum(axis=1)
    return ClosestPairs(
        share, chosen, moved, moved - offsets, normals, residuals, moving.pattern[chosen], pattern, gradients
    )


def refine(
    clouds: list[Samples], pose: np.ndarray, *, count: int, within_mm: float, rounds: int, to_planes: bool
) -> np.ndarray:
    """Improve a 4 x 4 pose until it converges, or for `rounds` rounds."""
    for _ in range(rounds):
        pairs = correspondences(clouds, pose, count=count, within_mm=within_mm)
        if len(pairs.residuals_mm) < _FEWEST_PAIRS:
            break
        step = _step_to_planes(pairs) if to_planes else _step_to_points(pairs)
        pose = step @ pose
        if separations(step[None], np.eye(4)[None], pairs.moved_mm) < _CONVERGED_SIGMAS * pairs.noise_mm:
            break
    return pose


def _step_to_points(pairs: ClosestPairs) -> np.ndarray:
    """The absolute orientation of the pairs."""
    weights = tukey_weights(pairs.residuals_mm, pairs.noise_mm)
    source, target = (np.average(points, axis=0, weights=weights) for points in (pairs.moved_mm, pairs.closest_mm))
    rotation = Rotation.align_vectors(pairs.closest_mm - target, pairs.moved_mm - source, weights)[0]
    return motion(np.r_[rotation.as_rotvec(), target - source], about_mm=source)


def _step_to_planes(pairs: ClosestPairs) -> np.ndarray:
    """A Gauss-Newton step on the point-to-plane distances and the pattern differences, each over its own spread."""
    centre = pairs.moved_mm.mean(axis=0)
    offsets = pairs.moved_mm - centre
    on_surface = tukey_weights(pairs.residuals_mm, pairs.noise_mm)
    terms = [(pairs.normals, pairs.residuals_mm, on_surface / pairs.noise_mm**2)]
    channels = pairs.fixed_pattern.shape[1]
    pattern_weight = max(pairs.correlation, 0) ** 2 / max(channels, 1)  # patterns that do not correlate are noise
    for channel, differences in enumerate((pairs.fixed_pattern - pairs.moving_pattern).T):
        spread = max(robust_scale(differences), _LEAST_PATTERN_NOISE)
        weights = pattern_weight * on_surface * tukey_weights(differences, spread) / spread**2
        terms.append((pairs.pattern_per_mm[:, :, channel], differences, weights))
    information, descent = np.zeros((6, 6)), np.zeros(6)
    for directions, residuals, weights in terms:
        rows = np.hstack([np.cross(offsets, directions), directions])
        information += (rows.T * weights) @ rows
        descent -= (rows.T * weights) @ residuals
    scale = np.repeat([(offsets**2).sum(axis=1).mean(), 1], 3)
    damping = _DAMPING * (np.diag(information) / scale).sum() * np.diag(scale)
    return motion(np.linalg.solve(information + damping, descent), about_mm=centre)


def weakest_twist(pairs: ClosestPairs) -> np.ndarray:
    """The twist about the pairs' centre that their shape constrains least. It moves them by about 1 mm."""
    offsets = pairs.moved_mm - pairs.moved_mm.mean(axis=0)
    scale = np.repeat([np.sqrt((offsets**2).sum(axis=1).mean()), 1], 3)
    rows = np.hstack([np.cross(offsets, pairs.normals), pairs.normals]) / scale
    return np.linalg.eigh(rows.T @ rows)[1][:, 0] / scale


def motion(twist: np.ndarray, *, about_mm: np.ndarray) -> np.ndarray:
    """The 4 x 4 screw motion of a twist (rotation vector, shift)."""
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_rotvec(twist[:3]).as_matrix()
    pose[:3, 3] = about_mm + twist[3:] - pose[:3, :3] @ about_mm
    return pose


def transformed(pose: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
    return points_mm @ pose[:3, :3].T + pose[:3, 3]


def separations(first: np.ndarray, second: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
    """For each pose of `first` and each of `second`, the rms distance between where they put the points."""
    homogeneous = np.column_stack([points_mm, np.ones(len(points_mm))])
    moments, axes = np.linalg.eigh(homogeneous.T @ homogeneous / len(points_mm))
    a, b = ((poses[:, :3] @ axes * np.sqrt(np.abs(moments))).reshape(-1, 12) for poses in (first, second))
    return np.linalg.norm(a[:, None] - b, axis=2)
