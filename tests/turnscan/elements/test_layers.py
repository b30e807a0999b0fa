import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import turnscan
from modelling.mesh import Mesh
from modelling.nurbs.closest import distances
from modelling.nurbs.measure import area, volume
from tests.turnscan.elements.fruit import apple, banana, crowned_ball, write_result
from turnscan.elements.core import Room
from turnscan.elements.shell import TRIANGLE_EDGES, Shell
from turnscan.elements.tetrahedra import SIDES
from turnscan.elements.wedges import Wedges

pytest.importorskip("netgen", reason="needs the extra `cad`")

ABAQUS_EDGES = [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)]  # of a wedge's nodes 6 to 14
GMSH_EDGES = [(0, 1), (0, 2), (0, 3), (1, 2), (1, 4), (2, 5), (3, 4), (3, 5), (4, 5)]


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    result = write_result(tmp_path_factory.mktemp("layers") / "apple", apple())
    return turnscan.mesh(result, out=result, size_mm=20, skin_mm=0.5, core=0.05)


@pytest.fixture(scope="module")
def inp(made):
    """Nodes, tetrahedra and wedges, each by number; and all the blocks' text."""
    blocks = dict(re.findall(r"^\*([A-Z].*)\n([^*]*)", Path(made["folder"], "mesh.inp").read_text(), re.MULTILINE))
    heads = ["NODE, NSET=ALL_NODES", *(f"ELEMENT, TYPE={kind}, ELSET=SOLID" for kind in ("C3D10", "C3D15"))]
    nodes, tetrahedra, wedges = (np.loadtxt(blocks[head].splitlines(), delimiter=",")[:, 1:] for head in heads)
    return nodes, tetrahedra.astype(int) - 1, wedges.astype(int) - 1, blocks


def members(blocks, name):
    return np.array(blocks[f"ELSET, ELSET={name}"].replace(",", "").split(), int) - 1


def test_the_skin_follows_the_surface_into_the_cavity(made, inp):
    nodes, tetrahedra, wedges, blocks = inp
    depths_mm = -distances(apple(), nodes)[wedges]
    assert np.allclose(depths_mm[:, 3:6], 0, atol=1e-3) and np.allclose(depths_mm[:, :3], 0.5, rtol=0.03)
    assert depths_mm[:, 6:9].mean() == pytest.approx(0.5, rel=0.02)
    assert np.linalg.norm(nodes[wedges[:, 3:6]] - apple().points[0, -1], axis=2).min() < 2.5
    skin = made["layers"]["SKIN"]
    assert skin["mean_thickness_mm"] == pytest.approx(0.5, rel=0.02) and made["min_jacobian_ratio"] > 0
    assert skin["volume_mm3"] == pytest.approx(0.5 * area(apple()), rel=0.03) and not made["warnings"]
    assert blocks["SURFACE, NAME=OUTER, TYPE=ELEMENT"].split("\n")[:-1] == [
        f"{len(tetrahedra) + number + 1}, S2" for number in range(len(wedges))
    ]


def test_the_layers_share_their_nodes_and_add_up(made, inp):
    nodes, tetrahedra, wedges, blocks = inp
    sides = np.r_[tetrahedra[:, SIDES].reshape(-1, 6), wedges[:, [0, 1, 2, 6, 7, 8]]]
    assert set(np.unique(np.sort(sides), axis=0, return_counts=True)[1]) == {2}
    assert len(np.unique(nodes.round(6), axis=0)) == len(nodes) == len(np.union1d(tetrahedra, wedges))
    in_sets = np.concatenate([members(blocks, name) for name in ("FLESH", "CORE", "SKIN")])
    assert np.array_equal(in_sets, np.arange(made["elements"]))
    assert sum(layer["volume_mm3"] for layer in made["layers"].values()) == pytest.approx(volume(apple()), rel=0.003)
    assert made["layers"]["CORE"]["volume_mm3"] == pytest.approx(0.05 * volume(apple()), rel=0.02)
    low, high = np.percentile(nodes[tetrahedra[members(blocks, "CORE")]], [0, 100], axis=(0, 1))
    assert np.allclose((low + high)[:2], 0, atol=0.5) and (high - low).argmax() == 2


