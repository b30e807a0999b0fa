"""Rigs and sightings whose truth is known."""

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.bundle import Observations
from calibration.camera import Camera, Pose, Rig

CAMERA = Camera(
    800, 600, np.array([[1200, 0, 404.0], [0, 1200, 296.0], [0, 0, 1]]), np.array([-0.1, 0.05, 0.0, 0.0, 0.0])
)
PAIRS_DEG = np.repeat(np.arange(12) * 30.0, 2) + np.tile([0, 5], 12)


def rig_at(elevation_deg=28.0, roll_deg=2.0, camera=CAMERA):
    """A camera 380 mm from a point 30 mm above the table, and aimed a little beside it."""
    elevation = np.radians(elevation_deg)
    centre_mm = np.array([0, -380 * np.cos(elevation), 30 + 380 * np.sin(elevation)])
    rotation = Rotation.from_euler("xyz", [90 + elevation_deg, 1, roll_deg], degrees=True).as_matrix()
    return Rig(camera, Pose(rotation, -rotation @ centre_mm))


def ball(count, seed=0):
    """Points and normals of a ball that rests on the table, off its centre."""
    normals = np.random.default_rng(seed).normal(size=(count, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return 35 * normals + [6, -4, 35], normals


def sightings(views, points_mm, normals, noise_px=0.0, outlier_share=0.0):
    """Each point in every view that faces it within 60 degrees, if there are two."""
    rng = np.random.default_rng(1)
    towards = np.array([view.centre_mm - points_mm for view in views])
    facing = np.sum(towards * normals, axis=2) > 0.5 * np.linalg.norm(towards, axis=2)
    view, point = np.nonzero(facing & (facing.sum(axis=0) > 1))
    pixels = np.array([each.project(points_mm) for each in views])[view, point]
    wrong = rng.random(len(point)) < outlier_share
    pixels += rng.normal(size=pixels.shape) * np.where(wrong, 8, noise_px)[:, None]
    return Observations(point, view, pixels)
