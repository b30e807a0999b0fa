"""The lens, and a board's pose in each photograph, with nothing known of how the board moved."""

from collections.abc import Sequence

import cv2
import numpy as np

from calibration.board import Board
from calibration.bundle import Bundle, Observations, fit_bundle, moved, stacked
from calibration.camera import Camera, Pose
from calibration.corners import Corners
from calibration.lens import Lens, centred_camera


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
    return fit_bundle(
        board_observations(sights),
        camera,
        lambda twists: moved(starts, twists.reshape(-1, 6)),
        np.full(6 * len(sights), np.inf),
        board.corners_mm,
        lens=lens,
        points_known=True,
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


def misfit_notes(fit: Bundle) -> tuple[str, ...]:
    """A warning if the corners lie further from the fit than blur and noise can explain."""
    if fit.rms_px < 0.5 * max(1, fit.camera.width / 1600, fit.camera.height / 1600):
        return ()
    return (
        f"The board's corners are {fit.rms_px:.1f} px from the fit, so the result may be wrong. The board may not be "
        "flat or printed to scale, or the focus or zoom may have changed.",
    )
