import json
import sys
from dataclasses import asdict, replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
import trimesh

from acquisition.errors import InputError
from modelling.nurbs.closest import distances
from modelling.nurbs.measure import volume
from modelling.nurbs.shapes import ellipsoid
from tests.turnscan.elements.fruit import crowned_ball
from turnscan.elements.meshing import mesh_result
from turnscan.elements.sculpture import sculpted
from turnscan.elements.solids import StepSolid
from turnscan.elements.tetrahedra import EDGES, Tetrahedra
from turnscan.exchange.cad import write_surfaces
from turnscan.reconstruction.body import Body
from turnscan.traits.measurements import measure

occ = pytest.importorskip("netgen.occ", reason="needs the extra `cad`")

SEMI_AXES, CENTRE = np.array([30.0, 24, 20]), np.array([5.0, 0, 20])


@pytest.fixture
def result(tmp_path):
    shape = ellipsoid(SEMI_AXES)
    shape = replace(shape, points=shape.points + CENTRE)
    (folder := tmp_path / "fruit ä").mkdir()
    write_surfaces(folder, [shape])
    (folder / "report.json").write_text(json.dumps({"version": 1, **asdict(measure(Body.exact(shape)))}))
    return folder


def read_inp(path):
    blocks = [block.splitlines()[1:] for block in path.read_text().split("\n*")[1:]]
    nodes, elements = (np.loadtxt(block, delimiter=",")[:, 1:] for block in blocks[:2])
    return Tetrahedra(nodes, elements.astype(int) - 1), [line.split(", S") for line in blocks[3]]


def test_the_mesh_lies_on_the_surface_in_each_solvers_order(run, result):
    assert run("mesh", result, "--size-mm", 12, "--contact", "5,0,40", "--out", result)[0] == 0
    mesh, outer = read_inp(result / "mesh.inp")
    corners = mesh.nodes_mm[mesh.elements[:, :4]]
    lengths = np.linalg.norm(corners[:, EDGES[:, 0]] - corners[:, EDGES[:, 1]], axis=2)
    assert np.all(np.linalg.det(corners[:, 1:] - corners[:, :1]) > 0) and mesh.jacobian_ratios().min() > 0
    off_middle = np.linalg.norm(mesh.nodes_mm[mesh.elements[:, 4:]] - corners[:, EDGES].mean(axis=2), axis=2)
    assert np.all(off_middle < 0.2 * lengths)
    assert mesh.volumes_mm3().sum() == pytest.approx(4 / 3 * np.pi * SEMI_AXES.prod(), rel=0.003)
    assert lengths[np.linalg.norm(corners.mean(axis=1) - [5, 0, 40], axis=1) < 4].mean() < 3.5 < lengths.max() / 3

    abaqus_sides = {"1": [0, 1, 2, 4, 5, 6], "2": [0, 3, 1, 7, 8, 4], "3": [1, 3, 2, 8, 9, 5], "4": [2, 3, 0, 9, 7, 6]}
    named = mesh.nodes_mm[[mesh.elements[int(element) - 1, abaqus_sides[side]] for element, side in outer]]
    assert np.allclose(np.linalg.norm((named - CENTRE) / SEMI_AXES, axis=2), 1, atol=1e-4)
    assert len(outer) == 2 * len(np.unique(named[:, :3].reshape(-1, 3), axis=0)) - 4  # Euler: the surface is whole

    arrays = {each.get("Name"): each.text.split() for each in ElementTree.parse(result / "mesh.vtu").iter("DataArray")}
    assert np.array_equal(np.array(arrays["connectivity"], int), mesh.elements.ravel())
    last = (result / "mesh.msh").read_text().splitlines()[-2].split()
    assert last[1] == "11" and [int(node) - 1 for node in last[-2:]] == mesh.elements[-1, [9, 8]].tolist()
    assert (result / "model.step").exists()


def test_a_centred_mesh_has_its_length_along_z(run, result):
    made = mesh_result(str(result), size_mm=12, centred=True)
    assert made == {**json.loads(Path("mesh-001/mesh.json").read_text()), "folder": "mesh-001"}
    mesh, _ = read_inp(Path("mesh-001/mesh.inp"))
    assert np.allclose(np.linalg.norm(mesh.nodes_mm[mesh.outer_triangles()] / [24, 20, 30], axis=2), 1, atol=1e-3)
    assert mesh.volumes_mm3().sum() > 0

    volume_mm3 = 4 / 3 * np.pi * SEMI_AXES.prod()
    assert made["principal_moments_mm5"] == pytest.approx(volume_mm3 / 5 * np.array([976, 1300, 1476]), rel=1e-4)
    assert np.allclose(np.abs(made["principal_axes"]), [[0, 0, 1], [1, 0, 0], [0, 1, 0]], atol=0.01)
    light = trimesh.load_mesh("mesh-001/centred.stl")
    assert light.is_volume and len(light.faces) < 8000 and light.volume == pytest.approx(volume_mm3, rel=0.01)
    assert np.allclose(np.linalg.norm(light.vertices / [24, 20, 30], axis=1), 1, atol=1e-3)
    solid = StepSolid(Path("mesh-001/centred.step"))
    assert solid.volume_mm3 == pytest.approx(volume_mm3, rel=0.002) and solid.distance_mm(np.array([0, 0, 30.0])) < 0.01

    mesh_result(result, size_mm=20, out="mesh-001")
    assert not list(Path("mesh-001").glob("centred.*"))


