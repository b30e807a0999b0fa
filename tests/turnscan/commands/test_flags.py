import pytest

import turnscan.api
from turnscan.methods import Method


@pytest.fixture
def asked(monkeypatch):
    """The keywords that `reconstruct` gets, before Ctrl-C ends it."""
    keywords = {}

    def interrupted(folder, **flags):
        keywords.update(flags)
        raise KeyboardInterrupt

    monkeypatch.setattr(turnscan.api, "reconstruct", interrupted)
    return keywords


def test_values_arrive_with_their_types_and_an_interrupt_exits_130(run, asked):
    status, _ = run("reconstruct", "photos", "--views", "12.0", "--step", "-10", "--method=grid")
    assert status == 130 and asked["method"] is Method.GRID
    assert (asked["views"], asked["step_deg"], asked["rig"]) == (12, -10.0, None) and isinstance(asked["views"], int)


@pytest.mark.parametrize("flag", [("--views", "2.5"), ("--views", "many"), ("--method", "guess")])
def test_a_bad_value_names_its_flag(run, asked, flag):
    status, said = run("reconstruct", "photos", *flag)
    assert status == 2 and flag[0] in said and not asked
