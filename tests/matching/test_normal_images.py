import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from calibration.geometry.camera import Camera, Pose, Rig
from hardware.simulated.scene import simulated_rig
from matching.stereo.normal_images import homography, normal_pair
from matching.views.photo import Photo

FOCAL, DISTANCE, PHI = 900.0, 400.0, np.radians(6)
POINTS = np.random.default_rng(0).uniform(-40, 40, (50, 3))


def paper_pair():
    """A level camera that is aimed at the axis. Its pixels are counted from the image's centre."""
    level = Pose(np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]), np.array([0, 0, DISTANCE]))
    rig = Rig(Camera(0, 0, np.diag([FOCAL, FOCAL, 1])), level)
    views = rig.view(np.degrees(PHI)), rig.view(0)
    return views, normal_pair(*views, POINTS)


def centred(view, pixels):
    return pixels - view.camera.matrix[:2, 2]


def test_normal_images_reduce_to_equations_4_to_7():
    views, pair = paper_pair()
    cos = np.cos(PHI / 2)
    # The paper names its cameras as seen from the object, so its equations 4 and 5 are our right image's.
    for view, normal, sin in ((views[1], pair.right, np.sin(PHI / 2)), (views[0], pair.left, -np.sin(PHI / 2))):
        x, y = view.project(POINTS).T
        expected = np.c_[x * cos - FOCAL * sin, y] * (FOCAL / (FOCAL * cos + x * sin))[:, None]
        mapped = np.c_[x, y, np.ones(len(x))] @ homography(view, normal).T
        assert centred(normal, mapped[:, :2] / mapped[:, 2:]) == pytest.approx(expected, abs=1e-8)


def test_depth_reduces_to_equations_1_to_3():
    _, pair = paper_pair()
    left, right = pair.left.project(POINTS), pair.right.project(POINTS)
    (x_left, y_left), x_right = centred(pair.left, left).T, centred(pair.right, right)[:, 0]
    expected = 2 * DISTANCE * np.sin(PHI / 2) * np.c_[x_left, y_left, np.full(50, FOCAL)] / (x_left - x_right)[:, None]
    assert pair.left.camera_from_object.apply(POINTS) == pytest.approx(expected)
    assert pair.depth_mm(left[:, 0] - right[:, 0]) == pytest.approx(expected[:, 2])


@pytest.mark.parametrize("seed", range(25))
def test_any_pose_gives_shared_rows_and_true_points(seed):
    random = np.random.default_rng(seed)
    rig = simulated_rig(elevation_deg=random.uniform(-20, 70), roll_deg=random.uniform(-180, 180))
    askew = Pose(Rotation.from_rotvec(random.normal(0, 0.1, 3)).as_matrix(), random.normal(0, 10, 3))
    rig, first = Rig(rig.camera, askew @ rig.camera_from_table), random.uniform(0, 360)
    pair = normal_pair(rig.view(first), rig.view(first + random.choice([-1, 1]) * random.uniform(2, 30)), POINTS)
    left, right = pair.left.project(POINTS), pair.right.project(POINTS)
    assert left[:, 1] == pytest.approx(right[:, 1], abs=1e-7)
    for pixels in (left, right):
        assert np.all((pixels > 0) & (pixels < [pair.left.camera.width, pair.left.camera.height]))
    found = pair.left.centre_mm + pair.left.rays(left) * pair.depth_mm(left[:, 0] - right[:, 0])[:, None]
    assert found == pytest.approx(POINTS, abs=1e-6)


@pytest.mark.parametrize("scale", [1, 0.5, 0.37])
def test_a_window_shows_a_spot_where_its_camera_says(scale):
    view, point = simulated_rig().view(20), np.array([55.0, 10, 90])
    x, y = view.project(point)
    rows, columns = np.indices((768, 1024))
    spot = (250 * np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 60)).astype(np.uint8)
    window = Photo("spot", np.dstack([spot] * 3), view).window(np.array([x, y]) - 70.3, np.array([150, 130]), scale)
    centre = np.tensordot(np.indices(window.grey.shape)[::-1], window.grey) / window.grey.sum()
    assert centre == pytest.approx(window.view.project(point), abs=0.04)
