import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from modelling.primitives.fitting import fit, report_entry, rms_mm, robust_refit
from modelling.primitives.shapes import Cone, Cylinder, Plane, Sphere, Torus

KINDS = (Plane, Sphere, Cylinder, Cone, Torus)
PROFILES = {  # radius and height along a meridian, and the dimensions that they give
    "plane": (lambda t: (5 + 10 * t, 0 * t), {}),
    "sphere": (lambda t: (17 * np.cos(t), 17 * np.sin(t)), {"radius_mm": 17}),
    "cylinder": (lambda t: (9 + 0 * t, 20 * t), {"radius_mm": 9}),
    "cone": (lambda t: (5 + 10 * t, 20 * t), {"half_angle_deg": 26.565}),
    "torus": (lambda t: (20 + 6 * np.cos(2 * t), 6 * np.sin(2 * t)), {"major_radius_mm": 20, "minor_radius_mm": 6}),
}


def patch(name):
    """A posed quarter turn of the surface, with noisy points and noisy normals of either sign."""
    random = np.random.default_rng(3)
    along, around = random.uniform(0, [[1], [np.pi / 2]], (2, 2000))

    def at(along, around):
        radius, height = PROFILES[name][0](along)
        return np.column_stack([radius * np.cos(around), radius * np.sin(around), height])

    points = at(along, around)
    normals = np.cross(at(along + 1e-6, around) - points, at(along, around + 1e-6) - points)
    normals = normals / np.linalg.norm(normals, axis=1, keepdims=True) + random.normal(0, 0.02, points.shape)
    turn = Rotation.random(random_state=4)
    points = turn.apply(points) + np.array([300, -200, 90]) + random.normal(0, 0.01, points.shape)
    return points, turn.apply(normals) * random.choice([-1, 1], (2000, 1))


@pytest.mark.parametrize("name", PROFILES)
def test_the_simplest_kind_is_the_true_one(name):
    points, normals = patch(name)
    fits = (fit(kind, points, normals) for kind in KINDS)
    found = report_entry(next(surface for surface in fits if rms_mm(surface, points) < 0.012), points)
    assert found["type"] == name
    assert {key: found[key] for key in PROFILES[name][1]} == pytest.approx(PROFILES[name][1], abs=0.04)


def test_a_robust_refit_ignores_outliers():
    points, normals = patch("cylinder")
    points[:200] += 0.5 * normals[:200] * np.sign(normals[:200] @ normals[0])[:, None]
    found = robust_refit(fit(Cylinder, points, normals), points, rounds=8)
    assert found.model.sizes[0] == pytest.approx(9, abs=0.02)
    assert not found.inliers[:200].any()


@pytest.mark.parametrize("kind", KINDS)
def test_degenerate_points_raise_nothing(kind):
    points = np.outer(np.arange(20.0), [1, 0, 0])
    surface = fit(kind, points, np.tile([0, 0, 1.0], (20, 1)))
    assert surface is None or np.isfinite(surface.distances(points)).all()
