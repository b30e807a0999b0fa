"""Caliper sizes: the scale that they give, their check, and a stored result that takes a correction."""

import json
import shutil
from pathlib import Path

import cv2
import numpy as np
import pytest
import trimesh

import turnscan
from acquisition.camera_files.colmap import read_colmap
from benchmarks.chart import WARM, lit, with_chart
from benchmarks.fruit_shapes import store
from benchmarks.spoilt import SCENE
from modelling.nurbs.measure import volume
from modelling.nurbs.shapes import ellipsoid
from turnscan.batches import updating
from turnscan.exchange.geomdl_json import read_curve_json
from turnscan.exchange.ply import read_ply
from turnscan.exchange.stored import read_report, read_surface
from turnscan.reconstruction.body import Body, Size
from turnscan.reconstruction.scale import fitted_scale
from turnscan.report.calipers import with_calipers, without_calipers
from turnscan.report.revision import revise
from turnscan.traits.measurements import caliper_extents

MODEL = {"length_mm": Size(100, 0.004), "width_mm": Size(50, 0.004), "thickness_mm": Size(40, 0.02)}
GOOD = {"verdict": "good", "warnings": ["A note."]}


def test_several_sizes_give_a_surer_scale_unless_they_disagree():
    assert fitted_scale({"length_mm": 200}, MODEL) == pytest.approx((2, 0.004))
    assert fitted_scale({"length_mm": 200, "width_mm": 100}, MODEL) == pytest.approx((2, 0.004 / 2**0.5))
    assert fitted_scale({"length_mm": 200, "thickness_mm": 81}, MODEL)[0] == pytest.approx(2.001, abs=1e-4)
    assert fitted_scale({"length_mm": 200, "width_mm": 110}, MODEL)[1] > 0.04


@pytest.mark.parametrize(
    ("given", "sets_scale", "words"),
    [
        ({"length_mm": 100.5, "width_mm": 49.7, "thickness_mm": 39}, True, None),
        ({"length_mm": 100, "width_mm": 54}, True, "length is 1.85 times the width, and in the model 2.00"),
        ({"width_mm": 50.6}, False, None),
        ({"width_mm": 54}, False, "width is 54 mm, and in the model 50.0"),
    ],
)
def test_sizes_that_the_model_does_not_have_make_it_doubtful(given, sets_scale, words):
    report = with_calipers(GOOD, given, MODEL, sets_scale=sets_scale)
    assert report["verdict"] == ("doubtful" if words else "good") and (words or "A note") in report["warnings"][0]
    assert without_calipers(report) == GOOD


def test_a_sheet_scales_a_scan_and_its_corrections_need_no_photographs(run, clean_scan, monkeypatch):
    scan = shutil.copytree(clean_scan, Path("pear"), ignore=shutil.ignore_patterns("rig.json"))
    for path in scan.glob("*.jpg"):
        cv2.imwrite(str(path), lit(with_chart(cv2.imread(str(path))), WARM))
    mesh = SCENE.body
    true = Body(mesh.vertices_mm, mesh.faces, np.ones(len(mesh.vertices_mm), bool), np.zeros(len(mesh.vertices_mm)))
    length, width, _ = (round(size.mm, 1) for _, size in caliper_extents(true).values())

    def batch(length_mm, width_mm, mass_g):
        Path("trial.csv").write_text(f"id,length_mm,width_mm,mass_g\npear,{length_mm},{width_mm},{mass_g}\n")
        return run("batch", "pear", "--sheet", "trial.csv", "--out", "out")[1].split()[0], read_report(result)

    result = Path("out/pear")
    state, first = batch(length, width, "")
    assert state == "done" and first["volume_mm3"] == pytest.approx(true.moments.volume_mm3, rel=0.04)
    assert first["verdict"] == "good" and first["colour_chart"]["delta_e_after"] < 3
    assert first["source"]["options"]["width_mm"] == width and first["source"]["input"] == str(scan.resolve())
    assert run("--version")[1].split() == ["turnscan", first["source"]["version"]]

    monkeypatch.setattr(updating, "PROGRAM", ("-c", "raise SystemExit('It was reconstructed.')"))
    earlier = shutil.copytree(result, Path("earlier"))
    state, mistyped = batch(length, 0.8 * width, 150)
    assert state == "updated" and mistyped["verdict"] == "doubtful" and "By calipers" in mistyped["warnings"][0]
    state, new = batch(1.1 * length, 1.1 * width, 200)
    assert state == "updated" and (new["verdict"], new["warnings"]) == ("good", first["warnings"])
    for key, power in {
        "volume_mm3": 3,
        "volume_uncertainty_mm3": 3,
        "area_mm2": 2,
        "width_mm": 1,
        "convexity": 0,
    }.items():
        assert new[key] == pytest.approx(1.1**power * first[key]), key
    assert new["density_kg_m3"] == pytest.approx(200e6 / new["volume_mm3"])
    assert batch(1.1 * length, 1.1 * width, 200)[0] == "kept"

    assert {path.relative_to(result) for path in result.rglob("*")} == {
        p.relative_to(earlier) for p in earlier.rglob("*")
    }
    assert volume(read_surface(result)) == pytest.approx(new["volume_mm3"])
    lengths = [
        lambda folder: trimesh.load(folder / "model.stl").bounds,
        lambda folder: next(iter(trimesh.load(folder / "model.glb").geometry.values())).vertices,
        lambda folder: read_ply(folder / "points.ply").points_mm,
        lambda folder: read_curve_json(folder / "sections.json")[3].points,
        lambda folder: json.loads((folder / "layers.json").read_text())["layers"][5]["origin_mm"],
        lambda folder: [view.centre_mm for _, view in read_colmap(folder / "cameras")],
    ]
    assert all(np.allclose(of(result), 1.1 * np.array(of(earlier)), rtol=1e-5, atol=1e-6) for of in lengths)
    page, old_page = ((folder / "report.html").read_text(encoding="utf-8") for folder in (result, earlier))
    assert f"{new['density_kg_m3']:.0f}" in page and "<iframe" in page and page.count("<img") == old_page.count("<img")


def test_a_correction_that_the_fit_depends_on_is_refused(tmp_path):
    result = store(tmp_path / "a", ellipsoid((9, 8, 5)), metric=False, source={"options": {"support_mm": 5}})
    with pytest.raises(turnscan.InputError, match="needs its photographs"):
        revise(result, tmp_path / "b", {"length_mm": 60})
    with pytest.raises(turnscan.InputError, match="does not hold its widest_mm"):
        revise(result, tmp_path / "b", {"widest_mm": 60})
