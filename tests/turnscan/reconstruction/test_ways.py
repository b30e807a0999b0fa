"""Walks, turned-over fruit and untidy folders, with no flag."""

import numpy as np
import pytest

import turnscan
from acquisition.camera_files.colmap import read_colmap
from acquisition.recorded import read_scan
from benchmarks.conditions import widest_mm
from benchmarks.ways import HABITS, plate, scene_of, turned_over, walk, write
from hardware.simulated.scene import Scene
from turnscan.reconstruction.choice import choose_by_content

SCENE, SMALL = scene_of(1), (400, 300)


@pytest.fixture(scope="module")
def turn():
    return plate(Scene(background="clutter"), 12, (256, 192))


def modelled(images, tmp_path):
    report = turnscan.reconstruct(write(images, tmp_path / "a"), widest_mm=widest_mm(SCENE.body), out=tmp_path / "out")
    assert report["verdict"] == "good" and len(read_colmap(tmp_path / "out/cameras")) == len(images)
    assert report["volume_mm3"] == pytest.approx(SCENE.body.volume_mm3, rel=0.015)
    return report


def test_a_walk_in_any_order_with_some_pictures_on_their_side(tmp_path):
    modelled(HABITS["some on their side"](HABITS["in any order"](walk(SCENE, 16, SMALL))), tmp_path)


def test_a_fruit_that_is_turned_over_is_seen_all_round(tmp_path):
    assert modelled(turned_over(SCENE, 26, SMALL), tmp_path)["seen_share"] > 0.85


def test_the_sharpest_of_a_focus_stack_is_chosen(turn, tmp_path):
    choice = choose_by_content(read_scan(write(HABITS["focus stacks"](turn), tmp_path / "a")), None)
    assert choice.numbers.tolist() == list(range(1, 24, 2)) and "IMG_0000.jpg" in choice.notes[0]


@pytest.mark.parametrize(("habit", "turns"), [("some on their side", 3), ("some upside down", 2)])
def test_turned_pictures_are_turned_back(turn, tmp_path, habit, turns):
    choice = choose_by_content(read_scan(write(HABITS[habit](turn), tmp_path / "a")), None)
    assert np.array_equal(choice.turns, [0, turns, 0] * 4)
