from pathlib import Path

import cv2
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.matching import ball_pair, change_with_gain
from matching.stereo import differential
from matching.stereo import differential_kernels as kernels
from matching.stereo.differential import MARGIN, SURE, match
from turnscan.exchange.pfm import read_pfm

SHAPE = (26, 70)
INNER = np.s_[MARGIN:-MARGIN, MARGIN:-MARGIN]


def speckle(shape=SHAPE, seed=0):
    image = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=shape), (0, 0), 1)
    return (image / image.std()).astype(np.float32)


def apply(kernel, *arguments):
    spans = np.full((SHAPE[0], 2), MARGIN)
    spans[MARGIN:-MARGIN, 1] = SHAPE[1] - MARGIN
    kernel(0, 2 if kernel is kernels.sweep else SHAPE[0], spans, *arguments)


def windows(image, radius):
    every = sliding_window_view(np.pad(image.astype(float), radius), (2 * radius + 1,) * 2)
    return every[INNER].reshape(*image[INNER].shape, -1)


def test_search_kernels_agree_with_plain_numpy():
    left, right, shifts = speckle(), speckle(seed=1), np.arange(-2, 3)
    cost, support = np.zeros((SHAPE[0], 5, SHAPE[1]), "f4"), np.zeros((2, SHAPE[0], 5, SHAPE[1]), "f4")
    best, mutual = np.zeros(SHAPE, "f4"), np.zeros(SHAPE, bool)
    apply(kernels.mismatch, differential._windows(left), differential._windows(right), -2, cost)
    apply(kernels.sweep, cost, support)
    apply(kernels.choose, cost, support, best, mutual)

    def standard(image):
        each = windows(image, kernels.SEARCH_RADIUS)
        return (each - each.mean(-1, keepdims=True)) / np.sqrt(each.var(-1, keepdims=True) + kernels.FLAT)

    def swept(rows):
        heard = np.zeros_like(rows[0])
        for row in rows:
            yield (total := row + sliding_window_view(np.pad(heard, ((0, 0), (1, 1))), 3, axis=1).mean(-1))
            apart = abs(shifts[:, None] - shifts)
            penalty = np.select([apart == 0, apart == 1], [0, kernels.STEP_COST], kernels.JUMP_COST)
            heard = (total + penalty[..., None]).min(axis=1) - total.min(axis=0)

    plain = 1 - np.stack([(standard(left) * standard(np.roll(right, k, 1))).mean(-1) for k in shifts], 1).clip(0)
    total = np.array(list(swept(plain))) + np.array(list(swept(plain[::-1])))[::-1] - plain
    assert np.allclose(cost[MARGIN:-MARGIN, :, MARGIN:-MARGIN], plain, atol=1e-3)
    assert np.allclose((support.sum(axis=0) - cost)[MARGIN:-MARGIN, :, MARGIN:-MARGIN], total, atol=1e-2)
    assert np.mean(np.round(best[INNER]) == total.argmin(axis=1)) > 0.995


def test_measuring_kernels_agree_with_plain_numpy():
    right, trust = speckle(), abs(speckle(seed=2))
    left, rough = 1.7 * np.roll(right, 1, axis=1) + 0.1 * speckle(seed=3) + 0.5, 1 + speckle(seed=1) / 3
    (disparity, step, correlation), warped = np.zeros((3, *SHAPE), "f4"), np.zeros((2, *SHAPE), "f4")
    apply(kernels.smooth, rough, trust, disparity)
    apply(kernels.warp, right, disparity, warped)
    apply(kernels.fit, left, warped, step, correlation)

    near = windows(rough, kernels.SMOOTH_RADIUS)
    near, trusts = (near + near[..., ::-1]) / 2, windows(trust, kernels.SMOOTH_RADIUS)
    weights = trusts * trusts[..., ::-1] * (abs(near - rough[INNER][..., None]) < kernels.SAME_SURFACE_PX)
    errors = abs(disparity[INNER] - np.average(near, axis=-1, weights=weights))
    assert errors[weights.sum(axis=-1) > 1].max() < 1e-3

    for half, image in zip((0.5, -0.5), warped, strict=True):
        far = abs((np.arange(SHAPE[1]) - disparity + half)[..., None] - np.arange(SHAPE[1]))
        taps = np.select([far < 1, far < 2], [1.25 * far**3 - 2.25 * far**2 + 1, -0.75 * (far - 1) * (far - 2) ** 2])
        assert np.allclose(image[INNER], np.einsum("yxk,yk->yx", taps, right)[INNER], atol=1e-4)

    own, r0, r1 = (windows(image, kernels.FIT_RADIUS) for image in (left, *warped))
    terms = np.stack([r0, r1, np.ones_like(r0)], axis=-1)
    solved = np.linalg.pinv(terms) @ own[..., None]
    a, b = solved[..., 0, 0], solved[..., 1, 0]
    assert np.allclose(step[INNER], np.clip(b / (a + b) - 0.5, -0.5, 0.5), atol=0.01)
    assert np.allclose(correlation[INNER], (terms @ solved)[..., 0].std(-1) / own.std(-1), atol=0.01)


