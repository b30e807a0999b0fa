import numpy as np
import pytest

from acquisition.errors import InputError
from acquisition.pairs import choose_pairs, widest_gap_deg

PAIRED = np.ravel(np.arange(0, 360, 30)[:, None] + [0, 5.0])


def test_a_set_taken_in_pairs_gives_those_pairs():
    assert choose_pairs(PAIRED) == [(first, first + 1) for first in range(0, 24, 2)]


def test_an_even_set_gives_neighbours_all_round():
    angles = np.arange(0, 370, 10.0)  # the last repeats the first
    pairs = np.array(choose_pairs(angles))
    assert np.all(np.diff(angles[pairs]) % 360 == 10)
    assert widest_gap_deg(angles[pairs[:, 0]]) <= 30


def test_fewer_pairs_are_spread_evenly():
    assert widest_gap_deg(PAIRED[np.array(choose_pairs(PAIRED, 6))[:, 0]]) == 60


@pytest.mark.parametrize(("angles", "wanted"), [(PAIRED[:6], None), (np.arange(0, 360, 45.0), None), (PAIRED, 2)])
def test_too_few_views_are_refused(angles, wanted):
    with pytest.raises(InputError, match="Too few views"):
        choose_pairs(angles, wanted)
