"""What worked with each release is still accepted. Commands, flags, choices and keywords may be added."""

import json
from pathlib import Path

import pytest

from tests.release_c219510.interface import interface

RELEASES = {
    path.parent.name: json.loads(path.read_text(encoding="utf-8"))
    for path in sorted(Path(__file__).parents[1].glob("release_*/interface.json"))
}
TODAY = interface()


@pytest.mark.parametrize(
    ("release", "kind", "name"),
    [(one, kind, name) for one in RELEASES for kind in ("commands", "functions") for name in RELEASES[one][kind]],
)
def test_every_parameter_is_accepted_as_before(release, kind, name):
    released, today = RELEASES[release][kind][name], TODAY[kind][name]
    for key, then in released.items():
        now = today[key]
        assert (now["takes"], now["default"]) == (then["takes"], then["default"]), key
        assert set(now["choices"]) >= set(then["choices"]), key
    assert all(key in released and released[key]["required"] for key, now in today.items() if now["required"])


def test_the_errors_are_caught_as_before():
    assert all(TODAY["errors"].items() >= released["errors"].items() for released in RELEASES.values())
