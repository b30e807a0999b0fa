import io
import json
import os
import signal
from pathlib import Path
from unittest import mock

import pytest
from rich.console import Console

from acquisition.recorded import read_scan
from acquisition.rig_file import RigFile, write_rig_file
from benchmarks.home_made import LOGIN, Plate, phone, send, serving
from hardware.simulated.camera import SimulatedCamera
from hardware.simulated.controller import Clock
from hardware.simulated.scene import Scene, simulated_rig
from turnscan.rig import devices, doctor
from turnscan.rig.progress import counting
from turnscan.rig.scanning import capture_scan
from turnscan.rig.settings import Settings, load_settings

RIG, PEAR = simulated_rig(size=(320, 240)), Scene("pear")


@pytest.fixture(autouse=True)
def small_frames_and_no_real_devices(monkeypatch):
    monkeypatch.setattr(devices, "simulated_rig", lambda: RIG)
    monkeypatch.setattr(doctor, "list_webcams", lambda: {"0": "starts at 640 x 480"})
    monkeypatch.setattr(doctor, "list_ports", lambda: {"COM3": "USB-SERIAL CH340"})


def test_with_no_rig_the_simulator_scans_and_says_so(run):
    status, said = run("scan", "--views", 3, "--pair-angle", 4, "--camera", "simulated:apple:2")
    assert status == 0
    assert "No rig is set up, so this is the simulator" in said
    assert "Warning" not in said
    scan = read_scan(Path("scan-001"))
    assert scan.simulated
    assert scan.metric
    assert scan.angles_deg == pytest.approx([0, 4, 120, 124, 240, 244], abs=0.06)
    status, said = run("scan", "--out", "scan-001")
    assert (status, "never replaced" in said) == (2, True)


@pytest.fixture
def home_made(tmp_path, monkeypatch):
    """The flags of a table that a command turns, and of a network camera with a password."""
    monkeypatch.setattr("acquisition.steady.time", Clock())
    monkeypatch.setattr("hardware.turntables.command.time", Clock())
    monkeypatch.setattr("acquisition.steady.MAX_LAG_S", 0.5)
    plate = Plate(tmp_path / "turns")
    with serving(phone(SimulatedCamera(PEAR, RIG, plate.angle_deg))) as host:
        yield "--turntable", plate.command, "--camera", f"http://{LOGIN}@{host}/shot.jpg?key=s3cret"


def test_a_command_and_a_network_camera_measure_a_fruit_and_only_the_settings_hold_the_password(run, home_made):
    status, tried = run("doctor", *home_made, "--save")
    assert (status, "saw it turn" in tried) == (0, True)
    assert load_settings() == Settings(turntable=home_made[1], camera=home_made[3])
    assert os.name == "nt" or Path("turnscan.toml").stat().st_mode & 0o077 == 0
    write_rig_file(Path("rig.json"), RigFile(RIG.camera, RIG.camera_from_table))
    with mock.patch("turnscan.reconstruction.rehearsal.rehearse") as rehearse:
        status, said = run("reconstruct", "--views", 6, "--rig", "rig.json", "--out", "result")
    assert (status, "Photograph 3 of 12: 60.0 degrees." in said, rehearse.call_count) == (0, True, 1)
    report = json.loads(Path("result/report.json").read_text(encoding="utf-8"))
    assert report["volume_mm3"] == pytest.approx(PEAR.body.volume_mm3, rel=0.01)
    assert "s3cret" not in tried + said
    assert not any(b"s3cret" in path.read_bytes() for path in Path("result").rglob("*.*"))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--turntable", "hand", "--camera", "rtsp://me:s3cret@HOST/live"), "is a video stream"),
        (("--turntable", "hand", "--camera", "me:s3cret@HOST/shot.jpg"), "not a camera"),
        (("--turntable", "hand", "--camera", "HOST/shot?pwd=s3cret"), "not a camera"),
        (("--turntable", "hand", "--camera", "shoot 'http://me:s3cret@HOST {file}"), "cannot be read"),
        (("--port", "sim://horus", "--camera", "http://me:s3cret@HOST/"), "cannot see a simulated table"),
        (("--turntable", "turn http://me:s3cret@HOST/{angle}"), "a command with {degrees}"),
    ],
)
def test_a_mistyped_device_is_named_without_its_password(run, flags, message):
    with serving(send) as host:
        status, said = run("scan", *(flag.replace("HOST", host) for flag in flags))
    assert (status > 0, message in said, "s3cret" in said) == (True, True, False)


