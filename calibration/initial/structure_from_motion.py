"""Free poses from tracks alone: two views start a model, and the others are resected into it.

Two views of a plane, or of a small object from afar, fit two motions equally well. So each is grown by a few views,
and the one that then fits more sightings goes on.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np
from scipy import sparse

from calibration.bundle.adjust import Priors, lens_prior_of
from calibration.bundle.solver import Sightings, fit_bundle
from calibration.geometry.camera import Camera, Pose, View, turn
from calibration.geometry.lens import LENS_SIZE, Lens
from calibration.geometry.observations import LEAST_AGREEING, RANSAC_TRIALS, Observations, triangulate
from calibration.geometry.poses import StackedPoses, moved, stacked
from modelling.vectors import unit

MISS = 0.003  # of the frame's diagonal: the largest residual of an inlier
DRIFT = 15  # times that, in an adjustment. The points that would close a ring or straighten it miss by more at first
FEWEST_POINTS = 10  # that agree on a view's pose
LEAST_PARALLAX_DEG = 1.0  # rays that are nearer to parallel do not fix a point
WIDE_ENOUGH = 0.15  # a first pair's change of shape, as a share of its points' spread: a turn of about ten degrees
STARTS, TRIAL_VIEWS = 3, 6  # first pairs that are tried at most, and the views by which a start is judged
WAVE = 0.4  # the views that see this share as many points as the best one are resected together
GROWTH, STEPS = 1.3, 8  # the model is adjusted whenever it has grown by this factor, in so many steps
IN_PLANE, FLAT = 0.7, 0.04  # points are flat if this share of them lies within this share of their spread of a plane
FEWEST_VIEWS = 4  # of a model. Chance may join fewer
NEARLY_ALL = 0.85  # of the views. A model with so many needs no rival


def structure_from_motion(tracks: Observations, camera: Camera, priors: Priors) -> dict[int, View]:
    """The views that could be joined, by their numbers, in a frame of any place and scale."""
    best: dict[int, View] = {}
    seen = sparse.csr_matrix((np.ones(len(tracks)), (tracks.view, tracks.point))) if len(tracks) else None
    shared = np.zeros((0, 0)) if seen is None else np.triu((seen @ seen.T).toarray(), 1)
    for _ in range(STARTS):
        if len(best) >= NEARLY_ALL * len(shared) or not (pair := _first_pair(tracks, shared)):
            break
        starts = (_Model(tracks, camera, priors, poses) for poses in _relative_poses(tracks, pair, camera))
        model = max((start.grown(TRIAL_VIEWS) for start in starts), key=_Model.support, default=None)
        found = model.grown(len(shared)).views if model else {}
        best = max(best, found, key=len)
        shared[list(found or pair)] /= 4  # the next start is elsewhere, if there is any such place
        shared[pair] = 0
    return best if len(best) >= FEWEST_VIEWS else {}


def _pixels_of(tracks: Observations, pair: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    first, second = (tracks.rows_by_view[view] for view in pair)
    _, in_first, in_second = np.intersect1d(tracks.point[first], tracks.point[second], return_indices=True)
    return tracks.pixels[first[in_first]], tracks.pixels[second[in_second]]


def _first_pair(tracks: Observations, shared: np.ndarray) -> tuple[int, int] | None:
    """Two views with many points in common, whose pictures differ by more than a shift, a roll and a zoom."""

    def merit(pair: tuple[int, int]) -> float:
        first, second = ((pixels - pixels.mean(axis=0)) @ [1, 1j] for pixels in _pixels_of(tracks, pair))
        rest = second - first * np.vdot(first, second) / np.vdot(first, first)
        return shared[pair] * min(np.median(np.abs(rest)) / np.median(np.abs(second)) / WIDE_ENOUGH, 1) ** 2

    pairs = np.argwhere(shared >= max(shared.max(initial=0) / 3, FEWEST_POINTS)).tolist()
    return max(((first, second) for first, second in pairs), key=merit, default=None)


def _relative_poses(tracks: Observations, pair: tuple[int, int], camera: Camera) -> Iterator[dict[int, Pose]]:
    """Those of the pair's essential matrix, and of its homography."""
    first, second = (camera.rays(pixels)[:, :2].copy() for pixels in _pixels_of(tracks, pair))
    miss, motions = MISS * np.hypot(camera.width, camera.height) / camera.focal_px, []
    essential, _ = cv2.findEssentialMat(first, second, np.eye(3), cv2.RANSAC, 0.999, miss / 3)
    if essential is not None:
        motions.append(cv2.recoverPose(essential[:3], first, second, np.eye(3))[1:3])
    if (homography := cv2.findHomography(first, second, cv2.RANSAC, 2 * miss)[0]) is not None:
        _, rotations, shifts, normals = cv2.decomposeHomographyMat(homography, np.eye(3))
        sight = np.r_[first.mean(axis=0), 1]
        motions += [motion[:2] for motion in zip(rotations, shifts, normals, strict=True) if sight @ motion[2] > 0]
    for rotation, shift in motions:
        if np.isfinite(shift).all() and np.any(shift):
            yield {pair[0]: turn(0), pair[1]: Pose(rotation, unit(shift.ravel()))}


