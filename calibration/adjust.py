"""Bundle adjustment for single-axis motion: one camera, one axis, and an angle for each view."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.bundle import Observations, Poses, fit_bundle, moved, triangulate
from calibration.camera import Pose, Rig, View
from calibration.errors import CalibrationError
from calibration.lens import Lens

LOOSE_SIGMA = 0.3  # of a loose view: in radians, and in distances of the camera


@dataclass(frozen=True, eq=False)
class Adjustment:
    """A refined rig with its evidence. The sigmas take the observations' errors as independent, so are optimistic."""

    rig: Rig
    angles_deg: np.ndarray  # (V,)
    views: tuple[View, ...]  # `rig.view(angle)`, except for the loose ones
    points_mm: np.ndarray  # (N, 3)
    inliers: np.ndarray  # (M,), of the observations
    before_px: np.ndarray  # (V,) median residuals, NaN for a view that sees nothing
    after_px: np.ndarray
    noise_px: float  # of one coordinate of one observation
    angle_sigmas_deg: np.ndarray  # (V,), of each angle from the first
    focal_sigma_px: float


def adjust(
    observations: Observations,
    rig: Rig,
    angles_deg: np.ndarray,
    *,
    angle_sigma_deg: float = 0.5,
    axis: bool = True,
    lens: Lens = Lens.HELD,
    loose_views: Collection[int] = (),
) -> Adjustment:
    """Refine the angles and, as chosen, the axis as the camera sees it and the lens.

    The given angles are priors of `angle_sigma_deg`; 0 holds them. Images cannot tell scale, height or where angles
    start, so the first angle and the camera's centre in the table frame stay as given.
    Each of `loose_views` keeps its angle but gets a free pose, for a camera that was knocked or a fruit that rolled.
    """
    if not len(observations.point):
        raise CalibrationError("No point was seen in two photographs, so the cameras cannot be checked.")
    count, loose = len(angles_deg), sorted(loose_views)
    centre_mm = rig.camera_from_table.inverse().translation_mm
    turning = np.isin(np.arange(count), loose, invert=True)
    from_first = (np.eye(count) - np.eye(count)[turning.argmax()]) * turning[:, None]

    def rig_pose(parameters: np.ndarray) -> Pose:
        rotation = Rotation.from_rotvec(parameters[:3]).as_matrix() @ rig.camera_from_table.rotation
        return Pose(rotation, -rotation @ centre_mm)

    def angles_of(parameters: np.ndarray) -> np.ndarray:
        return angles_deg + from_first @ parameters[3 : 3 + count]

    def poses_of(parameters: np.ndarray) -> Poses:
        twists = np.zeros((count, 6))
        twists[loose] = parameters[3 + count :].reshape(-1, 6)
        return moved(turned(rig_pose(parameters), angles_of(parameters)), twists)

    loose_sigmas = np.tile(LOOSE_SIGMA * np.repeat([1, np.linalg.norm(centre_mm)], 3), len(loose))
    sigmas = np.r_[np.full(3, 1.0 if axis else 0.0), angle_sigma_deg * turning, loose_sigmas]
    views = [rig.view(angle_deg) for angle_deg in angles_deg]
    points_mm = triangulate(observations, views)
    before_px = np.linalg.norm(observations.residuals_px(views, points_mm), axis=1)
    bundle = fit_bundle(observations, rig.camera, poses_of, sigmas, points_mm, lens=lens, points_known=False)
    angle_covariance = from_first @ bundle.covariance[3 : 3 + count, 3 : 3 + count] @ from_first.T
    return Adjustment(
        rig=Rig(bundle.camera, rig_pose(bundle.parameters)),
        angles_deg=angles_of(bundle.parameters),
        views=bundle.views,
        points_mm=bundle.points_mm,
        inliers=bundle.inliers,
        before_px=observations.median_by_view(before_px, count),
        after_px=observations.median_by_view(bundle.errors_px, count),
        noise_px=bundle.noise_px,
        angle_sigmas_deg=np.sqrt(np.abs(np.diag(angle_covariance))),
        focal_sigma_px=float(bundle.lens_sigmas[0]),
    )


def turned(camera_from_table: Pose, angles_deg: np.ndarray) -> Poses:
    """camera_from_object at each of these angles."""
    turns = Rotation.from_rotvec(np.outer(angles_deg, [0, 0, 1]), degrees=True).as_matrix()
    return camera_from_table.rotation @ turns, np.tile(camera_from_table.translation_mm, (len(angles_deg), 1))
