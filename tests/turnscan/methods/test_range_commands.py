import json
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

from benchmarks.range_scenes import composed_scene, depths, flipped_scans, marked_region, rightly_labelled, ripples
from modelling.nurbs.closest import distances
from turnscan.exchange.geomdl_json import read_surface_json
from turnscan.exchange.pfm import read_pfm, write_pfm
from turnscan.exchange.ply import write_ply
from turnscan.exchange.reading import read_cloud


def report(folder="out"):
    return json.loads(Path(folder, "report.json").read_text(encoding="utf-8"))


def test_patch_of_a_masked_range_image(run):
    scene = marked_region(0, "sphere")
    write_pfm(Path("view.pfm"), np.pad(scene.points_mm[:, 2].reshape(80, 80), ((0, 0), (0, 90)), constant_values=-30))
    Image.fromarray(np.pad(np.full((80, 80), 255, np.uint8), ((0, 0), (0, 90)))).save("marked.png")
    status, _ = run("model", "view.pfm", "--method", "patch", "--pixel-mm", 0.5, "--region", "marked.png")
    mask = np.asarray(Image.open("model-001/mask.png")) > 0
    assert status == 0 and np.mean(mask[:, :80].ravel() == scene.labels) > 0.98 and not mask[:, 80:].any()
    (surface,) = read_surface_json(Path("model-001/model.json"))
    assert np.abs(distances(surface, scene.exact_mm[scene.labels] + [20, 20, 0])).mean() < 0.02
    found = report("model-001")
    assert found["metric"] and not found["warnings"] and found["surfaces"][0]["points"] == mask.sum()
    assert {"version", "simulated", "seconds"} <= found.keys() and found["verdict"] == "good"


def test_grid_of_a_boxed_cloud(run):
    np.savetxt("depths.xyz", depths(ripples, 0, scattered=True, outliers=0.1))
    options = ["--scheme", "median", "--cell-mm", 2, "--region", "10,20,50,60", "--out", "out"]
    status, said = run("model", "depths.xyz", "--method", "grid", *options)
    assert status == 0 and "outliers" in said
    depth, (x, y) = read_pfm(Path("out/grid.pfm")), report()["grid"]["origin_mm"]
    rows, columns = np.indices(depth.shape)
    assert depth.shape == (21, 21) and np.median(np.abs(depth - ripples(x + 2 * columns, y + 2 * rows))) < 0.03
    vertices = read_cloud(Path("out/model.stl")).points_mm
    assert np.abs(vertices[:, 2] - ripples(*vertices.T[:2])).max() < 0.5


def test_polynomials_of_a_depth_camera_image_open_in_cad(run):
    scene = composed_scene(0)
    Image.fromarray(np.rint(100 * scene.points_mm[:, 2] + 5000).astype(np.uint16).reshape(160, 160)).save("depth.png")
    status, _ = run(
        "model", "depth.png", "--method", "polynomials", "--pixel-mm", 0.5, "--unit-mm", 0.01, "--out", "out"
    )
    assert status == 0 and rightly_labelled(np.asarray(Image.open("out/labels.png")).ravel(), scene.labels) > 0.95
    surfaces = report()["surfaces"]
    assert len(surfaces) == 7 and {"flat", "peak", "ridge", "pit"} <= {face["surface_type"] for face in surfaces}
    assert np.std(np.nan_to_num(read_pfm(Path("out/residuals.pfm")), posinf=0)) == pytest.approx(0.05, rel=0.2)
    occ = pytest.importorskip("netgen.occ", reason="reading STEP needs the cad extra")
    assert len(occ.OCCGeometry("out/model.step").shape.faces) == 7


def test_a_closed_object_is_not_passed_off_as_one_view(run):
    write_ply(Path("fruit.ply"), flipped_scans(0, count=4000).fixed_mm)
    status, said = run("model", "fruit.ply", "--method", "grid", "--scheme", "median")
    assert status == 0 and "not one view" in said and report("model-001")["verdict"] == "doubtful"
    assert said.count("Warning:") == 1


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--method", "patch", "--cell-mm", 1], "--cell-mm does not apply"),
        (["--method", "patch", "--degree", 9], "1 to 4"),
        (["--method", "grid", "--cell-mm", -1], "positive"),
        (["--method", "grid", "--region", "100,100,200,200"], "0,0,63,63"),
        (["--method", "grid", "--region", "1,2,3"], "not a box"),
        (["--method", "grid", "--region", "missing.png"], "missing.png"),
        (["--method", "grid", "--unit-mm", 0], "--unit-mm"),
    ],
)
def test_bad_options_are_named_and_leave_nothing(run, options, cause):
    np.savetxt("depths.xyz", depths(ripples, 0, scattered=False))
    status, said = run("model", "depths.xyz", *options, "--out", "out")
    assert status == 2 and cause in said and not Path("out").exists()


def test_register_reports_the_motion_in_millimetres(run):
    scans = flipped_scans(0, lumps_mm=1.5, count=8000)
    write_ply(Path("moving.ply"), scans.moving_mm / 1000)
    write_ply(Path("fixed.ply"), (scans.fixed_mm + np.array([10, 0, 0])) / 1000)
    assert run("register", "moving.ply", "fixed.ply", "--unit-mm", 1000, "--out", "out")[0] == 0
    pose = np.array(report()["fixed_from_moving"])
    assert np.allclose(pose[:3, :3], scans.truth[:3, :3], atol=0.003) and np.allclose(
        pose[:3, 3], [10, 0, 0], atol=0.05
    )
    assert len(read_cloud(Path("out/points.ply")).points_mm) == len(scans.moving_mm) + len(scans.fixed_mm)
