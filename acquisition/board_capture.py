"""Calibrating on the rig itself: photograph the board, and learn how far the table turns for one of its units."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from acquisition.writing import write_whole
from calibration.boards.board import Board
from calibration.boards.board_poses import board_pose
from calibration.boards.corners import Corners, find_corners
from calibration.boards.rig_from_board import BoardCalibration, calibrate_with_board
from calibration.errors import CalibrationError
from calibration.geometry.camera import Camera
from hardware.devices import CameraDevice, Exposure, Turntable
from hardware.errors import DeviceError

HAND_VIEWS = 10  # twice round the five places in the frame that the user is asked for
MAX_MISSES = 5  # in a row, before giving up on a board in the hand
TABLE_DEG = np.arange(0, 361, 30)
UNEVEN_DEG, STALLED_DEG = 0.3, 2.0  # from a steady rate: more earns a warning, or an error
TRIAL_DEG = 10.0  # the turn from which the rough rate is measured; one of over half this is accepted
MAX_TRIAL_MOVES = 6  # before the table is taken not to turn
MIN_VISIBLE_TURN_DEG = 0.5  # a smaller turn of the board may be noise, or backlash
GROWTH_TURNING, GROWTH_STILL = 10, 3  # the most that a move exceeds the last: less, if that one told nothing
FIRST_MOVE_DEG = 1.0  # by the table's own guess, so that a guess a hundred times too small is still under half a turn


@dataclass(frozen=True)
class BoardCapture:
    """The devices and the board. Photographs go to `hand` and `table` in the folder, as they are taken."""

    table: Turntable
    camera: CameraDevice
    board: Board
    folder: Path
    arrange: Callable[[int | None], None]  # returns when the board is at this pose in the hand, or else on the table
    tell: Callable[[str], None]
    counting: Callable[[str, int], AbstractContextManager[Callable[[str], None]]]  # shows progress through so many

    def calibrate(self, *, thickness_mm: float, lowest_mm: float | None) -> tuple[BoardCalibration, float]:
        """The rig, and the table's degrees per unit: negative if it turns clockwise as it counts up."""
        hand = self._in_hand()
        lens = calibrate_with_board(hand, [], self.board).camera
        self.arrange(None)
        start = 0.0 if self.table.by_hand else self._measure_rough_rate(lens)
        positions, detections = self._full_turn(start)
        fit = calibrate_with_board(hand, detections, self.board, thickness_mm=thickness_mm, lowest_mm=lowest_mm)
        degrees_per_unit, off_deg = _fit_rate(positions, np.asarray(fit.angles_deg), abs(self.table.degrees_per_unit))
        if self.table.by_hand:
            return fit, float(np.sign(degrees_per_unit))
        unevenly = f"{self.table.name} was up to {off_deg:.1f} degrees from where it should be during the full turn."
        if off_deg > STALLED_DEG:
            raise DeviceError(f"{unevenly} The motor stalls, or the belt or the board slips.")
        return replace(fit, notes=fit.notes + ((unevenly,) if off_deg > UNEVEN_DEG else ())), degrees_per_unit

    def _detect(self) -> tuple[Exposure, Corners]:
        photo = self.camera.take()
        return photo, find_corners(photo.image, self.board)

    def _in_hand(self) -> list[Corners]:
        detections: list[Corners] = []
        attempts = misses = 0
        while len(detections) < HAND_VIEWS:
            self.arrange(attempts)
            photo, detection = self._detect()
            attempts, misses = attempts + 1, misses + 1 if detection.trouble else 0
            if misses == MAX_MISSES:
                raise CalibrationError(f"The board {self.board} was not found {MAX_MISSES} times: {detection.trouble}.")
            if detection.trouble:
                self.tell(f"The board was not found: {detection.trouble}.")
                continue
            write_whole(self.folder / "hand" / f"{len(detections):02}{photo.suffix}", photo.encoded)
            detections.append(detection)
            self.tell(f"Pose {len(detections)} of {HAND_VIEWS}: {len(detection.numbers)} corners.")
        return detections

    def _measure_rough_rate(self, lens: Camera) -> float:
        """Make ever larger moves until one is near `TRIAL_DEG`, set the table's rate by it, and give its position."""

        def board_rotation() -> Rotation:
            _, detection = self._detect()
            if detection.trouble:
                raise CalibrationError(f"The board was not found on the table: {detection.trouble}.")
            return Rotation.from_matrix(board_pose(detection, self.board, lens).rotation)

        move = FIRST_MOVE_DEG / abs(self.table.degrees_per_unit)
        position, before, turning = self.table.move_to(move), board_rotation(), False
        for _ in range(MAX_TRIAL_MOVES):
            reached, after = self.table.move_to(position + move), board_rotation()
            turn_deg = float(np.degrees((after * before.inv()).magnitude()))
            if turning and turn_deg > TRIAL_DEG / 2 and reached > position:  # the move before took up the backlash
                self.table.degrees_per_unit = turn_deg / (reached - position)
                return reached
            position, before, turning = reached, after, turn_deg > MIN_VISIBLE_TURN_DEG
            move *= min(TRIAL_DEG / max(turn_deg, 1e-3), GROWTH_TURNING if turning else GROWTH_STILL)
        raise DeviceError(
            f"{self.table.name} moved by {position:g} units, but the board did not turn with it. "
            "Check the motor's power, its wiring to the X axis, and that the board is on the table."
        )

    def _full_turn(self, start: float) -> tuple[np.ndarray, list[Corners]]:
        positions, detections = [], []
        with self.counting("Table view", len(TABLE_DEG)) as count:
            for number, angle_deg in enumerate(TABLE_DEG):
                position = self.table.move_to(start + angle_deg / abs(self.table.degrees_per_unit))
                photo, detection = self._detect()
                write_whole(self.folder / "table" / f"{number:02}{photo.suffix}", photo.encoded)
                count(f"{len(detection.numbers)} corners at {angle_deg} degrees")
                if detection.trouble:
                    self.tell(f"That view is left out: {detection.trouble}.")
                else:
                    positions.append(position)
                    detections.append(detection)
        return np.array(positions), detections


def _fit_rate(positions: np.ndarray, seen_deg: np.ndarray, expected: float) -> tuple[float, float]:
    """Degrees per unit by a straight line, and the furthest that an angle is from it.

    A standing board is out of sight for most of the turn, so whole turns are counted from the expected rate.
    """
    fits = []
    for rate in (expected, -expected):
        unwrapped_deg = seen_deg + 360 * np.round((rate * (positions - positions[0]) - seen_deg) / 360)
        line = np.polyfit(positions, unwrapped_deg, 1)
        fits.append((float(line[0]), float(np.abs(np.polyval(line, positions) - unwrapped_deg).max())))
    return min(fits, key=lambda fit: fit[1])
