"""Registration with no starting pose: simulated fruit turned over, and two laser scans of the Stanford bunny."""

import time
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.range_scenes import flipped_scans
from modelling.errors import FitError
from modelling.registration.icp import separations
from modelling.registration.search import register
from turnscan.exchange.reading import read_cloud

FRUIT = {  # the height of its lumps in mm, and the contrast of its skin
    "lumpy, patterned": (0.4, 0.08),
    "lumpy, plain": (0.4, 0),
    "ball, patterned": (0, 0.08),
    "ball, plain": (0, 0),
}


def main(shared: Path | None) -> None:
    print("10 seeds each       refused   median error mm   worst error mm   CPU seconds")
    for name, (lumps_mm, contrast) in FRUIT.items():
        errors, seconds = [], 0.0
        for seed in range(10):
            scans, start = flipped_scans(seed, lumps_mm=lumps_mm, contrast=contrast), time.process_time()
            try:
                found = register(
                    scans.moving_mm,
                    scans.fixed_mm,
                    moving_colours=scans.moving_colours,
                    fixed_colours=scans.fixed_colours,
                )
                errors.append(separations(found.fixed_from_moving[None], scans.truth[None], scans.moving_mm).item())
            except FitError:
                pass
            seconds += (time.process_time() - start) / 10
        median, worst = np.percentile(errors or [np.nan], [50, 100])
        print(f"{name:18} {10 - len(errors):8} {median:17.3f} {worst:16.3f} {seconds:13.1f}")
    if shared:
        _bunny(shared / "clouds" / "bunny")


def _bunny(folder: Path) -> None:
    moving, fixed = (read_cloud(folder / name, unit_mm=1000).points_mm for name in ("bun045.ply", "bun000.ply"))
    line = next(line for line in (folder / "bun.conf").read_text(encoding="utf-8").splitlines() if "bun045" in line)
    shift, quaternion = np.split(np.array(line.split()[2:], float), [3])
    for name, to_planes in (("planes", True), ("points", False)):
        start = time.process_time()
        pose = register(moving, fixed, to_planes=to_planes).fixed_from_moving
        angle_deg = np.degrees((Rotation.from_matrix(pose[:3, :3]) * Rotation.from_quat(quaternion)).magnitude())
        off_mm, seconds = np.linalg.norm(pose[:3, 3] - 1000 * shift), time.process_time() - start
        print(f"bunny, to {name}: {angle_deg:.2f} degrees and {off_mm:.2f} mm from bun.conf, {seconds:.1f} CPU seconds")
