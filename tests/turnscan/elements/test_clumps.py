import json
import re
import shutil
import subprocess
from pathlib import Path

import cv2
import numpy as np
import pytest
import trimesh

import turnscan
from modelling.nurbs.closest import distances
from modelling.nurbs.measure import volume
from tests.turnscan.elements.fruit import apple, banana, write_result
from turnscan.elements.clumps.fitting import fit_spheres
from turnscan.elements.clumps.spheres import Spheres

DROP = Path(__file__).parents[3] / "examples/drop.lmp"


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    result = write_result(tmp_path_factory.mktemp("clump") / "banana", banana(), mass_g=70)
    return turnscan.clump(result, out=result, spheres=50)


def read_csv(folder):
    assert Path(folder, "clump.csv").read_text().startswith("x_mm,y_mm,z_mm,radius_mm\n")
    rows = np.loadtxt(Path(folder, "clump.csv"), delimiter=",", skiprows=1, ndmin=2)
    return Spheres(rows[:, :3], rows[:, 3])


def test_a_union_counts_an_overlap_once():
    pair = Spheres(np.array([[1.0, 2, 3], [1, 2, 13], [1, 2, 13], [1, 3, 3]]), np.array([10.0, 10, 10, 2]))
    volume_mm3, centroid_mm, _ = pair.moments()
    assert volume_mm3 == pytest.approx(np.pi * 1000 * (8 / 3 - 5 / 12), rel=1e-3)
    assert centroid_mm == pytest.approx([1, 2, 8], abs=0.01) and pair.pieces() == 1
    surface_mm, areas_mm2 = pair.surface()
    assert areas_mm2.sum() == pytest.approx(600 * np.pi, rel=0.01)
    assert pair.distances_mm(np.array([[1.0, 2, 8], [1, 2, 25]]), surface_mm) == pytest.approx([75**0.5, 2], rel=0.02)


def test_fifty_spheres_have_the_fruits_volume_inertia_and_surface(made):
    clump, motion = read_csv(made["folder"]), np.array(made["clump_from_result"])
    reach = (abs(clump.centres_mm) + clump.radii_mm[:, None]).max(axis=0)
    grid = (np.indices((64, 48, 32)).reshape(3, -1).T + 0.5) / [32, 24, 16] * reach - reach
    inside, cell_mm3 = grid[clump.gaps_mm(grid).min(axis=1) < 0], 8 * reach.prod() / len(grid)
    assert len(clump.radii_mm) == 50 and len(inside) * cell_mm3 == pytest.approx(volume(banana()), rel=0.01)
    second = inside.T @ inside * cell_mm3
    inertia = np.trace(second) * np.eye(3) - second
    assert np.diag(inertia) == pytest.approx(made["principal_moments_mm5"], rel=0.03)
    assert abs(np.triu(inertia, 1)).max() < 0.01 * inertia.max() and abs(inside.mean(axis=0)).max() < 0.2

    surface_mm, areas_mm2 = clump.surface()
    gaps_mm = abs(distances(banana(), (surface_mm - motion[:3, 3]) @ motion[:3, :3]))
    assert np.average(gaps_mm, weights=areas_mm2) == pytest.approx(made["surface_mean_mm"], rel=0.2)
    assert made["surface_mean_pct"] < 1 and np.linalg.det(motion) == pytest.approx(1)
    assert (made["mass_g"], made["mass_from"], made["warnings"]) == (70, "report.json", [])
    assert made == {**json.loads(Path(made["folder"], "clump.json").read_text()), "folder": made["folder"]}
    assert cv2.imread(str(Path(made["folder"], "clump.png"))).std() > 20


def test_no_sphere_lines_a_hollow_from_outside():
    bowl = trimesh.creation.revolve([(0, 0), (30, 0), (30, 20), (26, 20), (24, 6), (0, 4)], sections=32)
    points, faces = trimesh.sample.sample_surface(bowl, 2000, seed=0)
    assert fit_spheres(np.array(points), bowl.face_normals[faces], 20, 60).radii_mm.max() < 12  # the hollow's is 25