def test_a_crown_of_creases_does_not_stop_the_mesher(tmp_path):
    crowned = crowned_ball()
    write_surfaces(tmp_path, [crowned])
    made = mesh_result(tmp_path, out=tmp_path, size_mm=10)
    assert made["min_jacobian_ratio"] > 0 and made["volume_mm3"] == pytest.approx(volume(crowned), rel=0.003)
    mesh, _ = read_inp(tmp_path / "mesh.inp")
    gaps_mm = abs(distances(crowned, mesh.nodes_mm[np.unique(mesh.outer_triangles())]))
    assert np.mean(gaps_mm < 1e-3) > 0.9 and gaps_mm.max() < 0.5


def test_a_part_keeps_its_edges(tmp_path):
    occ.Box((0, 0, 0), (10, 20, 30)).WriteStep(str(tmp_path / "model.step"))
    made = mesh_result(tmp_path, out=tmp_path, size_mm=7, contact=(5, 10, 30), contact_size_mm=2)
    assert made["volume_mm3"] == pytest.approx(6000) and made["min_jacobian_ratio"] == pytest.approx(1)
    assert made["principal_moments_mm5"] == pytest.approx(500 * np.array([500, 1000, 1300]))
    with pytest.raises(InputError, match="one smooth surface"):
        mesh_result(tmp_path, out=tmp_path, skin_mm=0.5)


@pytest.mark.parametrize("noise", [0, 0.3, 30])
def test_a_sculpture_is_one_closed_body_whatever_the_normals(noise):
    random = np.random.default_rng(0)
    peanut = trimesh.creation.icosphere(3)
    peanut.vertices[:, :2] *= 0.25 + peanut.vertices[:, 2:] ** 2
    normals = peanut.vertex_normals + random.normal(0, noise, peanut.vertices.shape)
    body = trimesh.Trimesh(peanut.vertices, sculpted(np.array(peanut.vertices), normals))
    assert body.is_volume and body.euler_number == 2
    assert noise > 1 or body.volume == pytest.approx(peanut.volume, rel=0.03)


def test_a_folded_element_is_found_and_straightened():
    corners = np.vstack([np.zeros(3), np.eye(3)])
    straight = Tetrahedra(np.vstack([corners, corners[EDGES].mean(axis=1)]), np.arange(10)[None])
    assert [straight.volumes_mm3()[0], straight.jacobian_ratios()[0]] == pytest.approx([1 / 6, 1])
    folded = replace(straight, nodes_mm=straight.nodes_mm + np.outer(np.arange(10) == 4, [0, 0.4, 0.4]))
    assert folded.jacobian_ratios()[0] < 0 < folded.untangled().jacobian_ratios()[0]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--size-mm", 0], "positive"),
        (["--size-mm", 0.01], "millions"),
        (["--contact", "1,2"], "three numbers"),
        (["--contact", "1,2,nan"], "three numbers"),
        (["--contact", "0,0,90"], "from the surface"),
        (["--contact", "5,0,40", "--contact-size-mm", 0.001], "too fine"),
        (["--contact-size-mm", 1], "none was given"),
        (["--skin-mm", -1], "positive"),
        (["--skin-mm", "nan"], "positive"),
        (["--skin-mm", 0.0005], "in millimetres"),
        (["--core", 5], "5% is 0.05"),
        (["--core", -0.1], "share of the volume"),
    ],
)
def test_bad_options_are_refused(run, result, options, cause):
    status, text = run("mesh", result, *options)
    assert status == 2 and cause in text and not Path("mesh-001").exists()


def test_bad_results_and_a_missing_extra_are_named(run, result, monkeypatch):
    assert "no model.step" in run("mesh", "absent")[1]
    (result / "model.json").write_text("{}")
    assert "model.json" in run("mesh", result)[1]
    (result / "model.json").unlink()
    (result / "model.step").write_text("not STEP")
    status, text = run("mesh", result)
    assert status == 2 and "model.step" in text
    monkeypatch.setitem(sys.modules, "netgen", None)
    assert "pip install netgen-mesher" in run("mesh", result)[1]


def test_a_newer_result_is_refused(run, result):
    (result / "report.json").write_text('{"version": 99}')
    assert "newer" in run("mesh", result)[1]
