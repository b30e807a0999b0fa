"""Registration with no starting pose: propose many, refine each, and accept the best only if it has no rival."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from modelling.errors import FitError
from modelling.registration.icp import ClosestPairs, correspondences, motion, refine, separations, weakest_twist
from modelling.registration.proposals import propose
from modelling.registration.samples import Samples, cell_for, sample, without_outliers

FEWEST_POINTS = 400
_ADVICE = "They must show one object, in one unit, and overlap by about a third."

# The two scales. Lengths below are in cells of the coarse one.
_COARSE_POINTS, _MOST_COARSE_POINTS = 2500, 20_000  # samples of the smaller cloud, and at most of the larger
_FEWEST_COARSE_POINTS = 160  # of the smaller cloud: little more than one disc
_POINTS_PER_CELL = 1.6  # at least. Finer cells would not even out the points' spacing
_FINE_RATIO = 3.5  # fine cells to a coarse one, each way
_LEAST_NOISE_CELLS = 0.005  # sampling alone leaves about this much between exact surfaces

# Points and rounds of ICP: for every proposal, for the finalists, for a slid copy of the best, and for the result.
_FIRST_POINTS, _FIRST_ROUNDS = 500, 10
_FINALISTS, _FINALIST_POINTS, _FINALIST_ROUNDS = 6, 1500, 8
_SLIDE_CELLS, _SLID_ROUNDS = 2, 2
_FINAL_POINTS, _PLANE_ROUNDS, _POINT_ROUNDS = 20_000, 8, 30  # point-to-point converges more slowly
_PAIRING_CELLS, _SCORING_CELLS = 2, 5  # how far off a partner may be: further in scoring, so that misses count

# Accepting a pose.
_INLIER_SIGMAS = 4  # a larger residual counts as this
_PATTERN_WEIGHT = 4  # times the correlation: it must outweigh the larger overlap of a ball turned wrongly
_LEAST_OVERLAP = 0.15  # of the smaller cloud. So little of any two smooth shapes fits
_MATCH_SIGMAS, _MATCH_CELLS = 3, 0.02  # the residuals of a match are within the sum of these
_MATCH_CORRELATION = 0.4  # or else its patterns correlate this well
_SURE_OVERLAP, _SURE_CORRELATION = 0.3, 0.15  # below these, a wrong pose may have fitted by chance

# Ruling out another pose.
_RIVAL_OVERLAP = 0.5  # of the best one's: a pose with less is no rival
_RIVAL_MISFIT = 1.3  # a pose whose misfit is within this factor of the best one's cannot be ruled out
_FEATURE_SIGMAS = 10  # a point that one pose fits this much worse lies on a feature, such as a dent
_FEATURE_RATIO, _FEATURE_SHARE = 5, 0.02  # a rival misses at most so many times as many, plus this share of the pairs


@dataclass(frozen=True, eq=False)
class Registration:
    fixed_from_moving: np.ndarray  # 4 x 4, in mm
    overlap: float  # the share of the smaller cloud that lies on the other
    rms_mm: float  # of the gap between the surfaces there
    colour_correlation: float | None  # of their patterns there; None unless both clouds have colours

    @property
    def warnings(self) -> list[str]:
        """About a pose that had no rival, but little evidence."""
        warnings = []
        if self.overlap < _SURE_OVERLAP:
            warnings.append(f"The scans overlap by only {self.overlap:.0%}, so check that they are joined rightly.")
        if self.colour_correlation is not None and self.colour_correlation < _SURE_CORRELATION:
            warnings.append("The scans' colours neither confirm nor refine the match, which rests on the shape alone.")
        return warnings


@dataclass(frozen=True, eq=False)
class _Trial:
    pose: np.ndarray
    pairs: ClosestPairs

    def misfit(self, noise_mm: float) -> float:
        """The mean of the capped squared residuals, in variances. It is 1 for a perfect fit."""
        return max(float(np.minimum((self.pairs.residuals_mm / noise_mm) ** 2, _INLIER_SIGMAS**2).mean()), 1)

    def score(self, noise_mm: float) -> float:
        """The evidence for the pose."""
        by_shape = self.pairs.share * np.log(_INLIER_SIGMAS**2 / self.misfit(noise_mm))
        return by_shape * (1 + _PATTERN_WEIGHT * max(self.pairs.correlation, 0))


def register(
    moving_mm: np.ndarray,
    fixed_mm: np.ndarray,
    *,
    moving_colours: np.ndarray | None = None,
    fixed_colours: np.ndarray | None = None,
    to_planes: bool = True,
) -> Registration:
    """Find the rigid motion that lays the moving cloud on the fixed one, or raise FitError if there is not just one.

    Colours are 8-bit RGB, and count if both clouds have them. The last rounds minimise the distances to tangent planes
    and the differences of colour or, without `to_planes`, the distances between closest points.
    """
    if min(len(moving_mm), len(fixed_mm)) < FEWEST_POINTS:
        raise FitError(f"Registration needs {FEWEST_POINTS} points in each cloud, spread over its surface.")
    coloured = moving_colours is not None and fixed_colours is not None
    centres = [np.median(cloud, axis=0) for cloud in (moving_mm, fixed_mm)]
    moving_mm, moving_colours = without_outliers(moving_mm - centres[0], moving_colours if coloured else None)
    fixed_mm, fixed_colours = without_outliers(fixed_mm - centres[1], fixed_colours if coloured else None)
    clouds, colours = (moving_mm, fixed_mm), (moving_colours, fixed_colours)
    small, large = np.argsort([cell_for(cloud, FEWEST_POINTS / 2) for cloud in clouds])  # the small one is moved
    cell_mm = _coarse_cell(clouds[small], clouds[large])
    coarse, fine = (
        [sample(clouds[i], colours[i], cell) for i in (small, large)] for cell in (cell_mm, cell_mm / _FINE_RATIO)
    )

    pose = _only_pose(coarse, fine, cell_mm)
    rounds = _PLANE_ROUNDS if to_planes else _POINT_ROUNDS
    pose = refine(fine, pose, count=_FINAL_POINTS, within_mm=cell_mm, rounds=rounds, to_planes=to_planes)
    pairs = correspondences(fine, pose, count=_FINAL_POINTS, within_mm=cell_mm)
    inliers = np.abs(pairs.residuals_mm) < _INLIER_SIGMAS * max(pairs.noise_mm, _LEAST_NOISE_CELLS * cell_mm)
    pose = pose if small == 0 else np.linalg.inv(pose)
    pose[:3, 3] += centres[1] - pose[:3, :3] @ centres[0]
    rms_mm = float(np.sqrt(np.mean(pairs.residuals_mm[inliers] ** 2)))
    return Registration(pose, float(pairs.share * inliers.mean()), rms_mm, pairs.correlation if coloured else None)


def _coarse_cell(small_mm: np.ndarray, large_mm: np.ndarray) -> float:
    """The scale of the search: fine enough for the smaller surface, within what the larger and the spacing allow."""
    counts = ((small_mm, _COARSE_POINTS), (large_mm, _MOST_COARSE_POINTS))
    cell_mm = max(cell_for(cloud, min(len(cloud) / _POINTS_PER_CELL, count)) for cloud, count in counts)
    if cell_mm > cell_for(small_mm, _FEWEST_COARSE_POINTS):
        raise FitError("The clouds differ too much in size or density. Are both in the same unit?")
    return cell_mm


def _only_pose(coarse: list[Samples], fine: list[Samples], cell_mm: float) -> np.ndarray:
    """The best of the proposals, if it is a match and has no rival."""
    points = coarse[0].points_mm
    trials = [_refined(coarse, pose, cell_mm, _FIRST_POINTS, _FIRST_ROUNDS) for pose in propose(*coarse)]
    finalists = _ranked(trials, points, cell_mm)[:_FINALISTS]
    trials = [_refined(fine, trial.pose, cell_mm, _FINALIST_POINTS, _FINALIST_ROUNDS) for trial in finalists]
    best, *others = _ranked(trials, points, cell_mm)
    _require_match(best, fine, cell_mm)
    _require_no_rival(best, others + _slid(best, fine, cell_mm), points, cell_mm)
    return best.pose


def _refined(clouds: list[Samples], pose: np.ndarray, cell_mm: float, count: int, rounds: int) -> _Trial:
    pose = refine(clouds, pose, count=count, within_mm=_PAIRING_CELLS * cell_mm, rounds=rounds, to_planes=True)
    return _Trial(pose, correspondences(clouds, pose, count=2 * count, within_mm=_SCORING_CELLS * cell_mm))


def _slid(best: _Trial, fine: list[Samples], cell_mm: float) -> list[_Trial]:
    """The pose, moved either way along its least constrained motion. On a symmetric shape it does not come back."""
    twist, centre = _SLIDE_CELLS * cell_mm * weakest_twist(best.pairs), best.pairs.moved_mm.mean(axis=0)
    poses = [motion(side * twist, about_mm=centre) @ best.pose for side in (1, -1)]
    return [_refined(fine, pose, cell_mm, _FINALIST_POINTS, _SLID_ROUNDS) for pose in poses]


def _require_match(best: _Trial, fine: list[Samples], cell_mm: float) -> None:
    expected_mm = np.hypot(fine[0].roughness_mm, fine[1].roughness_mm)
    allowed_mm = _MATCH_SIGMAS * expected_mm + _MATCH_CELLS * cell_mm
    if best.pairs.noise_mm > allowed_mm and best.pairs.correlation < _MATCH_CORRELATION:
        raise FitError(
            f"The clouds do not match: at best they stay {best.pairs.noise_mm:.2g} mm apart, and their own noise is "
            f"{expected_mm:.2g} mm. {_ADVICE}"
        )


def _require_no_rival(best: _Trial, others: list[_Trial], points_mm: np.ndarray, cell_mm: float) -> None:
    for other in others:
        apart_mm = separations(best.pose[None], other.pose[None], points_mm).item()
        if apart_mm > cell_mm and _is_rival(other, best, cell_mm):
            angle = np.degrees(Rotation.from_matrix(other.pose[:3, :3] @ best.pose[:3, :3].T).magnitude())
            raise FitError(
                f"The pose is ambiguous: two that are {angle:.0f} degrees and {apart_mm:.3g} mm apart fit equally "
                "well. The overlap is too symmetric and too plain. Scan more of it, or mark the object with a few dots."
            )


def _ranked(trials: list[_Trial], points_mm: np.ndarray, cell_mm: float) -> list[_Trial]:
    """The distinct trials that overlap enough, best first."""
    trials = [trial for trial in trials if trial.pairs.share >= _LEAST_OVERLAP]
    if not trials:
        raise FitError(f"The clouds do not match. {_ADVICE}")
    noise_mm = max(min(trial.pairs.noise_mm for trial in trials), _LEAST_NOISE_CELLS * cell_mm)
    trials.sort(key=lambda trial: -trial.score(noise_mm))
    poses = np.array([trial.pose for trial in trials])
    repeated = np.tril(separations(poses, poses, points_mm) < cell_mm, -1)
    return [trial for index, trial in enumerate(trials) if not repeated[index].any()]


def _is_rival(other: _Trial, best: _Trial, cell_mm: float) -> bool:
    if other.pairs.share < _RIVAL_OVERLAP * best.pairs.share:
        return False
    noise_mm = max(best.pairs.noise_mm, _LEAST_NOISE_CELLS * cell_mm)
    _, in_best, in_other = np.intersect1d(best.pairs.chosen, other.pairs.chosen, return_indices=True)
    worse = (np.abs(other.pairs.residuals_mm[in_other]) - np.abs(best.pairs.residuals_mm[in_best])) / noise_mm
    other_misses, best_misses = np.sum(worse > _FEATURE_SIGMAS), np.sum(worse < -_FEATURE_SIGMAS)
    feature_misses = other_misses > _FEATURE_RATIO * best_misses + _FEATURE_SHARE * len(worse)
    shape_fits = other.misfit(noise_mm) < _RIVAL_MISFIT * best.misfit(noise_mm) and not feature_misses
    return shape_fits and 1 - other.pairs.correlation < _RIVAL_MISFIT * (1 - best.pairs.correlation)
