from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.bundle.adjust import Correspondences, Priors, adjust
from calibration.bundle.model_choice import adjust_simplest
from calibration.errors import CalibrationError
from calibration.geometry.camera import Pose, Rig, View
from calibration.geometry.lens import Lens, changed_lens
from calibration.geometry.motion import Motion
from tests.calibration.scenes import PAIRS_DEG, ball, outlines, potato, rig_at, sightings

RIG = rig_at()
TRUE_DEG = PAIRS_DEG + np.r_[0, np.random.default_rng(0).normal(0, 0.25, 23)]
VIEWS = [RIG.view(angle) for angle in TRUE_DEG]
POINTS, NORMALS = ball(800)
NUDGE = Pose(Rotation.from_rotvec([0.3, -0.2, 0.4], degrees=True).as_matrix(), np.zeros(3))
NUDGED = Rig(RIG.camera, NUDGE @ RIG.camera_from_table)


def adjusted(ties, rig=RIG, angles_deg=PAIRS_DEG, **priors):
    return adjust(
        Correspondences(ties), Motion.of_rig(rig, angles_deg), Priors(angles_deg, **{"angle_sigma_deg": 0.5} | priors)
    )


def worst_px(views, true_views):
    return max(np.abs(a.project(POINTS) - b.project(POINTS)).max() for a, b in zip(views, true_views, strict=True))


def test_exact_sightings_give_the_angles_the_axis_and_the_focal_length():
    start = replace(NUDGED, camera=changed_lens(RIG.camera, 40 * np.eye(9)[0]))
    fit = adjusted(sightings(VIEWS, POINTS, NORMALS), start, lens=Lens.FOCAL)
    assert fit.motion.angles_deg == pytest.approx(TRUE_DEG, abs=1e-4)
    assert fit.motion.camera.focal_px == pytest.approx(1200, abs=0.02)
    assert worst_px(fit.motion.views, VIEWS) < 0.005 and fit.ties.errors_px.max() < 1e-3


def test_outliers_do_not_pull_and_the_uncertainty_is_true():
    fit = adjusted(sightings(VIEWS, POINTS, NORMALS, 0.1, 0.1), NUDGED)
    errors = (fit.motion.angles_deg - TRUE_DEG)[1:]
    assert np.abs(errors).max() < 0.04
    assert 0.3 < np.sqrt(np.mean((errors / fit.uncertainty.angles_deg[1:]) ** 2)) < 2
    assert fit.ties.noise_px == pytest.approx(0.1, rel=0.25)
    assert fit.ties.inliers.mean() == pytest.approx(0.9, abs=0.02)


def test_the_gauge_and_whatever_is_held_stay_as_given():
    seen = sightings(VIEWS, POINTS, NORMALS, 0.1)
    motion = adjusted(seen, angles_deg=PAIRS_DEG + 7).motion
    assert motion.angles_deg[0] == 7
    assert motion.rig.view(0).centre_mm == pytest.approx(RIG.view(0).centre_mm)
    held = adjusted(seen, angle_sigma_deg=0).motion
    assert np.array_equal(held.angles_deg, PAIRS_DEG) and np.array_equal(held.camera.matrix, RIG.camera.matrix)


def test_a_lost_step_is_found():
    true_deg = PAIRS_DEG - 3.6 * (np.arange(24) >= 9)
    fit = adjusted(sightings([RIG.view(angle) for angle in true_deg], POINTS, NORMALS, 0.1))
    assert (np.abs(fit.motion.angles_deg - true_deg) <= 4 * fit.uncertainty.angles_deg).all()
    assert fit.uncertainty.angles_deg.max() < 0.03


def test_a_knocked_camera_shows_in_the_residuals_and_a_wobble_mends_it():
    knocked = VIEWS[:20] + [View(view.camera, NUDGE @ view.camera_from_object) for view in VIEWS[20:]]
    seen = sightings(knocked, POINTS, NORMALS, 0.05)
    assert seen.median_by_view(adjusted(seen).ties.errors_px, 24)[20:].min() > 0.3
    fit = adjusted(seen, wobble_sigma=0.3 * (np.arange(24) >= 20))
    assert seen.median_by_view(fit.ties.errors_px, 24).max() < 0.07
    assert worst_px(fit.motion.views, knocked) < 0.25 < 5 < worst_px(VIEWS, knocked)


def test_a_view_that_sees_nothing_keeps_its_prior():
    seen = sightings(VIEWS, POINTS, NORMALS, 0.1)
    sigmas_deg = adjusted(seen[seen.view != 5]).uncertainty.angles_deg
    assert sigmas_deg[5] == pytest.approx(0.5) and sigmas_deg[6] < 0.025


def test_no_observations_is_an_error():
    with pytest.raises(CalibrationError):
        adjust(Correspondences(), Motion.of_rig(RIG, PAIRS_DEG), Priors(PAIRS_DEG, 0.5))


def test_outlines_alone_fix_an_irregular_object_and_say_that_they_do_not_fix_a_ball():
    def fitted(points_mm):
        evidence = Correspondences(contours=outlines([RIG.view(angle) for angle in PAIRS_DEG], points_mm))
        return adjust(evidence, Motion.of_rig(NUDGED, PAIRS_DEG), Priors(PAIRS_DEG, 0.0))

    irregular, round_and_centred = fitted(potato()), fitted(ball(30_000)[0] - [6, -4, 0])
    assert irregular.motion.rig.camera_from_table.rotation == pytest.approx(RIG.camera_from_table.rotation, abs=5e-4)
    assert round_and_centred.uncertainty.elevation_deg > 5 * irregular.uncertainty.elevation_deg


@pytest.mark.parametrize(("uneven_deg", "wobble"), [(0, 0), (2, 0), (0, 0.002)])
def test_only_the_freedoms_that_the_photographs_ask_for_are_kept(uneven_deg, wobble):
    random, even_deg = np.random.default_rng(2), np.arange(18) * 20.0
    true = Motion.of_rig(RIG, even_deg + uneven_deg * np.r_[0, random.normal(size=17)])
    true = replace(true, wobble=wobble * random.normal(size=(18, 6)) * [1, 1, 0, 100, 100, 100])
    evidence = Correspondences(sightings(true.views, POINTS, NORMALS, 0.1))
    fit = adjust_simplest(evidence, Motion.of_rig(RIG, even_deg), Priors(even_deg, 10.0))
    assert (fit.priors.angle_sigma_deg > 1) == bool(uneven_deg) and fit.motion.wobble.any() == bool(wobble)
    assert fit.ties.noise_px < 0.12


def test_another_frame_changes_no_picture():
    motion = replace(Motion.of_rig(RIG, PAIRS_DEG), wobble=np.random.default_rng(0).normal(0, 0.01, (24, 6)))
    moved_mm = (POINTS - [0, 0, 17]) * [-1, 1, -1]
    for old, new in zip(motion.views, motion.reframed(height_mm=17, upside_down=True).views, strict=True):
        assert new.project(moved_mm) == pytest.approx(old.project(POINTS))
