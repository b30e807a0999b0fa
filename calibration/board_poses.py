"""The lens, and a board's pose in each photograph, with nothing known of how the board moved."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from calibration.board import Board
from calibration.bundle import KNOWN_MM, Bundle, Fitted, Poses, Sightings, fit_bundle, moved, stacked
from calibration.camera import Camera, Pose
from calibration.corners import Corners
from calibration.lens import LENS_SIZE, Lens, centred_camera, lens_prior
from calibration.observations import Observations

CHESS_PX, MARKER_PX = 0.5, 1.5  # the most that good corners miss by: where four squares meet, and of a lone marker


def board_observations(sights: Sequence[Corners]) -> Observations:
    return Observations(
        point=np.concatenate([sight.numbers for sight in sights]),
        view=np.repeat(np.arange(len(sights)), [len(sight.numbers) for sight in sights]),
        pixels=np.concatenate([sight.pixels for sight in sights]),
    )


def board_pose(sight: Corners, board: Board, camera: Camera) -> Pose:
    """camera_from_board."""
    seen_mm = board.corners_mm[sight.numbers]
    _, turn, shift = cv2.solvePnP(seen_mm, sight.pixels, camera.matrix, camera.distortion)
    return Pose(cv2.Rodrigues(turn)[0], shift.ravel())


def fit_board_poses(sights: Sequence[Corners], board: Board, *, lens: Lens, camera: Camera | None = None) -> Bundle:
    """A view for each sight, in the board's frame. With no camera given, the lens starts from the sights alone."""
    camera = camera or _first_camera(sights, board)
    starts = stacked([board_pose(sight, board, camera) for sight in sights])
    sigmas = np.full(6 * len(sights), np.inf)
    return fit_to_board(sights, board, camera, lens, lambda twists: moved(starts, twists.reshape(-1, 6)), sigmas)


def fit_to_board(
    sights: Sequence[Corners],
    board: Board,
    camera: Camera,
    lens: Lens,
    poses_of: Callable[[np.ndarray], Poses],
    sigmas: np.ndarray,
) -> Bundle:
    """The lens and the parameters of `poses_of`, which have these sigmas, for a board that is exactly as printed."""
    lens_means, lens_sigmas = lens_prior(camera, lens)
    return fit_bundle(
        [Sightings(board_observations(sights), board.corners_mm, KNOWN_MM)],
        camera,
        lambda values: poses_of(values[LENS_SIZE:]),
        np.r_[lens_means, np.zeros(len(sigmas))],
        np.r_[lens_sigmas, sigmas],
    )


def _first_camera(sights: Sequence[Corners], board: Board) -> Camera:
    """The centred lens for which the board's two directions come out most nearly perpendicular and equally long."""
    width, height = sights[0].size
    homographies = np.array([cv2.findHomography(board.corners_mm[s.numbers, :2], s.pixels)[0] for s in sights])

    def skewness(camera: Camera) -> float:
        stretches = np.linalg.svd(np.linalg.solve(camera.matrix, homographies[:, :, :2]), compute_uv=False)
        return float(np.log(stretches[:, 0] / stretches[:, 1]).sum())

    focals_px = max(width, height) * np.geomspace(0.3, 12, 60)
    return min((centred_camera(width, height, focal_px) for focal_px in focals_px), key=skewness)


def misfit_notes(corners: Fitted, camera: Camera, board: Board) -> tuple[str, ...]:
    """A warning if the corners lie further from the fit than blur and noise can explain."""
    if corners.rms_px < (MARKER_PX if board.grid else CHESS_PX) * max(1, camera.width / 1600, camera.height / 1600):
        return ()
    return (
        f"The board's corners are {corners.rms_px:.1f} px from the fit, so the result may be wrong. The board may "
        "not be flat or printed to scale, or the focus or zoom may have changed.",
    )
