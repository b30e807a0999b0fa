"""A scan's views as turntable motion: fixed cameras, and an object that turns about z."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.geometry.camera import Camera, Pose, Rig, View
from calibration.geometry.poses import StackedPoses, moved, stacked


@dataclass(frozen=True, eq=False)
class Motion:
    """A ring is the views from one place. A camera in the hand has a ring for each."""

    camera: Camera
    camera_from_table: tuple[Pose, ...]  # one for each ring
    ring: np.ndarray  # (V,)
    angles_deg: np.ndarray  # (V,)
    wobble: np.ndarray  # (V, 6) twists of the object, by which each view departs from that turn

    @staticmethod
    def of_rig(rig: Rig, angles_deg: np.ndarray) -> "Motion":
        count = len(angles_deg)
        return Motion(rig.camera, (rig.camera_from_table,), np.zeros(count, int), angles_deg, np.zeros((count, 6)))

    @staticmethod
    def of_views(views: Sequence[View]) -> "Motion":
        poses, count = tuple(view.camera_from_object for view in views), len(views)
        return Motion(views[0].camera, poses, np.arange(count), np.zeros(count), np.zeros((count, 6)))

    @property
    def rig(self) -> Rig:
        """Of the first ring."""
        return Rig(self.camera, self.camera_from_table[0])

    @property
    def is_free(self) -> bool:
        """Whether each view is from a place of its own."""
        return len(self.camera_from_table) == len(self.ring)

    @property
    def azimuths_deg(self) -> np.ndarray:
        """How far round the axis each view is. Within a ring they differ from the angles by a constant."""
        x, y, _ = np.transpose([view.centre_mm for view in self.views])
        return np.degrees(np.unwrap(np.arctan2(x, y)))

    @cached_property
    def poses(self) -> StackedPoses:
        return moved(turned(stacked(self.camera_from_table), self.ring, self.angles_deg), self.wobble)

    @cached_property
    def views(self) -> list[View]:
        return [View(self.camera, Pose(*pose)) for pose in zip(*self.poses, strict=True)]

    def __getitem__(self, chosen: np.ndarray | slice) -> "Motion":
        used, ring = np.unique(self.ring[chosen], return_inverse=True)
        rings = tuple(self.camera_from_table[at] for at in used)
        return Motion(self.camera, rings, ring, self.angles_deg[chosen], self.wobble[chosen])

    def reframed(self, *, height_mm: float = 0.0, upside_down: bool = False) -> "Motion":
        """The same views in a frame that starts this far up the axis, and may then have half a turn about y."""
        sign = -1.0 if upside_down else 1.0
        old_from_new = Pose(np.diag([sign, 1, sign]), np.array([0, 0, height_mm]))
        turns, origin = self.wobble[:, :3], old_from_new.translation_mm
        shifts = self.wobble[:, 3:] + Rotation.from_rotvec(turns).apply(origin) - origin
        return replace(
            self,
            camera_from_table=tuple(pose @ old_from_new for pose in self.camera_from_table),
            angles_deg=sign * self.angles_deg + 0.0,
            wobble=np.hstack([turns @ old_from_new.rotation, shifts @ old_from_new.rotation]),
        )


def turned(camera_from_table: StackedPoses, ring: np.ndarray, angles_deg: np.ndarray) -> StackedPoses:
    """camera_from_object of each view, from the pose of its ring and its angle."""
    rotations, translations = camera_from_table
    x, y, z = rotations[ring].transpose(2, 0, 1)
    cos, sin = np.cos(np.radians(angles_deg))[:, None], np.sin(np.radians(angles_deg))[:, None]
    return np.stack([cos * x + sin * y, cos * y - sin * x, z], axis=2), translations[ring]
