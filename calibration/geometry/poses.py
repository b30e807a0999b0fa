"""The poses of many views, as arrays."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.geometry.camera import Pose

StackedPoses = tuple[np.ndarray, np.ndarray]  # each view's camera_from_object: (V, 3, 3) and (V, 3)


def moved(poses: StackedPoses, twists: np.ndarray) -> StackedPoses:
    """The poses after the object has turned by a rotation vector and shifted, both in its own frame: (V, 6)."""
    rotations, translations = poses
    shifts = (rotations @ twists[..., 3:, None])[..., 0]
    return rotations @ Rotation.from_rotvec(twists[..., :3]).as_matrix(), translations + shifts


def stacked(poses: Sequence[Pose]) -> StackedPoses:
    return np.array([pose.rotation for pose in poses]), np.array([pose.translation_mm for pose in poses])
