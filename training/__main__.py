"""`python -m training`: render the scenes, train the networks side by side, and export their weights."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib.util import find_spec
from math import ceil
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from training.album import Shooting, rendered_album
from training.scenes.hollows import hollow_shots
from training.scenes.mixes import HARD, USUAL
from training.scenes.sensor import Shot, random_planes

ROOT = Path(__file__).resolve().parents[1]
USUAL_SHOTS, HARD_SHOTS, HOLLOW_SCENES = 16_000, 3_500, (1_500, 3_000)
# Of each term. The segmenter has one on the usual shots, and one on all.
STEPS = {"finder": (8_000, 4_000), "tracer": (12_000, 5_000), "sounder": (6_000, 10_000)}
HARD_REPEATS = 3  # a hard shot is drawn so many times as often
CORES = os.cpu_count() or 1
# Without these, glibc hands each large array back to the system, and a step takes much longer.
KEEP_MEMORY = {"MALLOC_TOP_PAD_": str(2**28), "MALLOC_MMAP_THRESHOLD_": str(2**30)}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", nargs="+", choices=STEPS, help="the networks to train; all by default")
    parser.add_argument("--share", type=float, default=1.0, help="of the usual numbers of scenes and steps")
    parser.add_argument("--from-nothing", action="store_true", help="do not download the pretrained encoder")
    parser.add_argument("--work", type=Path, default=ROOT / "build/training", help="for the shots and the checkpoints")
    parser.add_argument("--out", type=Path, default=ROOT / "matching/silhouettes/weights", help="for the weights")
    asked = parser.parse_args(arguments)
    if missing := [name for name in ("torch", "onnx") if not find_spec(name)]:
        parser.error(f'training needs {missing[0]}: pip install -e ".[train]"')
    os.environ.update(KEEP_MEMORY)
    print(f"Rendering scenes into {asked.work}", flush=True)
    names = asked.only or list(STEPS)
    for name in names:
        _terms(name, asked)
    asked.out.mkdir(parents=True, exist_ok=True)
    with ProcessPoolExecutor(min(len(names), CORES), get_context("spawn")) as pool:
        for path in pool.map(_train, names, [asked] * len(names)):
            print(f"Wrote {path}")


def _terms(name: str, asked: argparse.Namespace) -> list[list[Any]]:
    """The shots of each term of a network's training."""

    def album(folder: str, shoot: Shooting, first: int, count: int) -> list[np.ndarray]:
        numbers = range(first, first + ceil(asked.share * count))
        return rendered_album(asked.work / folder, shoot, numbers, seed=asked.seed, workers=CORES)

    if name == "sounder":
        return [album("hollows", hollow_shots, 0, count) for count in HOLLOW_SCENES]
    usual, hard = (
        [Shot(one[..., :3], one[..., 3], one[..., 4]) for one in album("shots", partial(random_planes, mix), *numbers)]
        for mix, numbers in ((USUAL, (0, USUAL_SHOTS)), (HARD, (USUAL_SHOTS, HARD_SHOTS)))
    )
    return [usual, usual + HARD_REPEATS * hard]


def _train(name: str, asked: argparse.Namespace) -> Path:
    import torch

    from training.export import export
    from training.fitting import fit, untrained

    cv2.setNumThreads(1)
    torch.set_num_threads(max(CORES // len(STEPS), 1))
    network = untrained(name, seed=asked.seed, pretrained=not asked.from_nothing)
    for term, shots in enumerate(_terms(name, asked)):
        steps = ceil(asked.share * STEPS[name][term])
        checkpoint = asked.work / f"{name}-{asked.seed}-{len(shots)}-{steps}.pt"
        fit(name, network, shots, checkpoint, term=term, steps=steps, seed=asked.seed)
    export(network, path := asked.out / f"{name}.onnx")
    return path


if __name__ == "__main__":
    from training.__main__ import main as importable_main  # the workers import their job by its module's name

    importable_main()
