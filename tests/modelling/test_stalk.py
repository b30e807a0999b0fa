import numpy as np
import pytest

from modelling.solid.cavity import THROAT, Cavity
from modelling.solid.evidence import Evidence
from modelling.solid.stalk import Stalk, find_stalk
from modelling.solid.trimming import Core

UPRIGHT = Stalk(np.zeros(3), np.array([0, 0, 1.0]), 5.0)


def points(positions):
    return Evidence(positions, np.zeros_like(positions), np.full(len(positions), 0.03))


def cavity(places):
    """A funnel whose throat is a millimetre off the stalk's line."""
    return np.c_[places, 3 * np.log(np.hypot(np.linalg.norm(places - [1, 0], axis=1), THROAT * UPRIGHT.radius_mm)) - 8]


@pytest.fixture(scope="module")
def ball():
    return Core.of(35 - np.linalg.norm(np.indices((100, 100, 120)) - 50, axis=0), np.full(3, -50), 1.0)


def test_a_slender_cluster_off_the_core_is_a_stalk(ball):
    random = np.random.default_rng(0)
    on_stalk = np.c_[random.normal(0, 0.7, (60, 2)), random.uniform(39, 50, 60)]
    stalk = find_stalk(ball, points(on_stalk), 35)
    assert stalk.outward[2] > 0.99 and stalk.covers(on_stalk).all()
    assert stalk.covers(np.array([[0, 0, 30], [0, 0, -35], [10, 0, 33]])).tolist() == [True, False, False]


def test_a_crown_or_a_few_strays_are_no_stalk(ball):
    turns = np.linspace(0, 2 * np.pi, 200)
    crown = np.c_[7 * np.cos(turns), 7 * np.sin(turns), np.full(200, 42)]
    assert [find_stalk(ball, points(some), 35) for some in (crown, crown[:5], crown[:0])] == [None] * 3


def test_the_walls_of_a_cavity_give_its_hidden_floor():
    places = np.random.default_rng(1).uniform(-10, 10, (600, 2))
    walls = points(cavity(places[np.linalg.norm(places, axis=1) > 4]))
    found = Cavity.through(UPRIGHT, walls)
    floor = found.sheet_mm()[found.unmatched]
    assert np.abs(floor - cavity(floor[:, :2]))[np.linalg.norm(floor[:, :2], axis=1) < 4].max() < 0.3
    assert found.throat == pytest.approx(4 / UPRIGHT.radius_mm, abs=0.1)
    assert Cavity.through(UPRIGHT, walls[walls.positions_mm[:, 0] > 0]) is None


def test_a_swelling_sinks_as_deep_as_the_stalk_is_seen():
    places = np.indices((31, 31)).reshape(2, -1).T - 15.0
    apart = np.linalg.norm(places, axis=1)
    swollen = np.c_[places, np.maximum(8 - apart, 0)]
    deepest = UPRIGHT.lowest_points(points(np.c_[np.ones((41, 2)), np.linspace(-8, 0, 41)]))
    dented = UPRIGHT.dented(swollen, 2, deepest)
    assert dented[apart.argmin(), 2] == pytest.approx(-6, abs=0.2)
    assert np.allclose(dented[apart >= 10], swollen[apart >= 10])
    assert np.allclose(UPRIGHT.dented(swollen, 2, deepest[:0])[:, 2], 0)
