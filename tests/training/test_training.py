"""What makes the networks' weights."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from benchmarks.segmenter import case_shot
from matching.silhouettes import networks
from training.examples import crowded, finder_example, sounder_example, tracer_examples
from training.scenes.hollows import hollow_shots
from training.scenes.mixes import HARD
from training.scenes.sensor import random_shot


def test_a_shot_depends_on_its_seed_alone():
    first, again, other = (random_shot(np.random.default_rng(seed), HARD) for seed in (1, 1, 2))
    assert np.array_equal(first.image, again.image) and not np.array_equal(first.image, other.image)


def test_the_true_mask_is_where_the_object_is():
    shot = case_shot("cut out", 0, size=96)
    backdrop = np.abs(shot.image.astype(int) - shot.image[0, 0]).max(axis=2) < 20
    assert backdrop[shot.subject == 0].mean() > 0.97 and backdrop[shot.subject == 255].mean() < 0.1


def test_examples_keep_their_answers_under_the_hints():
    random = np.random.default_rng(0)
    shot = crowded(random, case_shot("fruit", 0, size=192))
    clicks = [
        (shown[3], true[0]) for shown, true in (finder_example(random, shot) for _ in range(30)) if shown[3].any()
    ]
    assert clicks and all(true[tuple(np.argwhere(click == click.max())[0] // 2)] > 0.1 for click, true in clicks)
    patches = tracer_examples(random, shot, 12)
    assert 0.75 < np.mean([(shown[6] > 0) == (true[0] > 0.5) for shown, true in patches]) < 1


def test_a_hollow_shot_has_depths_under_its_hull_and_none_beside_it():
    random = np.random.default_rng(3)
    shown, (under, facing) = sounder_example(random, next(hollow_shots(random)))
    assert not shown[:, facing == 0].any() and -0.1 < np.median(under[facing > 0.5]) < 0.5 < under.max()


def test_one_command_trains_weights_that_the_product_runs(tmp_path, monkeypatch):
    for package in ("torch", "onnx"):
        pytest.importorskip(package, reason="training needs the extra `train`")
    flags = "--share", "0.0003", "--from-nothing", "--work", tmp_path, "--out", tmp_path / "weights"
    subprocess.run([sys.executable, "-m", "training", *flags], cwd=Path(__file__).parents[2], check=True)
    monkeypatch.setattr(networks, "WEIGHTS", tmp_path / "weights")
    found = networks.chances("finder", np.zeros((5, 160, 160), np.float32))
    traced = networks.chances("tracer", np.zeros((7, 48, 72), np.float32))
    assert networks.answer("sounder", np.zeros((7, 48, 64), np.float32)).shape == (2, 48, 64)
    assert found.shape == (2, 80, 80) and traced.shape == (1, 48, 72) and np.isfinite([found.sum(), traced.sum()]).all()
