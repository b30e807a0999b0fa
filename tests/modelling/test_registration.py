import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.range_scenes import flipped_scans
from modelling.errors import FitError
from modelling.registration.icp import transformed
from modelling.registration.search import register


def error_mm(found, scans):
    gaps = transformed(found.fixed_from_moving, scans.moving_mm) - transformed(scans.truth, scans.moving_mm)
    return np.sqrt((gaps**2).sum(axis=1).mean())


def with_colours(scans):
    return register(
        scans.moving_mm, scans.fixed_mm, moving_colours=scans.moving_colours, fixed_colours=scans.fixed_colours
    )


@pytest.mark.parametrize(("to_planes", "limit_mm"), [(True, 0.03), (False, 0.5)])
def test_shape_alone_registers_a_lumpy_fruit_among_strays_far_from_the_origin(to_planes, limit_mm):
    scans = flipped_scans(0, lumps_mm=1.5, count=12_000)
    strays = np.random.default_rng(0).uniform(-60, 60, (200, 3))
    found = register(np.r_[scans.moving_mm, strays], scans.fixed_mm + 1e6, to_planes=to_planes)
    found.fixed_from_moving[:3, 3] -= 1e6
    assert error_mm(found, scans) < limit_mm
    assert 0.5 < found.overlap < 0.7 and found.colour_correlation is None


def test_skin_registers_a_ball_under_other_lamps():
    scans = flipped_scans(1, lumps_mm=0, count=30_000)
    found = with_colours(scans)
    assert error_mm(found, scans) < 0.1 and found.colour_correlation > 0.4


@pytest.mark.parametrize("radii_mm", [(35, 35, 35), (40, 30, 24), (30, 30, 45)])
def test_a_plain_symmetric_shape_is_refused(radii_mm):
    with pytest.raises(FitError, match="ambiguous"):
        with_colours(flipped_scans(2, radii_mm=radii_mm, lumps_mm=0, contrast=0, count=6000))


def test_an_exact_plane_is_refused():
    plane = np.c_[np.mgrid[:40, :50].reshape(2, -1).T, np.zeros(2000)]
    with pytest.raises(FitError, match="ambiguous"):
        register(Rotation.random(random_state=0).apply(plane), plane)


def test_other_objects_other_units_and_too_few_points_are_refused():
    one, other = (flipped_scans(seed, lumps_mm=1.5, count=10_000).fixed_mm for seed in (3, 4))
    for moving, cause in ((other, "do not match"), (one / 1000, "same unit"), (one[:50], "400 points")):
        with pytest.raises(FitError, match=cause):
            register(moving, one)
