from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

from modelling.nurbs.closest import closest, distances
from modelling.nurbs.measure import volume
from modelling.skin.closed import closed_skin
from modelling.solid.banded import least_squares
from modelling.solid.coverage import coverage, roughness
from modelling.solid.crossing import crosses_itself
from modelling.solid.evidence import Evidence, search_contact
from modelling.solid.floor import Floor, with_basin
from modelling.solid.fusion import one_piece
from modelling.solid.refinement import refine
from modelling.solid.slopes import Slopes
from modelling.solid.stalk import find_stalk
from modelling.solid.trimming import Core, find_stand, hidden_stand
from modelling.vectors import unit

RADII = np.array([34.0, 30, 28])
TRUE_MM3 = 4 / 3 * np.pi * RADII.prod()


def directions(count, seed=0):
    normal = np.random.default_rng(seed).normal(size=(count, 3))
    return normal / np.linalg.norm(normal, axis=1, keepdims=True)


def points_evidence(points):
    return Evidence(points, np.zeros_like(points), np.full(len(points), 0.03))


@pytest.fixture(scope="module")
def start():
    """A skin that is a millimetre too large."""
    return closed_skin(directions(4000) * (RADII + 1)).surface


def test_points_with_outliers_draw_the_skin_onto_the_shape(start):
    random = np.random.default_rng(10)
    points = directions(6000, 1) * RADII + random.normal(0, 0.03, (6000, 3))
    points[:600] *= random.uniform(0.8, 0.97, (600, 1))
    fit = refine(start, points_evidence(points))
    assert np.abs(distances(fit.surface, directions(500, 2) * RADII)).mean() < 0.02
    assert fit.weights[:600].mean() < 0.02 and not crosses_itself(fit.surface)


def test_rays_alone_give_the_shape_and_not_their_hull(start):
    normal = directions(3000, 3)
    along = np.cross(normal, directions(3000, 4)) * RADII
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    slid = normal * RADII + along * np.random.default_rng(5).uniform(-2, 2, (3000, 1))
    assert volume(refine(start, Evidence(slid, along, np.full(3000, 0.03))).surface) == pytest.approx(TRUE_MM3, 0.001)


def test_an_unseen_underside_rests_on_the_floor_and_is_marked(start):
    points = directions(6000, 6) * RADII
    points = points[points[:, 2] > -0.7 * RADII[2]]
    fit = refine(start, points_evidence(points), floor=Floor(np.array([0, 0, 1.0]), -RADII[2]))
    assert volume(fit.surface) == pytest.approx(TRUE_MM3, 0.005)
    probes = directions(2000, 7) * RADII
    found = coverage(probes, points, fit.contact.gaps_mm, fit.weights > 0.2, radius_mm=60)
    under = probes[:, 2] < -0.85 * RADII[2]
    assert not found.seen[under].any() and found.seen[probes[:, 2] > 0].mean() > 0.95
    assert found.sigma_mm[under].min() > 2 * np.median(found.sigma_mm)


def test_a_flat_base_does_not_bulge_through_the_floor():
    """Half of a narrow body, whose sides would run on far below the table."""
    floor, points = Floor(np.array([0, 0, 1.0]), 0.0), directions(12000, 20) * [36, 16, 30]
    skin = closed_skin(np.c_[points[:, :2], np.maximum(points[:, 2], 0)], up=floor.up).surface
    fit = refine(skin, points_evidence(points[points[:, 2] > 4]), floor=floor)
    assert floor.heights(fit.surface.at(np.random.default_rng(0).random((20000, 2)))).min() > -0.5


@pytest.mark.parametrize(("sunk_mm", "has_basin"), [(0, False), (3.5, True), (15, False)])
def test_a_base_that_the_floor_presses_flat_has_a_basin_unless_it_is_a_cut(sunk_mm, has_basin):
    """A ball only touches, and half a ball is truly flat. A basin is no deeper than the cap that was pressed in."""
    floor, points = Floor(np.array([0, 0, 1.0]), sunk_mm - 30.0), directions(9000, 15) * 30
    pressed = closed_skin(np.c_[points[:, :2], np.maximum(points[:, 2], floor.height_mm)], up=floor.up).surface
    middle = with_basin(pressed, floor, 30.0).at(np.random.default_rng(0).random((20000, 2)))
    middle = middle[(np.hypot(*middle[:, :2].T) < 2) & (middle[:, 2] < 0)]
    deep_mm = np.median(floor.heights(middle))
    assert 0.5 < deep_mm < sunk_mm if has_basin else abs(deep_mm) < 0.3


def test_rays_that_ride_on_peaks_do_not_swell_the_skin_where_no_points_are(start):
    normal = directions(6000, 16)
    along = np.cross(normal, directions(6000, 17)) * RADII
    along /= np.linalg.norm(along, axis=1, keepdims=True)
    outward = normal / RADII / np.linalg.norm(normal / RADII, axis=1, keepdims=True)
    points = directions(12000, 18) * RADII
    rays = Evidence(normal * RADII + 0.1 * outward, along, np.full(6000, 0.03))
    fit = refine(start, Evidence.joined([points_evidence(points[points[:, 2] > -5]), rays]))
    assert volume(fit.surface) == pytest.approx(TRUE_MM3, 0.0015) and not fit.has_relief


