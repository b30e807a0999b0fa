from dataclasses import replace

import numpy as np
import pytest

from calibration.bundle.adjust import Correspondences, Priors, adjust
from calibration.errors import CalibrationError
from calibration.geometry.camera import Pose
from calibration.geometry.lens import Lens, centred_camera
from calibration.geometry.motion import Motion
from calibration.geometry.table import is_upside_down, supporting_plane, table_height_mm
from calibration.geometry.tangents import Contours, frontier_points, view_pairs
from calibration.initial.joining import join_rings
from calibration.initial.self_calibration import self_calibrate
from calibration.initial.steps import measure_steps
from tests.calibration.scenes import CAMERA, ball, matches, outlines, potato, rig_at

EVEN_DEG = np.arange(0, 360, 15.0)
BY_HAND_DEG = EVEN_DEG + np.r_[0, np.random.default_rng(0).uniform(-4, 4, 23)]
PINHOLE, EXPECTED = centred_camera(800, 600, 1200), centred_camera(800, 600, 900)
PRIORS = Priors(EVEN_DEG, 10.0, Lens.PLAIN, 900, 0.7)
BALL, SKIN = ball(30_000)[0], ball(200)
TABLE = np.c_[np.random.default_rng(0).uniform(-70, 70, (200, 2)), np.zeros(200)]


def seen(rig, angles_deg):
    return Motion.of_rig(rig, angles_deg).views


def calibrated(steps, contours, camera=EXPECTED, priors=PRIORS):
    guesses_deg = [EVEN_DEG] + ([] if steps.angles_deg is None else [steps.angles_deg])
    motion = self_calibrate(steps, contours, guesses_deg, camera, priors)
    return motion.reframed(upside_down=is_upside_down(motion))


def axis(motion_or_rig):
    return getattr(motion_or_rig, "rig", motion_or_rig).camera_from_table.rotation[:, 2]


@pytest.mark.parametrize(("elevation", "roll", "sense"), [(10, 93, -1), (50, 178, 1), (20, -45, 1), (0, 3, -1)])
def test_a_ball_turned_by_hand_before_any_camera(elevation, roll, sense):
    rig = rig_at(elevation, roll, PINHOLE)
    views = seen(rig, sense * BY_HAND_DEG)
    contours = outlines(views, BALL)
    motion = calibrated(measure_steps(matches(views, *SKIN), contours, 24), contours)
    assert motion.angles_deg == pytest.approx(sense * BY_HAND_DEG, abs=0.3 if elevation > 15 else 1.5)
    assert motion.camera.focal_px == pytest.approx(1200, rel=0.03)
    assert axis(motion) == pytest.approx(axis(rig), abs=0.01)


def test_a_plain_object_gives_its_poses_by_its_outlines():
    rig = rig_at(22, 70, PINHOLE)
    views = seen(rig, -EVEN_DEG)
    contours = outlines(views, potato())
    motion = calibrated(measure_steps(matches(views, *ball(0)), contours, 24), contours)
    assert motion.angles_deg == pytest.approx(-EVEN_DEG, abs=0.1) and axis(motion) == pytest.approx(
        axis(rig), abs=0.005
    )


def test_the_table_top_gives_the_steps_and_a_known_lens_is_held():
    rig = rig_at(40)
    on_table = matches(seen(rig, BY_HAND_DEG), TABLE, np.tile([0, 0, 1.0], (200, 1)), on_object=False)
    contours = outlines(seen(rig, BY_HAND_DEG), BALL)
    steps = measure_steps(on_table, contours, 24)
    assert steps.by_table[:-1] == pytest.approx(np.diff(BY_HAND_DEG), abs=0.3)
    motion = calibrated(steps, contours, CAMERA, replace(PRIORS, lens=Lens.HELD))
    assert np.array_equal(motion.camera.matrix, CAMERA.matrix) and axis(motion) == pytest.approx(axis(rig), abs=1e-3)


def test_half_a_turn_is_not_stretched_to_a_whole_one():
    views = seen(rig_at(camera=PINHOLE), EVEN_DEG / 2)
    contours = outlines(views, BALL)
    motion = calibrated(measure_steps(matches(views, *SKIN), contours, 24), contours)
    assert motion.angles_deg == pytest.approx(EVEN_DEG / 2, abs=3)


def test_nothing_to_follow_is_an_error():
    views = seen(rig_at(), EVEN_DEG)
    unsure = replace(outlines(views, BALL), sure=np.zeros_like(outlines(views, BALL).sure))
    with pytest.raises(CalibrationError, match="too few"):
        calibrated(measure_steps(matches(views, *ball(0)), unsure, 24), unsure)


def test_rings_are_joined_whatever_their_sense_start_and_scale():
    low, high = Motion.of_rig(rig_at(10), EVEN_DEG), Motion.of_rig(rig_at(45), 100 - EVEN_DEG)
    contours = [outlines(ring.views, potato()) for ring in (low, high)]
    pose = high.rig.camera_from_table
    alone = replace(high, camera_from_table=(Pose(pose.rotation, 1.3 * pose.translation_mm),), angles_deg=-EVEN_DEG)
    rings = [low.reframed(height_mm=47), alone.reframed(height_mm=58, upside_down=True)]
    joined, both = join_rings(rings, contours), Contours.joined(contours)
    views = adjust(Correspondences(contours=both), joined, Priors(joined.angles_deg, 0.0)).motion.views
    assert np.median(frontier_points(both, views, view_pairs(48, 300)).errors_px(views)) < 0.05
    assert views[30].centre_mm + np.array([0, 0, 47]) == pytest.approx(high.views[6].centre_mm, abs=3)


def test_a_table_is_found_in_any_frame_and_a_ball_is_none():
    frame, centres = rig_at(33, 71).camera_from_table, np.array([view.centre_mm for view in seen(rig_at(), EVEN_DEG)])
    plane = supporting_plane(frame.apply(np.r_[TABLE, ball(300)[0]]), frame.apply(centres))
    assert plane.heights(frame.apply(np.array([[0, 0, 0], [50, 9, 20.0]]))) == pytest.approx([0, 20], abs=0.2)
    assert supporting_plane(ball(900)[0], centres) is None and table_height_mm(ball(900)[0]) is None
