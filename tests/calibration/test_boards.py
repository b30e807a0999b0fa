from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.distance import pdist
from scipy.spatial.transform import Rotation

from calibration.boards.board import parse_board
from calibration.boards.corners import Corners, find_corners
from calibration.boards.mat import calibrate_on_mat
from calibration.boards.rig_from_board import calibrate_with_board
from calibration.bundle.adjust import adjust
from calibration.errors import CalibrationError
from calibration.geometry.axis import turn_angles_deg
from calibration.geometry.camera import Pose, turn
from calibration.geometry.observations import Observations, triangulate
from tests.calibration.scenes import CAMERA, ball, rig_at
from turnscan.reconstruction.pose_checks import UNSURE_FOCAL

CHARUCO, CHESS = parse_board("charuco:9x6:15:11:DICT_4X4_100"), parse_board("chessboard:7x4:18")
RIG = rig_at()
CENTRED = Pose(np.eye(3), np.array([-65.0, -48, 0]))
SLANT = np.array([[0.9, 0.25, 60], [-0.15, 0.7, 120], [0.0001, -0.0003, 1]])


def tilted(tilt_deg, shift_mm):
    return Pose(Rotation.from_rotvec(tilt_deg, degrees=True).as_matrix(), np.array(shift_mm, float))


def photograph(pattern):
    """A pattern of 4 px/mm, seen at a slant."""
    fine = cv2.warpPerspective(
        pattern, np.array([[3, 0, 1], [0, 3, 1], [0, 0, 1]]) @ SLANT, (2400, 1800), borderValue=255
    )
    return cv2.GaussianBlur(cv2.resize(fine, (800, 600), interpolation=cv2.INTER_AREA), (0, 0), 0.8)


def sight(camera_from_board, board=CHARUCO, noise_px=0.05):
    pixels = CAMERA.project(camera_from_board.apply(board.corners_mm))
    pixels += np.random.default_rng(int(abs(pixels.sum()) * 1000)).normal(0, noise_px, pixels.shape)
    return Corners((800, 600), np.arange(len(pixels)), pixels)


def on_table(placed, angles_deg, board=CHARUCO):
    return [sight(RIG.view(angle).camera_from_object @ placed @ CENTRED, board) for angle in angles_deg]


TILTS = [(30, 0, 0), (-30, 0, 9), (0, 30, 0), (0, -30, 20), (25, 25, 90), (-20, 25, -40)]
HAND = [sight(tilted(tilt, [tilt[1], tilt[0] / 2, 300]) @ CENTRED) for tilt in TILTS]
LYING, TURN_DEG = tilted([180, 0, 0], [0, 0, 2]), np.arange(0, 360, 40.0)


@pytest.mark.parametrize(
    ("board", "pattern"),
    [
        (CHESS, CHESS.image(4)),
        (CHARUCO, CHARUCO.image(4)),
        (CHARUCO, CHARUCO.charuco(legacy=True).generateImage((540, 360))),
    ],
    ids=["chessboard", "new", "old"],
)
def test_corners_are_measured_below_the_pixel(board, pattern):
    found = find_corners(photograph(pattern), board)
    true_px = cv2.perspectiveTransform(4 * board.corners_mm[None, :, :2] - 0.5, SLANT)[0]
    assert len(found.numbers) == len(true_px)
    assert min(np.abs(found.pixels - order).max() for order in (true_px, true_px[::-1])) < 0.05


def test_hidden_corners_are_left_out_also_in_a_large_photograph():
    image = cv2.resize(cv2.circle(photograph(CHARUCO.image(4)), (370, 220), 75, 90, -1), None, fx=3, fy=3)
    found = find_corners(image, CHARUCO)
    true_px = cv2.perspectiveTransform(4 * CHARUCO.corners_mm[None, :, :2] - 0.5, SLANT)[0]
    assert 25 < len(found.numbers) < 36
    assert np.abs((found.pixels - 1) / 3 - true_px[found.numbers]).max() < 0.2


