"""Which sides of a body the camera saw."""

import numpy as np

from calibration.geometry.camera import View
from turnscan.reconstruction.body import Body

SIDES = ("top", "underside", "front", "back", "right", "left")
FROM_ABOVE = 1e-3  # a camera that looks straight down faces no side, so the foot of its picture is the front


def seen_by_side(body: Body, up: np.ndarray, view: View) -> dict[str, float]:
    """The seen share of the surface that faces each of six ways, as the body stood before this camera."""
    _, down, forward = view.camera_from_object.rotation
    right = np.cross(up, FROM_ABOVE * down - forward)
    right /= np.linalg.norm(right)
    front = np.cross(right, up)
    sides = np.argmax(body.normals @ np.transpose([up, -up, front, -front, right, -right]), axis=1)
    seen, whole = (np.bincount(sides, body.vertex_areas * part, len(SIDES)) for part in (body.seen, 1))
    return dict(zip(SIDES, np.round(seen / np.maximum(whole, 1e-300), 3).tolist(), strict=True))