def test_a_bumpy_skin_gets_a_finer_net(start):
    normal = directions(16000, 19)
    bumps = 0.25 * np.sin(normal * RADII * 1.5).prod(axis=1, keepdims=True)
    fit = refine(start, points_evidence(normal * RADII + bumps * normal))
    assert fit.has_relief and np.abs(fit.contact.gaps_mm).mean() < 0.2 * np.abs(bumps).mean()


def test_an_unseen_knob_flattens_instead_of_swelling():
    towards = directions(20000, 9)
    lifted = towards * (30 + 6 * np.exp((towards[:, 2:] - 1) / 0.01))
    fit = refine(closed_skin(lifted).surface, points_evidence(lifted[towards[:, 2] < 0.99]))
    assert fit.surface.points[..., 2].max() < 36.5


def test_a_ray_over_a_hollow_finds_the_rim():
    towards = directions(20000, 11)
    dented = closed_skin(towards * (30 - 8 * np.exp((towards[:, 2:] - 1) / 0.06))).surface
    top = dented.at(np.random.default_rng(0).random((20000, 2)))[:, 2].max()
    ray = Evidence(np.array([[0.0, 0, top]]), np.array([[1.0, 0, 0]]), np.ones(1))
    assert abs(search_contact(dented, ray, 0.15).gaps_mm[0]) < 0.15


def test_slopes_shape_the_skin_where_no_point_does():
    """A cap is pressed in by 0.6 mm. Points cover the rest, and only its normals are known."""

    def shape(towards):
        return (30 - 0.6 * np.exp(-(1 - towards[:, :1]) / 0.04)) * towards

    def slopes_of(surface):
        towards = directions(20000, 3)
        towards = towards[towards[:, 0] > 0.8]
        chords = [shape(unit(towards + 1e-5 * axis)) - shape(towards) for axis in np.eye(3)[1:]]
        twice = [np.concatenate([each] * 2) for each in (closest(surface, shape(towards)), unit(np.cross(*chords)))]
        return Slopes(*twice, unit(np.concatenate(chords)), np.full(len(twice[0]), 0.01), np.ones(len(twice[0])))

    towards = directions(8000, 4)
    skin, points = closed_skin(30 * towards).surface, points_evidence(shape(towards[towards[:, 0] < 0.82]))
    bottom = shape(np.array([[1.0, 0, 0]]))
    without, shaded = (distances(refine(skin, points, slopes_of=one).surface, bottom) for one in (None, slopes_of))
    assert without < -0.4 and abs(shaded) < 0.1


def test_soundings_sink_the_furrows_that_outlines_bridge():
    def furrowed(towards):
        crease = np.exp(-((np.sin(3 * np.arctan2(towards[:, 1], towards[:, 0])) / 0.4) ** 2)) * (1 - towards[:, 2] ** 2)
        return towards * (30 - 2.5 * crease)[:, None]

    lobes = directions(9000, 1)[np.linalg.norm(furrowed(directions(9000, 1)), axis=1) > 29.97]
    rays = Evidence(30 * lobes, unit(np.cross(lobes, directions(len(lobes), 2))), np.full(len(lobes), 0.03))
    unsure = furrowed(directions(15000, 3)) * np.random.default_rng(4).normal(1, 0.01, (15000, 1))
    skin, soundings = closed_skin(30 * directions(4000)).surface, Evidence(unsure, 0 * unsure, np.full(15000, 0.3))
    bridged, sunk = (
        np.abs(distances(refine(skin, rays, soundings=one).surface, furrowed(directions(2000, 5)))).mean()
        for one in (None, soundings)
    )
    assert sunk < bridged / 2


def test_unsure_rays_through_a_shadow_on_the_table_do_not_swell_the_underside(start):
    floor, points = Floor(np.array([0, 0, 1.0]), -RADII[2]), directions(6000, 6) * RADII
    round_it = unit(directions(1500, 7) * [1, 1, 0])
    inwards = unit(round_it + np.array([0, 0, 0.6]))
    shadow = Evidence(round_it * 15 + [0, 0, floor.height_mm + 1], -inwards, np.full(1500, 0.1))
    evidence = Evidence.joined([points_evidence(points[points[:, 2] > -0.6 * RADII[2]]), shadow])
    assert volume(refine(start, evidence, floor=floor).surface) == pytest.approx(TRUE_MM3, 0.006)


def test_a_region_that_the_skin_cannot_follow_is_less_sure():
    points = directions(20000, 14) * 30
    ragged = points[:, 2] > 29
    gaps = np.where(ragged, 0.8, 0.02) * np.random.default_rng(14).normal(size=len(points))
    sigma = coverage(points, points, gaps, abs(gaps) < 0.5, radius_mm=30).sigma_mm
    assert np.median(sigma[ragged]) > 0.4 and sigma[points[:, 2] < 20].max() < 0.1


