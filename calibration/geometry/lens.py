"""Which intrinsics a bundle adjustment may change, and their priors."""

from enum import Enum, auto

import numpy as np

from calibration.geometry.camera import Camera

LENS_SIZE = 9  # parameters, in the order of `changed_lens`
FREE_FOCAL_SIGMA = 10  # in focal lengths: so wide that the prior has no effect
USUAL_FOCAL, USUAL_FOCAL_SIGMA = 1.5, 0.7  # in lengths of the frame, and as a share: from a webcam to a long lens
TAGGED_FOCAL_SIGMA = 0.1  # a file's lens tag is for a far object, and is rounded


class Lens(Enum):
    HELD = auto()  # as given
    FOCAL = auto()  # the focal length alone, of a camera that stays in its place
    PINHOLE = auto()  # the focal length alone, of a camera at an unknown distance
    PLAIN = auto()  # square pixels, a principal point held loosely to the centre, and radial distortion
    FULL = auto()  # everything, for a board that is seen at several tilts


def centred_camera(width: int, height: int, focal_px: float) -> Camera:
    matrix = np.array([[focal_px, 0, (width - 1) / 2], [0, focal_px, (height - 1) / 2], [0, 0, 1]])
    return Camera(width, height, matrix)


def changed_lens(camera: Camera, change: np.ndarray) -> Camera:
    """Add to: both focal lengths, fy alone, cx, cy, k1, k2, p1, p2 and k3."""
    focal, stretch, centre_x, centre_y = change[:4]
    matrix = camera.matrix + np.array([[focal, 0, centre_x], [0, focal + stretch, centre_y], [0, 0, 0]])
    return Camera(camera.width, camera.height, matrix, camera.distortion + change[4:])


def lens_prior(camera: Camera, lens: Lens) -> tuple[np.ndarray, np.ndarray]:
    """The prior's means and sigmas, as changes to `camera`. The mean is a centred lens with no distortion."""
    ideal = centred_camera(camera.width, camera.height, camera.matrix[0, 0]).matrix - camera.matrix
    mean = np.r_[0, ideal[1, 1], ideal[0, 2], ideal[1, 2], -camera.distortion]
    size, focal = max(camera.width, camera.height), camera.focal_px
    free = FREE_FOCAL_SIGMA * focal
    sigmas = {  # of f, fy - fx, cx, cy, k1, k2, p1, p2 and k3; 0 holds a parameter
        Lens.HELD: [0] * LENS_SIZE,
        Lens.FOCAL: [free] + [0] * (LENS_SIZE - 1),
        Lens.PINHOLE: [free] + [0] * (LENS_SIZE - 1),
        Lens.PLAIN: [free, 0, 0.005 * size, 0.005 * size, 0.1, 0.1, 5e-4, 5e-4, 0],
        Lens.FULL: [free, 0.02 * focal, 0.1 * size, 0.1 * size, 1, 1, 0.01, 0.01, 0.3],
    }
    return mean, np.array(sigmas[lens], dtype=float)