def test_each_format_has_the_sets_and_its_own_order(made, inp):
    nodes, tetrahedra, wedges, blocks = inp
    msh = Path(made["folder"], "mesh.msh").read_text().splitlines()
    first = msh.index(f"3 3 18 {len(wedges)}") + 1
    in_gmsh = np.loadtxt(msh[first : first + len(wedges)], int)[:, 1:] - 1
    for rows, edges in ((wedges, ABAQUS_EDGES), (in_gmsh, GMSH_EDGES)):
        at = nodes[rows]
        assert np.all(np.linalg.det(at[:, 1:4] - at[:, :1]) > 0)
        chords = np.linalg.norm(np.diff(at[:, edges], axis=2)[:, :, 0], axis=2)
        assert np.all(np.linalg.norm(at[:, 6:] - at[:, edges].mean(axis=2), axis=2) < 0.3 * chords)
    tree = ElementTree.parse(Path(made["folder"], "mesh.vtu"))
    arrays = {each.get("Name"): np.array(each.text.split(), float) for each in tree.iter("DataArray")}
    assert np.array_equal(arrays["connectivity"], np.r_[tetrahedra.ravel(), wedges.ravel()])
    assert arrays["offsets"][-1] == len(arrays["connectivity"]) and arrays["types"][-1] == 26
    for group, name in enumerate(("SKIN", "FLESH", "CORE"), 3):
        assert np.array_equal(np.flatnonzero(arrays[name]), members(blocks, name))
        assert f'3 {group} "{name}"' in msh and any(re.fullmatch(rf"{group} .* 2 {group} 2 0", line) for line in msh)


def test_a_crown_takes_the_thickest_skin_that_the_error_names(run, tmp_path):
    result = write_result(tmp_path / "crowned", crowned_ball())
    status, text = run("mesh", result, "--size-mm", 20, "--skin-mm", 15)
    assert status == 2 and "too thick" in text and not Path("mesh-001").exists()
    most_mm = float(re.search(r"most that fits is (\S+) mm", text)[1])
    made = turnscan.mesh(result, size_mm=20, skin_mm=most_mm)
    assert most_mm > 0.5 and made["layers"]["SKIN"]["mean_thickness_mm"] == pytest.approx(most_mm, rel=0.02)
    assert made["min_jacobian_ratio"] > 0 and abs(made["volume_error_pct"]) < 0.3
    assert set(made["layers"]) == {"SKIN", "FLESH"} and "thinner than was asked" in made["warnings"][-1]


@pytest.mark.parametrize("share", [0.003, 0.3])
def test_a_core_follows_a_bend(share):
    turns = np.linspace(-1, 1, 41)
    room = Room.within(banana(), 70 * np.c_[np.cos(turns), 0 * turns, np.sin(turns)], skin_mm=2)
    core = room.core(share * volume(banana()), size_mm=6)
    assert core.flat.volume_mm3 == pytest.approx(share * volume(banana()), rel=0.1)
    assert 2 * len(core.edges) == 3 * len(core.triangles) and not len(core.crossed())
    assert distances(banana(), core.nodes_mm).max() < -2 and np.ptp(core.nodes_mm[:, 2]) > 85


def test_too_large_a_core_is_refused_with_the_most(run, made):
    status, text = run("mesh", made["folder"], "--size-mm", 20, "--core", 0.9)
    assert status == 2 and re.search(r"most that fits is 0\.[1-6]", text)


def test_a_wedge_has_its_volume_and_shows_a_fold():
    corners = np.array([[0.0, 0, 0], [2, 0, 0], [0, 2, 0]])
    inner = np.r_[corners, corners[TRIANGLE_EDGES].mean(axis=1)][None]
    frustum = Wedges(inner, inner / 2 + [0, 0, 3])
    assert frustum.volumes_mm3() == pytest.approx(3.5) and frustum.jacobian_ratios() == pytest.approx(0.25)
    assert frustum.thicknesses_mm() == pytest.approx(3) and frustum.areas_mm2() == pytest.approx(0.5)
    assert Wedges(inner, [0, 0, 3] - inner).jacobian_ratios() < 0  # both triangles face upwards, and it pinches between


def test_crossing_triangles_are_found():
    points = np.array([[0.0, 0, 0], [4, 0, 0], [0, 4, 0], [1, 1, -1], [1, 1, 1], [1, 2, 1]])
    for lift, crossing in ((0, 2), (2, 0)):
        flat = Mesh(points + np.outer(np.arange(6) > 2, [0, 0, lift]), np.arange(6).reshape(2, 3))
        edges = flat.faces[:, TRIANGLE_EDGES].reshape(-1, 2)
        nodes = np.r_[flat.vertices_mm, flat.vertices_mm[edges].mean(axis=1)]
        assert len(Shell(nodes, np.c_[flat.faces, 6 + flat.faces], edges).crossed()) == crossing