@pytest.mark.parametrize(
    ("shown", "change", "asked", "cause"),
    [
        (CHARUCO, np.copy, replace(CHARUCO, across=6, down=9), "it shows charuco:9x6"),
        (CHARUCO, np.copy, replace(CHARUCO, across=8), "check the numbers across and down"),
        (CHARUCO, np.copy, replace(CHARUCO, dictionary="DICT_5X5_100"), "markers are of DICT_4X4"),
        (CHARUCO, np.fliplr, CHARUCO, "mirrored"),
        (CHARUCO, np.zeros_like, CHARUCO, "exposure"),
        (CHARUCO, lambda image: cv2.blur(image, (25, 25)), CHARUCO, "blurred"),
        (CHESS, np.copy, parse_board("chessboard:8x5:18"), "it shows chessboard:7x4"),
    ],
)
def test_a_board_that_is_not_found_says_why(shown, change, asked, cause):
    assert cause in find_corners(np.ascontiguousarray(change(photograph(shown.image(4)))), asked).trouble


@pytest.mark.parametrize(
    "name", ["9x6", "charuco:9x7:11:15:DICT_4X4_100", "charuco:20x20:9:7:DICT_4X4_50", "charuco:9x7:15:11:DICT_9"]
)
def test_impossible_boards(name):
    with pytest.raises(ValueError, match=name):
        parse_board(name)


@pytest.mark.parametrize("sense", [1, -1])
def test_lens_axis_and_height_from_a_board_on_card(sense):
    fit = calibrate_with_board(HAND, on_table(LYING, sense * TURN_DEG), CHARUCO, thickness_mm=2)
    error_mm = np.linalg.norm(fit.camera_from_table.inverse().translation_mm - RIG.view(0).centre_mm)
    assert abs(fit.camera.focal_px - 1200) < 3 * fit.focal_sigma_px < 3
    assert error_mm < 3 * fit.centre_sigma_mm < 1.2
    assert fit.angles_deg == pytest.approx(sense * TURN_DEG, abs=0.03)
    assert (fit.table_height_known, fit.notes) == (True, ())


def test_a_standing_board_leaves_the_height_unknown_unless_it_is_given():
    placed = tilted([-110, 0, 0], [0, 0, 50])
    lowest_mm = (placed @ CENTRED).apply(np.array([0, 90, 0]))[2]
    table = on_table(placed, [-45, -25, 0, 25, 45])
    assert not calibrate_with_board(HAND, table, CHARUCO).table_height_known
    fit = calibrate_with_board(HAND, table, CHARUCO, lowest_mm=lowest_mm)
    assert fit.table_height_known
    assert fit.camera_from_table.inverse().translation_mm == pytest.approx(RIG.view(0).centre_mm, abs=0.8)


def test_a_board_that_slipped_is_named():
    table = on_table(LYING, TURN_DEG[:5]) + on_table(tilted([180, 0, 0], [2, 0, 2]), TURN_DEG[5:])
    assert "slipped" in " ".join(calibrate_with_board(HAND, table, CHARUCO).notes)


@pytest.mark.parametrize(
    ("hand", "table", "board", "cause"),
    [
        (HAND[:2], [], CHARUCO, "found in 2"),
        ([sight(tilted([0, 0, roll], [0, 0, 300]) @ CENTRED) for roll in (0, 20, 50)], [], CHARUCO, "tilt it"),
        (HAND, on_table(LYING, [0, 2, 4]), CHARUCO, "only 4 degrees"),
        (HAND, HAND, parse_board("chessboard:7x5:15"), "half a turn"),
    ],
)
def test_views_that_cannot_fix_the_answer(hand, table, board, cause):
    with pytest.raises(CalibrationError, match=cause):
        calibrate_with_board(hand, table, board)