def test_roughness_grows_with_the_gaps_of_the_rays_but_not_without_end():
    gaps = np.random.default_rng(12).normal(size=1000)
    smooth, rough, wrong = (roughness(scale * gaps, radius_mm=30) for scale in (0.01, 0.05, 2))
    assert rough == pytest.approx(5 * smooth) and 0.05 < rough < wrong < 0.15
    assert roughness(gaps[:0], radius_mm=30) == roughness(-abs(gaps), radius_mm=30) == 0


def test_the_banded_solution_is_the_dense_one():
    random = np.random.default_rng(13)
    slopes = np.triu(np.tril(random.normal(size=(60, 60)), 3), -4) * (np.arange(60) != 7)[:, None]
    spread, targets, weights = np.eye(30).repeat(2, axis=0), random.normal(size=60), random.uniform(0.1, 9, 60)
    terms = [(sparse.csr_array(slopes[part]), targets[part], weights[part]) for part in (np.s_[:20], np.s_[20:])]
    dense = np.linalg.lstsq(np.sqrt(weights)[:, None] * slopes @ spread, np.sqrt(weights) * targets)[0]
    assert least_squares(terms, sparse.csr_array(spread)) == pytest.approx(dense)


def test_a_loose_tolerance_keeps_the_net_small(start):
    evidence = points_evidence(directions(3000, 8) * RADII)
    assert (
        refine(start, evidence, tolerance_mm=0.5).surface.weights.size
        < refine(start, evidence).surface.weights.size / 4
    )


def test_a_skin_pushed_through_itself_is_found(start):
    points = start.points.copy()
    points[3:6, 8:11] *= -1.5
    assert crosses_itself(replace(start, points=points)) and not crosses_itself(start)


@pytest.mark.parametrize("stand_mm", [0, 12])
def test_a_stand_shows_as_a_waist(stand_mm):
    heights = np.arange(0.4, 70 + stand_mm, 0.8)
    squares = np.maximum(35**2 - (heights - 35 - stand_mm) ** 2, 14**2 * (heights < stand_mm + 10) * bool(stand_mm))
    stand = find_stand(np.pi * squares, heights)
    assert stand.height_mm == pytest.approx(13, abs=3) if stand_mm else stand is None
    assert find_stand(np.pi * squares, heights, known_mm=0) is None


@pytest.mark.parametrize("stand_mm", [0, 10])
def test_a_stand_that_a_ball_hides_is_found_from_its_sides(stand_mm):
    """From 40 degrees above, the hull of a ball runs on into a cone."""
    elevation, heights = np.radians(40), np.arange(0.4, 70 + stand_mm, 0.8)
    below = 35 + stand_mm - heights
    cone = (35 - below * np.cos(elevation)) / np.sin(elevation)
    radii = np.where(below > 35 * np.cos(elevation), cone, np.sqrt(np.maximum(35**2 - below**2, 0)))
    stand = hidden_stand(np.pi * radii**2, heights, elevation)
    assert stand.height_mm == pytest.approx(stand_mm, abs=2.5) if stand_mm else stand is None


def test_a_fruit_that_ends_in_a_point_is_on_no_stand():
    heights = np.arange(0.2, 40, 0.4)
    along = heights / 20 - 1
    radii = 15 * np.sqrt(1 - along**2) * (1 + 0.45 * along)
    hull = np.maximum(radii, np.where(heights < 8, radii[20] - (8.2 - heights) * 1.1, 0))
    assert hidden_stand(np.pi * hull**2, heights, np.radians(42)) is None


def test_a_stalk_lies_outside_the_core():
    x, y, z = np.indices((80, 80, 100)) - 40
    body = (x**2 + y**2 + z**2 < 35**2) | ((x**2 + y**2 < 3) & (z > 0) & (z < 55))
    core = Core.of(np.where(body, 1.0, -1.0), np.full(3, -40), 1.0)
    assert core.contains(np.array([[0, 0, 50], [34, 0, 0]])).tolist() == [False, True]


def test_a_dozen_points_on_its_tip_make_a_stalk():
    x, y, z = np.indices((80, 80, 100)) - 40
    core = Core.of(np.where(x**2 + y**2 + z**2 < 35**2, 1.0, -1.0), np.full(3, -40), 1.0)
    tip_mm = np.c_[np.random.default_rng(0).normal(0, 0.7, (12, 2)), np.linspace(39, 43, 12)]
    stalk = find_stalk(core, Evidence(tip_mm, 0 * tip_mm, np.ones(12)), 35)
    assert stalk.outward[2] > 0.99 and stalk.foot_mm[2] == pytest.approx(39.5, abs=1)
    assert find_stalk(core, Evidence(tip_mm[:4], 0 * tip_mm[:4], np.ones(4)), 35) is None


def test_a_fused_body_is_one_piece_with_no_hollow():
    field = -np.ones((20, 20, 20), np.float32)
    field[2:12, 2:12, 2:12], field[5:8, 5:8, 5:8], field[15:18, 15:18, 15:18] = 1, -1, 1
    assert np.count_nonzero(one_piece(field) > 0) == 1000
