"""A rig from photographs of a board: first the lens, then the table's axis, and then both together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from calibration.boards.board import Board
from calibration.boards.board_poses import fit_board_poses, fit_to_board, misfit_notes
from calibration.boards.corners import Corners
from calibration.bundle.solver import Bundle, Fitted
from calibration.errors import CalibrationError
from calibration.geometry.axis import axis_direction, pivot_mm, table_frame, turn_angles_deg
from calibration.geometry.camera import Camera, Pose
from calibration.geometry.lens import LENS_SIZE, Lens
from calibration.geometry.motion import turned
from calibration.geometry.poses import StackedPoses, moved, stacked

MIN_VIEWS = 3  # of a plane fix all the intrinsics, and three points of a circle fix its axis
MIN_TURN_DEG = 30.0  # a smaller turn does not fix the axis
MAX_FOCAL_SIGMA = 0.02  # as a share of the focal length: with more, the views are refused
MIN_TILT_DEG = 10.0  # between two of the board's poses, for the whole lens to be measured
LYING_DEG = 3.0  # a board that is tilted less than this lies on the table
UPRIGHT_COSINE = 0.15  # between a board's normal and the axis: with less, its face does not tell up from down
SLIP_FACTOR, SLIP_MARGIN_PX = 2, 0.1  # one axis must fit with less noise than this multiple of free poses', plus this


@dataclass(frozen=True, eq=False)
class BoardCalibration:
    """The sigmas take the corners' errors as independent, and leave out any error of the print."""

    camera: Camera
    view_count: int
    rms_px: float
    focal_sigma_px: float
    notes: tuple[str, ...]
    camera_from_table: Pose | None = None  # this and the rest only with photographs on the table
    table_height_known: bool = True
    centre_sigma_mm: float | None = None  # of the camera's place
    angles_deg: np.ndarray | None = None  # of the table in those photographs, as the board shows them


def calibrate_with_board(
    hand: Sequence[Corners],
    table: Sequence[Corners],
    board: Board,
    *,
    thickness_mm: float = 0.0,
    lowest_mm: float | None = None,
) -> BoardCalibration:
    """From the board at any poses (`hand`), and turning with the table in steps of less than half a turn (`table`).

    A board that lies on the table has its face `thickness_mm` above it. For one that stands, `lowest_mm` is the height
    of the pattern's lowest corner. Without that, the table's height is unknown, and z = 0 is at that corner.
    """
    detections = [*hand, *table]
    _check_views(len(detections), len(table), board)
    free, lens = _fit_lens(detections, board)
    notes = misfit_notes(free.kinds[0], free.camera, board)
    if lens is Lens.PLAIN:
        notes += ("The board shows one tilt only, so the lens is taken as centred. Add photographs at other tilts.",)
    if not table:
        return BoardCalibration(free.camera, len(detections), free.kinds[0].rms_px, free.focal_sigma_px, notes)

    fit, camera_from_table, angles_deg = _fit_table(detections, board, free, lens, hand_count=len(hand))
    notes += _slip_notes(fit.kinds[0], free.kinds[0])
    table_from_board = camera_from_table.inverse() @ fit.views[len(hand)].camera_from_object
    top_mm, known = _table_top_mm(table_from_board, board, thickness_mm, lowest_mm)
    return BoardCalibration(
        camera=fit.camera,
        view_count=len(detections),
        rms_px=fit.kinds[0].rms_px,
        focal_sigma_px=fit.focal_sigma_px,
        notes=notes,
        camera_from_table=table_frame(camera_from_table.rotation[:, 2], camera_from_table.apply(top_mm * np.eye(3)[2])),
        table_height_known=known,
        centre_sigma_mm=_centre_sigma_mm(fit, camera_from_table),
        angles_deg=angles_deg,
    )


def _check_views(total: int, on_table: int, board: Board) -> None:
    if total < MIN_VIEWS or 0 < on_table < MIN_VIEWS:
        count, where = (on_table, " on the table") if on_table else (total, "")
        raise CalibrationError(f"The board was found{where} in {count} photographs, and {MIN_VIEWS} are the least.")
    if on_table and board.symmetric:
        raise CalibrationError(
            f"{board} looks the same after half a turn, so it cannot show the table's angle. "
            "Use a ChArUco board, or a chessboard with one odd and one even count."
        )


def _slip_notes(about_axis: Fitted, free: Fitted) -> tuple[str, ...]:
    """A warning if rotation about one axis fits the corners much worse than free poses do."""
    if about_axis.noise_px > SLIP_FACTOR * free.noise_px + SLIP_MARGIN_PX:
        return (
            f"The board does not turn about one axis: that leaves {about_axis.rms_px:.2f} px, and free poses "
            f"{free.rms_px:.2f}. The board slipped, the camera moved or the table wobbles, so the rig may be wrong.",
        )
    return ()


