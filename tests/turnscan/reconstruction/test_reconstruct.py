"""The main job, on small simulated scans."""

import json
import shutil
from dataclasses import replace

import cv2
import numpy as np
import pytest
import trimesh

import turnscan
from acquisition.camera_files.colmap import read_colmap
from acquisition.click import clicked
from acquisition.recorded import read_scan
from acquisition.simulated import write_simulated_scan
from benchmarks.cavities import pitted, true_depth_mm
from benchmarks.segmenter import overlap
from benchmarks.spoilt import FAULTS, SCENE, SPOILT_SHOT, write_spoilt_scan
from benchmarks.truth import size_errors, true_measurements
from calibration.geometry.camera import Pose, View
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Printout, Scene, simulated_rig
from matching.sparse.screening import spoilt_photos
from matching.views.depth import cover
from modelling.mesh import Mesh
from turnscan.exchange.colmap_text import write_colmap
from turnscan.reconstruction.first_poses import first_poses
from turnscan.reconstruction.masks import mask_photos
from turnscan.reconstruction.photos import read_photos
from turnscan.reconstruction.pipeline import settled_poses, survey_scan
from turnscan.reconstruction.pose_checks import check_poses
from turnscan.reconstruction.verdict import Verdict, judge_survey
from turnscan.runtime.progress import Stages

SMALL = (480, 360)
FILES = (
    "layers.json model.glb model.igs model.json model.step model.stl points.ply preview.jpg report.html report.json"
    " sections.json skin.png"
)


@pytest.fixture(scope="module")
def scan(clean_scan):
    return clean_scan


@pytest.fixture(scope="module")
def clean(scan):
    return turnscan.reconstruct(scan, out=scan.parent / "result")


@pytest.fixture
def copy(scan, tmp_path):
    return shutil.copytree(scan, tmp_path / "scan")


def error(report, scene=SCENE):
    return abs(report["volume_mm3"] / scene.body.volume_mm3 - 1)


def sizes_off(report, scene):
    return np.abs(size_errors(report, true_measurements(scene.body.vertices_mm, scene.body.faces))).T


def test_with_no_rig_the_simulator_is_scanned_and_modelled(run, tmp_path):
    status, said = run("reconstruct", "--views", 12)
    out = tmp_path / "result-001"
    report = json.loads((out / "report.json").read_text())
    assert status == 0 and said.count("Verdict: good") == 1 and "simulat" in said and "Warning" not in said
    assert (
        sorted(path.name for path in out.glob("[!.]*.*")) == FILES.split() and len(list(out.glob("scan/*.jpg"))) == 24
    )
    assert report["simulated"] and report["metric"] and report["model"] == "nurbs" and error(report, Scene()) < 0.005


def test_the_solid_and_the_points_lie_on_the_fruit(clean, scan):
    solid, points = (trimesh.load(scan.parent / "result" / name) for name in ("model.stl", "points.ply"))
    assert solid.is_volume and solid.body_count == 1 and solid.volume == pytest.approx(clean["volume_mm3"], 0.001)
    assert np.median(np.abs(SCENE.body.distance_mm(trimesh.sample.sample_surface(solid, 2000, seed=0)[0]))) < 0.06
    assert np.median(np.abs(SCENE.body.distance_mm(points.vertices[::20]))) < 0.08
    assert abs(clean["volume_mm3"] - SCENE.body.volume_mm3) < clean["volume_uncertainty_mm3"]
    assert 0.65 < clean["seen_share"] < 0.85 and not clean["warnings"]


def test_a_clean_skin_has_all_its_colour_traits_and_no_blemish(clean):
    assert clean["not_measured"] == {} and clean["blemish_area_mm2"] == 0


def test_the_sizes_lie_within_their_intervals(clean):
    errors, stated = sizes_off(clean, SCENE)
    assert np.all(errors < stated) and errors[1:].max() < 0.3


def test_a_stalk_in_a_cavity_leaves_no_lump(tmp_path):
    scene = Scene("apple", seed=1, stalk=True)
    write_simulated_scan(tmp_path / "scan", scene, simulated_rig(size=(800, 600), elevation_deg=30), views=10)
    report = turnscan.reconstruct(tmp_path / "scan", out=tmp_path / "result")
    vertices = trimesh.load(tmp_path / "result/model.stl").vertices
    top = vertices[vertices[:, 2] > 0.7 * vertices[:, 2].max()]
    assert np.abs(scene.body.distance_mm(top[::5])).max() < 3
    assert top[:, 2].max() == pytest.approx(scene.body.vertices_mm[:, 2].max(), abs=0.3)
    errors, stated = sizes_off(report, scene)
    assert errors[1:].max() < 0.3 and errors[0] < stated[0]  # the length ends on the unseen base