@dataclass(frozen=True, eq=False)
class _Model:
    tracks: Observations
    camera: Camera
    priors: Priors
    poses: dict[int, Pose]

    @cached_property
    def views(self) -> dict[int, View]:
        return {number: View(self.camera, pose) for number, pose in self.poses.items()}

    @property
    def miss_px(self) -> float:
        return MISS * float(np.hypot(self.camera.width, self.camera.height))

    def _structure(self, miss_px: float) -> tuple[np.ndarray, np.ndarray]:
        """The points of all tracks, NaN where the views do not fix one; and the residual of each sighting of those."""
        seen, views = self.tracks.within(list(self.poses)), list(self.views.values())
        found = triangulate(seen, views)
        centres = np.array([view.centre_mm for view in views])[seen.view]
        axes = stacked(list(self.poses.values()))[0][seen.view, 2]
        with np.errstate(all="ignore"):  # a point that one view sees may lie at its centre
            sights, errors_px = (
                unit(found[seen.point] - centres),
                np.nan_to_num(seen.errors_px(views, found), nan=np.inf),
            )
        sums = np.array([np.bincount(seen.point, column) for column in sights.T])
        spread = np.linalg.norm(sums, axis=0) / np.maximum(np.bincount(seen.point), 1)
        is_fixed = (spread > 0) & (spread < np.cos(np.radians(LEAST_PARALLAX_DEG) / 2))
        is_fixed[seen.point[(errors_px > miss_px) | (np.sum(sights * axes, axis=1) < 0)]] = False
        points = np.full((self.tracks.point_count, 3), np.nan)
        points[np.flatnonzero(is_fixed)] = found[is_fixed]
        return points, errors_px[is_fixed[seen.point]]

    def support(self) -> float:
        """The sightings that it explains, each the more the nearer."""
        return float(np.sum(1 / (1 + (4 * self._structure(self.miss_px)[1] / self.miss_px) ** 2)))

    def grown(self, most: int) -> "_Model":
        model, adjusted_at = self, len(self.poses)
        while len(model.poses) < most:
            if found := model._resected(most - len(model.poses)):
                model = replace(model, poses=model.poses | found)
            elif adjusted_at == len(model.poses):
                break
            if not found or len(model.poses) >= min(GROWTH * adjusted_at, most):
                model, adjusted_at = model._adjusted(), len(model.poses)
        return model

    def _resected(self, most: int) -> dict[int, Pose]:
        """The poses of the next few views."""
        points = self._with_flat_points()
        known = self.tracks[np.isfinite(points[self.tracks.point, 0])]
        counts = {view: len(rows) for view, rows in known.rows_by_view.items() if view not in self.poses}
        found: dict[int, Pose] = {}
        for view in sorted(counts, key=lambda view: -counts[view]):
            if len(found) == most or counts[view] < max([FEWEST_POINTS, *(WAVE * counts[at] for at in found)]):
                break
            rows = known.rows_by_view[view]
            if pose := _resection(points[known.point[rows]], known.pixels[rows], self.camera, self.miss_px):
                found[view] = pose
        return found

    def _with_flat_points(self) -> np.ndarray:
        """Where most points lie in a plane, those that only one view sees are put in it too.

        Few features of a ground that is seen at a slant last for three views.
        """
        points = self._structure(self.miss_px)[0]
        if len(fixed := points[np.isfinite(points[:, 0])]) < FEWEST_POINTS:
            return points
        near = fixed
        for _ in range(3):
            middle, normal = near.mean(axis=0), np.linalg.svd(near - near.mean(axis=0), full_matrices=False)[2][2]
            heights = np.abs((fixed - middle) @ normal)
            near = fixed[heights <= np.quantile(heights, IN_PLANE)]
        if np.quantile(heights, IN_PLANE) > FLAT * np.median(np.linalg.norm(fixed - middle, axis=1)):
            return points
        seen = self.tracks.within(list(self.poses))
        seen = seen[np.bincount(seen.point)[seen.point] == 1]
        for at, view in enumerate(self.views.values()):
            rays = view.rays(seen.pixels[seen.view == at])
            depths = (middle - view.centre_mm) @ normal / (rays @ normal)
            points[seen.point[seen.view == at]] = view.centre_mm + rays * np.where(depths > 0, depths, np.nan)[:, None]
        return points

    def _adjusted(self) -> "_Model":
        """The views turn about the points' middle, and step back as the focal length grows, which is near linear."""
        points, camera = self._structure(DRIFT * self.miss_px)[0], self.camera
        seen = self.tracks[np.isfinite(points[self.tracks.point, 0])].renumbered(list(self.poses))
        if seen.point_count < FEWEST_POINTS:
            return self
        centred = Pose(np.eye(3), middle := np.nanmedian(points, axis=0))
        rotations, translations = stacked([pose @ centred for pose in self.poses.values()])

        def poses_of(values: np.ndarray) -> StackedPoses:
            back = translations * [1, 1, 1 + values[0] / camera.focal_px]
            return moved((rotations, back), values[LENS_SIZE:].reshape(-1, 6))

        is_plain = self.priors.lens is Lens.PLAIN and len(self.poses) <= TRIAL_VIEWS
        means, sigmas = lens_prior_of(camera, replace(self.priors, lens=Lens.PINHOLE) if is_plain else self.priors)
        twists = np.tile(np.repeat([1, np.linalg.norm(translations[0])], 3), (len(self.poses), 1))
        twists[0] = 0
        own = np.eye(len(self.poses), dtype=bool).repeat(6, axis=0)
        bundle = fit_bundle(
            [Sightings(seen, triangulate(seen, list(self.views.values())) - middle)],
            camera,
            poses_of,
            np.r_[means, np.zeros(twists.size)],
            np.r_[sigmas, twists.ravel()],
            moves=np.vstack([np.outer(np.arange(LENS_SIZE) == 0, np.ones(len(self.poses), bool)), own]),
            steps=STEPS,
        )
        poses = (view.camera_from_object for view in bundle.views)
        return replace(self, camera=bundle.camera, poses=dict(zip(self.poses, poses, strict=True)))


def _resection(points: np.ndarray, pixels: np.ndarray, camera: Camera, miss_px: float) -> Pose | None:
    """By RANSAC on triples, which may lie in a plane."""
    options = cv2.UsacParams()
    options.threshold, options.maxIterations, options.loMethod = miss_px, RANSAC_TRIALS, cv2.LOCAL_OPTIM_NULL
    ideal = camera.rays(pixels) @ camera.matrix[:2].T
    _, _, spin, shift, inliers = cv2.solvePnPRansac(points, ideal, camera.matrix.copy(), np.zeros(5), params=options)
    if inliers is None or len(inliers) < max(FEWEST_POINTS, LEAST_AGREEING * len(points)):
        return None
    rows = inliers.ravel().astype(int)
    spin, shift = cv2.solvePnPRefineLM(points[rows], ideal[rows], camera.matrix, np.zeros(5), spin, shift)
    return Pose(cv2.Rodrigues(spin)[0], shift.ravel())
