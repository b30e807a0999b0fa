import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation

from benchmarks.parts import parts
from benchmarks.regions import NOISES, RADII, THESIS, thesis_curvatures
from hardware.simulated.shapes import fruit
from modelling.regions.boundaries import boundaries
from modelling.regions.clouds import triangulate
from modelling.regions.curvature import estimate_curvature
from modelling.regions.mesh import LinkedMesh
from modelling.regions.planes import expand_plane
from modelling.regions.segmentation import segment


def turned_part():
    """A plane, a cylinder of radius 20, a cone of 26.57 degrees, and a ball of radius 12."""
    latitudes = np.linspace(-np.arccos(10 / 12), np.pi / 2, 24)
    ball = 12 * np.c_[np.cos(latitudes), np.sin(latitudes) - np.sin(latitudes[0])] + [0, 32]
    corners = np.array([(0, 0), (20, 0), (20, 12), (10, 32)])
    profile = np.r_[*np.linspace(corners[:-1], corners[1:], 10, endpoint=False, axis=1), ball.round(12)]
    return trimesh.creation.revolve(profile, sections=64)


def posed(body, noise_mm=0.0):
    noise = np.random.default_rng(0).normal(0, noise_mm, body.vertices.shape)
    return LinkedMesh(
        Rotation.from_rotvec([0.3, 0.8, -0.5]).apply(np.array(body.vertices)) + noise + 500, np.array(body.faces)
    )


def kinds(found):
    return Counter(surface.kind for surface in found.surfaces)


@pytest.mark.parametrize("shape", ["sphere", "cylinder"])
def test_curvature_is_as_near_the_truth_as_in_the_thesis(shape):
    for name, noise in NOISES.items():
        true = np.array([(-1 / radius, -(shape == "sphere") / radius) for radius in RADII])
        extremes, fitted = np.swapaxes([thesis_curvatures(shape, radius, noise) for radius in RADII], 0, 1)
        theirs = np.abs(THESIS[name, shape] - true).max() + 0.005  # it prints two decimals
        assert np.abs(fitted - true).max() <= theirs
        assert name == "C" or np.abs(extremes - true).max() <= theirs


@pytest.mark.parametrize("radius", [0.01, 100])
def test_the_sign_of_curvature_does_not_depend_on_scale(radius):
    ball = trimesh.creation.icosphere(3, radius)
    for faces, sign in ((ball.faces, -1), (ball.faces[:, ::-1], 1)):
        assert np.allclose(estimate_curvature(LinkedMesh(ball.vertices, faces)).principal * radius, sign, rtol=0.2)


def test_expanded_triangles_cross_a_noisy_plane_from_a_tilted_seed():
    x, y = np.mgrid[:40, :40].reshape(2, -1)
    corner = np.arange(1600).reshape(40, 40)[:-1, :-1].reshape(-1, 1)
    z = np.random.default_rng(0).normal(0, 0.01, 1600) + np.maximum(x - 30, 0) / 4
    mesh = LinkedMesh(np.c_[x, y, z], (corner + np.array([0, 40, 41, 0, 41, 1])).reshape(-1, 3))
    faces = expand_plane(mesh, mesh.neighbours, np.ones(len(mesh.faces), bool), 1200, 0.06)
    assert x[mesh.faces[faces]].max() == 30 and len(faces) > 0.9 * 30 * 39 * 2


@pytest.mark.parametrize("noise_mm", [0, 0.05])
def test_a_turned_part_gets_its_faces_radii_and_borders(noise_mm):
    mesh = posed(turned_part(), noise_mm)
    found = segment(mesh)
    assert kinds(found) == {"plane": 1, "cylinder": 1, "cone": 1, "sphere": 1} and found.tiled_share < 0.1
    assert found.noise_mm == pytest.approx(noise_mm, rel=0.25)
    sizes = {surface.kind: surface.dimensions() for surface in found.surfaces}
    assert (sizes["cylinder"]["radius_mm"], sizes["sphere"]["radius_mm"]) == pytest.approx((20, 12), rel=0.005)
    assert sizes["cone"]["half_angle_deg"] == pytest.approx(26.565, abs=0.1)
    if not noise_mm:
        chains = [chain for region in boundaries(mesh, found.labels, 4) for chain in region]
        assert [(len(chain), chain[0] - chain[-1]) for chain in chains] == [(65, 0)] * 6


