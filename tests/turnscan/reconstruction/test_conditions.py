"""Folders of photographs and nothing else, in each way that people take them."""

import re
import shutil

import cv2
import numpy as np
import pytest
import trimesh
from PIL import ExifTags, Image

import turnscan
from acquisition.camera_files.colmap import read_colmap
from acquisition.images import read_image
from acquisition.recorded import read_scan
from acquisition.simulated import write_simulated_scan
from benchmarks.conditions import CONDITIONS, SIZE
from benchmarks.hollows import both_errors
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Scene, simulated_rig
from turnscan.reconstruction.first_poses import first_poses
from turnscan.reconstruction.masks import mask_photos
from turnscan.reconstruction.photos import read_photos
from turnscan.reconstruction.pipeline import settled_poses
from turnscan.reconstruction.pose_checks import check_poses
from turnscan.runtime.progress import Stages

CUT_OUT = CONDITIONS["cut out, in steps of 30 degrees"]


def error(report, condition):
    return abs(report["volume_mm3"] / condition.scene.body.volume_mm3 - 1)


def overlap(vertices, view, true_vertices, true_view, shake=lambda mask: mask):
    """Of two convex outlines, the second as the picture's faults leave it."""
    masks = []
    for points, one in ((vertices, view), (true_vertices, true_view)):
        corners = cv2.convexHull(np.rint(16 * one.project(points)).astype(np.int32))
        masks.append(cv2.fillPoly(np.zeros(SIZE[::-1], np.uint8), [corners], 255, shift=4))
    found, true = masks[0] > 127, shake(masks[1]) > 127
    return (found & true).sum() / (found | true).sum()


@pytest.fixture(scope="module")
def photos(tmp_path_factory):
    return CUT_OUT.write(tmp_path_factory.mktemp("cut-out") / "photos")


@pytest.mark.parametrize("name", ["phone", "walked round a marker sheet"])
def test_a_condition_gives_the_fruit(name, tmp_path):
    """`python -m benchmarks conditions` runs them all."""
    condition = CONDITIONS[name]
    report = condition.reconstruct(tmp_path)
    solid, views = trimesh.load(tmp_path / "result/model.stl"), dict(read_colmap(tmp_path / "result/cameras"))
    assert report["metric"] and report["model"] == "nurbs" and solid.is_volume
    assert error(report, condition) < 0.015 and report["verdict"] == "good" and not report["warnings"]
    assert len(views) == sum(len(angles_deg) for _, angles_deg in condition.rings)
    if name == "phone":  # the cameras are those of the files, not of the steadied pictures
        rig, angles_deg = condition.rings[0]
        for shot in (0, 7, 12):
            true = condition.scene.body.vertices_mm, rig.view(angles_deg[shot])
            assert (
                overlap(
                    solid.vertices,
                    views[f"IMG_{shot}.jpg"],
                    *true,
                    lambda mask, shot=shot: condition.picture(mask, shot),
                )
                > 0.985
            )


def test_a_plain_glossy_fruit_rests_on_its_outlines_and_says_so(tmp_path):
    condition = CONDITIONS["small and level"].seeded(3)
    report = condition.reconstruct(tmp_path)
    assert error(report, condition) < 0.02 and "rest on the outlines" in report["warnings"][0]


def test_shading_round_the_axis_raises_no_knob_on_a_skin_without_texture(tmp_path):
    scene = Scene("apple", seed=407, contrast=0, gloss=0.5, light="side")
    scan = write_simulated_scan(tmp_path / "scan", scene, simulated_rig(size=(480, 360), elevation_deg=30), views=8)
    report = turnscan.reconstruct(scan, out=tmp_path / "result")
    top_mm = trimesh.load(tmp_path / "result/model.stl").vertices[:, 2].max()
    assert top_mm - scene.body.vertices_mm[:, 2].max() < 3 and report["stem_cavity_depth_mm"] is None


def test_soundings_find_most_of_a_plain_fruits_hollows():
    without_mm, with_mm, *_ = both_errors(100_001, size=(400, 300), views=6)
    assert with_mm < 0.7 * without_mm


def test_with_no_scale_the_result_is_whole_and_its_cameras_can_be_read_back(run, photos, tmp_path):
    status, said = run("reconstruct", photos, "--out", "bare")
    assert status == 0 and "--widest-mm" in said and (tmp_path / "bare/model.step").exists()
    page = re.sub(
        r'(srcdoc|src)=".*?"|<style>.*?</style>', "", (tmp_path / "bare/report.html").read_text("utf-8"), flags=re.S
    )
    assert not re.search(r"(?<![-\w])mm", said + page)
    again = turnscan.reconstruct(photos, cameras=tmp_path / "bare/cameras", out=tmp_path / "again")
    first, second = (trimesh.load(tmp_path / name / "model.stl") for name in ("bare", "again"))
    assert not again["metric"] and second.volume == pytest.approx(first.volume, rel=0.005)
    assert second.centroid == pytest.approx(first.centroid, abs=0.005 * first.scale)


def test_a_wrong_step_is_mended_and_named(photos):
    scan = read_scan(photos, step_deg=20)
    (first,) = first_poses(scan, mask_photos(scan, read_photos(scan)), None)
    poses, silhouettes = settled_poses(scan, first, Stages())
    assert np.abs(np.diff(poses.motion.angles_deg)) == pytest.approx(30, abs=1)
    assert "from the given ones" in check_poses(poses, silhouettes)[0].text


def test_a_lens_tag_gives_the_expected_focal_length(photos, tmp_path):
    tags = Image.Exif()
    tags.get_ifd(ExifTags.IFD.Exif)[ExifTags.Base.FocalLengthIn35mmFilm] = 60
    for path in photos.iterdir():
        Image.open(path).save(tmp_path / path.name, exif=tags)
    assert read_photos(read_scan(tmp_path)).tagged_focal_px == pytest.approx(832, abs=1)


def too_few(paths):
    for path in paths[5:]:
        path.unlink()


def nothing_turns(paths):
    image = read_image(paths[0])
    for shot, path in enumerate(paths):
        cv2.imwrite(str(path), cv2.add(image, np.random.default_rng(shot).integers(0, 4, image.shape, np.uint8)))


def different_things(paths):
    for shot, path in enumerate(paths):
        scene = Scene(("pear", "apple", "peach", "part")[shot % 4], seed=shot, place_mm=(shot * 7 % 30 - 15, 0))
        cv2.imwrite(str(path), Renderer(scene, simulated_rig(size=SIZE)).photograph(50 * shot))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(too_few, "Too few views"), (nothing_turns, "Nothing in the photographs turns"), (different_things, "one object")],
)
def test_photographs_that_cannot_give_a_model_are_refused_with_the_cause(run, photos, tmp_path, spoil, words):
    spoil(sorted(shutil.copytree(photos, tmp_path / "photos").iterdir()))
    status, said = run("reconstruct", "photos")
    assert status == 2 and words in said and "photos" in said
    assert [path.name for path in tmp_path.glob("result*/[!.]*")] == ["diagnosis.html"] * (spoil is not too_few)
