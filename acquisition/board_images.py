"""Photographs of a calibration board in a folder: `hand/` for the lens, and `table/` for the axis."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

from acquisition.angles import read_angles
from acquisition.errors import InputError
from acquisition.images import list_images, read_photograph
from acquisition.left_out import no_images, unread_notes
from acquisition.recorded import child, common_size
from calibration.boards.board import Board
from calibration.boards.corners import Corners, find_corners
from calibration.boards.rig_from_board import BoardCalibration, calibrate_with_board

MAX_ANGLE_ERROR_DEG = 0.5  # between the recorded angles and the board's; with more, the user is warned
READER_THREADS = 4  # each holds one decoded photograph


def calibrate_folder(folder: Path, board: Board, *, thickness_mm: float, lowest_mm: float | None) -> BoardCalibration:
    """Images in the folder itself count as in the hand, or as on the table if an `angles.csv` lies beside them."""
    hand, table = _board_images(folder)
    common_size(hand + table)
    with ThreadPoolExecutor(READER_THREADS) as pool:
        detections = list(pool.map(lambda path: find_corners(read_photograph(path)[0], board), hand + table))
    found = {path: detection for path, detection in zip(hand + table, detections, strict=True) if not detection.trouble}
    left_out = [
        f"{path}: {detection.trouble}."
        for path, detection in zip(hand + table, detections, strict=True)
        if detection.trouble
    ]
    if not found:
        raise InputError(f"The board {board} is in none of the photographs. {left_out[0]}")
    if table and found.keys().isdisjoint(table):
        raise InputError(f"The board {board} is in none of the photographs on the table. {left_out[-1]}")

    def seen(paths: Sequence[Path]) -> list[Corners]:
        return [found[path] for path in paths if path in found]

    fit = calibrate_with_board(seen(hand), seen(table), board, thickness_mm=thickness_mm, lowest_mm=lowest_mm)
    notes = [f"No board in {line}" for line in left_out]
    notes += [note for place in sorted({path.parent for path in hand + table}) for note in unread_notes(place)]
    if fit.angles_deg is not None and (path := child(table[0].parent, "angles.csv")):
        recorded = read_angles(path, table).by_image_deg
        notes += _angle_notes(
            np.array([recorded.get(image, np.nan) for image in table if image in found]), fit.angles_deg
        )
    return replace(fit, notes=(*notes, *fit.notes))


def _board_images(folder: Path) -> tuple[list[Path], list[Path]]:
    loose = list_images(folder)
    hand, table = (list_images(path) if (path := child(folder, name)) else [] for name in ("hand", "table"))
    if hand or table:
        return hand or loose, table
    if not loose:
        raise no_images(folder)
    return ([], loose) if child(folder, "angles.csv") else (loose, [])


def _angle_notes(recorded_deg: np.ndarray, seen_deg: np.ndarray) -> list[str]:
    """Compare the recorded angles, which scans will use, with the board's, to which the rig was fitted."""

    def spread_deg(sign: int) -> float:
        differences = (sign * recorded_deg - seen_deg)[np.isfinite(recorded_deg)]
        return float(np.ptp((differences - differences[:1] + 180) % 360)) if len(differences) else 0.0

    off_deg = min(spread_deg(1), spread_deg(-1))
    notes = ["The table turns clockwise as its recorded angles rise."] if off_deg < spread_deg(1) else []
    if off_deg > MAX_ANGLE_ERROR_DEG:
        notes.append(f"The recorded angles differ by up to {off_deg:.1f} degrees from those that the board shows.")
    return notes
