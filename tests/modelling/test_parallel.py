import threading
import weakref

import numpy as np
import pytest

from modelling.parallel import THREADS, parallel_map, side_by_side


def test_calls_within_calls_end_and_keep_their_order():
    table = parallel_map(lambda row: parallel_map(lambda column: 10 * row + column, range(4)), range(5))
    assert table == [[10 * row + column for column in range(4)] for row in range(5)]


def test_the_first_error_reaches_the_caller():
    def work(number):
        if number > 2:
            raise ValueError(number)

    with pytest.raises(ValueError, match="3"):
        parallel_map(work, range(50))


def test_a_call_that_no_helper_took_up_keeps_nothing_alive():
    done = threading.Event()

    def inner():
        array = np.zeros(3)
        alive = weakref.ref(array)
        parallel_map(len, [array, array])
        del array
        freed = alive() is None
        done.set()
        return freed

    assert side_by_side(inner, *[done.wait] * (THREADS - 1))[0]
