import numpy as np
import pytest

from acquisition.errors import InputError
from calibration.geometry.axis import widest_gap_deg
from calibration.geometry.camera import Z_UP, Pose, View
from hardware.simulated.scene import simulated_rig
from matching.stereo.normal_images import normal_pair
from matching.views.pairs import level_views, stereo_pairs
from turnscan.reconstruction.choice import enough_pairs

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


def test_angles_alone_give_the_pairs_of_a_rig():
    assert enough_pairs(level_views(PAIRED_DEG), Z_UP) == [(first, first + 1) for first in range(0, 24, 2)]


def test_an_even_set_gives_neighbours_all_round():
    angles = np.arange(0, 370, 10.0)  # the last repeats the first
    pairs = np.array(enough_pairs(level_views(angles), Z_UP))
    assert np.all(np.diff(angles[pairs]) % 360 == 10) and widest_gap_deg(angles[pairs[:, 0]]) <= 30


def test_fewer_pairs_are_spread_evenly():
    assert widest_gap_deg(PAIRED_DEG[np.array(enough_pairs(level_views(PAIRED_DEG), Z_UP, 6))[:, 0]]) == 60


@pytest.mark.parametrize(("angles", "wanted"), [(PAIRED_DEG[:6], None), (range(0, 360, 45), None), (PAIRED_DEG, 2)])
def test_too_few_views_are_refused(angles, wanted):
    with pytest.raises(InputError, match="Too few views"):
        enough_pairs(level_views(angles), Z_UP, wanted)
