"""The segmenter by itself, against simulated masks."""

import os
import shutil
import subprocess
import sys

import cv2
import numpy as np
import pytest

from benchmarks.segmenter import CASES, case_shot, overlap, scores
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Scene, simulated_rig
from matching.errors import WeightsError
from matching.silhouettes import networks
from matching.silhouettes.choosing import find_masks, several_turn
from matching.silhouettes.segmenter import mask_at, mask_near, retraced
from matching.views.photo import HALF

SIZE = (320, 240)


def test_each_shape_and_condition_is_found_and_a_usual_border_is_within_half_a_pixel():
    """One shot of each, of which a few are hard. `python -m benchmarks segmenter` takes many."""
    overlaps, errors_px = np.concatenate([scores(case, 1) for case in CASES]).T
    assert np.mean((overlaps > 0.85) & (errors_px < 1.5)) > 0.85
    assert np.median(overlaps) > 0.98 and np.median(errors_px) < 0.5


def test_an_empty_table_has_no_mask():
    assert sum(find_masks([case_shot("empty", number).image], {})[0] is None for number in range(5)) >= 4


def test_a_border_that_cannot_be_seen_is_soft():
    shot = case_shot("plate", 0)
    rows, columns = np.nonzero(shot.subject > HALF)
    place = rows[columns.argmax()], columns.max()
    fog = cv2.GaussianBlur(cv2.circle(np.zeros(shot.subject.shape, np.float32), place[::-1], 30, 1, -1), (0, 0), 4)
    fogged = cv2.blendLinear(shot.image, cv2.GaussianBlur(shot.image, (0, 0), 12), 1 - fog, fog)
    clear, hidden = (mask_near(image, shot.subject)[fog > 0.1] / 255 for image in (shot.image, fogged))
    assert np.sum(hidden * (1 - hidden)) > 1.5 * np.sum(clear * (1 - clear))


def test_the_second_of_a_pair_is_traced_from_the_first_and_a_further_view_is_not():
    renderer = Renderer(Scene("pear", place_mm=(12, 0)), simulated_rig(size=SIZE))
    first, second, further = (renderer.photograph(angle_deg) for angle_deg in (0, 3, 90))
    mask = find_masks([first], {})[0]
    assert overlap(retraced(second, first, mask), find_masks([second], {})[0]) > 0.99
    assert retraced(further, first, mask) is None


@pytest.fixture(scope="module")
def two_fruit():
    """A pear that turns, near the edge of each frame, and a larger apple that stands still in the middle."""
    rig = simulated_rig(size=SIZE)
    still, turning = Renderer(Scene("apple"), rig).photograph(0), Renderer(Scene("pear"), rig)
    sides = [cv2.resize(turning.photograph(angle_deg)[:, 60:260], (150, 180)) for angle_deg in range(0, 360, 45)]
    frames = [np.hstack([np.pad(side, [(60, 0), (0, 0), (0, 0)], "edge"), still[:, 50:]]) for side in sides]
    return [
        cv2.add(one, np.random.default_rng(at).integers(0, 3, one.shape, np.uint8)) for at, one in enumerate(frames)
    ]


def middles(masks):
    return np.array([np.nonzero(mask > HALF)[1].mean() for mask in masks])


def test_the_object_that_turns_is_chosen(two_fruit):
    assert np.all(middles(find_masks(two_fruit, {})) < 150)


def test_two_objects_that_turn_are_told_from_one_beside_a_still_one(two_fruit):
    assert not several_turn(two_fruit) and several_turn([np.hstack([one[:, :150], one[:, :150]]) for one in two_fruit])


def test_a_click_or_one_mask_chooses_another(two_fruit):
    clicked = mask_at(two_fruit[3], np.array([265.0, 140.0]))
    masks = find_masks(two_fruit, {3: clicked})
    assert masks[3] is clicked and min(overlap(mask, clicked) for mask in masks) > 0.97 and middles([clicked]) > 200


def test_a_click_beside_all_objects_finds_none(two_fruit):
    assert mask_at(two_fruit[0], np.array([400.0, 15.0])) is None


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.unlink(), "cannot be read"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:90_000] + b"x" * 9 + path.read_bytes()[90_009:]), "damaged"),
    ],
)
def test_missing_or_damaged_weights_are_named(two_fruit, tmp_path, monkeypatch, spoil, words):
    monkeypatch.setattr(networks, "WEIGHTS", shutil.copytree(networks.WEIGHTS, tmp_path / "weights"))
    spoil(tmp_path / "weights/finder.onnx")
    with pytest.raises(WeightsError, match=rf"finder\.onnx.*{words}.*Install turnscan again"):
        find_masks(two_fruit[:1], {})


def test_the_networks_run_with_their_library_s_telemetry_off(tmp_path):
    code = (
        "import os, numpy; from matching.silhouettes.segmenter import overview;"
        "overview(numpy.zeros((9, 9, 3), 'uint8')); print(os.environ['ORT_DISABLE_TELEMETRY'])"
    )
    plain = {name: value for name, value in os.environ.items() if not name.startswith(("ORT_", "XDG_"))}
    assert subprocess.check_output([sys.executable, "-c", code], env=plain | {"HOME": str(tmp_path)}).strip() == b"1"
    assert not [*tmp_path.iterdir()]


def test_the_weights_are_small():
    assert sum(path.stat().st_size for path in networks.WEIGHTS.iterdir()) < 8_000_000
