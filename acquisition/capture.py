"""The capture loop: turn, photograph, check, store."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from acquisition.checks import frame_warnings
from acquisition.errors import InputError
from acquisition.folder import ScanFolder
from acquisition.images import read_image
from acquisition.motion import has_moved, position_between
from acquisition.resume import AngleTracker, track_from_photograph, track_from_zero
from acquisition.rig_file import RigFile
from hardware.devices import CameraDevice, Exposure, Turntable
from hardware.errors import DeviceError

MIN_VISIBLE_TURN_DEG = 2.0  # after a smaller turn, an unchanged picture does not show a stall
MAX_CLOSING_ERROR_DEG = 0.5  # after a full turn; with more, the recorded angles are in doubt
NOTHING_MOVES = "Nothing changes between photographs: the table stalls or has no power, is empty, or is out of view."


def capture(
    folder: ScanFolder, table: Turntable, camera: CameraDevice, *, rig: RigFile | None, warn: Callable[[str], None]
) -> Iterator[tuple[Path, float]]:
    """Take the photographs that the folder still lacks, and yield each one's file and angle once it is on disk.

    Warnings go to `warn` at once, each only once, and into the folder's record.
    """

    def report(warning: str) -> None:
        if warning not in folder.record.warnings:
            folder.warn(warning)
            warn(warning)

    planned_deg, stored = folder.record.plan.angles_deg, list(folder.angles_deg.items())
    sign = float(np.sign(table.degrees_per_unit))
    table_pose = rig.rig if rig and rig.table_height_known else None
    before, before_deg = (read_image(stored[-1][0]), stored[-1][1]) if stored else (None, 0.0)
    tracker = track_from_zero(table) if before is None else _resume(folder, table, camera, before, before_deg)
    seen_moving = bool(stored)
    for target_deg in planned_deg[len(stored) :]:
        angle_deg = sign * tracker.advance_to(target_deg)
        photo = _new_photo(camera, before, rig, report)
        if before is not None and abs(angle_deg - before_deg) >= MIN_VISIBLE_TURN_DEG:
            if has_moved(before, photo.image):
                seen_moving = True
                for warning in frame_warnings(before, photo.image, angle_deg - before_deg, table_pose):
                    report(warning)
            elif seen_moving:
                raise _stalled(table, angle_deg)
            else:
                report(NOTHING_MOVES)
        yield folder.store(photo, angle_deg), angle_deg
        before, before_deg = photo.image, angle_deg
    if not table.by_hand and (unclosed := _closing_warning(folder, tracker, camera)):
        report(unclosed)
    folder.finish()


def _resume(
    folder: ScanFolder, table: Turntable, camera: CameraDevice, last: np.ndarray, last_deg: float
) -> AngleTracker:
    """Find the table's angle again from the last stored photograph."""
    sign, done = float(np.sign(table.degrees_per_unit)), len(folder.angles_deg)
    if done > 1 and last_deg * sign < 0:
        raise InputError(f"The scan in {folder.path} turned the other way. Restore degrees_per_unit to resume it.")
    return track_from_photograph(table, camera, last, sign * last_deg, [*folder.record.plan.angles_deg, 360][done])


def _stalled(table: Turntable, angle_deg: float) -> DeviceError:
    return DeviceError(
        f"{table.name} has stalled: the picture did not change on the way to {angle_deg:.0f} degrees. "
        "Check the motor's power, current and coupling, or lower speed_deg_s."
    )


def _new_photo(
    camera: CameraDevice, before: np.ndarray | None, rig: RigFile | None, report: Callable[[str], None]
) -> Exposure:
    """A photograph of the right size. One that equals the last is a repeated frame, since sensor noise would differ."""
    photo = camera.take()
    if before is not None and np.array_equal(photo.image, before):
        report(f"{camera.name} repeated a frame, which was taken again.")
        if np.array_equal((photo := camera.take()).image, before):
            raise DeviceError(f"{camera.name} keeps repeating one frame: it has frozen, or sees only black or white.")
    size = photo.image.shape[1::-1]
    wanted = before.shape[1::-1] if before is not None else (rig.camera.width, rig.camera.height) if rig else size
    if size != wanted:
        raise DeviceError(
            f"{camera.name} delivers {size[0]} x {size[1]} pixels, and this scan needs {wanted[0]} x {wanted[1]}. "
            "Set the camera as it was when it was calibrated."
        )
    return photo


def _closing_warning(folder: ScanFolder, tracker: AngleTracker, camera: CameraDevice) -> str | None:
    """Complete the turn and compare with the first photograph, which reveals steps that the motor missed."""
    (first_path, first_deg), (second_path, second_deg) = list(folder.angles_deg.items())[:2]
    extra_deg = tracker.advance_to(abs(first_deg) + 360) - abs(first_deg) - 360
    first, again = read_image(first_path), camera.take().image
    if again.shape != first.shape or not has_moved(first, again):
        return None
    position = position_between(again, first, read_image(second_path))
    error_deg = None if position is None else position * abs(second_deg - first_deg) - extra_deg
    if error_deg is not None and abs(error_deg) <= MAX_CLOSING_ERROR_DEG:
        return None
    amount = "" if error_deg is None else f", by {abs(error_deg):.1f} degrees"
    return (
        f"The full turn does not close{amount}: the table stalled or slipped, the object moved, or degrees_per_unit "
        "is wrong. The recorded angles may be wrong too."
    )
