"""Normal images: a pair as two parallel cameras would have seen it, so that matches share a row.

This is section 2.1 of Dimas et al. for any camera pose. Their equations 4 to 7 are the case of a level camera that is
aimed at the axis.
"""

from dataclasses import dataclass

import cv2
import numpy as np

from calibration.geometry.camera import Camera, Pose, View

MOST_STRETCH = 3  # times its source's length, at which a normal image is cut: along the baseline it has no end


@dataclass(frozen=True, eq=False)
class NormalPair:
    """Two views that differ only by a step along their x axis, and by the column of their principal point."""

    left: View
    right: View

    @property
    def baseline_mm(self) -> float:
        return float(np.linalg.norm(self.right.centre_mm - self.left.centre_mm))

    def depth_mm(self, disparity: np.ndarray) -> np.ndarray:
        """Equation 3, for x_left - x_right in pixels of the two images."""
        centred = disparity - self.left.camera.matrix[0, 2] + self.right.camera.matrix[0, 2]
        return self.baseline_mm * self.left.camera.focal_px / centred


def normal_pair(left: View, right: View, points_mm: np.ndarray, *, margin_px: int = 6) -> NormalPair:
    """The normal views that frame some points. The x axis runs from the first camera to the second."""
    across = right.centre_mm - left.centre_mm
    down = np.cross(left.camera_from_object.rotation[2] + right.camera_from_object.rotation[2], across)
    rotation = np.array([across, down, np.cross(across, down)])
    rotation /= np.linalg.norm(rotation, axis=1, keepdims=True)
    poses = [Pose(rotation, -rotation @ view.centre_mm) for view in (left, right)]
    lens = np.diag([left.camera.focal_px, left.camera.focal_px, 1])
    images = np.array([Camera(0, 0, lens).project(pose.apply(points_mm)) for pose in poses])
    corners = images.min(axis=1) - margin_px
    longest_px = MOST_STRETCH * max(max(view.camera.width, view.camera.height) for view in (left, right))
    width, height = (
        np.ceil(np.fmin((images.max(axis=1) + margin_px - corners).max(axis=0), longest_px)).astype(int).tolist()
    )
    cameras = [Camera(width, height, lens - [[0, 0, x], [0, 0, corners[0, 1]], [0, 0, 0]]) for x in corners[:, 0]]
    return NormalPair(*map(View, cameras, poses))


def homography(source: View, target: View) -> np.ndarray:
    """From the pixels of one view to those of another from the same place. Neither has lens distortion."""
    turn = target.camera_from_object.rotation @ source.camera_from_object.rotation.T
    return target.camera.matrix @ turn @ np.linalg.inv(source.camera.matrix)


def resample(image: np.ndarray, source: View, target: View, interpolation: int = cv2.INTER_CUBIC) -> np.ndarray:
    size = target.camera.width, target.camera.height
    return cv2.warpPerspective(image, homography(source, target), size, flags=interpolation)
