"""The differential matcher: accuracy on real pairs, indifference to gain, and speed with one thread and two."""

import time
from pathlib import Path

import cv2
import numba
import numpy as np

from matching.stereo.differential import match
from turnscan.exchange.pfm import read_pfm

GAINS = (0.4, 0.7, 1.0, 1.5, 2.5)


def ball_pair(size: int = 340, *, noise: float = 1.0) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """A speckled ball that turns 8 degrees under a fixed lamp: both images, its mask and the true disparity.

    The truth is NaN where the ball is seen at more than 70 degrees from head-on.
    """
    random = np.random.default_rng(0)
    speckle = sum(cv2.GaussianBlur(random.normal(size=(2 * size,) * 2), (0, 0), blur) * blur for blur in (1.6, 4.8))
    skin = (1 + 0.05 * speckle / np.std(speckle)).astype(np.float32)
    y, x = np.indices((size, size)) - size / 2
    radius, cos, sin = 0.47 * size, np.cos(np.radians(8)), np.sin(np.radians(8))
    z = np.sqrt(np.maximum(radius**2 - x**2 - y**2, 0))

    def photograph(across: np.ndarray) -> np.ndarray:
        seen = cv2.remap(skin, (2 * across + size).astype("f4"), (2 * y + size).astype("f4"), cv2.INTER_CUBIC)
        return ((100 + 80 * z / radius) * seen + random.normal(0, noise, z.shape)).astype(np.float32)

    truth = np.where(z > radius * np.cos(np.radians(70)), x - (x * cos - z * sin), np.nan)
    return photograph(x), photograph(x * cos + z * sin), z > 0, truth


def classical(left: np.ndarray, right: np.ndarray, start: np.ndarray) -> np.ndarray:
    """The classical technique, for comparison: L = gain R(x - d) + offset, linearised about a gain of 1."""
    grid = np.indices(left.shape, np.float32)
    disparity: np.ndarray = start.astype(np.float32)
    for _ in range(2):
        r0, r1 = (cv2.remap(right, grid[1] - disparity + half, grid[0], cv2.INTER_CUBIC) for half in (0.5, -0.5))
        terms = np.dstack([r1 - r0, (r0 + r1) / 2, np.ones_like(r0)]).astype(float)
        normal = np.stack([cv2.blur(terms * terms[..., [k]], (9, 9)) for k in range(3)], axis=2)
        wanted = cv2.blur(terms * (left - (r0 + r1) / 2)[..., None], (9, 9))
        step = np.linalg.solve(normal + 1e-9 * np.eye(3), wanted[..., None])[..., 0, 0]
        disparity = cv2.blur(disparity + np.clip(step, -1, 1).astype(np.float32), (5, 5))
    return disparity


def change_with_gain(gain: float, size: int = 340) -> tuple[float, float]:
    """The median change of disparity when the right image gets this gain and an offset: ours, and the classical."""
    left, right, mask, truth = ball_pair(size)
    start = np.nan_to_num(truth) + 0.4
    ours, theirs = [], []
    for image in (right, gain * right + 30):
        ours.append(match(left, image, min_disparity=-10, max_disparity=30, left_mask=mask, right_mask=mask).disparity)
        theirs.append(classical(left, image, start))
    seen = np.isfinite(truth) & np.isfinite(ours[0])
    ours_px, theirs_px = (float(np.median(abs(plain[seen] - changed[seen]))) for plain, changed in (ours, theirs))
    return ours_px, theirs_px


def _real_pair(folder: Path) -> None:
    left, right, unoccluded = (
        np.asarray(cv2.imread(str(folder / f"{name}.png"), cv2.IMREAD_GRAYSCALE))
        for name in ("im0", "im1", "mask0nocc")
    )
    disparity = match(left, right, min_disparity=0, max_disparity=70).disparity
    errors = abs(disparity[unoccluded == 255] - read_pfm(folder / "disp0GT.pfm")[unoccluded == 255])
    print(f"{folder.name:22}{np.mean(errors <= 0.25):9.1%}{np.mean(errors <= 1):9.1%}")


def _speed(size: int, threads: int) -> None:
    left, right, mask, truth = ball_pair(size)
    numba.set_num_threads(threads)
    spent = []
    for _ in range(9):
        start = np.array([time.perf_counter(), time.process_time()])
        found = match(left, right, min_disparity=-size / 34, max_disparity=size / 11, left_mask=mask, right_mask=mask)
        spent.append([time.perf_counter(), time.process_time()] - start)
    wall, cpu = 1000 * np.min(spent, axis=0)
    print(f"{size:6}{threads:9}{wall:9.0f}{cpu:9.0f}{np.nanmedian(abs(found.disparity - truth)):17.3f}")


def main(shared: Path | None) -> None:
    if shared:
        print("pair                    0.25 px     1 px")
        for name in ("motorcycle", "motorcycle-exposure"):
            _real_pair(shared / "pairs" / name)
    print("\ngain  median change, px: modified  classical")
    for gain in GAINS:
        print("{:4}{:30.5f}{:11.3f}".format(gain, *change_with_gain(gain)))
    print("\n  size  threads  wall ms   CPU ms  median error px")
    available = numba.get_num_threads()
    for size in (340, 1200):
        for threads in range(1, min(2, available) + 1):
            _speed(size, threads)
    numba.set_num_threads(available)