def test_no_other_work_is_done_beside_the_simulator_which_needs_the_processor(tmp_path):
    capture_scan(tmp_path, Settings(), views=3, meanwhile=(meanwhile := mock.MagicMock()))
    meanwhile.__enter__.assert_not_called()


@pytest.mark.skipif(os.name == "nt", reason="Windows ends a program without telling it")
def test_a_request_to_end_closes_the_table_as_ctrl_c_does():
    with pytest.raises(KeyboardInterrupt), devices.open_table(Settings(port="sim://marlin")) as table:
        assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
        signal.raise_signal(signal.SIGTERM)
    assert (table.link.port.is_open, signal.getsignal(signal.SIGTERM)) == (False, signal.SIG_DFL)


def test_a_terminal_gets_a_bar_and_no_line_for_each_photograph():
    console = Console(file=io.StringIO(), force_terminal=True, force_interactive=True, _environ={})
    with counting(console, "Photograph", 4, done=1) as count:
        count("5 degrees")
    shown = console.file.getvalue()
    assert ("2/4" in shown, "━" in shown, "5 degrees" in shown) == (True, True, False)


def test_a_pulled_cable_is_an_error_and_resume_finishes_the_scan(run):
    status, said = run("scan", "--views", 3, "--port", "sim://horus?fault=unplug&move=4")
    assert (status, "went away" in said, "3 of 6 photographs are safe" in said) == (1, True, True)
    kept = Path("scan-001/002.jpg").read_bytes()
    assert "was begun with --views 3" in run("scan", "--resume", "--views", 4)[1]
    assert run("scan", "--resume", "--port", "sim://horus")[0] == 0
    scan = read_scan(Path("scan-001"))
    assert (len(scan.images), scan.simulated, scan.images[2].read_bytes()) == (6, True, kept)
    assert "already complete" in run("scan", "--resume")[1]


@pytest.mark.parametrize("command", ["scan", "reconstruct"])
def test_a_silent_table_is_named_before_any_camera_or_rig_file_is_needed(run, command):
    status, said = run(command, "--views", 12, "--port", "sim://grbl?fault=silent", "--camera", "nonsense")
    assert (status, "sim://grbl?fault=silent is silent" in said) == (1, True)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("reconstruct", "--views", 12, "--port", "sim://horus"), "turnscan calibrate"),
        (("scan", "--port", "sim://grbl"), "turnscan calibrate"),
        (("scan", "--camera", "0"), "--port"),
        (("scan", "--turntable", "hand"), "--camera"),
        (("scan", "--turntable", "hand", "--camera", "nikon"), "not a camera"),
        (("scan", "--port", "sim://horus", "--camera", "0"), "cannot see a simulated table"),
        (("scan", "--camera", "simulated:plum"), "pear, peach, apple"),
        (("scan", "--resume"), "no scan to resume"),
        (("scan", "--views", 1), "Too few views"),
    ],
)
def test_a_scan_that_cannot_work_stops_before_any_photograph(run, arguments, message):
    status, said = run(*arguments)
    assert (status, message in said) == (2, True)
    assert not list(Path().iterdir())


def test_a_real_rigs_file_does_not_fall_back_on_the_simulator(run):
    write_rig_file(Path("rig.json"), RigFile(RIG.camera, RIG.camera_from_table))
    status, said = run("scan", "--rig", "rig.json")
    assert (status, "real rig" in said) == (2, True)


def test_doctor_lists_tries_and_saves(run):
    status, said = run("doctor")
    assert (status, "COM3  USB-SERIAL CH340" in said, "No rig is set up" in said) == (0, True, True)
    status, said = run("doctor", "--port", "sim://grbl", "--save")
    assert status == 0
    for words in ("Grbl 1.1h", "320 x 240 pixels, sharp", "saw it turn", "releases the motor"):
        assert words in said
    assert load_settings() == Settings(turntable="grbl", port="sim://grbl", baud=115200)
    status, said = run("doctor", "--port", "sim://grbl?fault=stall")
    assert (status, "stalls" in said) == (1, True)


@pytest.mark.parametrize(("columns", "rows"), [(80, 24), (200, 60), (30, 50)])
def test_the_preview_fits_the_terminal(run, columns, rows):
    assert "sharp" in run("doctor", "--preview")[1]
    lines = doctor.preview_text(devices.open_camera(Settings(), None).take().image, columns, rows).plain.splitlines()
    assert len(lines) <= rows
    assert columns / 2 < len(lines[0]) <= columns
