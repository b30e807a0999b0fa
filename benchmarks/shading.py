"""Plain simulated fruit under each light: how far the solid is from the true skin, without shading and with it."""

import tempfile
from pathlib import Path
from unittest.mock import patch

import numpy as np

from acquisition.recorded import read_scan
from acquisition.simulated import write_simulated_scan
from hardware.simulated.scene import BACKGROUNDS, FRUITS, Scene, simulated_rig
from hardware.simulated.skin import LIGHTS
from modelling.nurbs.closest import distances
from turnscan.reconstruction import solid
from turnscan.reconstruction.pipeline import survey_scan
from turnscan.reconstruction.survey import Survey
from turnscan.runtime.progress import Stages

SEEDS = range(300, 318)


def errors(scene: Scene, survey: Survey) -> tuple[float, float]:
    """The mean distance in mm over the skin that faces two cameras, and the volume's error in percent."""
    truth, fitted = scene.body, solid.fit_solid(survey)
    shown = survey.shows(truth.vertices_mm, truth.normals)
    apart_mm = np.abs(distances(fitted.surface, truth.vertices_mm[shown]))
    mean_mm = float(np.average(apart_mm, weights=truth.vertex_areas[shown]))
    return mean_mm, 100 * (fitted.body.moments.volume_mm3 / truth.volume_mm3 - 1)


def main(shared: Path | None) -> None:
    rows = []
    for seed in SEEDS:
        random = np.random.default_rng(seed)
        scene = Scene(
            FRUITS[seed % len(FRUITS)],
            seed=seed,
            contrast=random.choice([0, 0.1]),
            gloss=random.uniform(0, 1),
            background=str(random.choice(BACKGROUNDS)),
            light=str(random.choice(list(LIGHTS))),
        )
        rig = simulated_rig(size=(1024, 768), elevation_deg=random.uniform(12, 40))
        with tempfile.TemporaryDirectory() as scratch:
            survey = survey_scan(read_scan(write_simulated_scan(Path(scratch), scene, rig, views=12)), Stages())
        with patch.object(solid, "shading_slopes", return_value=None):
            without = errors(scene, survey)
        rows.append(np.c_[without, errors(scene, survey)].ravel())
        print(f"{seed} {scene.subject:6} {scene.light:7} gloss {scene.gloss:.1f}: {compared(rows[-1])}", flush=True)
    print(f"Mean size: {compared(np.abs(rows).mean(axis=0))}; nearer in {sum(row[1] < row[0] for row in rows)}.")


def compared(row: np.ndarray) -> str:
    return "{:.3f} mm, then {:.3f}; volume {:+.2f}%, then {:+.2f}".format(*row)
