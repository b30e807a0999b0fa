import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.adjust import adjust
from calibration.bundle import Observations
from calibration.camera import Pose, Rig, View
from calibration.errors import CalibrationError
from calibration.lens import Lens, changed_lens
from tests.calibration.scenes import PAIRS_DEG, ball, rig_at, sightings

RIG = rig_at()
TRUE_DEG = PAIRS_DEG + np.r_[0, np.random.default_rng(0).normal(0, 0.25, 23)]
VIEWS = [RIG.view(angle) for angle in TRUE_DEG]
POINTS, NORMALS = ball(800)
NUDGE = Pose(Rotation.from_rotvec([0.3, -0.2, 0.4], degrees=True).as_matrix(), np.zeros(3))


def worst_px(views, true_views):
    return max(np.abs(a.project(POINTS) - b.project(POINTS)).max() for a, b in zip(views, true_views, strict=True))


def test_exact_sightings_give_the_angles_the_axis_and_the_focal_length():
    start = Rig(changed_lens(RIG.camera, 40 * np.eye(9)[0]), NUDGE @ RIG.camera_from_table)
    fit = adjust(sightings(VIEWS, POINTS, NORMALS), start, PAIRS_DEG, lens=Lens.FOCAL)
    assert fit.angles_deg == pytest.approx(TRUE_DEG, abs=1e-4)
    assert fit.rig.camera.focal_px == pytest.approx(1200, abs=0.02)
    assert worst_px(fit.views, VIEWS) < 0.005
    assert fit.after_px.max() < 1e-3 < 0.3 < fit.before_px.min()


def test_outliers_do_not_pull_and_the_uncertainty_is_true():
    fit = adjust(sightings(VIEWS, POINTS, NORMALS, 0.1, 0.1), Rig(RIG.camera, NUDGE @ RIG.camera_from_table), PAIRS_DEG)
    errors = (fit.angles_deg - TRUE_DEG)[1:]
    assert np.abs(errors).max() < 0.04
    assert 0.3 < np.sqrt(np.mean((errors / fit.angle_sigmas_deg[1:]) ** 2)) < 2
    assert fit.noise_px == pytest.approx(0.1, rel=0.25)
    assert fit.inliers.mean() == pytest.approx(0.9, abs=0.02)


def test_the_gauge_and_whatever_is_held_stay_as_given():
    seen = sightings(VIEWS, POINTS, NORMALS, 0.1)
    fit = adjust(seen, RIG, PAIRS_DEG + 7)
    assert fit.angles_deg[0] == 7
    assert fit.rig.view(0).centre_mm == pytest.approx(RIG.view(0).centre_mm)
    held = adjust(seen, RIG, PAIRS_DEG, angle_sigma_deg=0, axis=False)
    assert worst_px(held.views, [RIG.view(angle) for angle in PAIRS_DEG]) < 1e-9


def test_a_lost_step_is_found():
    true_deg = PAIRS_DEG - 3.6 * (np.arange(24) >= 9)
    fit = adjust(sightings([RIG.view(angle) for angle in true_deg], POINTS, NORMALS, 0.1), RIG, PAIRS_DEG)
    assert (np.abs(fit.angles_deg - true_deg) <= 4 * fit.angle_sigmas_deg).all()
    assert fit.angle_sigmas_deg.max() < 0.03


def test_a_knocked_camera_shows_in_the_residuals_and_loose_views_mend_it():
    knocked = VIEWS[:20] + [View(view.camera, NUDGE @ view.camera_from_object) for view in VIEWS[20:]]
    seen = sightings(knocked, POINTS, NORMALS, 0.05)
    assert adjust(seen, RIG, PAIRS_DEG).after_px[20:].min() > 0.3
    fit = adjust(seen, RIG, PAIRS_DEG, loose_views=range(20, 24))
    assert fit.after_px.max() < 0.07
    assert worst_px(fit.views, knocked) < 0.25 < 5 < worst_px(VIEWS, knocked)


def test_a_view_that_sees_nothing_keeps_its_prior():
    seen = sightings(VIEWS, POINTS, NORMALS, 0.1)
    fit = adjust(seen[seen.view != 5], RIG, PAIRS_DEG)
    assert np.isnan(fit.after_px[5])
    assert fit.angle_sigmas_deg[5] >= 0.5 > 20 * fit.angle_sigmas_deg[6]


def test_no_observations_is_an_error():
    with pytest.raises(CalibrationError):
        adjust(Observations(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 2))), RIG, PAIRS_DEG)
