from dataclasses import replace

import numpy as np
import pytest

from benchmarks.fruit_shapes import bent, lathed, placed, sausage
from modelling.nurbs.shapes import ellipsoid
from turnscan.reconstruction.body import Body
from turnscan.traits.axes import stem_axis
from turnscan.traits.shape import SHAPE_TRAITS, measure_shape

UP = np.array([0.0, 0, 1])


def in_any_pose(surface):
    body = Body.exact(placed(surface, np.random.default_rng(4)))
    return measure_shape(body, stem_axis(body).direction)


@pytest.mark.parametrize("bend_deg", [40, 180])
def test_a_tube_round_an_arc_has_that_arcs_length_and_height(bend_deg):
    found = in_any_pose(sausage(150, 17, bend_deg))
    assert found.centre_line_length_mm == pytest.approx(150 + 2 * 17, rel=0.005)
    assert found.crookedness == pytest.approx(np.tan(np.radians(bend_deg / 4)) / 2, rel=0.03)


@pytest.mark.parametrize(("length_mm", "radius_mm", "bluntness"), [(180, 17, 2), (100, 25, 4)])
def test_the_centre_line_follows_a_bend_to_its_tips(length_mm, radius_mm, bluntness):
    found = in_any_pose(bent(length_mm, radius_mm, 60, bluntness=bluntness))
    assert found.centre_line_length_mm == pytest.approx(length_mm, rel=0.01)


def test_a_flat_convex_fruit_is_straight_along_its_stem_axis():
    found = measure_shape(replace(Body.exact(ellipsoid((40, 38, 30))), roughness_mm=0.1), UP)
    assert found.centre_line_length_mm == pytest.approx(60.2, abs=0.01)
    assert [found.crookedness, found.convexity] == pytest.approx([0, 1], abs=0.002)


def test_an_egg_is_widest_where_its_two_halves_meet():
    shape = ellipsoid((22, 22, 1))
    heights = shape.points[..., 2:]
    egg = Body.exact(replace(shape, points=shape.points * np.where(heights > 0, [1, 1, 52], [1, 1, 28])))
    assert measure_shape(egg, UP).widest_at == pytest.approx(52 / 80, abs=0.02)
    assert measure_shape(egg, -UP).widest_at == pytest.approx(28 / 80, abs=0.02)


def test_two_balls_that_overlap_fill_part_of_a_capsule_and_are_not_crooked():
    latitudes = np.linspace(-np.arcsin(0.8), np.pi / 2, 50)
    ball = 20 * np.c_[np.cos(latitudes), 0.8 + np.sin(latitudes)]
    found = in_any_pose(lathed(np.r_[ball[:0:-1] * [1, -1], ball]))
    each, capsule = 4 / 3 - 0.2**2 * (3 - 0.2) / 3, 4 / 3 + 1.6
    assert found.convexity == pytest.approx(2 * each / capsule, abs=0.003) and found.crookedness < 0.01


def test_a_trait_is_marked_where_it_rests_on_filled_in_surface():
    body = Body.exact(ellipsoid((20, 20, 50)))
    x, _, z = body.vertices_mm.T

    def marks(seen):
        return set(measure_shape(replace(body, seen=seen), UP).rests_on_unseen)

    assert marks(body.seen) == set() and marks(x > -15) == set(SHAPE_TRAITS)
    assert marks(z > -46) == {"centre_line_length_mm", "widest_at", "convexity"}
