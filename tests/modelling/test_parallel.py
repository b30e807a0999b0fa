import pytest

from modelling.parallel import parallel_map


def test_calls_within_calls_end_and_keep_their_order():
    table = parallel_map(lambda row: parallel_map(lambda column: 10 * row + column, range(4)), range(5))
    assert table == [[10 * row + column for column in range(4)] for row in range(5)]


def test_the_first_error_reaches_the_caller():
    def work(number):
        if number > 2:
            raise ValueError(number)

    with pytest.raises(ValueError, match="3"):
        parallel_map(work, range(50))
