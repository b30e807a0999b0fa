import io
from dataclasses import replace

import pytest

from acquisition.capture import NOTHING_MOVES, capture
from acquisition.errors import InputError
from acquisition.folder import Record, ScanFolder, read_record
from acquisition.plan import Plan
from benchmarks.faults import DEGREES_PER_UNIT, RIG, SCENE, Bench, interrupted
from benchmarks.home_made import HomeMadeBench
from hardware.devices import Exposure
from hardware.errors import DeviceError
from hardware.simulated.camera import SimulatedCamera
from hardware.turntables.hand import HandTable


@pytest.mark.parametrize("firmware", DEGREES_PER_UNIT)
def test_every_protocol_records_the_true_angles(firmware, tmp_path):
    bench = Bench(tmp_path, firmware)
    bench.scan()
    assert bench.worst_error_deg() < 0.002
    assert bench.warnings == []
    assert read_record(tmp_path).finished


@pytest.mark.parametrize(
    ("step", "cut"),
    [*((step, "kill") for step in range(8, 22)), (19, "closed port"), (20, "closed port"), (26, "ctrl-c")],
)
def test_a_scan_stopped_at_any_step_is_resumed_with_true_angles(step, cut, tmp_path):
    bench = interrupted(Bench(tmp_path, "grbl"), step, cut)
    assert bench.worst_error_deg() < 0.05
    assert bench.warnings == []


def test_a_scan_through_a_network_camera_is_resumed_after_the_tables_command_failed_in_mid_turn(tmp_path):
    bench = interrupted(HomeMadeBench(tmp_path / "scan"), 2, "failed turn")
    assert bench.worst_error_deg() < 0.05
    assert bench.warnings == []


def test_a_stall_stops_the_scan_before_a_wrong_angle_is_stored(tmp_path):
    bench = Bench(tmp_path, "marlin")
    with pytest.raises(DeviceError, match="has stalled"):
        bench.scan("?fault=stall&move=4")
    assert len(bench.stored) == 3
    bench.scan()
    assert bench.worst_error_deg() < 0.05


@pytest.mark.parametrize(
    ("options", "warning"), [("?fault=slip&move=4", "does not close, by 2.0 degrees"), ("?fault=stall", NOTHING_MOVES)]
)
def test_a_slip_and_a_table_that_never_turns_are_warned_of_for_good(options, warning, tmp_path):
    bench = Bench(tmp_path, "grbl")
    bench.scan(options)
    assert len(bench.warnings) == 1
    assert warning in bench.warnings[0]
    assert read_record(tmp_path).warnings == tuple(bench.warnings)


def test_a_table_that_was_turned_meanwhile_is_found_again(tmp_path):
    bench = Bench(tmp_path, "grbl")
    with pytest.raises(DeviceError, match="was reset"):
        bench.scan("?fault=reset&move=4")
    bench.standing_deg -= 31
    bench.scan()
    assert bench.worst_error_deg() < 0.05


def by_hand(folder, monkeypatch, *, answers, scene=SCENE, first_deg=0.0, spoil=None):
    monkeypatch.setattr("sys.stdin", io.StringIO("\n" * answers))
    table, warnings = HandTable(), []
    camera = SimulatedCamera(scene, RIG, lambda: table.position, first_deg=first_deg)
    if spoil:
        spoil(camera)
    list(capture(folder, table, camera, rig=None, warn=warnings.append))
    return warnings


@pytest.fixture
def folder(tmp_path):
    return ScanFolder.create(tmp_path, Record(Plan(views=3), simulated=True), None)


def test_a_hand_turned_scan_resumes_only_if_the_object_has_stayed(folder, monkeypatch):
    with pytest.raises(DeviceError, match="keyboard"):
        by_hand(folder, monkeypatch, answers=3)
    with pytest.raises(DeviceError, match="not where it was"):
        by_hand(folder, monkeypatch, answers=9, first_deg=120, scene=replace(SCENE, place_mm=(3, 3)))
    by_hand(ScanFolder.reopen(folder.path), monkeypatch, answers=9, first_deg=120)
    assert list(ScanFolder.reopen(folder.path).angles_deg.values()) == [0, 5, 120, 125, 240, 245]


def test_a_frozen_camera_stops_the_scan(folder, monkeypatch):
    def freeze(camera):
        photo = camera.take()
        camera.take = lambda: photo

    with pytest.raises(DeviceError, match="keeps repeating"):
        by_hand(folder, monkeypatch, answers=9, spoil=freeze)
    assert len(folder.angles_deg) == 1


def test_a_change_of_frame_size_stops_the_scan(folder, monkeypatch):
    def shrink(camera):
        photo = camera.take()
        camera.take = iter([photo, Exposure.of(photo.image[:100])]).__next__

    with pytest.raises(DeviceError, match="delivers 320 x 100 pixels"):
        by_hand(folder, monkeypatch, answers=9, spoil=shrink)


@pytest.mark.parametrize(("views", "pair_angle_deg"), [(2, 5), (1000, 5), (12, 0), (12, 30), (12, float("nan"))])
def test_an_impossible_plan_is_refused(views, pair_angle_deg):
    with pytest.raises(InputError):
        Plan(views, pair_angle_deg)
