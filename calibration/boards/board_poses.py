"""The lens, and a board's pose in each photograph, with nothing known of how the board moved."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from calibration.boards.board import Board
from calibration.boards.corners import Corners
from calibration.bundle.solver import KNOWN_MM, Bundle, Fitted, Sightings, fit_bundle
from calibration.geometry.camera import Camera, Pose
from calibration.geometry.lens import LENS_SIZE, Lens, centred_camera, lens_prior
from calibration.geometry.observations import Observations
from calibration.geometry.poses import StackedPoses, moved, stacked

# The largest RMS reprojection error that blur and noise explain: at chessboard corners, and at a grid's markers.
MAX_CHESS_RMS_PX, MAX_MARKER_RMS_PX = 0.5, 1.5
REFERENCE_SIDE_PX = 1600  # in larger frames, those limits grow with the frame
TRIAL_FOCALS = np.geomspace(0.3, 12, 60)  # in lengths of the frame: from a wide angle to a long lens


def board_observations(detections: Sequence[Corners]) -> Observations:
    return Observations(
        point=np.concatenate([detection.numbers for detection in detections]),
        view=np.repeat(np.arange(len(detections)), [len(detection.numbers) for detection in detections]),
        pixels=np.concatenate([detection.pixels for detection in detections]),
    )


def board_pose(detection: Corners, board: Board, camera: Camera) -> Pose:
    """camera_from_board."""
    seen_mm = board.corners_mm[detection.numbers]
    _, rotation_vector, translation_mm = cv2.solvePnP(seen_mm, detection.pixels, camera.matrix, camera.distortion)
    return Pose(cv2.Rodrigues(rotation_vector)[0], translation_mm.ravel())


def fit_board_poses(detections: Sequence[Corners], board: Board, *, lens: Lens, camera: Camera | None = None) -> Bundle:
    """One view for each detection, in the board's frame. With no camera given, the lens starts from the detections."""
    camera = camera or _initial_camera(detections, board)
    starts = stacked([board_pose(detection, board, camera) for detection in detections])
    sigmas = np.full(6 * len(detections), np.inf)
    return fit_to_board(detections, board, camera, lens, lambda twists: moved(starts, twists.reshape(-1, 6)), sigmas)


def fit_to_board(
    detections: Sequence[Corners],
    board: Board,
    camera: Camera,
    lens: Lens,
    poses_of: Callable[[np.ndarray], StackedPoses],
    sigmas: np.ndarray,
) -> Bundle:
    """Bundle adjustment of the lens and of the parameters of `poses_of`, with the board's corners held as printed.

    `sigmas` are those of the parameters' zero-mean priors.
    """
    lens_means, lens_sigmas = lens_prior(camera, lens)
    return fit_bundle(
        [Sightings(board_observations(detections), board.corners_mm, KNOWN_MM)],
        camera,
        lambda values: poses_of(values[LENS_SIZE:]),
        np.r_[lens_means, np.zeros(len(sigmas))],
        np.r_[lens_sigmas, sigmas],
    )


def _initial_camera(detections: Sequence[Corners], board: Board) -> Camera:
    """The centred lens for which the board's two directions come out most nearly perpendicular and equally long."""
    width, height = detections[0].size
    homographies = np.array([cv2.findHomography(board.corners_mm[s.numbers, :2], s.pixels)[0] for s in detections])

    def anisotropy(camera: Camera) -> float:
        stretches = np.linalg.svd(np.linalg.solve(camera.matrix, homographies[:, :, :2]), compute_uv=False)
        return float(np.log(stretches[:, 0] / stretches[:, 1]).sum())

    focals_px = max(width, height) * TRIAL_FOCALS
    return min((centred_camera(width, height, focal_px) for focal_px in focals_px), key=anisotropy)


def misfit_notes(corners: Fitted, camera: Camera, board: Board) -> tuple[str, ...]:
    """A warning if the corners lie further from the fit than blur and noise can explain."""
    scale = max(1, camera.width / REFERENCE_SIDE_PX, camera.height / REFERENCE_SIDE_PX)
    if corners.rms_px < (MAX_MARKER_RMS_PX if board.grid else MAX_CHESS_RMS_PX) * scale:
        return ()
    return (
        f"The board's corners are {corners.rms_px:.1f} px from the fit, so the result may be wrong. The board may "
        "not be flat or printed to scale, or the focus or zoom may have changed.",
    )