def test_the_molecules_masses_add_up_and_balance(made):
    _, coords, _, diameters, masses = re.split(r"\n[A-Z]\w+\n", Path(made["folder"], "clump.mol").read_text())
    coords, diameters, masses = (np.loadtxt(text.splitlines())[:, 1:] for text in (coords, diameters, masses))
    clump = read_csv(made["folder"])
    assert np.allclose(1000 * np.c_[coords, diameters], np.c_[clump.centres_mm, 2 * clump.radii_mm])
    assert masses.min() > 0 and masses.sum() == pytest.approx(0.07) and abs(masses.T @ coords / 0.07).max() < 1e-5


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("lmp"), reason="needs LAMMPS")
def test_lammps_drops_the_clump_and_it_comes_to_rest(made, tmp_path):
    bodies = "compute body all rigid/local bodies mass inertiax inertiay inertiaz\ndump d all local 1 body c_body[*]"
    (tmp_path / "in").write_text(f"{DROP.read_text()}\n{bodies}\nrun 0\n")
    shutil.copy(Path(made["folder"], "clump.mol"), tmp_path)
    log = subprocess.run(["lmp", "-in", "in"], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    rows = np.loadtxt(re.search(r"c_turning *\n(.*?)Loop", log, re.DOTALL)[1].splitlines())
    _, atoms, lowest_m, *energies_j = rows[-5:].T
    assert set(atoms) == {50} and np.all((lowest_m > -5e-4) & (lowest_m < 0))
    assert np.max(energies_j) < 1e-5 * rows[:, 3].max()
    mass_kg, *moments = map(float, (tmp_path / "body").read_text().splitlines()[-1].split())
    assert mass_kg == pytest.approx(0.07)
    assert 1e9 * np.sort(moments) == pytest.approx(made["principal_moments_g_mm2"], rel=1e-4)


def test_a_fused_result_is_clumped_by_its_mesh(run, tmp_path):
    result = write_result(tmp_path / "fused", apple(), model="fused", verdict="doubtful")
    ring = trimesh.creation.torus(30, 9)
    ring.export(result / "model.stl")
    status, text = run("clump", result, "--spheres", 30)
    made = json.loads(Path("clump-001/clump.json").read_text())
    assert status == 0 and "doubtful" in text and "1000 kg/m^3 is assumed" in text and "more --spheres" not in text
    assert made["mass_g"] == pytest.approx(ring.volume / 1000)
    assert made["principal_moments_mm5"] == pytest.approx(ring.principal_inertia_components, rel=0.002)


def test_too_few_spheres_are_said_to_be(tmp_path):
    trimesh.creation.box((10, 20, 90)).export(tmp_path / "bar.stl")
    made = turnscan.clump(tmp_path / "bar.stl", out=tmp_path / "out", spheres=1, density_kg_m3=900)
    assert read_csv(made["folder"]).radii_mm == pytest.approx(made["diameter_mm"] / 2, rel=1e-3)
    assert made["mass_g"] == pytest.approx(16.2) and sum("more --spheres" in each for each in made["warnings"]) == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["absent"], "no solid"),
        (["open.stl"], "not a closed mesh"),
        (["open.stl", "--spheres", 0], "from 1 to 1000"),
        (["open.stl", "--mass-g", -1], "positive"),
        (["open.stl", "--mass-g", 1, "--density-kg-m3", 900], "not both"),
    ],
)
def test_bad_input_is_refused(run, arguments, cause):
    ball = trimesh.creation.icosphere(2)
    trimesh.Trimesh(ball.vertices, ball.faces[1:]).export("open.stl")
    status, text = run("clump", *arguments)
    assert status == 2 and cause in text and not Path("clump-001").exists()
