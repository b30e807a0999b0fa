import cv2
import numpy as np
import pytest
import trimesh

from acquisition.recorded import read_scan
from acquisition.simulated import write_simulated_scan
from hardware.simulated.render import GAMMA, Renderer
from hardware.simulated.scene import FRUITS, Printout, Scene, simulated_rig
from hardware.simulated.shapes import lathe


@pytest.mark.parametrize("subject", [*FRUITS, "part"])
def test_a_body_is_a_closed_solid_that_rests_on_the_table(subject):
    body = Scene(subject, seed=3).body
    mesh = trimesh.Trimesh(body.vertices_mm, body.faces, process=False)
    assert mesh.is_volume
    assert body.volume_mm3 == pytest.approx(mesh.volume)
    assert body.vertices_mm[:, 2].min() == pytest.approx(0)


def test_the_seed_fixes_the_fruit_and_a_stand_only_lifts_it():
    volumes = [scene.body.volume_mm3 for scene in (Scene(seed=1), Scene(seed=1, stalk=True, stand_mm=9), Scene(seed=2))]
    assert volumes[0] == pytest.approx(volumes[1])
    assert volumes[0] != pytest.approx(volumes[2], rel=0.01)
    assert Scene(stand_mm=9).body.vertices_mm[:, 2].min() == pytest.approx(9)


def test_distances_from_a_ball_are_signed_and_true():
    latitude = np.linspace(-np.pi / 2, np.pi / 2, 150)
    ball = lathe(30 * np.column_stack([np.cos(latitude), np.sin(latitude)]))
    points = np.random.default_rng(0).normal(size=(500, 3))
    radii = np.linspace(28, 32, 500)
    points *= (radii / np.linalg.norm(points, axis=1))[:, None]
    assert ball.distance_mm(points) == pytest.approx(radii - 30, abs=0.02)


@pytest.mark.parametrize(("size", "roll_deg"), [((400, 300), 1), ((300, 400), 90)])
def test_the_outline_is_where_the_rig_projects_it(size, roll_deg):
    """Against a white sweep, the blue light that a plain fruit takes away is its area and has its centroid."""
    rig = simulated_rig(size=size, roll_deg=roll_deg, elevation_deg=5)
    scene = Scene("peach", background="white", contrast=0, gloss=0, stand_mm=30)
    outline = cv2.convexHull(rig.view(40).project(scene.body.vertices_mm).astype(np.float32))
    light = (Renderer(scene, rig).photograph(40)[..., 0].astype(np.float32) / 255) ** GAMMA
    centre, top = outline[:, 0].mean(axis=0), rig.view(0).project(np.array([3, -2, 120.0]))
    errors_px = []
    for here, there in zip(outline[:, 0], np.roll(outline[:, 0], 1, axis=0), strict=True):
        if (here - centre) @ (top - centre) > 0 and np.linalg.norm(here - there) < 3:
            outward = (here - centre) / np.linalg.norm(here - centre)
            across = (here + np.linspace(-3, 3, 61)[:, None] * outward).astype(np.float32)
            profile = cv2.remap(light, across[None, :, 0].copy(), across[None, :, 1].copy(), cv2.INTER_LINEAR)[0]
            errors_px.append(6 * (0.5 - np.mean((profile - profile[0]) / (profile[-1] - profile[0]))))
    assert len(errors_px) > 30
    assert abs(np.mean(errors_px)) < 0.06
    assert np.std(errors_px) < 0.1


@pytest.mark.parametrize("held", [False, True])
def test_a_printed_corner_is_where_the_rig_projects_it(held):
    rig = simulated_rig(size=(480, 360), elevation_deg=40)
    picture = np.kron(255 * (np.indices((4, 5)).sum(axis=0) % 2), np.ones((200, 200))).astype(np.uint8)
    sheet = Printout.in_hand(picture, 10, rig, seed=2) if held else Printout.lying(picture, 10, thickness_mm=1)
    corners_mm = np.array([(x, y, 0.0) for x in (-30, -10, 10, 30) for y in (-20, 0, 20)])
    expected = rig.view(0 if held else 70).project(sheet.pose.apply(corners_mm)).astype(np.float32)
    grey = Renderer(Scene("none", sheet=sheet), rig).photograph(70)[..., 1].copy()
    found = cv2.cornerSubPix(grey, expected.round().copy(), (6, 6), (-1, -1), (3, 50, 1e-3)).reshape(-1, 2)
    assert np.abs(found - expected).max() < 0.2
    assert np.abs((found - expected).mean(axis=0)).max() < 0.05


def test_a_written_scan_reads_back_as_simulated(tmp_path):
    scan = read_scan(write_simulated_scan(tmp_path / "scan", Scene(), simulated_rig(size=(160, 120)), views=3))
    assert scan.simulated
    assert scan.angles_deg.tolist() == [0, 5, 120, 125, 240, 245]