def test_a_high_camera_measures_a_cavity_down_to_its_stalk(tmp_path):
    scene = pitted(19, 0, stalk=True, dark=False)
    write_simulated_scan(tmp_path / "scan", scene, simulated_rig(size=(800, 600), elevation_deg=50), views=10)
    report = turnscan.reconstruct(tmp_path / "scan", out=tmp_path / "result")
    assert report["stem_cavity_depth_mm"] == pytest.approx(true_depth_mm(scene), abs=1)


@pytest.mark.parametrize(("lift_mm", "elevation_deg"), [(4.5, 18), (10, 40)])
def test_a_fruit_held_up_by_something_hidden_is_within_its_interval(tmp_path, lift_mm, elevation_deg):
    scene = Scene("apple")
    scene.__dict__["body"] = Mesh(scene.body.vertices_mm + np.array([0, 0, lift_mm]), scene.body.faces)
    write_simulated_scan(tmp_path / "scan", scene, simulated_rig(size=SMALL, elevation_deg=elevation_deg), views=8)
    report = turnscan.reconstruct(tmp_path / "scan", out=tmp_path / "result")
    assert abs(report["volume_mm3"] - scene.body.volume_mm3) < report["volume_uncertainty_mm3"]
    assert lift_mm < 5 or (report["support_mm"] == pytest.approx(lift_mm, abs=4) and "stand" in report["warnings"][0])


def test_a_run_on_one_thread_gives_the_same_figures_and_leaves_the_photographs(clean, scan, monkeypatch):
    monkeypatch.setattr("modelling.parallel.THREADS", 1)
    before = {path: path.read_bytes() for path in scan.iterdir()}
    again = turnscan.reconstruct(scan, out=clean["folder"])
    assert again | {"seconds": None} == clean | {"seconds": None}
    assert {path: path.read_bytes() for path in scan.iterdir()} == before


def test_a_stalk_and_a_stand_are_left_out(tmp_path):
    scene = Scene("apple", seed=2, gloss=0.8, background="white", stalk=True, stand_mm=10)
    write_simulated_scan(tmp_path / "scan", scene, simulated_rig(size=SMALL, elevation_deg=18, roll_deg=90), views=8)
    report = turnscan.reconstruct(tmp_path / "scan", out=tmp_path / "result")
    assert error(report, scene) < 0.02 and report["support_mm"] == pytest.approx(10, abs=2.5)
    assert "--support-mm" in report["warnings"][0]


def test_given_masks_are_honoured(copy, tmp_path):
    (copy / "masks").mkdir()
    recorded, larger = read_scan(copy), SCENE.body.vertices_mm + 1.0 * SCENE.body.normals
    for path, view in zip(recorded.images, recorded.views, strict=True):
        outline = cv2.convexHull(np.rint(16 * view.project(larger)).astype(np.int32))
        mask = cv2.fillPoly(np.zeros(SMALL[::-1], np.uint8), [outline], 255, shift=4)
        cv2.imwrite(str(copy / "masks" / f"{path.stem}.png"), mask)
    assert survey_scan(read_scan(copy), Stages()).hull.volume_mm3 > 1.07 * SCENE.body.volume_mm3


def true_mask(view, scene=SCENE):
    return cover(scene.body, view) * np.uint8(255)


def test_a_wrong_mask_is_outvoted_and_drawn_anew(copy):
    recorded, mask = read_scan(copy), true_mask(read_scan(copy).views[4])
    mask[: int(np.nonzero(mask)[0].mean())] = 0
    (copy / "masks").mkdir()
    cv2.imwrite(str(copy / "masks" / f"{recorded.images[4].stem}.png"), mask)
    survey = survey_scan(read_scan(copy), Stages())
    assert 1 < survey.hull.volume_mm3 / SCENE.body.volume_mm3 < 1.08 and not any(p.mask_is_given for p in survey.photos)
    assert "given for 004.jpg" in judge_survey(survey).warnings[0]