@pytest.mark.parametrize("noise_mm", [0, 0.02])
def test_a_torus_is_one_region(noise_mm):
    (torus,) = segment(posed(trimesh.creation.torus(20, 6, 64, 32), noise_mm)).surfaces
    assert torus.kind == "torus" and torus.sizes == pytest.approx([20, 6], rel=0.005)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (trimesh.creation.box(), {"plane": 6}),
        (trimesh.creation.cylinder(5, 20), {"plane": 2, "cylinder": 1}),
        (trimesh.creation.cylinder(5, 20, sections=6), {"plane": 8}),
        (trimesh.creation.capsule(20, 5), {"sphere": 2, "cylinder": 1}),
    ],
)
def test_the_long_triangles_of_cad_exports_and_tangent_borders(body, expected):
    found = segment(posed(body))
    assert kinds(found) == expected and found.labels.min() == 0


def test_triangles_that_cut_across_edges_make_no_regions():
    bar = parts(0)["cross-drilled bar"].turned(Rotation.from_rotvec([0.5, 0.2, 0])).mesh(1.2)
    assert kinds(segment(LinkedMesh(np.array(bar.vertices), np.array(bar.faces)))) == {"plane": 2, "cylinder": 2}


def test_fillets_one_triangle_wide_are_told_from_the_planes_beside_them():
    arc = np.exp(1j * np.linspace(0, np.pi / 2, 6))
    outline = np.concatenate(
        [middle + 4 * arc * 1j**k for k, middle in enumerate([20 + 9j, -20 + 9j, -20 - 9j, 20 - 9j])]
    )
    plate = trimesh.convex.convex_hull([(at.real, at.imag, z) for at in outline for z in (0, 15)])
    assert kinds(segment(posed(plate))) == {"plane": 6, "cylinder": 4}


def test_a_cloud_is_triangulated_outwards_and_nearly_whole():
    points = np.random.default_rng(0).normal(size=(4000, 3))
    mesh = triangulate(points / np.linalg.norm(points, axis=1, keepdims=True))
    assert np.sum(mesh.face_areas * mesh.vertices_mm[mesh.faces[:, 0]]) == pytest.approx(4 * np.pi, rel=0.03)


def test_the_command_on_a_cloud_of_a_part(run):
    points = trimesh.sample.sample_surface(turned_part().subdivide(), 12_000, seed=0)[0]
    np.savetxt("part.xyz", points + np.random.default_rng(0).normal(0, 0.03, points.shape))
    assert run("model", "part.xyz", "--method", "regions", "--out", "out")[0] == 0
    report = json.loads(Path("out/report.json").read_text())
    assert sorted(face["type"] for face in report["surfaces"]) == ["cone", "cylinder", "plane", "sphere"]
    assert 11_800 < sum(face["points"] for face in report["surfaces"]) <= 12_000 and not report["warnings"]
    assert all(region["curves_mm"] for region in json.loads(Path("out/boundaries.json").read_text())["regions"])


def test_a_fruit_stays_free_form(run):
    pear = fruit("pear", np.random.default_rng(0))
    np.savetxt(
        "pear.xyz", trimesh.sample.sample_surface(trimesh.Trimesh(pear.vertices_mm, pear.faces), 6000, seed=0)[0]
    )
    status, printed = run("model", "pear.xyz", "--method", "regions", "--out", "out")
    assert status == 0 and "--method skin" in printed
    assert json.loads(Path("out/report.json").read_text())["fitted_share"] < 0.2


def test_cylinders_that_merely_tile_a_wave_are_recognised():
    x, y = np.mgrid[:50, :10].reshape(2, -1) * 0.6
    corner = np.arange(500).reshape(50, 10)[:-1, :-1].reshape(-1, 1)
    mesh = LinkedMesh(np.c_[x, y, 4 * np.sin(x / 4)], (corner + np.array([0, 10, 11, 0, 11, 1])).reshape(-1, 3))
    found = segment(mesh)
    assert kinds(found)["cylinder"] >= 4 and np.mean(found.labels >= 0) > 0.7 and found.tiled_share > 0.3
