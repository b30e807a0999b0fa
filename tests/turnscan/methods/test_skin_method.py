import json
from pathlib import Path

import numpy as np
import pytest
import trimesh
from geomdl import exchange

from hardware.simulated.shapes import fruit
from modelling.nurbs.closest import distances
from turnscan.exchange.geomdl_json import read_curve_json, read_surface_json
from turnscan.methods.skin_doubts import coverage, first_doubt


def scan(kind, *, one_side=False):
    """Write cloud.xyz, and give the fruit's volume."""
    random = np.random.default_rng(0)
    mesh = fruit(kind, random)
    body = trimesh.Trimesh(mesh.vertices_mm, mesh.faces)
    points, faces = trimesh.sample.sample_surface(body, 8000, seed=0)
    points = points[body.face_normals[faces, 0] > 0.2] if one_side else points
    np.savetxt("cloud.xyz", points + random.normal(0, 0.03, points.shape))
    return mesh.volume_mm3


def model(run, *flags, out="out"):
    status, printed = run("model", "cloud.xyz", "--method", "skin", "--out", out, *flags)
    assert status == 0, printed
    return json.loads(Path(out, "report.json").read_text()), read_surface_json(Path(out, "model.json"))[0]


def miss_of_sections_mm(surface, path="out/sections.json"):
    points = np.concatenate([curve.at(np.linspace(0.02, 0.98, 20)) for curve in read_curve_json(Path(path))])
    return np.abs(distances(surface, points)).max()


@pytest.mark.parametrize(("kind", "degree"), [("peach", 3), ("pear", 2)])
def test_the_papers_open_peach_and_closed_pear(run, kind, degree):
    volume_mm3, closed = scan(kind, one_side=kind == "peach"), kind == "pear"
    report, surface = model(run, "--section-degree", 3, "--section-points", 20, "--degree-along", degree)
    assert (surface.closed, surface.u.count, surface.u.degree, surface.v.degree) == (closed, 20, 3, degree)
    assert surface.weights.min() > 0 and np.ptp(surface.weights) > 0.01
    assert miss_of_sections_mm(surface) < 1e-9
    uv = np.random.default_rng(0).random((20, 2))
    assert np.abs(exchange.import_json("out/model.json")[0].evaluate_list(uv.tolist()) - surface.at(uv)).max() < 1e-9
    assert report["surfaces"][0]["rms_mm"] < 0.3
    assert report.get("volume_mm3") == (pytest.approx(volume_mm3, rel=0.01) if closed else None)


def test_points_beyond_the_edges_are_not_counted_as_a_misfit(run):
    np.savetxt("cloud.xyz", np.c_[np.mgrid[:40, :50].reshape(2, -1).T, np.zeros(2000)])
    report, _ = model(run, "--direction", "x", "--planes", "10,15,20,25,30")
    assert report["surfaces"][0]["rms_mm"] < 1e-6 and report["surfaces"][0]["points"] == pytest.approx(21 * 50, abs=50)
    assert "beyond the skin's edges" in report["warnings"][0] and report["verdict"] == "doubtful"


def test_a_filled_in_underside_is_no_doubt_but_a_missing_top_is(run):
    scan("pear")
    points = np.loadtxt("cloud.xyz")[:3000]
    np.savetxt("cloud.xyz", points[points[:, 2] > np.quantile(points[:, 2], 0.22)])
    report, surface = model(run)
    (warning,) = report["warnings"]
    assert report["verdict"] == "good" and "filled in" in warning
    seen, underside = coverage(surface, points[points[:, 2] < np.quantile(points[:, 2], 0.78)])
    assert "no point near it" in first_doubt(missed=0, beyond=0, seen=seen, underside=underside, bias=0)[0]


def test_a_whole_fruit_is_refined_to_its_noise(run):
    volume_mm3 = scan("apple")
    report, _ = model(run)
    assert report["volume_mm3"] == pytest.approx(volume_mm3, rel=0.001) and not report["warnings"]
    assert report["verdict"] == "good"
    assert report["surfaces"][0]["rms_mm"] < 0.05 and trimesh.load("out/model.stl").is_volume
    assert all(layer["segments"] for layer in json.loads(Path("out/layers.json").read_text())["layers"][2:-2])


@pytest.mark.parametrize(
    "flags",
    [
        "--parameters uniform --parameters-along uniform --knots simple",
        "--parameters chord --parameters-along centripetal --knots separate --section-degree 2,3 --section-points 9,12",
        "--parameters centripetal --parameters-along chord --slab-mm 3",
    ],
)
def test_every_choice_gives_a_surface_through_its_sections(run, flags):
    scan("pear")
    report, surface = model(run, "--shape", "tube", "--direction", "z", "--planes", "15,22,29,36,43", *flags.split())
    assert miss_of_sections_mm(surface) < 1e-8 and "volume_mm3" not in report
    assert np.allclose(
        [curve.points[:, 2].mean() for curve in read_curve_json(Path("out/sections.json"))], range(15, 44, 7)
    )
    points = np.loadtxt("cloud.xyz")
    assert np.abs(distances(surface, points[np.abs(points[:, 2] - 29) < 13])).mean() < 0.15


@pytest.mark.parametrize("parameters", ["base", "chord"])
def test_given_sections_need_not_be_plane_and_may_come_as_curves(run, parameters):
    around, section = np.meshgrid(np.arange(60) * np.pi / 30, np.arange(7))
    rows = np.c_[10 * np.cos(around.ravel()), 10 * np.sin(around.ravel()), (4 * section + np.sin(2 * around)).ravel()]
    np.savetxt("cloud.xyz", rows)
    np.savetxt("rows.csv", np.c_[rows, section.ravel()], delimiter=",", header="x,y,z,section", comments="")
    report, surface = model(run, "--sections", "rows.csv", "--parameters", parameters)
    assert surface.u.periodic and report["surfaces"][0]["rms_mm"] < 0.01
    assert np.ptp(read_curve_json(Path("out/sections.json"))[0].points[:, 2]) > 1.9
    report, surface = model(
        run, "--sections", "out/sections.json", "--shape", "closed", "--points-along", 8, out="again"
    )
    assert surface.closed and surface.v.count == 8 and report["volume_mm3"] > 2400 * np.pi


@pytest.mark.parametrize(
    "flags",
    ["--knots fancy", "--planes 1", "--planes 3,3", "--direction 0,0,0", "--section-points 3", "--degree-along 0"],
)
def test_a_bad_choice_names_its_flag(run, flags):
    np.savetxt("cloud.xyz", np.random.default_rng(0).random((300, 3)) * [1, 1, 0])
    status, printed = run("model", "cloud.xyz", "--out", "out", *flags.split())
    assert status == 2 and flags.split()[0] in printed and not Path("out").exists()