def test_an_alpha_channel_is_the_mask_and_hides_nothing(copy):
    recorded = read_scan(copy)
    image, mask = cv2.imread(str(recorded.images[0])), true_mask(recorded.views[0])
    recorded.images[0].write_bytes(cv2.imencode(".png", np.dstack([image, mask]))[1])
    first, second, *_ = masked_frames(read_scan(copy))
    assert np.array_equal(first.image, image) and np.array_equal(first.mask, mask)
    assert first.mask_is_given and not second.mask_is_given


def masked_frames(scan, pairs=4):
    return mask_photos(scan, read_photos(scan, pairs=pairs)).frames


def test_a_click_may_be_in_a_photograph_that_is_not_used(scan):
    recorded = read_scan(scan)
    used = read_photos(recorded, pairs=4).numbers
    number = next(at for at in range(len(recorded.images)) if at not in used)
    x, y = recorded.views[number].project(SCENE.body.vertices_mm.mean(axis=0))
    frames = masked_frames(clicked(recorded, f"{recorded.names[number].upper()}:{x:.0f}, {y:.1f}"))
    assert min(overlap(one.mask, true_mask(recorded.views[at])) for one, at in zip(frames, used, strict=True)) > 0.96


def test_a_photograph_without_the_object_is_left_out(copy):
    cv2.imwrite(str(copy / "003.jpg"), Renderer(Scene("none"), simulated_rig(size=SMALL)).photograph(0))
    photos = mask_photos(read_scan(copy), read_photos(read_scan(copy)))
    assert "003.jpg" not in photos.names and "003.jpg is left out" in photos.warnings[0]


def test_a_rig_needs_no_angles_and_no_colour(tmp_path):
    scene = Scene("peach", background="white")
    scan = write_simulated_scan(tmp_path / "scan", scene, simulated_rig(size=(640, 480)), views=8)
    (scan / "angles.csv").unlink()
    for path in scan.glob("*.jpg"):
        cv2.imwrite(str(path), cv2.imread(str(path), cv2.IMREAD_GRAYSCALE))
    report = turnscan.reconstruct(scan, out=tmp_path / "result")
    assert report["metric"] and error(report, scene) < 0.01 and not report["warnings"]


def test_the_cameras_are_written_as_they_were_used(clean, scan):
    recorded, written = read_scan(scan), dict(read_colmap(scan.parent / "result/cameras"))
    assert list(written) == [path.name for path in recorded.images]
    for view, true in zip(written.values(), recorded.views, strict=True):
        assert np.abs(view.project(SCENE.body.vertices_mm) - true.project(SCENE.body.vertices_mm)).max() < 0.01


def test_cameras_in_any_frame_leave_the_table_out(tmp_path):
    sheet = Printout.lying(cv2.resize(np.random.default_rng(0).integers(0, 255, (60, 60), np.uint8), (600, 600)), 4)
    scene = Scene("peach", sheet=sheet)
    recorded = read_scan(
        write_simulated_scan(tmp_path / "scan", scene, simulated_rig(size=SMALL), views=12, pair_angle_deg=15)
    )
    object_from_file = Pose(cv2.Rodrigues(np.array([2.0, -0.7, 0.4]))[0], np.array([300.0, -80, 55]))
    poses = [view.camera_from_object @ object_from_file for view in recorded.views]
    in_metres = [View(recorded.camera, Pose(pose.rotation, pose.translation_mm / 1000)) for pose in poses]
    write_colmap(tmp_path / "model", {path.name: view for path, view in zip(recorded.images, in_metres, strict=True)})
    report = turnscan.reconstruct(tmp_path / "scan", cameras=tmp_path / "model", unit_mm=1000, out=tmp_path / "result")
    vertices = object_from_file.apply(trimesh.load(tmp_path / "result/model.stl").vertices)
    assert error(report, scene) < 0.01 and vertices[:, 2].min() == pytest.approx(0, abs=0.5)
    assert np.median(np.abs(scene.body.distance_mm(vertices[::20]))) < 0.1


