"""Rigs and sightings whose truth is known."""

import numpy as np
from scipy.spatial.transform import Rotation

from calibration.geometry.camera import Camera, Pose, Rig
from calibration.geometry.observations import Observations
from calibration.geometry.tangents import Contours
from calibration.initial.steps import Matches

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


def potato(lumps=0.25):
    """Points of a convex body with no symmetry."""
    points, normals = ball(30_000, seed=3)
    return points + lumps * 35 * normals @ np.array([[1.0, 0.3, 0.5], [0.3, -0.6, 0.2], [0.5, 0.2, 0.1]]) + [0, 0, 12]


def outlines(views, points_mm):
    turns = np.linspace(0, 2 * np.pi, 180, endpoint=False)
    images = [view.project(points_mm) for view in views]
    pixels = np.array([image[(image @ [np.cos(turns), np.sin(turns)]).argmax(axis=0)] for image in images])
    return Contours(pixels, np.ones(pixels.shape[:2], bool))


def matches(views, points_mm, normals, *, on_object=True, noise_px=0.1):
    """From each view into the next."""
    parts = []
    for at in range(len(views)):
        pair = [at, (at + 1) % len(views)]
        pixels = sightings([views[index] for index in pair], points_mm, normals, noise_px).pixels
        pixels = pixels.reshape(2, -1, 2).swapaxes(0, 1)
        parts.append(Matches(np.tile(pair, (len(pixels), 1)), pixels, np.full(len(pixels), on_object)))
    return Matches.joined(parts)
