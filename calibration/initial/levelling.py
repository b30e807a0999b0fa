"""Free views in the table's frame: z up, and the origin under the object."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.bundle.adjust import Correspondences, Priors, adjust
from calibration.bundle.model_choice import WOBBLE_SIGMA
from calibration.geometry.axis import axis_direction, pivot_mm, table_frame, turn_angles_deg
from calibration.geometry.camera import Plane, Pose, View, turn
from calibration.geometry.motion import Motion
from calibration.geometry.poses import stacked
from calibration.geometry.table import supporting_plane
from modelling.vectors import unit

DISTANCE_MM = 400.0  # from the camera to the object. Images cannot tell it, so this sets the arbitrary scale
NEAR = 5  # times the object's reach. What lies further may be the floor
MOST_TILT_DEG = 35.0  # from the axis of the cameras' ring. A plane that leans more is a wall
# In radians, and in distances of the camera: the most that a plate rocks or slides, and that free poses may seem to.
MOST_WOBBLE, SEEMING_WOBBLE = 0.03, 0.08


def ring_axis(views: Sequence[View], middle_mm: np.ndarray) -> np.ndarray:
    """The direction about which views go round a point, towards the side that they look from."""
    sights = unit(np.array([view.centre_mm for view in views]) - middle_mm)
    axis = np.linalg.svd(sights - sights.mean(axis=0), full_matrices=False)[2][2]
    return axis * np.copysign(1, sights.mean(axis=0) @ axis)


def ground_plane(views: Sequence[View], middle_mm: np.ndarray, reach_mm: float, points_mm: np.ndarray) -> Plane | None:
    """The plane among the points near an object that the views go round above."""
    near_mm = points_mm[np.linalg.norm(points_mm - middle_mm, axis=1) < NEAR * reach_mm]
    plane = supporting_plane(near_mm, np.array([view.centre_mm for view in views]))
    is_level = plane and abs(plane.up @ ring_axis(views, middle_mm)) > np.cos(np.radians(MOST_TILT_DEG))
    return plane if is_level else None


def levelled(views: Sequence[View], middle_mm: np.ndarray, ground: Plane | None) -> Motion:
    """With the ground at z = 0 if there is one, and else the object's middle; and at the usual distance."""
    up = ground.up if ground else ring_axis(views, middle_mm)
    origin_mm, first = middle_mm - up * (ground.heights(middle_mm) if ground else 0), views[0].camera_from_object
    old_from_new = first.inverse() @ table_frame(first.rotation @ up, first.apply(origin_mm))
    scale = DISTANCE_MM / np.median([np.linalg.norm(view.centre_mm - middle_mm) for view in views])
    poses = (view.camera_from_object @ old_from_new for view in views)
    return Motion.of_views([View(views[0].camera, Pose(pose.rotation, scale * pose.translation_mm)) for pose in poses])


def as_turntable(free: Motion, evidence: Correspondences, priors: Priors) -> Motion | None:
    """Levelled views as one camera before a table that turns, rocks and slides; or None if the camera moved."""
    if _wobble(start := _nearest_turntable(free)) > SEEMING_WOBBLE:
        return None
    found = adjust(evidence, start, replace(priors, angles_deg=start.angles_deg, wobble_sigma=WOBBLE_SIGMA)).motion
    return found if _wobble(found) < MOST_WOBBLE else None


def _wobble(motion: Motion) -> float:
    return float(np.abs(motion.wobble / np.repeat([1, DISTANCE_MM], 3)).max())


def _nearest_turntable(motion: Motion) -> Motion:
    """Its wobble makes it exact."""
    poses = [view.camera_from_object for view in motion.views]
    up = axis_direction(poses)
    up *= np.sign(up @ poses[0].rotation[:, 2])
    pivot, angles_deg = pivot_mm(poses, np.eye(3)[:2]), turn_angles_deg(poses, up)
    camera_from_table = table_frame(up, np.mean([pose.apply(pivot) for pose in poses], axis=0))
    turned = [camera_from_table @ turn(angle_deg) for angle_deg in angles_deg]
    rotations, shifts = stacked([own.inverse() @ rigid for own, rigid in zip(poses, turned, strict=True)])
    old_from_new = Pose(Rotation.from_matrix(rotations).mean().as_matrix(), shifts.mean(axis=0))
    rotations, shifts = stacked(
        [rigid.inverse() @ own @ old_from_new for own, rigid in zip(poses, turned, strict=True)]
    )
    wobble = np.c_[Rotation.from_matrix(rotations).as_rotvec(), shifts]
    return Motion(motion.camera, (camera_from_table,), np.zeros(len(poses), int), angles_deg, wobble)
