"""A ball under a lamp that stands by the camera, with a tilt on part of its skin that the body does not know of."""

import numpy as np
import pytest

from calibration.geometry.camera import turn
from hardware.simulated.scene import simulated_rig
from matching.stereo.appearances import Appearances
from matching.stereo.shading import shaded_normals
from matching.views.colour_spaces import encoded
from modelling.vectors import dot, unit

ANGLES_DEG = range(0, 360, 15)
LAMP = unit(np.array([-0.6, -0.6, 0.5]))


def measured(*, lamp_turns=False, count=4000):
    random = np.random.default_rng(0)
    normals = unit(random.normal(size=(count, 3)))
    positions, views = 30 * normals + [0, 0, 30], [simulated_rig().view(angle) for angle in ANGLES_DEG]
    patch = normals @ unit(np.array([1, 0, 0.5])) > 0.96
    true = unit(normals + patch[:, None] * [0, 0.1, 0])
    lamps = np.array([LAMP @ turn(0 if lamp_turns else angle).rotation for angle in ANGLES_DEG])
    light = (0.15 + np.maximum(lamps @ true.T, 0)) * random.uniform(0.2, 0.6, count)
    light *= random.uniform(0.95, 1.05, (len(views), 1))
    colours = np.rint(encoded(light) + random.normal(0, 0.5, (3, *light.shape))).astype(np.uint8)
    facing = np.array([dot(unit(view.centre_mm - positions), normals) for view in views]).clip(0)
    found = shaded_normals(views, Appearances(np.zeros((*light.shape, 2)), facing, colours), normals)
    return found, true, patch, normals[:, 2] > -0.2


def test_shading_shows_a_tilt_whatever_the_albedo_and_the_flicker():
    found, true, patch, in_view = measured()
    errors = np.abs(dot(found.normals - true, found.tangents[:, 1]))
    assert np.median(errors[patch]) < 0.02 and np.median(errors[in_view & ~patch]) < 0.01
    assert np.median(found.normals[patch, 1] - true[patch, 1]) == pytest.approx(0, abs=0.025)
    assert np.median(found.sigmas[in_view, 1]) < 0.02


def test_light_that_goes_round_with_the_skin_says_nothing():
    found, _, _, in_view = measured(lamp_turns=True)
    assert np.median(found.sigmas[in_view, 1]) > 0.1


def test_a_few_places_give_no_map():
    assert measured(count=200)[0] is None
