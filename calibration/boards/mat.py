"""Lens, poses and scale from a printed mat under the object."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.boards.board import Board
from calibration.boards.board_poses import board_observations, fit_board_poses, misfit_notes
from calibration.boards.corners import Corners
from calibration.bundle.adjust import Correspondences, Priors, adjust
from calibration.bundle.solver import Bundle
from calibration.errors import CalibrationError
from calibration.geometry.axis import pivot_mm, table_frame, turn_angles_deg
from calibration.geometry.camera import Camera, Pose, View
from calibration.geometry.lens import TAGGED_FOCAL_SIGMA, Lens
from calibration.geometry.motion import Motion

MIN_VIEWS, MIN_VIEW_SHARE = 4, 0.5  # of the photographs must show the mat, since only those are used
MIN_TURN_DEG = 20.0  # a smaller turn does not fix the axis
MAX_FOCAL_SIGMA = 0.05  # as a share of the focal length; heights are no more certain than that


@dataclass(frozen=True, eq=False)
class MatCalibration:
    """Poses in a frame with the mat's top at z = 0, z up, and the origin where the mat moves least."""

    used: tuple[int, ...]  # the photographs that show the mat. All else is for these alone
    motion: Motion  # a pose of its own for each, since a plate that is turned by hand also slides
    evidence: Correspondences  # the corners
    priors: Priors
    rms_px: float
    notes: tuple[str, ...]


def calibrate_on_mat(
    detections: Sequence[Corners], board: Board, *, camera: Camera | None = None, focal_px: float | None = None
) -> MatCalibration:
    """From `find_corners` of each photograph. A camera, if given, is held, and a lens tag's `focal_px` is a prior.

    A plane that turns in itself shows only one tilt, which fixes only two intrinsics. Hence `Lens.PLAIN`.
    """
    used = _views_of_mat(detections, board)
    usable = [detections[index] for index in used]
    lens = Lens.PLAIN if camera is None else Lens.HELD
    fit = fit_board_poses(usable, board, lens=lens, camera=camera)
    _check_focal_length(fit)

    poses = [view.camera_from_object for view in fit.views]
    board_from_object = poses[0].inverse() @ _camera_from_table(poses)
    start = Motion.of_views([View(fit.camera, pose @ board_from_object) for pose in poses])
    printed_mm = board_from_object.inverse().apply(board.corners_mm)
    evidence = Correspondences(corners=board_observations(usable), corners_mm=printed_mm)
    priors = Priors(start.angles_deg, 0.0, lens, focal_px, TAGGED_FOCAL_SIGMA)
    adjusted = adjust(evidence, start, priors)  # this one lets the paper curl
    notes = misfit_notes(adjusted.corners, fit.camera, board)
    return MatCalibration(used, adjusted.motion, evidence, priors, adjusted.corners.rms_px, notes)


def _views_of_mat(detections: Sequence[Corners], board: Board) -> tuple[int, ...]:
    if board.dictionary is None:
        raise CalibrationError("A mat must be a ChArUco or ArUco board, because the object hides a part of it.")
    used = tuple(index for index, detection in enumerate(detections) if not detection.trouble)
    if len(used) < max(MIN_VIEWS, MIN_VIEW_SHARE * len(detections)):
        trouble = next((detection.trouble for detection in detections if detection.trouble), "there are too few")
        raise CalibrationError(f"The mat {board} is in {len(used)} of {len(detections)} photographs: {trouble}.")
    return used


def _check_focal_length(fit: Bundle) -> None:
    if (sigma := fit.focal_sigma_px / fit.camera.focal_px) > MAX_FOCAL_SIGMA:
        raise CalibrationError(
            f"The mat fixes the focal length, and so heights, only to {sigma:.1%}. Look down at it by 20 to 50 degrees."
        )


def _camera_from_table(camera_from_board: Sequence[Pose]) -> Pose:
    """The axis is the mat's normal, through the point of the mat that moves least."""
    first = camera_from_board[0]
    up = -first.rotation[:, 2]
    if (turn_deg := np.ptp(turn_angles_deg(camera_from_board, up))) < MIN_TURN_DEG:
        raise CalibrationError(f"The mat turns by only {turn_deg:.0f} degrees. Turn it with the object.")
    return table_frame(up, first.apply(pivot_mm(camera_from_board, np.eye(3)[:2])))
