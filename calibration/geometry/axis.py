"""The table frame that a set of poses implies, in closed form."""

from collections.abc import Sequence

import numpy as np

from calibration.geometry.camera import Pose
from calibration.geometry.poses import stacked


def table_frame(up: np.ndarray, origin_mm: np.ndarray) -> Pose:
    """camera_from_table for an axis given in the camera's frame, turned so that the camera has x = 0 and y < 0."""
    away = origin_mm - up * (origin_mm @ up)
    away /= np.linalg.norm(away)
    return Pose(np.column_stack([np.cross(away, up), away, up]), origin_mm)


def axis_direction(camera_from_object: Sequence[Pose]) -> np.ndarray:
    """The common rotation axis of these poses, in the camera's frame. Its sign is arbitrary."""
    return np.linalg.svd(stacked(camera_from_object)[0].mean(axis=0))[0][:, 0]


def pivot_mm(camera_from_object: Sequence[Pose], directions: np.ndarray) -> np.ndarray:
    """The object's point that moves least, among those reached from its origin along these (2, 3) directions."""
    rotations, translations = stacked(camera_from_object)
    displacements = ((rotations - rotations.mean(axis=0)) @ directions.T).reshape(-1, 2)
    return np.linalg.lstsq(displacements, (translations.mean(axis=0) - translations).ravel())[0] @ directions


def turn_angles_deg(camera_from_object: Sequence[Pose], up: np.ndarray) -> np.ndarray:
    """How far each pose has turned about `up` since the first, if no step was as much as half a turn."""
    rotations = stacked(camera_from_object)[0]
    turns = rotations @ rotations[0].T
    sines = (turns - turns.swapaxes(1, 2))[:, [2, 0, 1], [1, 2, 0]] @ up
    return np.degrees(np.unwrap(np.arctan2(sines, np.trace(turns, axis1=1, axis2=2) - 1)))


def widest_gap_deg(angles_deg: np.ndarray) -> float:
    """The largest part of the turn from which there is no photograph."""
    around = np.sort(angles_deg % 360)
    return float(np.diff(around, append=around[0] + 360).max())