def test_a_flipped_scan_shows_the_underside(tmp_path):
    scenes = [Scene("apple", seed=1), Scene("apple", seed=1)]
    body = scenes[0].body
    over = Pose(cv2.Rodrigues(np.array([1.7, 0.4, 0]))[0], np.zeros(3)).apply(body.vertices_mm)
    scenes[1].__dict__["body"] = Mesh(over - [*over.mean(axis=0)[:2], over[:, 2].min()], body.faces)
    for name, scene in zip("ab", scenes, strict=True):
        write_simulated_scan(tmp_path / name, scene, simulated_rig(size=SMALL), views=8)
    report = turnscan.reconstruct(tmp_path / "a", flipped=tmp_path / "b", out=tmp_path / "result")
    assert len(read_colmap(tmp_path / "result/cameras-flipped")) == 16
    assert report["seen_share"] > 0.9 and error(report, scenes[0]) < 0.004


@pytest.mark.parametrize(("fault", "word"), [("blurred", "blurred"), ("black", "black"), ("hand", "hand")])
def test_a_spoilt_photograph_is_picked_out(scan, fault, word):
    images = [cv2.imread(str(path)) for path in sorted(scan.glob("*.jpg"))]
    images[SPOILT_SHOT] = FAULTS[fault].image(images[SPOILT_SHOT])
    found = spoilt_photos(images)
    assert list(found) == [SPOILT_SHOT] and word in found[SPOILT_SHOT]


def test_angles_of_the_wrong_sign_are_mended_and_named(scan):
    true = read_scan(scan)
    recorded = replace(true, angles_deg=-true.angles_deg)
    (poses,) = first_poses(recorded, read_photos(recorded), None)
    assert np.array_equal(poses.motion.angles_deg, true.angles_deg) and "turns the other way" in poses.findings[0].text


@pytest.mark.parametrize(
    ("fault", "word", "words"),
    [
        ("lost step", "good", "Before 006.jpg the table turned 3.6 degrees less"),
        ("knocked camera", "doubtful", "just before 006.jpg"),
        ("rolled fruit", "doubtful", "just before 006.jpg"),
        ("rig aimed elsewhere", "doubtful", "rig file does not fit"),
    ],
)
def test_wrong_poses_are_mended_and_named(tmp_path, fault, word, words):
    scan = read_scan(write_spoilt_scan(tmp_path / "scan", FAULTS[fault], size=(640, 480)))
    (first,) = first_poses(scan, mask_photos(scan, read_photos(scan)), None)
    poses, silhouettes = settled_poses(scan, first, Stages())
    verdict = Verdict(check_poses(poses, silhouettes), {})
    assert len(verdict.warnings) == 1 and words in verdict.warnings[0] and verdict.word == word
    assert 1 < silhouettes.hull.volume_mm3 / SCENE.body.volume_mm3 < 1.08


@pytest.mark.parametrize(
    ("spoil", "flags", "words"),
    [
        (lambda scan: (scan / "003.jpg").unlink(), [], "003.jpg"),
        (lambda scan: (scan / "003.jpg").write_text("no picture"), [], "003.jpg"),
        (lambda scan: [cv2.imwrite(str(p), cv2.imread(str(p))[:, :300]) for p in scan.glob("*.jpg")], [], "rig.json"),
        (
            lambda scan: [shutil.copy(scan / "000.jpg", p) for p in sorted(scan.glob("*.jpg"))[1:]],
            [],
            "copies of one picture",
        ),
        (id, ["--views", 2], "Too few views"),
        (id, ["--height-mm", 60], "--height-mm"),
        (id, ["--widest-mm", 60], "--widest-mm"),
        (id, ["--widest-mm", 60, "--height-mm", 60], "Give one"),
        (id, ["--tolerance-mm", -1], "--tolerance-mm"),
        (id, ["--at", "left"], "--at is a pixel"),
        (id, ["--at", "480,20"], "480 x 360 pixels"),
        (id, ["--at", "999.jpg:20,20"], "999.jpg"),
        (id, ["--at", "002.jpg:20,20"], "--at"),
        (id, ["--out", "scan/result"], "never written to"),
    ],
)
def test_bad_input_is_named_and_no_result_is_written(run, copy, tmp_path, spoil, flags, words):
    spoil(copy)
    status, said = run("reconstruct", copy, *flags)
    assert status == 2 and words in said and not list(tmp_path.rglob("report.*"))


def test_an_empty_table_is_named(run, tmp_path):
    write_simulated_scan(tmp_path / "scan", Scene("none", background="clutter"), simulated_rig(size=SMALL), views=6)
    status, said = run("reconstruct", "scan")
    assert status == 2 and "table empty" in said
