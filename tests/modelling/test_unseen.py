"""What is filled in where no camera looks: an underside, and the inside of a bend."""

import numpy as np
import pytest

from modelling.nurbs.closest import distances
from modelling.nurbs.measure import volume
from modelling.skin.closed import closed_skin
from modelling.solid.bend import without_web
from modelling.solid.floor import Floor
from modelling.solid.mirror import with_mirrored_underside
from modelling.solid.net import subdivided
from modelling.solid.refinement import refine
from tests.modelling.test_solid import directions, points_evidence

FLOOR = Floor(np.array([0, 0, 1.0]), -20.0)


def test_a_swollen_underside_takes_the_shape_of_the_top():
    true = directions(8000) * [40, 22, 20]
    swollen, depth = true.copy(), np.maximum(-true[:, 2] - 11, 0) / 9
    swollen[:, 2] -= 2.0 * np.sin(np.pi * depth) ** 2
    before = refine(closed_skin(swollen, up=FLOOR.up).surface, points_evidence(swollen)).surface
    after = with_mirrored_underside(before, FLOOR, true[true[:, 2] > -10], 26.0)
    true_mm3 = 4 / 3 * np.pi * 40 * 22 * 20
    assert abs(volume(after) - true_mm3) < 0.5 * (volume(before) - true_mm3)
    assert np.abs(distances(after, true[true[:, 2] > -8])).max() < 0.3


def test_a_standing_fruit_is_not_mirrored():
    points = directions(6000) * [19, 19, 20]
    skin = subdivided(closed_skin(points, up=FLOOR.up).surface, 2.0)
    assert with_mirrored_underside(skin, FLOOR, points[points[:, 2] > -10], 19.0) is skin


def webbed(bend):
    """The skin and the inside of a tube of radius 10 on a parabola, with a wedge towards its chord; and the axis."""
    x, y, z = np.mgrid[-60:61, -12:40, -12:13].astype(float)
    aside = y - bend * x**2
    tube = np.hypot(aside / np.hypot(1, 2 * bend * x), z) < 10
    inside = (tube | (aside > 0) & (y < bend * 50**2) & (np.abs(z) < 10 - 0.4 * aside)) & (np.abs(x) < 55)
    deep = np.all([np.roll(inside, step, axis) for step in (-1, 1) for axis in range(3)], axis=0)
    places, along = np.stack([x, y, z], axis=-1), np.linspace(-60, 60, 200)
    return places[inside & ~deep], places[inside], np.c_[along, bend * along**2, 0 * along]


def test_the_web_inside_a_bend_is_drawn_in_to_the_tube():
    outer, inner, axis = webbed(0.009)
    tube = without_web(outer, inner)
    before, after = (
        np.linalg.norm(points[np.abs(points[:, 0]) < 30, None] - axis, axis=2).min(axis=1) for points in (outer, tube)
    )
    assert before.max() > 18 and after.max() == pytest.approx(10, abs=1.5)


def test_a_straight_body_has_no_web():
    assert without_web(*webbed(0)[:2]) is None
