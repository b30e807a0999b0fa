import numpy as np
import pytest
from scipy.spatial import KDTree

from modelling.errors import FitError
from modelling.layers.conics import fit_conic
from modelling.layers.loop import close_loop
from modelling.layers.segments import split_layer
from modelling.layers.slicing import slice_parallel


def arc(centre, radii, start_deg, end_deg, count):
    angles = np.radians(np.linspace(start_deg, end_deg, count, endpoint=False))
    return centre + np.column_stack([np.cos(angles), np.sin(angles)]) * radii


def lobed(angles, depth):
    return (1 + depth * np.cos(3 * angles))[:, None] * np.column_stack([32 * np.cos(angles), 25 * np.sin(angles)]) + 50


def test_a_short_arc_far_from_the_origin_gives_its_centre():
    assert fit_conic(arc([900, -700], 20, 0, 5, 50), "circle").centre_mm == pytest.approx([900, -700], abs=1e-5)


def test_shuffled_loops_split_at_corners_and_common_tangents():
    random = np.random.default_rng(0)
    slot = [
        np.linspace([0, -10], [40, -10], 80, endpoint=False),
        arc([40, 0], 10, -90, 90, 63),
        np.linspace([40, 10], [0, 10], 80, endpoint=False),
        np.linspace([0, 10], [0, -10], 40, endpoint=False),
    ]
    points = np.concatenate([*slot, arc([20, 0], [8, 4], 0, 360, 75)])
    segments = split_layer(random.permutation(points + random.normal(0, 0.02, points.shape)), 0.02)
    found = sorted((segment.conic.kind, len(segment.indices)) for segment in segments)
    assert [kind for kind, _ in found] == ["circle", "ellipse", "line", "line", "line"]
    assert [count for _, count in found] == pytest.approx([63, 75, 40, 80, 80], abs=4)


@pytest.mark.parametrize(("count", "depth", "bridge_mm"), [(200, 0, 0.2), (2000, 0.03, 0.4), (1000, 0.15, 3)])
def test_a_loop_bridges_its_gap_and_exposes_outliers(count, depth, bridge_mm):
    random = np.random.default_rng(2)
    points = lobed(random.uniform(np.radians(70), np.radians(390), count), depth) + random.normal(0, 0.05, (count, 2))
    wild = count // 10
    points[:wild] = lobed(random.uniform(0, 2 * np.pi, wild), depth) + random.normal(0, 3, (wild, 2))
    loop = close_loop(points)
    truth = KDTree(lobed(np.linspace(0, 2 * np.pi, 20_000), depth))
    errors = truth.query(loop.curve_mm)[0]
    assert errors[~loop.bridged].mean() < 0.06
    assert errors[loop.bridged].max() < bridge_mm
    assert loop.inliers[wild:].mean() > 0.97
    samples = np.rint(loop.parameters * 360).astype(int) % 360
    assert truth.query(points[loop.inliers & ~loop.bridged[samples]])[0].max() < 0.5
    assert np.hypot(*(loop.curve_mm[samples] - points)[loop.inliers].T).max() < 1


@pytest.mark.parametrize("points", [np.zeros((5, 2)), np.ones((50, 2))])
def test_what_is_no_loop_is_refused(points):
    with pytest.raises(FitError):
        close_loop(points)


def test_normals_slide_points_into_their_layer():
    normals = np.random.default_rng(0).normal(size=(20_000, 3))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    (layer,) = slice_parallel(20 * normals, np.array([0, 0, 1.0]), np.array([12.0]), thickness_mm=1, normals=normals)
    assert np.hypot(*layer.points_mm.T) == pytest.approx(16, abs=0.02)
