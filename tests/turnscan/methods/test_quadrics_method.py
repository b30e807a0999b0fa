import json
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from benchmarks.parts import layered, misfit, parts
from hardware.simulated.shapes import fruit
from modelling.errors import FitError
from modelling.quadrics.checking import Check, check
from modelling.quadrics.inferred import inferred_planes
from modelling.quadrics.model import Boundary, Bounding
from modelling.quadrics.recognition import recognise
from turnscan.exchange.kernel import Kernel
from turnscan.methods.quadrics import KERNEL
from turnscan.methods.quadrics_doubts import first_doubt

needs_cad = pytest.mark.skipif(not find_spec("netgen"), reason="the extra `cad` is not installed")


def modelled(run, source):
    if isinstance(source, np.ndarray):
        np.savetxt("part.xyz", source)
        source = "part.xyz"
    status, printed = run("model", source, "--method", "quadrics", "--out", "out")
    assert status == 0, printed
    return json.loads(Path("out/report.json").read_text()), printed


def solid():
    from netgen.occ import OCCGeometry

    (only,) = OCCGeometry("out/model.step").shape.solids
    return only


@pytest.fixture(scope="module")
def knob():
    return parts(0)["ball knob"].layered(0.02, 60, 120)


@needs_cad
@pytest.mark.parametrize(("name", "tilt_deg"), [("domed pin", 0), ("countersunk bush", 25), ("pocketed block", 0)])
def test_a_part_becomes_a_solid_of_its_true_faces(run, name, tilt_deg):
    part = parts(1)[name].turned(Rotation.from_euler("x", tilt_deg, degrees=True))
    report, _ = modelled(run, part.layered(0.02, 80, 150))
    radii_mm, angles_deg = misfit(report["surfaces"], part.faces)
    assert radii_mm < 0.02 and angles_deg < 0.1 and not report["warnings"] and report["verdict"] == "good"
    assert all(face.get("inferred", False) == (face["points"] == 0) for face in report["surfaces"])
    assert solid().mass == pytest.approx(report["volume_mm3"], rel=1e-6)
    assert report["volume_mm3"] == pytest.approx(abs(part.mesh(1).volume), rel=0.015)
    assert "B_SPLINE_SURFACE" not in Path("out/model.step").read_text()

    edges = json.loads(Path("out/edges.json").read_text())["edges"]
    for edge in edges:  # each wing leads on to an edge of the same face, at the vertex where it arrives
        for side, vertex in (("left", edge["end"]), ("right", edge["start"])):
            following = edges[edge[side]["next"]]
            leaving = [(following["left"]["face"], following["start"]), (following["right"]["face"], following["end"])]
            assert (edge[side]["face"], vertex) in leaving


@needs_cad
def test_the_unit_does_not_change_the_faces(run, knob):
    report, _ = modelled(run, knob / 100)
    assert report["closed"] and len(report["surfaces"]) == 4


@needs_cad
def test_an_ellipsoid_is_a_nurbs_solid(run):
    points = layered(lambda p: p**2 @ np.array([30.0, 20, 14]) ** -2 - 1, np.linspace(-13.7, 13.7, 40), 0.02, 100, 0)
    report, _ = modelled(run, points)
    (face,) = report["surfaces"]
    assert face["type"] == "ellipsoid" and sorted(face["semi_axes_mm"]) == pytest.approx([14, 20, 30], abs=0.02)
    assert solid().mass == pytest.approx(4 / 3 * np.pi * 30 * 20 * 14, rel=0.005)


@needs_cad
def test_a_coarse_mesh_is_measured_by_its_vertices(run):
    trimesh.creation.annulus(5, 12, 20, sections=32).export("ring.stl")
    report, _ = modelled(run, "ring.stl")
    assert misfit(report["surfaces"], {"plane": [0, 0], "cylinder": [5, 12]})[0] < 1e-3
    assert report["volume_mm3"] == pytest.approx(np.pi * (144 - 25) * 20, rel=1e-3)


@needs_cad
def test_half_a_part_gives_its_faces_and_names_the_open_edges(run, knob):
    report, printed = modelled(run, knob[knob[:, 1] > 0])
    assert not report["closed"] and report["volume_mm3"] is None and report["seen_share"] > 0.9
    assert {edge["face"] for edge in report["open_edges"]} == {0, 1, 2} and "edges are open" in printed
    assert report["verdict"] == "doubtful" and len(report["warnings"]) == 1
    assert "MANIFOLD_SOLID_BREP" not in Path("out/model.step").read_text()


