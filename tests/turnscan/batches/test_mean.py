"""The mean fruit, and a batch of results that are finished already."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import turnscan
from benchmarks.fruit_shapes import bent, grown, placed, store
from modelling.nurbs.measure import volume
from modelling.nurbs.tessellation import tessellate
from turnscan.batches.correspondence import nodes_of, rms, surface_of
from turnscan.batches.mean import mean_fruit
from turnscan.batches.statistics import statistics
from turnscan.batches.stored import read_result
from turnscan.batches.variation import align, variation
from turnscan.exchange.geomdl_json import write_surface_json
from turnscan.reconstruction.body import Body


def nodes(surface, axis=(0.0, 0, 1), turn=0.0):
    turned = replace(surface, points=surface.points @ Rotation.from_euler("z", turn).as_matrix().T)
    mesh = tessellate(turned, edge_mm=3)
    return nodes_of(Body(mesh.vertices_mm, mesh.faces, np.ones(len(mesh.uv), bool), mesh.uv[:, 0]), np.array(axis))


def compared(fruit, other_axes=lambda at: ()):
    return variation(align(np.array(fruit), other_axes))


def test_thirty_fruit_that_vary_in_two_ways_have_those_two_modes():
    random = np.random.default_rng(0)
    ways = random.uniform([0.88, -0.15], [1.12, 0.15], (30, 2))
    ends = np.where(np.arange(30) % 5, 1.0, -1.0)  # a fifth have the calyx taken for the stem
    shapes = [grown("apple", stretch=stretch, taper=taper) for stretch, taper in ways]
    found = compared([nodes(one, (0, 0, end), random.uniform(0, 7)) for one, end in zip(shapes, ends, strict=True)])
    assert found.shares[:2].sum() > 0.99 and found.counted.all() and not found.odd.any()
    assert np.allclose(found.scores.std(axis=0, ddof=1), 1, atol=1e-3)
    explained = np.c_[found.scores[:, :2], np.ones(30)]
    assert np.abs(explained @ np.linalg.lstsq(explained, ways)[0] - ways).max() < 0.02
    middle = grown("apple", stretch=ways[:, 0].mean(), taper=ways[:, 1].mean())
    assert volume(surface_of(found.mean)) == pytest.approx(volume(middle), rel=0.005)
    assert np.abs((found.mean - nodes(middle)).mean(axis=0)).max() < 0.2  # its profile, stem up


def test_bent_fruit_keep_their_bend_and_their_girth():
    found = compared([nodes(bent(180, 17, bend_deg), turn=bend_deg) for bend_deg in (70, 80, 90)])
    assert volume(surface_of(found.mean)) == pytest.approx(volume(bent(180, 17, 80)), rel=0.015)
    assert found.shares[0] > 0.95 and found.distances_mm[1] < 0.3


def test_a_mistaken_stem_axis_is_put_right():
    pear = grown("pear")
    found = compared([nodes(pear), nodes(pear, turn=1), nodes(pear, (1.0, 0, 0))], lambda at: [nodes(pear, turn=2)])
    assert found.distances_mm.max() < 0.1


def test_an_odd_fruit_is_marked_a_stranger_left_out_and_two_kinds_have_no_mean():
    apple, pear, long = nodes(grown("apple")), nodes(grown("pear")), nodes(grown("apple", stretch=1.2))
    apples = [apple * size for size in np.linspace(0.99, 1.01, 7).tolist()]
    found = compared([*apples, long, pear])
    assert found.odd.tolist() == [False] * 7 + [True] * 2 and found.counted.tolist() == [True] * 8 + [False]
    assert rms(found.mean) == pytest.approx(rms(apple), rel=0.02)
    assert compared([apple, apple, pear]) is None and compared([apple, 2 * apple]) is None


def test_a_mean_of_fruit_that_may_be_of_two_kinds_warns(tmp_path):
    results = [store(tmp_path / str(stretch), grown("pear", stretch=stretch)) for stretch in (1, 1.28)]
    (warning,) = mean_fruit({result.name: read_result(result) for result in results}).warnings
    assert "Check that they are of one kind" in warning


def test_finished_results_give_a_mean_that_is_meshed_and_drawn(run):
    random = np.random.default_rng(1)
    for name, size in (("a", 0.95), ("b & c", 1.05)):
        store(Path("out", name), placed(grown("peach", size=size), random))
    report = json.loads(Path("out/a/report.json").read_text())
    unfit = {"doubted": {"verdict": "doubtful"}, "unscaled": {"metric": False}, "fused": {"model": "fused"}, "cut": {}}
    for name, entries in unfit.items():
        shutil.copytree("out/a", f"out/{name}")
        Path("out", name, "report.json").write_text(json.dumps(report | entries))
    Path("out/cut/model.json").write_text("{")

    status, text = run("batch", *Path("out").iterdir(), "--out", "out")
    assert status == 0 and "The mean of 2 fruit is in mean/. It leaves out 4." in text
    mean = json.loads(Path("out/mean/report.json").read_text())
    assert mean["volume_mm3"] == pytest.approx(volume(grown("peach")), rel=0.001) and mean["verdict"] == "good"
    assert mean["left_out"].keys() == unfit.keys() and mean["volume_uncertainty_mm3"] > 0.1 * mean["volume_mm3"]
    assert not mean["warnings"] and "MANIFOLD_SOLID_BREP" in Path("out/mean/model.step").read_text()
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert "Mode 1: 100.0% of the variance" in page and "<title>b &amp; c</title>" in page and "b & c" not in page
    assert 'href="./mean/report.html"' in page and "Not in the mean fruit. It has no scale." in page

    pytest.importorskip("netgen", reason="needs the extra `cad`")
    assert turnscan.mesh("out/mean", out="out/mean", size_mm=14)["min_jacobian_ratio"] > 0
    again = turnscan.batch(sorted(Path("out").iterdir()), out="out")  # with the batch's own files among them
    assert again["mean"] == mean | {"folder": str(Path("out/mean"))} and not again["failures"]
    assert Path("out/mean/mesh.inp").exists()


def test_statistics_count_an_unscaled_fruit_only_where_there_is_no_unit():
    reports = {
        "a": {"metric": True, "volume_mm3": 10.0, "convexity": 0.9},
        "b": {"metric": True, "volume_mm3": 20.0, "convexity": None, "verdict": "good"},
        "c": {"metric": False, "volume_mm3": 7.0, "convexity": 1.0},
    }
    found = statistics(reports)
    assert found["volume_mm3"] == pytest.approx({"count": 2, "mean": 15, "sd": np.sqrt(50), "min": 10, "max": 20})
    assert found["convexity"]["mean"] == pytest.approx(0.95) and len(found) == 2


def test_surface_says_why_a_folder_has_no_one_surface(tmp_path):
    with pytest.raises(turnscan.InputError, match=r"has no model\.json"):
        turnscan.surface(tmp_path)
    write_surface_json(tmp_path / "model.json", [grown("pear")] * 2)
    with pytest.raises(turnscan.InputError, match="holds 2 surfaces"):
        turnscan.surface(str(tmp_path))