def _fit_lens(detections: Sequence[Corners], board: Board) -> tuple[Bundle, Lens]:
    """The fit with a free pose for each view, and the richest lens model that the board's tilts constrain."""
    fit, lens = fit_board_poses(detections, board, lens=Lens.PLAIN), Lens.PLAIN
    normals = np.array([view.camera_from_object.rotation[:, 2] for view in fit.views])
    if (normals @ normals.T).min() < np.cos(np.radians(MIN_TILT_DEG)):
        fit, lens = fit_board_poses(detections, board, lens=Lens.FULL, camera=fit.camera), Lens.FULL
    faces_camera = np.abs(normals[:, 2]).min() > np.cos(np.radians(MIN_TILT_DEG))
    if faces_camera or fit.focal_sigma_px > MAX_FOCAL_SIGMA * fit.camera.focal_px:
        raise CalibrationError(
            "These views cannot fix the focal length. Let the board fill more of the frame, and tilt it by about "
            "30 degrees in several directions."
        )
    return fit, lens


def _initial_axis(poses: Sequence[Pose]) -> tuple[Pose, np.ndarray]:
    """camera_from_table and the angles. Up is where the board faces or, if it stands upright, the image's top."""
    up = axis_direction(poses)
    facing_up = -poses[0].rotation[:, 2] @ up
    up = up * np.copysign(1, facing_up if abs(facing_up) > UPRIGHT_COSINE else -up[1])
    angles_deg = turn_angles_deg(poses, up)
    if np.ptp(angles_deg) < MIN_TURN_DEG:
        raise CalibrationError(
            f"The board turns by only {np.ptp(angles_deg):.0f} degrees on the table, which cannot fix the axis. "
            f"At least {MIN_TURN_DEG:.0f} are needed, and a full turn is best."
        )
    across = null_space(up[None] @ poses[0].rotation).T
    return table_frame(up, poses[0].apply(pivot_mm(poses, across))), angles_deg


def _fit_table(
    detections: Sequence[Corners], board: Board, free: Bundle, lens: Lens, *, hand_count: int
) -> tuple[Bundle, Pose, np.ndarray]:
    """The fit with the table's views turning about one axis, camera_from_table, and the angles.

    The parameters are the axis's twist (6, of which 2 are held), the board's twist on the table (6), the angles, and
    a twist for each pose in the hand.
    """
    poses = [view.camera_from_object for view in free.views]
    axis, angles_deg = _initial_axis(poses[hand_count:])
    table_from_board = axis.inverse() @ poses[hand_count]
    angle_slots, ring = slice(12, 12 + len(angles_deg)), np.zeros(len(angles_deg), int)

    def perturbed(pose: Pose, twist: np.ndarray) -> Pose:
        return Pose(*moved((pose.rotation, pose.translation_mm), twist))

    def poses_of(parameters: np.ndarray) -> StackedPoses:
        turns = turned(stacked([perturbed(axis, parameters[:6])]), ring, angles_deg + parameters[angle_slots])
        on_table = [Pose(*turn) @ perturbed(table_from_board, parameters[6:12]) for turn in zip(*turns, strict=True)]
        twists = parameters[angle_slots.stop :].reshape(-1, 6)
        return stacked([*map(perturbed, poses[:hand_count], twists), *on_table])

    sigmas = np.full(angle_slots.stop + 6 * hand_count, np.inf)
    sigmas[[2, 5, angle_slots.start]] = 0  # the table frame's turn and height, and the first angle
    fit = fit_to_board(detections, board, free.camera, lens, poses_of, sigmas)
    parameters = fit.parameters[LENS_SIZE:]
    return fit, perturbed(axis, parameters[:6]), angles_deg + parameters[angle_slots]


def _table_top_mm(
    table_from_board: Pose, board: Board, thickness_mm: float, lowest_mm: float | None
) -> tuple[float, bool]:
    """The z of the table top, and whether it is known."""
    width_mm, height_mm = board.size_mm
    heights_mm = table_from_board.apply(np.array([[x, y, 0] for x in (0, width_mm) for y in (0, height_mm)]))[:, 2]
    if lowest_mm is not None:
        return heights_mm.min() - lowest_mm, True
    if -table_from_board.rotation[2, 2] > np.cos(np.radians(LYING_DEG)):
        return heights_mm.mean() - thickness_mm, True
    return heights_mm.min(), False


def _centre_sigma_mm(fit: Bundle, camera_from_table: Pose) -> float:
    """The axis's covariance, propagated to the camera's centre in the table frame."""
    centre_mm = camera_from_table.inverse().translation_mm
    jacobian = np.hstack([np.cross(np.eye(3), centre_mm), -np.eye(3)])[1:]  # x is 0 by definition
    axis = slice(LENS_SIZE, LENS_SIZE + 6)
    return float(np.sqrt(np.trace(jacobian @ fit.covariance[axis, axis] @ jacobian.T)))
