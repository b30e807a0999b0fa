"""Plain simulated fruit with furrows and cavities: how far the solid is from the true skin, without soundings and with.

The shapes are of the kind that the sounder learnt from, but new to it, and another renderer photographs them.
"""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

from acquisition.recorded import read_scan
from acquisition.simulated import write_simulated_scan
from benchmarks.shading import compared, errors
from hardware.simulated.scene import Scene, simulated_rig
from hardware.simulated.skin import LIGHTS
from modelling.mesh import Mesh
from training.scenes.shapes import furrowed
from turnscan.reconstruction import solid
from turnscan.reconstruction.pipeline import survey_scan
from turnscan.runtime.progress import Stages

SEEDS = range(100_000, 100_012)
RADIUS_MM = 36


def both_errors(seed: int, size: tuple[int, int] = (800, 600), views: int = 12) -> np.ndarray:
    """The distances in mm without soundings and with, and then the volume's errors in percent."""
    random = np.random.default_rng(seed)
    shape = furrowed(random)
    points_mm = shape.vertices_mm * RADIUS_MM / np.cbrt(shape.volume_mm3 * 3 / (4 * np.pi))
    scene = Scene("apple", seed=seed, contrast=0, gloss=random.uniform(0, 1), light=str(random.choice(list(LIGHTS))))
    vars(scene)["body"] = Mesh(points_mm - [0, 0, points_mm[:, 2].min()], shape.faces)
    rig = simulated_rig(size=size, elevation_deg=random.uniform(15, 40))
    with tempfile.TemporaryDirectory() as scratch:
        survey = survey_scan(read_scan(write_simulated_scan(Path(scratch), scene, rig, views=views)), Stages())
    with patch.object(solid, "shading_soundings", return_value=None):
        without = errors(scene, survey)
    return np.c_[without, errors(scene, survey)].ravel()


def main(shared: Path | None) -> None:
    rows = []
    for seed in SEEDS:
        rows.append(both_errors(seed))
        print(f"{seed}: {compared(rows[-1])}", flush=True)
    print(f"Mean size: {compared(np.abs(rows).mean(axis=0))}; nearer in {sum(row[1] < row[0] for row in rows)}.")
