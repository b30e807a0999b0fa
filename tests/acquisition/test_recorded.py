import json
from pathlib import Path

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from acquisition.errors import InputError
from acquisition.folder import Record, ScanFolder
from acquisition.plan import Plan
from acquisition.recorded import own_camera_files, read_scan
from acquisition.rig_file import RigFile, read_rig_file, write_rig_file
from hardware.devices import Exposure
from tests.acquisition.test_text import seeded
from tests.calibration.scenes import CAMERA, ball, rig_at

RIG = rig_at(camera=CAMERA.resized(80, 60))
NAMES, ANGLES_DEG = ["a 8.png", "a 9.png", "a 10.png", "a 11.png"], [300, 330, 360, 390]
POINTS = ball(20)[0]


def write_images(folder, size=(80, 60), names=NAMES):
    folder.mkdir(exist_ok=True)
    for name in names:
        (folder / name).write_bytes(cv2.imencode(Path(name).suffix, np.zeros(size[::-1], np.uint8))[1])


@pytest.fixture
def folder(tmp_path):
    write_images(tmp_path)
    (tmp_path / "angles.csv").write_text("image,angle_deg\na 10.png,0\na 11.png,30\na 8.png,300\na 9.png,330\n")
    write_rig_file(tmp_path / "rig.json", RigFile(RIG.camera, RIG.camera_from_table))
    return tmp_path


def assert_views(scan, rig):
    assert [path.name for path in scan.images] == NAMES
    for view, angle_deg in zip(scan.views, ANGLES_DEG, strict=True):
        assert view.project(POINTS) == pytest.approx(rig.view(angle_deg).project(POINTS), abs=1e-6)


def test_a_scan_folder(folder):
    write_images(folder / "masks", (40, 30), NAMES[1:2])
    scan = read_scan(folder)
    assert_views(scan, RIG)
    assert scan.angles_deg.tolist() == ANGLES_DEG
    assert scan.masks == (None, folder / "masks" / NAMES[1], None, None)
    assert (scan.metric, scan.table_known, scan.simulated, scan.notes) == (True, True, False, ())


def test_steps_and_a_lens_alone(folder):
    (folder / "angles.csv").unlink()
    write_rig_file(folder / "lens.json", RigFile(RIG.camera))
    scan = read_scan(folder, rig=Path("lens.json"), step_deg=-10)
    assert scan.angles_deg.tolist() == [0, -10, -20, -30]
    assert (scan.camera.width, scan.rig, scan.views, scan.metric) == (80, None, None, False)


def test_an_image_that_is_not_listed_is_left_out_with_a_note(folder):
    write_images(folder, (9, 9), ["preview.png"])
    assert "preview.png" in read_scan(folder).notes[0]


def test_what_the_capture_noted_is_passed_on(tmp_path):
    made = ScanFolder.create(tmp_path, Record(Plan(12, 5), simulated=True, warnings=("000.jpg is blurred.",)), None)
    for angle_deg in ANGLES_DEG:
        made.store(Exposure.of(np.zeros((60, 80, 3), np.uint8)), angle_deg)
    scan = read_scan(tmp_path)
    assert scan.simulated
    assert "blurred" in scan.notes[0]
    assert "not finished" in scan.notes[1]


def test_images_may_have_been_scaled_down(folder):
    write_images(folder, (53, 40))
    scan = read_scan(folder)
    assert_views(scan, rig_at(camera=RIG.camera.resized(53, 40)))
    assert "scaled down" in scan.notes[0]


@pytest.mark.parametrize(
    ("spoil", "options", "cause"),
    [
        (lambda folder: write_images(folder, (64, 36)), {}, "for images of 80 x 60 pixels, and these are 64 x 36"),
        (lambda folder: write_images(folder, (160, 120)), {}, "not a scaled-down copy"),
        (lambda folder: write_images(folder / "masks", (60, 60)), {}, "other proportions"),
        (lambda folder: write_images(folder / "masks", names=["b.png"]), {}, "named after an image"),
        (lambda folder: (folder / NAMES[2]).unlink(), {}, "'a 10.png', which is missing"),
        (lambda folder: (folder / NAMES[2]).write_text("?"), {}, "a 10.png cannot be read"),
        (lambda folder: (folder / "angles.csv").write_text("a 8.png,0\na 9.png,5"), {}, "Too few views"),
        (lambda folder: ((folder / "angles.csv").unlink(), write_images(folder, names=["a 8.jpg"])), {}, "2 formats"),
        (lambda folder: [(folder / name).unlink() for name in NAMES], {}, "holds no images"),
        (str, {"rig": Path("other.json")}, "other.json is neither"),
        (str, {"unit_mm": 10}, "--unit-mm"),
        (str, {"step_deg": 0}, "--step"),
        (str, {"cameras": Path("a.xml"), "step_deg": 5}, "cannot be combined"),
    ],
)
def test_faults_are_named(folder, spoil, options, cause):
    spoil(folder)
    with pytest.raises(InputError, match=cause):
        read_scan(folder, **options)