def designed(name, count):
    from benchmarks.designed import sampled

    points, _, volume_mm3 = sampled(name, count)
    return points + np.random.default_rng(0).normal(0, 0.02, points.shape), volume_mm3


@needs_cad
@pytest.mark.parametrize(
    ("name", "kind", "count", "entity"),
    [("filleted boss", "torus", 1, "TOROIDAL_SURFACE"), ("drafted key", "cone", 2, "CONICAL_SURFACE")],
)
def test_faces_that_run_smoothly_into_each_other_close_the_right_way(run, name, kind, count, entity):
    points, volume_mm3 = designed(name, 6000)
    report, printed = modelled(run, Rotation.from_rotvec([0.5, 0.2, -0.9]).apply(points))
    assert printed.startswith("Verdict: good\n") and solid().mass == pytest.approx(volume_mm3, rel=5e-4)
    assert [face["type"] for face in report["surfaces"]].count(kind) == count
    assert Path("out/model.step").read_text().count(entity) == count


@needs_cad
def test_a_side_that_is_hardly_bent_is_loosened_to_a_plane():
    points, _ = designed("mitred block", 8000)
    x, y, z = points.T
    points[:, 1] -= 0.05 * (x / 25) ** 2 * (y > 18) * (z < 21)
    found = recognise(points)
    kinds = [sorted(surface.kind for surface in each.surfaces) for each in (found, found.loosened())]
    assert kinds == [["cylinder"] * 5 + ["plane"] * 5, ["cylinder"] * 4 + ["plane"] * 6]


@needs_cad
def test_a_bore_that_was_not_scanned_is_doubted_and_shown(run):
    points, _ = designed("bush", 3000)
    report, printed = modelled(run, points[np.hypot(*points.T[:2]) > 8.2])
    assert report["closed"] and printed.startswith("Verdict: doubtful\n")
    (warning,) = report["warnings"]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "no point near it" in warning and "Verdict: doubtful" in page and "Red: surface with no point" in page


@needs_cad
def test_only_a_part_that_is_known_to_stand_on_the_table_may_lack_its_underside():
    points = np.random.default_rng(0).normal(size=(3000, 3))
    points *= (20 + np.random.default_rng(1).normal(0, 0.02, (3000, 1))) / np.linalg.norm(points, axis=1, keepdims=True)
    found = recognise(points[points[:, 2] > 0])
    inferred = inferred_planes(found)
    boundary, _ = KERNEL.call("boundary_with_step", found, inferred, Bounding.NEAR)
    assert boundary.volume_mm3 == pytest.approx(2 / 3 * np.pi * 20**3, rel=0.002)
    surfaces = [*found.surfaces, inferred[0].plane]
    assert not check(boundary, surfaces, found, on_table=True).unseen.any()
    assert check(boundary, surfaces, found, on_table=False).unseen.mean() > 0.2


def test_faces_with_no_open_edge_are_not_said_to_have_some():
    nothing, none = np.zeros((1, 3)), np.zeros(1, bool)
    checked = Check(nothing, none, none, nothing, none, none, on_table=False)
    (doubt,) = first_doubt(None, Boundary([], nothing, [], None), checked, 0.0)
    assert "could not be joined" in doubt and "open" not in doubt


def test_without_the_extra_the_surfaces_are_still_reported(run, knob, monkeypatch):
    monkeypatch.setattr("turnscan.methods.quadrics.find_spec", lambda name: None)
    report, printed = modelled(run, knob)
    assert "pip install netgen-mesher" in printed
    assert len(report["surfaces"]) == 3 and not Path("out/model.step").exists()


@pytest.mark.parametrize(("kind", "seed"), [("pear", 0), ("peach", 3)])
def test_a_fruit_gets_no_solid(run, kind, seed):
    """So few points let a handful of tori fit them all within the noise."""
    shape = fruit(kind, random := np.random.default_rng(seed))
    points = trimesh.sample.sample_surface(trimesh.Trimesh(shape.vertices_mm, shape.faces), 800, seed=seed)[0]
    report, printed = modelled(run, points + random.normal(0, 0.2, points.shape))
    assert "--method skin" in printed and not Path("out/model.step").exists()
    assert report["verdict"] == "doubtful" and report["exact_share"] < 0.7


def test_the_kernel_outlives_a_crash_and_a_hang():
    kernel = Kernel("builtins")
    for code in ("import os; os._exit(9)", "while True: pass"):
        with pytest.raises(FitError, match="crashed"):
            kernel.call("exec", code, patience_s=0.2)
    with pytest.raises(ValueError, match="invalid literal"):
        kernel.call("int", "x")
    assert kernel.call("print", "noise") is None and kernel.call("abs", -2) == 2
    kernel.stop()
