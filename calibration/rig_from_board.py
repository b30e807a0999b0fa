"""A rig from photographs of a board: first the lens, then the table's axis, and then both together."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from calibration.axis import axis_direction, pivot_mm, table_frame, turn_angles_deg
from calibration.board import Board
from calibration.board_poses import fit_board_poses, fit_to_board, misfit_notes
from calibration.bundle import Bundle, Poses, moved, stacked
from calibration.camera import Camera, Pose
from calibration.corners import Corners
from calibration.errors import CalibrationError
from calibration.lens import LENS_SIZE, Lens
from calibration.motion import turned

MIN_VIEWS = 3
LEAST_TILT_DEG = 10.0  # between two of the board's poses, for the whole lens to be measured
LEAST_TURN_DEG = 30.0
LYING_DEG = 3.0  # a board that is tilted less than this lies on the table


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
    sights = [*hand, *table]
    if len(sights) < MIN_VIEWS or 0 < len(table) < MIN_VIEWS:
        count, where = (len(table), " on the table") if table else (len(sights), "")
        raise CalibrationError(f"The board was found{where} in {count} photographs, and {MIN_VIEWS} are the least.")
    if table and board.symmetric:
        raise CalibrationError(
            f"{board} looks the same after half a turn, so it cannot show the table's angle. "
            "Use a ChArUco board, or a chessboard with one odd and one even count."
        )
    free, lens = _fit_lens(sights, board)
    notes = misfit_notes(free.kinds[0], free.camera, board)
    if lens is Lens.PLAIN:
        notes += ("The board shows one tilt only, so the lens is taken as centred. Add photographs at other tilts.",)
    if not table:
        return BoardCalibration(free.camera, len(sights), free.kinds[0].rms_px, free.focal_sigma_px, notes)

    fit, camera_from_table, angles_deg = _fit_table(sights, board, free, lens, hand_count=len(hand))
    if fit.kinds[0].noise_px > 2 * free.kinds[0].noise_px + 0.1:
        notes += (
            f"The board does not turn about one axis: that leaves {fit.kinds[0].rms_px:.2f} px, and free poses "
            f"{free.kinds[0].rms_px:.2f}. The board slipped, the camera moved or the table wobbles, so the rig may be "
            "wrong.",
        )
    table_from_board = camera_from_table.inverse() @ fit.views[len(hand)].camera_from_object
    top_mm, known = _table_top_mm(table_from_board, board, thickness_mm, lowest_mm)
    return BoardCalibration(
        camera=fit.camera,
        view_count=len(sights),
        rms_px=fit.kinds[0].rms_px,
        focal_sigma_px=fit.focal_sigma_px,
        notes=notes,
        camera_from_table=table_frame(camera_from_table.rotation[:, 2], camera_from_table.apply(top_mm * np.eye(3)[2])),
        table_height_known=known,
        centre_sigma_mm=_centre_sigma_mm(fit, camera_from_table),
        angles_deg=angles_deg,
    )


def _fit_lens(sights: Sequence[Corners], board: Board) -> tuple[Bundle, Lens]:
    fit, lens = fit_board_poses(sights, board, lens=Lens.PLAIN), Lens.PLAIN
    normals = np.array([view.camera_from_object.rotation[:, 2] for view in fit.views])
    if (normals @ normals.T).min() < np.cos(np.radians(LEAST_TILT_DEG)):
        fit, lens = fit_board_poses(sights, board, lens=Lens.FULL, camera=fit.camera), Lens.FULL
    faces_camera = np.abs(normals[:, 2]).min() > np.cos(np.radians(LEAST_TILT_DEG))
    if faces_camera or fit.focal_sigma_px > 0.02 * fit.camera.focal_px:
        raise CalibrationError(
            "These views cannot fix the focal length. Let the board fill more of the frame, and tilt it by about "
            "30 degrees in several directions."
        )
    return fit, lens


def _first_axis(poses: Sequence[Pose]) -> tuple[Pose, np.ndarray]:
    """camera_from_table and the angles. Up is where the board faces or, if it stands upright, the image's top."""
    up = axis_direction(poses)
    facing_up = -poses[0].rotation[:, 2] @ up
    up = up * np.copysign(1, facing_up if abs(facing_up) > 0.15 else -up[1])
    angles_deg = turn_angles_deg(poses, up)
    if np.ptp(angles_deg) < LEAST_TURN_DEG:
        raise CalibrationError(
            f"The board turns by only {np.ptp(angles_deg):.0f} degrees on the table, which cannot fix the axis. "
            f"At least {LEAST_TURN_DEG:.0f} are needed, and a full turn is best."
        )
    across = null_space(up[None] @ poses[0].rotation).T
    return table_frame(up, poses[0].apply(pivot_mm(poses, across))), angles_deg


def _fit_table(
    sights: Sequence[Corners], board: Board, free: Bundle, lens: Lens, *, hand_count: int
) -> tuple[Bundle, Pose, np.ndarray]:
    """The parameters: the axis's tilt and shift (6, of which 2 are held), the board on the table (6), then the angles
    and the poses in the hand."""
    poses = [view.camera_from_object for view in free.views]
    axis, angles_deg = _first_axis(poses[hand_count:])
    placed = axis.inverse() @ poses[hand_count]
    angle_slots, ring = slice(12, 12 + len(angles_deg)), np.zeros(len(angles_deg), int)

    def nudged(pose: Pose, twist: np.ndarray) -> Pose:
        return Pose(*moved((pose.rotation, pose.translation_mm), twist))

    def poses_of(parameters: np.ndarray) -> Poses:
        turns = turned(stacked([nudged(axis, parameters[:6])]), ring, angles_deg + parameters[angle_slots])
        on_table = [Pose(*turn) @ nudged(placed, parameters[6:12]) for turn in zip(*turns, strict=True)]
        twists = parameters[angle_slots.stop :].reshape(-1, 6)
        return stacked([*map(nudged, poses[:hand_count], twists), *on_table])

    sigmas = np.full(angle_slots.stop + 6 * hand_count, np.inf)
    sigmas[[2, 5, angle_slots.start]] = 0  # the table frame's turn and height, and the first angle
    fit = fit_to_board(sights, board, free.camera, lens, poses_of, sigmas)
    parameters = fit.parameters[LENS_SIZE:]
    return fit, nudged(axis, parameters[:6]), angles_deg + parameters[angle_slots]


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
    centre_mm = camera_from_table.inverse().translation_mm
    by_twist = np.hstack([np.cross(np.eye(3), centre_mm), -np.eye(3)])[1:]  # x is 0 by definition
    axis = slice(LENS_SIZE, LENS_SIZE + 6)
    return float(np.sqrt(np.trace(by_twist @ fit.covariance[axis, axis] @ by_twist.T)))
