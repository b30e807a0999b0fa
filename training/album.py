"""The rendered shots, kept on disk so that an interrupted run goes on where it stopped."""

from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import cv2
import numpy as np
from threadpoolctl import threadpool_limits

from training.scenes.mixes import Mix
from training.scenes.sensor import Shot, random_shot

SHOTS_PER_FILE = 250


def rendered_album(folder: Path, mix: Mix, numbers: range, *, seed: int, workers: int) -> list[Shot]:
    """The shots of these numbers. Each depends only on its number, the mix and the seed. They stay on disk."""
    folder.mkdir(parents=True, exist_ok=True)
    ranges = [numbers[first : first + SHOTS_PER_FILE] for first in range(0, len(numbers), SHOTS_PER_FILE)]
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        paths = list(pool.map(partial(_rendered_file, folder, mix, seed), ranges))
    stacks = (np.asarray(np.load(path, mmap_mode="r")) for path in paths)
    return [Shot(planes[..., :3], planes[..., 3], planes[..., 4]) for stack in stacks for planes in stack]


def _rendered_file(folder: Path, mix: Mix, seed: int, numbers: range) -> Path:
    path = folder / f"{seed}-{numbers.start}-{numbers.stop}.npy"
    if not path.exists():
        cv2.setNumThreads(1)
        with threadpool_limits(1):
            shots = (random_shot(np.random.default_rng([seed, number]), mix) for number in numbers)
            planes = [np.dstack([shot.image, shot.subject, shot.objects]) for shot in shots]
        np.save(part := path.with_suffix(".part.npy"), planes)
        part.replace(path)
    return path