@pytest.mark.parametrize(
    ("working", "given"),
    [
        (".", "poses/cameras.xml"),
        (".", "up/poses/cameras.xml"),
        (".", "{top}/up/poses/cameras.xml"),
        ("up", "poses/cameras.xml"),
        ("up/down", "poses/cameras.xml"),
    ],
)
def test_a_flipped_scan_has_its_own_camera_file(tmp_path, monkeypatch, working, given):
    files = [tmp_path / scan / "poses/cameras.xml" for scan in ("up", "up/down", ".")]
    for file in files:
        file.parent.mkdir(parents=True)
        file.touch()
    monkeypatch.chdir(tmp_path / working)
    found = own_camera_files(Path(given.format(top=tmp_path)), tmp_path / "up", tmp_path / "up/down")
    assert found == (files[0], files[1])


@pytest.mark.parametrize("given", ["cameras.xml", "up/cameras.xml", "down/cameras.xml", "{top}/cameras.xml"])
def test_one_camera_file_does_not_serve_two_scans(run, tmp_path, given):
    for scan in ("up", "down"):
        write_images(tmp_path / scan)
    Path(given := given.format(top=tmp_path)).touch()
    status, said = run("reconstruct", "up", "--flipped", "down", "--cameras", given)
    assert status == 2 and "each need their own poses" in said


def test_a_rig_file_keeps_its_extras_also_through_notepad(tmp_path):
    path = tmp_path / "rig.json"
    write_rig_file(path, RigFile(RIG.camera, RIG.camera_from_table, 35.0, table_height_known=False, simulated=True))
    path.write_text(path.read_text(), encoding="utf-16", newline="\r\n")
    stored = read_rig_file(path)
    assert (stored.focus, stored.table_height_known, stored.simulated) == (35, False, True)
    assert stored.rig.view(9).project(POINTS) == pytest.approx(RIG.view(9).project(POINTS))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"version": 1', '"version": 2, "new": 0', "version 2.*Update"),
        ("distortion", "distorsion", '"distorsion". Did you mean "distortion"'),
        ("camera_from_table", "camera_from_tabel", "Did you mean"),
        ('"width": 80,', "", 'lacks the key "width"'),
        ('"width": 80,', '"width": 80', "line 5 is not valid JSON"),
        ("-0.1", "NaN", '"distortion" must be 5 numbers'),
        ("120.0", "-120.0", "fx, fy > 0"),
        ("0.999", "0.9", "a rotation must"),
    ],
)
def test_a_faulty_rig_file_is_explained(folder, old, new, cause):
    (folder / "rig.json").write_text((folder / "rig.json").read_text().replace(old, new))
    with pytest.raises(InputError, match=cause):
        read_rig_file(folder / "rig.json")


@seeded
@given(
    key=st.sampled_from(
        ["version", "focus", "simulated", "camera", "camera.width", "camera.matrix", "camera_from_table"]
    ),
    value=st.recursive(st.none() | st.floats() | st.integers() | st.text("a1", max_size=2), st.lists, max_leaves=9),
)
def test_no_value_in_a_rig_file_raises_another_error(folder, key, value):
    data = json.loads((folder / "rig.json").read_text())
    (data["camera"] if "." in key else data)[key.split(".")[-1]] = value
    (folder / "other.json").write_text(json.dumps(data))
    try:
        assert read_rig_file(folder / "other.json").camera.focal_px > 0
    except InputError as error:
        assert "other.json" in str(error)


def test_in_copies_of_one_picture_nothing_turns(tmp_path, run):
    write_images(tmp_path / "photos", names=[f"{number}.png" for number in range(8)])
    status, said = run("reconstruct", "photos", "--widest-mm", "50")
    assert status == 2 and "nothing turns" in said