def test_a_mat_on_a_sliding_plate_gives_the_true_shape():
    rng, (points_mm, _) = np.random.default_rng(0), ball(50)
    angles_deg = -np.cumsum(np.r_[0, rng.uniform(15, 35, 13)])
    poses = [RIG.camera_from_table @ tilted([0, 0, 0], [*rng.normal(0, 2, 2), 0]) @ turn(a) for a in angles_deg]
    sights = [sight(pose @ tilted([180, 0, 0], [0, 0, 0]) @ CENTRED) for pose in poses]
    fit = calibrate_on_mat([*sights, Corners((800, 600), trouble="a hand")], CHARUCO)
    assert fit.used == tuple(range(14))
    turned_deg = turn_angles_deg(
        [view.camera_from_object for view in fit.motion.views], RIG.camera_from_table.rotation[:, 2]
    )
    assert turned_deg == pytest.approx(angles_deg, abs=0.05)
    assert fit.motion.camera.focal_px == pytest.approx(1200, rel=0.005)
    pixels = np.concatenate([CAMERA.project(pose.apply(points_mm)) for pose in poses])
    found_mm = triangulate(Observations(np.tile(np.arange(50), 14), np.arange(14).repeat(50), pixels), fit.motion.views)
    assert found_mm[:, 2] == pytest.approx(points_mm[:, 2], abs=0.35)
    assert pdist(found_mm) == pytest.approx(pdist(points_mm), abs=0.35)
    assert np.abs(found_mm - points_mm).max() < 3


def test_a_mat_seen_from_high_above_warns_of_its_heights():
    views = [rig_at(elevation_deg=80).view(angle) for angle in TURN_DEG]
    fit = calibrate_on_mat([sight(view.camera_from_object @ LYING @ CENTRED) for view in views], CHARUCO)
    assert adjust(fit.evidence, fit.motion, fit.priors).uncertainty.focal > UNSURE_FOCAL


def test_a_mat_that_stands_still_or_is_not_found():
    with pytest.raises(CalibrationError, match="Turn it with the object"):
        calibrate_on_mat(on_table(LYING, [0, 0.1, 0.2, 0.3]), CHARUCO)
    with pytest.raises(CalibrationError, match="0 of 5 photographs: too dark"):
        calibrate_on_mat([Corners((800, 600), trouble="too dark")] * 5, CHARUCO)


GRID = parse_board("aruco:5x4:22:6:DICT_5X5_50")


def test_a_marker_sheet_is_drawn_as_opencv_draws_it():
    theirs = cv2.aruco.GridBoard((5, 4), 22, 6, GRID.codes).generateImage((134 * 7, 106 * 7))
    assert str(GRID) == "aruco:5x4:22:6:DICT_5X5_50" and GRID.size_mm == (134, 106)
    assert np.mean(np.abs(GRID.image(7).astype(int) - theirs) > 128) < 0.01


def test_a_marker_sheet_is_measured_with_markers_missing():
    pattern = GRID.image(4)
    pattern[100:320, 100:430] = 255
    found = find_corners(photograph(pattern), GRID)
    true_px = cv2.perspectiveTransform(4 * GRID.corners_mm[None, :, :2] - 0.5, SLANT)[0]
    assert len(found.numbers) >= 4 * 12 and not np.isin(found.numbers // 4, [6, 7, 8, 11, 12, 13]).any()
    assert np.abs(found.pixels - true_px[found.numbers]).max() < 0.25


def test_a_marker_sheet_with_its_counts_swapped_is_named():
    assert str(GRID) in find_corners(photograph(GRID.image(4)), parse_board("aruco:4x5:22:6:DICT_5X5_50")).trouble


@pytest.mark.parametrize(
    "text", ["aruco:1x7:33:7:DICT_7X7_1000", "aruco:5x7:33:0:DICT_7X7_1000", "aruco:9x9:20:5:DICT_4X4_50"]
)
def test_impossible_marker_sheets(text):
    with pytest.raises(ValueError, match=text):
        parse_board(text)


def test_paper_that_curls_does_not_bend_the_object():
    curled_mm = GRID.corners_mm - [67, 53, 0]
    curled_mm[:, 2] = -2.5 * (curled_mm[:, 0] / 67) ** 4
    poses = [rig_at(35 + 10 * np.sin(angle)).view(angle).camera_from_object for angle in range(0, 360, 24)]
    sights = [Corners((800, 600), np.arange(80), CAMERA.project((pose @ LYING).apply(curled_mm))) for pose in poses]
    fit, points_mm = calibrate_on_mat(sights, GRID), ball(50)[0]
    pixels = np.concatenate([CAMERA.project(pose.apply(points_mm)) for pose in poses])
    seen = Observations(np.tile(np.arange(50), 15), np.arange(15).repeat(50), pixels)
    assert fit.rms_px < 0.05 and not fit.notes
    assert pdist(triangulate(seen, fit.motion.views)) == pytest.approx(pdist(points_mm), abs=0.15)
