from dataclasses import asdict, replace

import numpy as np
import pytest
import trimesh
from scipy.spatial.transform import Rotation
from scipy.special import elliprg

from hardware.simulated.shapes import fruit
from modelling.nurbs.shapes import ellipsoid
from turnscan.reconstruction.body import Body
from turnscan.report.tables import terminal_table
from turnscan.traits.measurements import COVERAGE, measure


def simulated(kind, seen=lambda vertices: np.ones(len(vertices), bool)):
    mesh = fruit(kind, np.random.default_rng(1))
    return Body(mesh.vertices_mm, mesh.faces, seen(mesh.vertices_mm), np.zeros(len(mesh.vertices_mm)))


def marked(semi_axes, *marks):
    """An ellipsoid with a knob or a cavity for each direction and relative height."""
    ball = trimesh.creation.icosphere(5)
    radii = 1 + sum(height * np.exp((ball.vertices @ towards - 1) / 0.03) for towards, height in marks)
    return Body(ball.vertices * radii[:, None] * semi_axes, ball.faces, np.ones(len(radii), bool), np.zeros(len(radii)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("semi_axes", "order"), [((40, 30, 20), [0, 1, 2]), ((25, 26, 60), [2, 1, 0]), ((35, 36, 24), [2, 1, 0])]
)
def test_an_ellipsoid_in_any_pose_gives_the_closed_forms(semi_axes, order, seed):
    turn, centre = Rotation.random(random_state=seed).as_matrix(), np.array([100.0, -2000, 30])
    shape = ellipsoid(semi_axes)
    found = measure(Body.exact(replace(shape, points=shape.points @ turn.T + centre)), mass_g=100)
    semi = np.array(semi_axes, float)
    volume, area, (a, b, c) = 4 / 3 * np.pi * semi.prod(), 4 * np.pi * semi.prod() * elliprg(*semi**-2), semi[order]
    expected = {
        "volume_mm3": volume,
        "area_mm2": area,
        "length_mm": 2 * a,
        "width_mm": 2 * b,
        "thickness_mm": 2 * c,
        "geometric_mean_diameter_mm": 2 * np.cbrt(a * b * c),
        "sphericity_mohsenin": np.cbrt(a * b * c) / semi.max(),
        "sphericity_wadell": np.cbrt(np.pi * (6 * volume) ** 2) / area,
        "aspect_ratio": b / a,
        "density_kg_m3": 1e8 / volume,
        "stem_cavity_depth_mm": 0,
        "calyx_basin_depth_mm": 0,
    }
    assert {key: getattr(found, key) for key in expected} == pytest.approx(expected, rel=1e-4)
    assert np.allclose(found.centroid_mm, centre, atol=1e-5)
    inertia = turn @ np.diag(np.sum(semi**2) - semi**2) @ turn.T / 5
    assert np.allclose(found.inertia_mm5, volume * inertia, atol=1e-5 * volume * inertia.max())
    assert np.allclose(found.inertia_g_mm2, 100 * inertia, atol=1e-3 * inertia.max())
    for point, axis in zip(found.loading_points, np.repeat(order, 2), strict=True):
        radii = np.sort(np.delete(semi, axis) ** 2 / semi[axis])
        assert [point.min_radius_mm, point.max_radius_mm] == pytest.approx(radii, rel=0.01)
    assert not found.rests_on_unseen


def test_uncertainty_is_the_change_if_the_whole_surface_or_the_scale_is_off():
    ball, bigger = Body.exact(ellipsoid((30, 30, 30))), measure(Body.exact(ellipsoid((30.1, 30.1, 30.1))))
    for found in measure(replace(ball, sigma_mm=ball.sigma_mm + 0.1)), measure(ball, scale_sigma=0.1 / 30):
        for name, unit in ("volume", "mm3"), ("area", "mm2"), ("length", "mm"), ("thickness", "mm"):
            change = getattr(bigger, f"{name}_{unit}") - getattr(found, f"{name}_{unit}")
            assert getattr(found, f"{name}_uncertainty_{unit}") == pytest.approx(COVERAGE * change, rel=0.01)


@pytest.mark.parametrize("kind", ["apple", "peach", "pear"])
def test_the_length_points_from_calyx_to_stem(kind):
    body = simulated(kind)
    axis = body.vertices_mm[-1] - body.vertices_mm[0]
    assert measure(body).axes["length"] @ axis / np.linalg.norm(axis) > np.cos(np.radians(7))


@pytest.mark.parametrize(("height", "word"), [(-0.2, "cavity"), (0.2, "knob")])
def test_the_stem_of_an_oval_fruit_may_lie_across_it(height, word):
    found = measure(marked((41, 35, 34), ((0, 0, 1), height)))
    assert found.axes["length"] == pytest.approx([0, 0, 1], abs=0.01) and found.axis_from.endswith(word)
    assert [found.width_mm, found.thickness_mm] == pytest.approx([82, 70], abs=0.05)


def test_a_rival_cavity_puts_the_axis_in_doubt_and_widens_the_intervals():
    sure, unsure = (measure(marked((38, 36, 33), ((0, 0, 1), -0.2), ((1, 0, 0), rival))) for rival in (-0.05, -0.19))
    assert "may not be" in unsure.axis_from and "may not be" not in sure.axis_from
    assert sure.length_uncertainty_mm < 0.5 and unsure.length_uncertainty_mm > 3


def test_calipers_ride_on_the_peaks_of_a_rough_skin():
    rough = measure(replace(Body.exact(ellipsoid((40, 30, 20))), roughness_mm=0.1))
    assert rough.sorted_extents_mm == pytest.approx([80.2, 60.2, 40.2]) and rough.skin_roughness_mm == 0.1
    assert rough.volume_mm3 == pytest.approx(32000 * np.pi) and rough.width_uncertainty_mm > 0.1


def test_an_apples_cavities_are_measured_unless_unseen():
    whole = measure(simulated("apple"))
    assert [whole.stem_cavity_depth_mm, whole.calyx_basin_depth_mm] == pytest.approx([12, 7.5], abs=1)
    standing = measure(simulated("apple", seen=lambda vertices: vertices[:, 2] > 15))
    assert standing.calyx_basin_depth_mm is None and standing.stem_cavity_depth_mm == whole.stem_cavity_depth_mm
    assert {"volume_mm3", "length_mm", "calyx_basin_depth_mm"} <= set(standing.rests_on_unseen)
    assert "width_mm" not in standing.rests_on_unseen and standing.density_kg_m3 is None
    table = terminal_table({**asdict(standing), "metric": True})
    lines = {line.split()[0]: line for line in table.splitlines()}
    assert lines["Length"].endswith("mm *") and lines["Width"].endswith("mm") and lines["Calyx"].endswith("not seen")
    assert "mm" not in terminal_table({**asdict(standing), "metric": False})


def test_an_end_that_the_solid_fits_badly_is_not_said_to_have_no_cavity():
    body = Body.exact(ellipsoid((40, 30, 20)))
    ragged = measure(replace(body, sigma_mm=0.3 * (np.abs(body.vertices_mm[:, 0]) > 35)))
    assert measure(body).stem_cavity_depth_mm == 0 and ragged.stem_cavity_depth_mm is None


def test_outlines_alone_do_not_show_that_an_end_has_no_cavity():
    body = Body.exact(ellipsoid((40, 30, 20)))
    ends = np.abs(body.vertices_mm[:, 0]) > 35
    assert measure(replace(body, outlined=ends)).stem_cavity_depth_mm is None
    assert measure(replace(body, outlined=~ends)).stem_cavity_depth_mm == 0
