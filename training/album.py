"""The rendered shots, kept on disk so that an interrupted run goes on where it stopped."""

from collections.abc import Callable, Iterable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import cv2
import numpy as np
from numpy.random import Generator
from threadpoolctl import threadpool_limits

SCENES_PER_FILE = 250
Shooting = Callable[[Generator], Iterable[np.ndarray]]  # gives the shots of one scene, each as a stack of planes


def rendered_album(folder: Path, shoot: Shooting, numbers: range, *, seed: int, workers: int) -> list[np.ndarray]:
    """The shots of the scenes of these numbers. Each depends only on its number and the seed. They stay on disk."""
    folder.mkdir(parents=True, exist_ok=True)
    ranges = [numbers[first : first + SCENES_PER_FILE] for first in range(0, len(numbers), SCENES_PER_FILE)]
    with ProcessPoolExecutor(workers, get_context("spawn")) as pool:
        paths = list(pool.map(partial(_rendered_file, folder, shoot, seed), ranges))
    return [planes for path in paths for planes in np.asarray(np.load(path, mmap_mode="r"))]


def _rendered_file(folder: Path, shoot: Shooting, seed: int, numbers: range) -> Path:
    path = folder / f"{seed}-{numbers.start}-{numbers.stop}.npy"
    if not path.exists():
        cv2.setNumThreads(1)
        with threadpool_limits(1):
            shots = [planes for number in numbers for planes in shoot(np.random.default_rng([seed, number]))]
        np.save(part := path.with_suffix(".part.npy"), shots)
        part.replace(path)
    return path
