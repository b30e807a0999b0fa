import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.parts import misfit, parts
from benchmarks.quadrics import case_cloud, shown_cases
from modelling.errors import FitError
from modelling.neighbourhoods import tangent_frames
from modelling.primitives.fitting import fit, report_entry
from modelling.primitives.quadric import ConicCylinder, EllipticCone, ParabolicCylinder, Paraboloid, Quadric
from modelling.quadrics.cases import CASES, case_of
from modelling.quadrics.inferred import inferred_planes
from modelling.quadrics.layering import find_layering
from modelling.quadrics.noise import roughness_mm
from modelling.quadrics.recognition import recognise
from modelling.support import in_patches

PARTS = parts(0)
FAMILIES = {"cone": EllipticCone, "paraboloid": Paraboloid, "parabolic cyl": ParabolicCylinder, "cyl": ConicCylinder}


def entries(found):
    return [report_entry(surface, held) for surface, held in zip(found.surfaces, found.inliers_mm, strict=True)]


@pytest.fixture(scope="module")
def pin():
    return PARTS["domed pin"].layered(0.02, 50, 150)


@pytest.mark.parametrize("case", range(2, 23))
def test_each_curved_surface_of_the_22_cases_has_its_type(case):
    points = case_cloud(case, 0.002, 0, layers=24, each=70)
    family = next((family for word, family in FAMILIES.items() if word in CASES[case - 1][2]), Quadric)
    quadric = fit(family, points, tangent_frames(points, points, count=40)[0][:, 2])
    assert (quadric.kind, case_of(quadric, points, find_layering(points).normal)) == (CASES[case - 1][2], case)


@pytest.mark.parametrize("case", [1, 4, 7, 11, 19, 21])
def test_a_case_is_recognised_in_its_cloud(case):
    """`python -m benchmarks quadrics` runs them all."""
    assert shown_cases(case_cloud(case, 0.02, 0, layers=24, each=70)) == [(CASES[case - 1][2], case)]


def test_layers_are_found_in_any_attitude_and_through_noise(pin):
    turn, random = Rotation.from_rotvec([0.4, -0.9, 0.2]), np.random.default_rng(0)
    turned = find_layering(turn.apply(pin))
    assert len(turned.heights_mm) == 50 and abs(turned.normal @ turn.apply([0, 0, 1])) == pytest.approx(1)
    blurred = find_layering(pin + random.normal(0, 0.2, pin.shape))
    assert blurred.heights_mm == pytest.approx(np.unique(pin[:, 2]), abs=0.1)
    assert find_layering(pin + random.normal(0, 1, pin.shape)) is None


def test_a_tangent_dome_is_made_exactly_tangent_and_level_faces_are_inferred(pin):
    found = recognise(pin)
    assert misfit(entries(found), PARTS["domed pin"].faces | {"plane": []})[0] < 0.01
    shank, dome, _ = sorted(found.surfaces, key=lambda surface: surface.sizes[0])
    assert shank.sizes[0] == pytest.approx(dome.sizes[0], abs=1e-9)
    for height_mm in (-30, -18):
        assert any(
            abs(each.plane.origin_mm[2] - height_mm) <= 1.05 * each.uncertainty_mm for each in inferred_planes(found)
        )


def test_at_high_noise_no_general_quadric_swallows_a_plane_and_its_fillets():
    plate = PARTS["rounded plate"]
    assert misfit(entries(recognise(plate.layered(0.1, 70))), plate.faces | {"plane": [0] * 4})


def test_errors_that_neighbours_share_widen_the_tolerance():
    knob = PARTS["ball knob"]
    points = knob.scattered(0.02, 2000)
    found = recognise(points + 0.08 * np.sin(points[:, [1, 2, 0]] / 2.5))
    assert found.noise_mm > found.roughness_mm
    assert misfit(entries(found), knob.faces)[0] < 0.02


def test_a_thin_wall_is_not_taken_for_noise():
    random = np.random.default_rng(0)
    points = np.c_[random.uniform(0, 40, (6000, 2)), random.integers(2, size=6000) + random.normal(0, 0.02, 6000)]
    assert roughness_mm(points, 40) == pytest.approx(0.02, rel=0.2)


def test_edges_are_not_taken_for_noise_but_a_noisy_face_is():
    random = np.random.default_rng(0)
    (x, y), noise = random.uniform(0, 40, (2, 6000)), random.normal(0, 0.02, 6000)
    assert roughness_mm(np.c_[x, y, np.abs(x % 10 - 5) + 2**0.5 * noise], 40) == pytest.approx(0.02, rel=0.15)
    assert roughness_mm(np.c_[x, y, noise * np.where(x < 10, 1, 2)], 40) > 0.033


def test_a_feature_is_told_from_scattered_outliers():
    random = np.random.default_rng(0)
    points = random.uniform(0, 40, (5000, 3)) * [1, 1, 0]
    boss, strays = np.hypot(*(points[:, :2] - 20).T) < 4, np.arange(5000) < 150
    points[:, 2] = np.where(strays, random.uniform(5, 30, 5000), 2.0 * boss)
    found = in_patches(points, boss | strays)
    assert found[boss & ~strays].mean() > 0.9 and not found[strays].any()


def test_too_few_points_are_refused():
    with pytest.raises(FitError, match="at least 200 points"):
        recognise(np.random.default_rng(0).normal(size=(50, 3)))