@pytest.mark.parametrize("swapped", [False, True])
def test_a_slanted_surface_is_matched_inside_its_mask(swapped):
    left, right, mask, truth = ball_pair(160)
    if swapped:  # mirrored, so that disparities are negative
        left, right, mask, truth = left[:, ::-1], right[:, ::-1], mask[:, ::-1], -truth[:, ::-1]
    found = match(left, right, min_disparity=-16, max_disparity=16, left_mask=mask, right_mask=mask)
    errors = abs(found.disparity - truth)[np.isfinite(truth)]
    assert np.median(errors) < 0.05 and np.mean(errors < 0.25) > 0.97
    assert np.isposinf(found.disparity[~mask]).all() and not found.confidence[~mask].any()
    assert found.disparity.dtype == np.float32 and np.median(found.confidence[mask]) > 0.9


@pytest.mark.parametrize("gain", [0.4, 2.5])
def test_gain_and_offset_change_nothing_but_mislead_the_classical_matcher(gain):
    modified_px, classical_px = change_with_gain(gain, size=160)
    assert modified_px < 0.002 and classical_px > 0.05


@pytest.mark.parametrize(("across", "down"), [(5.0, 0.0), (5.25, 0.0), (5.5, 0.0), (5.25, 0.8)])
def test_there_is_no_pull_to_whole_pixels_even_if_rows_are_off(across, down):
    left = speckle((96, 128))
    phase = np.fft.fftfreq(128) * across + np.fft.fftfreq(96)[:, None] * down
    right = np.fft.ifft2(np.fft.fft2(left) * np.exp(2j * np.pi * phase)).real
    errors = match(left, right, min_disparity=0, max_disparity=12).disparity[10:-10, 20:-10] - across
    assert abs(np.median(errors)) < 0.02 and np.median(abs(errors)) < 0.03


def test_a_deeper_pyramid_and_more_threads_agree(monkeypatch):
    left, right, mask, truth = ball_pair(160)
    monkeypatch.setattr(differential, "SEARCH_CELLS", 50_000)
    found = []
    for threads in (1, 3):
        monkeypatch.setattr("numba.get_num_threads", lambda threads=threads: threads)
        found.append(match(left, right, min_disparity=-16, max_disparity=16, left_mask=mask, right_mask=mask).disparity)
    assert np.array_equal(*found) and np.nanmedian(abs(found[0] - truth)) < 0.05


@pytest.mark.parametrize("shape", [(1, 1), (3, 40), (64, 64)])
def test_blank_images_have_no_match(shape):
    for value in (7.0, np.nan):
        found = match(np.full(shape, value), np.full(shape, value), min_disparity=-500, max_disparity=500)
        assert np.isposinf(found.disparity).all() and not found.confidence.any()


def test_unrelated_images_get_little_confidence():
    found = match(speckle((120, 120)), speckle((120, 120), seed=1), min_disparity=0, max_disparity=30)
    assert np.median(found.confidence) < SURE


def test_the_match_command(run):
    scene = (128 + 30 * speckle((60, 110))).clip(0, 255).astype(np.uint8)
    for name, image in {"left.png": scene[:, :100], "right.png": scene[:, 6:106], "small.png": scene[:9]}.items():
        cv2.imwrite(name, image)
    assert run("match", "left.png", "right.png", "--max-disparity", 16)[0] == 0
    assert np.median(read_pfm(Path("disparity-001.pfm"))) == pytest.approx(6, abs=0.02)
    for arguments, cause in [
        (("small.png", "--max-disparity", 16), "one size"),
        (("absent.png", "--max-disparity", 16), "absent.png"),
        (("right.png", "--max-disparity", 0), "--max-disparity"),
        (("right.png", "--max-disparity", 16, "--out", "left.png"), ".pfm"),
    ]:
        status, text = run("match", "left.png", *arguments)
        assert status == 2 and cause in text
