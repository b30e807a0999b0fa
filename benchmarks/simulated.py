"""Twenty seeded simulated scans of every kind: the errors of volume and sizes, their intervals, and the warnings."""

import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import turnscan
from acquisition.simulated import write_simulated_scan
from benchmarks.truth import size_errors, true_measurements
from calibration.geometry.camera import Rig
from hardware.simulated.scene import BACKGROUNDS, FRUITS, Scene, simulated_rig

SEEDS = 20
SIZES = ((1024, 768), (800, 600), (768, 1024), (1280, 720), (1600, 1200))


@dataclass(frozen=True)
class Case:
    scene: Scene
    rig: Rig
    views: int
    pair_angle_deg: float
    label: str


def case(seed: int) -> Case:
    random = np.random.default_rng(seed)
    scene = Scene(
        FRUITS[seed % len(FRUITS)],
        seed=seed,
        place_mm=(random.uniform(-12, 12), random.uniform(-12, 12)),
        contrast=random.choice([0.1, 0.5, 1.0, 1.0]),
        gloss=random.uniform(0, 1),
        background=str(random.choice(BACKGROUNDS)),
        stalk=bool(random.random() < 0.4),
        stand_mm=random.choice([0, 0, 0, random.uniform(6, 14)]),
    )
    size, elevation, roll = SIZES[seed % len(SIZES)], random.uniform(10, 45), random.choice([0.8, -2, 90])
    rig = simulated_rig(size=size, elevation_deg=elevation, roll_deg=roll)
    views, pair_angle = int(random.choice([8, 10, 12, 16, 24])), random.uniform(3, 8)
    extras = " stalk" * scene.stalk + " stand" * bool(scene.stand_mm)
    label = (
        f"{scene.subject:5} {scene.background:7} {size[0]:4}x{size[1]:<4} from {elevation:2.0f} deg, "
        f"{views:2} pairs of {pair_angle:.0f} deg, contrast {scene.contrast:.1f}, gloss {scene.gloss:.1f}{extras:12}"
    )
    return Case(scene, rig, views, pair_angle, label)


def main(shared: Path | None) -> None:
    errors, widths, sizes, silent = [], [], [], 0
    for seed in range(SEEDS):
        one = case(seed)
        with tempfile.TemporaryDirectory() as scratch:
            scan = Path(scratch, "scan")
            write_simulated_scan(scan, one.scene, one.rig, views=one.views, pair_angle_deg=one.pair_angle_deg)
            report = turnscan.reconstruct(scan, out=Path(scratch, "result"))
        truth = one.scene.body.volume_mm3
        errors.append(100 * (report["volume_mm3"] / truth - 1))
        widths.append(100 * report["volume_uncertainty_mm3"] / truth)
        sizes.append(size_errors(report, true_measurements(one.scene.body.vertices_mm, one.scene.body.faces)))
        silent += abs(errors[-1]) > 2 and report["verdict"] == "good"
        warned = "; ".join(warning[:40] for warning in report["warnings"])
        print(f"{seed:2} {one.label} volume {errors[-1]:+.2f}% +/- {widths[-1]:.2f}  {warned}", flush=True)
    print(f"Median error {np.median(np.abs(errors)):.2f}%, worst {np.abs(errors).max():.2f}%.")
    print(f"More than 2% off and called good: {silent}.")
    print(f"The interval holds in {np.sum(np.abs(errors) <= widths)} of {SEEDS}; median {np.median(widths):.2f}%.")
    for name, (misses, stated) in zip(("Length", "Width", "Thickness"), np.abs(sizes).transpose(1, 2, 0), strict=True):
        held = np.sum(misses <= stated)
        print(f"{name}: median error {np.median(misses):.2f} mm, worst {misses.max():.2f}; interval holds in {held}.")
