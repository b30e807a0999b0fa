import json
import re
import tomllib
from pathlib import Path

import cv2
import numpy as np
import pytest

from acquisition import board_capture
from acquisition.rig_file import read_rig_file
from calibration.boards.board import parse_board
from hardware.simulated.scene import simulated_rig
from turnscan.rig import calibrating, devices

BOARD = "charuco:6x5:22:16:DICT_4X4_50"
RIG = simulated_rig(size=(480, 360), elevation_deg=35)


@pytest.fixture(autouse=True)
def small_frames(monkeypatch):
    monkeypatch.setattr(devices, "simulated_rig", lambda: RIG)
    monkeypatch.setattr(calibrating, "PRINT_PX", 600)
    monkeypatch.setattr(board_capture, "HAND_VIEWS", 4)


def assert_true_rig(path):
    stored = read_rig_file(Path(path))
    assert stored.camera.focal_px == pytest.approx(RIG.camera.focal_px, rel=0.003)
    assert stored.rig.view(0).centre_mm == pytest.approx(RIG.view(0).centre_mm, abs=1)
    assert stored.table_height_known


@pytest.mark.parametrize(("firmware", "rate"), [("grbl", 28.125), ("horus", 1), ("marlin", -9), ("comxim", -1)])
def test_each_controller_at_its_factory_settings(run, firmware, rate):
    status, said = run("calibrate", "--board", BOARD, "--port", f"sim://{firmware}", "--board-thickness-mm", 2)
    assert status == 0, said
    settings = tomllib.loads(Path("turnscan.toml").read_text())
    assert settings["degrees_per_unit"] == pytest.approx(rate, rel=2e-4)
    assert_true_rig(settings["rig"])
    assert "Simulator" in said
    assert "Warning" not in said


def test_a_table_that_stalls_gives_no_rig(run):
    status, said = run("calibrate", "--board", BOARD, "--port", "sim://grbl?fault=stall&move=9")
    assert (status, "stalls" in said) == (1, True), said
    assert not list(Path().glob("**/rig.json"))


def test_a_hand_turned_table_and_then_its_photographs(run, monkeypatch):
    monkeypatch.setattr("builtins.input", lambda _: "")
    assert run("calibrate", "--board", BOARD, "--turntable", "hand", "--camera", "simulated")[0] == 0
    folder = Path("calibration-001")
    (folder / "table" / "03.jpg").write_bytes(cv2.imencode(".jpg", np.zeros((360, 480), np.uint8))[1])
    (folder / "table" / "angles.csv").write_text("".join(f"{at:02}.jpg,{-30 * at}\n" for at in range(13)))
    status, said = run("calibrate", folder, "--board", BOARD, "--out", "again.json")
    assert status == 0, said
    assert_true_rig("again.json")
    assert re.search(r"used in 16 photographs.*No board in .*03\.jpg.*exposure.*clockwise", said, re.DOTALL)

    assert run("calibrate", folder / "hand", "--board", BOARD, "--out", "again.json")[0] == 0
    assert json.loads(Path("again.json").read_text()).keys() == {"version", "camera"}
    status, said = run("calibrate", folder, "--board", BOARD.replace("6x5", "5x6"))
    assert (status, "it shows charuco:6x5" in said) == (2, True)
    status, said = run("calibrate", folder, "--board", BOARD, "--out", folder / "hand" / "00.jpg")
    assert (status, "so it stays" in said) == (2, True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["calibrate", "--board", BOARD], "name the devices"),
        (["calibrate", ".", "--board", BOARD], "holds no images"),
        (["calibrate", ".", "--board", BOARD, "--port", "sim://grbl"], "not both"),
        (["board", "9x6"], "is not a board"),
    ],
)
def test_bad_usage(run, arguments, cause):
    status, said = run(*arguments)
    assert (status, cause in said) == (2, True)


def test_the_printed_board_is_opencvs_pattern_at_its_true_size(run):
    assert run("board", BOARD)[0] == 0
    pdf = Path("board-001/board.pdf").read_text()
    assert "/MediaBox [0 0 595.276 841.890]" in pdf
    assert float(re.search(r"(\S+) 0 0 cm", pdf)[1]) == pytest.approx(72 / 25.4)
    for number, offset in enumerate(re.findall(r"(\d{10}) 00000 n", pdf), start=1):
        assert pdf[int(offset) :].startswith(f"{number} 0 obj")
    page = np.full((297 * 6, 210 * 6), 255, np.uint8)
    for x, y, width, height in np.round(6 * np.array(re.findall(r"(\S+) (\S+) (\S+) (\S+) re", pdf), float)).astype(
        int
    ):
        page[::-1][y : y + height, x : x + width] = 0
    left, top, width, height = cv2.boundingRect(255 - page)
    assert np.array_equal(
        page[top : top + height, left : left + width], parse_board(BOARD).charuco().generateImage((132 * 6, 110 * 6))
    )
