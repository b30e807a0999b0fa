import numpy as np

from calibration.geometry.camera import Z_UP, Pose, View
from hardware.simulated.scene import simulated_rig
from matching.stereo.normal_images import normal_pair
from matching.views.pairs import stereo_pairs

RIG = simulated_rig(size=(400, 300))
PAIRED_DEG = np.ravel(np.arange(0, 360, 30)[:, None] + [0, 5.0])


def nearer(view, by_mm):
    return View(view.camera, Pose(np.eye(3), np.array([0, 0, -by_mm])) @ view.camera_from_object)


def test_pairs_are_found_by_their_baselines_in_any_order():
    shuffled_deg = np.random.default_rng(0).permutation(PAIRED_DEG)
    pairs = np.array(stereo_pairs([RIG.view(angle) for angle in shuffled_deg], Z_UP))
    assert len(pairs) == 12 and np.all(np.diff(shuffled_deg[pairs]) == 5)


def test_an_even_ring_gives_neighbours_all_round():
    assert stereo_pairs([RIG.view(angle) for angle in range(0, 360, 30)], Z_UP) == [
        (at, (at + 1) % 12) for at in range(12)
    ]


def test_a_step_towards_the_object_is_no_pair():
    views = [RIG.view(angle) for angle in range(0, 360, 20)] + [nearer(RIG.view(4), 120)]
    assert not {(0, 18), (18, 0)} & set(stereo_pairs(views, Z_UP))


def test_a_pair_that_looks_along_its_baseline_has_normal_images_of_bounded_size():
    points_mm = np.random.default_rng(0).uniform(-30, 30, (200, 3)) + np.array([0, 0, 48])
    camera = normal_pair(RIG.view(0), nearer(RIG.view(0.01), 50), points_mm).left.camera
    assert max(camera.width, camera.height) <= 1200
