import numpy as np
import pytest

from calibration.bundle import Observations
from calibration.errors import CalibrationError
from calibration.self_calibration import self_calibrate
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Scene, simulated_rig
from matching.errors import NoObjectError
from matching.tracks import track_windows
from tests.calibration.scenes import CAMERA, ball, rig_at, sightings

STEPS_DEG = np.arange(0, 360, 15.0)


def elevation_deg(rig):
    _, y, z = rig.view(0).centre_mm
    return np.degrees(np.arctan2(z, -y))


@pytest.mark.parametrize(
    ("elevation", "roll", "sense"), [(28, 2, 1), (10, 93, -1), (50, 178, 1), (20, -85, 1), (0, 3, -1)]
)
def test_any_camera_and_either_sense_with_no_table_in_sight(elevation, roll, sense):
    rig = rig_at(elevation, roll)
    tracks = sightings([rig.view(sense * angle) for angle in STEPS_DEG], *ball(400), 0.1, 0.02)
    fit = self_calibrate(tracks, STEPS_DEG, size=(800, 600))
    assert fit.angles_deg == pytest.approx(sense * STEPS_DEG, abs=0.1)
    assert fit.rig.camera.focal_px == pytest.approx(1200, rel=0.03)
    assert fit.rig.camera_from_table.rotation == pytest.approx(rig.camera_from_table.rotation, abs=0.015)
    assert not fit.table_found


def test_a_wrong_step_is_mended_and_named():
    tracks = sightings([rig_at().view(angle) for angle in STEPS_DEG], *ball(300), 0.1)
    fit = self_calibrate(tracks, 0.9 * STEPS_DEG, size=(800, 600))
    assert fit.angles_deg == pytest.approx(STEPS_DEG, abs=0.2)
    assert "from the given ones" in fit.notes[0]


def test_a_known_lens_is_held():
    tracks = sightings([rig_at().view(angle) for angle in STEPS_DEG], *ball(300), 0.1)
    fit = self_calibrate(tracks, STEPS_DEG, size=(800, 600), camera=CAMERA)
    assert np.array_equal(fit.rig.camera.matrix, CAMERA.matrix)
    assert fit.rig.camera_from_table.rotation == pytest.approx(rig_at().camera_from_table.rotation, abs=1e-3)


def test_photographs_in_a_cluttered_room_give_the_table_top():
    rig, angles_deg = simulated_rig(size=(480, 360)), np.array([0, 6, 120, 126, 240, 246.0])
    renderer = Renderer(Scene("apple", background="clutter"), rig)
    images = [renderer.photograph(-angle, shot=shot) for shot, angle in enumerate(angles_deg)]
    fit = self_calibrate(track_windows(images, angles_deg), angles_deg, size=(480, 360))
    assert fit.table_found
    assert fit.angles_deg == pytest.approx(-angles_deg, abs=0.3)
    assert elevation_deg(fit.rig) == pytest.approx(elevation_deg(rig), abs=1)
    with pytest.raises(NoObjectError):
        track_windows(images[:1] * 6, angles_deg)


def test_tracks_that_follow_no_axis_are_refused():
    rng = np.random.default_rng(0)
    pixels = rng.uniform(100, 500, (300, 1, 2)) + rng.normal(0, 15, (300, 2, 2))
    tracks = Observations(np.arange(600) // 2, np.arange(600) % 6, pixels.reshape(-1, 2))
    with pytest.raises(CalibrationError, match="do not fit"):
        self_calibrate(tracks, STEPS_DEG[:6], size=(800, 600))
