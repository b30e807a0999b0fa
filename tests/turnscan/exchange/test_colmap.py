import struct

import numpy as np
import pytest

from acquisition.camera_files.colmap import read_colmap
from tests.acquisition.test_camera_files import PINHOLE, RIG
from tests.acquisition.test_recorded import POINTS
from turnscan.exchange.colmap_text import write_colmap


@pytest.mark.parametrize("name", ["kiwi (1).jpg", " a.jpg", "a\tb.jpg", "side view/梨.jpg"])
def test_names_with_spaces_get_a_binary_model_too(tmp_path, name):
    views = {name: RIG.view(10), "b.jpg": PINHOLE.view(70)}
    write_colmap(folder := tmp_path / "cameras", views)
    binary, text = read_colmap(folder), read_colmap(folder / "images.txt")
    assert [name for name, _ in binary] == list(views)
    for meant, (_, one), (_, other) in zip(views.values(), binary, text, strict=True):
        assert one.project(POINTS) == pytest.approx(meant.project(POINTS))
        assert np.array_equal(one.project(POINTS), other.project(POINTS))
    assert (folder / "images.bin").read_bytes()[72:].startswith(name.encode() + bytes(9))
    assert (folder / "points3D.bin").read_bytes() == struct.pack("<Q", 0)


def test_other_names_get_the_text_alone_so_that_an_edit_of_it_counts(tmp_path):
    write_colmap(tmp_path / "cameras", {"a.jpg": RIG.view(0)})
    assert {path.suffix for path in (tmp_path / "cameras").iterdir()} == {".txt"}
