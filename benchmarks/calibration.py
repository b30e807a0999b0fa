"""Boards and the mat against the reference sets' true cameras, and the adjustment's speed."""

import time
from pathlib import Path

import numpy as np

from acquisition.board_images import calibrate_folder
from acquisition.images import read_image
from acquisition.recorded import read_scan
from acquisition.rig_file import read_rig_file
from calibration.boards.board import parse_board
from calibration.boards.corners import find_corners
from calibration.boards.mat import calibrate_on_mat
from calibration.bundle.adjust import Correspondences, Priors, adjust
from calibration.geometry.camera import Rig, View
from calibration.geometry.motion import Motion
from calibration.geometry.observations import Observations
from hardware.simulated.scene import simulated_rig

BOARDS = {
    "scans/board": "charuco:9x7:15:11:DICT_4X4_100",
    "boards/chessboard": "chessboard:9x6:25",
    "boards/charuco": "charuco:5x7:33:20:DICT_6X6_250",
}
MAT = "charuco:11x11:14:10:DICT_4X4_100"


def main(shared: Path | None) -> None:
    _adjustment()
    if shared is None:
        return
    print(f"\n{'set':24}{'focal px':>10}{'true':>8}{'residual px':>13}{'centre off mm':>15}{'CPU s':>8}")
    for name, board in BOARDS.items():
        start = time.process_time()
        fit = calibrate_folder(shared / name, parse_board(board), thickness_mm=0.1, lowest_mm=None)
        view = View(fit.camera, fit.camera_from_table) if fit.camera_from_table else None
        _row(name, fit.camera.focal_px, fit.rms_px, view, _true_rig(shared, name), start)

    start, mat = time.process_time(), parse_board(MAT)
    images = read_scan(shared / "scans/pomegranate-mat").images
    on_mat = calibrate_on_mat([find_corners(read_image(path), mat) for path in images], mat)
    truth = _true_rig(shared, "scans/pomegranate-mat")
    _row("pomegranate-mat", on_mat.motion.camera.focal_px, on_mat.rms_px, on_mat.motion.views[0], truth, start)


def _true_rig(shared: Path, name: str) -> Rig | None:
    path = shared / name.replace("scans", "truth") / "rig.json"
    return read_rig_file(path).rig if path.exists() else None


def _row(name: str, focal_px: float, rms_px: float, view: View | None, truth: Rig | None, start: float) -> None:
    true_px = f"{truth.camera.focal_px:.0f}" if truth else "-"
    off_mm = f"{np.linalg.norm(view.centre_mm - truth.view(0).centre_mm):.3f}" if view and truth else "-"
    print(f"{name:24}{focal_px:10.1f}{true_px:>8}{rms_px:13.3f}{off_mm:>15}{time.process_time() - start:8.1f}")


def _adjustment() -> None:
    random, rig, given_deg = np.random.default_rng(0), simulated_rig(), np.arange(24) * 15.0
    true_deg = given_deg + np.r_[0, random.normal(0, 0.25, 23)]
    points_mm = random.uniform([-40, -40, 0], [40, 40, 80], (3000, 3))
    point = np.arange(3000).repeat(5)
    view = (point + np.arange(len(point)) % 5) % 24
    pixels = np.array([rig.view(angle_deg).project(points_mm) for angle_deg in true_deg])[view, point]
    pixels += random.normal(size=pixels.shape) * np.where(random.random(len(point)) < 0.05, 8, 0.1)[:, None]
    start = time.process_time()
    fit = adjust(
        Correspondences(Observations(point, view, pixels)), Motion.of_rig(rig, given_deg), Priors(given_deg, 0.5)
    )
    print(
        f"Adjusting 3000 points in 24 views (0.1 px of noise, 5% outliers): {time.process_time() - start:.2f} s of "
        f"CPU, and angles within {np.abs(fit.motion.angles_deg - true_deg).max():.3f} degrees."
    )
