"""The whole-process time of a simulated walk, beside the baseline's and beside a walk of ten times the photographs."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.conditions import widest_mm
from benchmarks.processes import CLI, Cost, run_python
from benchmarks.ways import scene_of, walk, write

PHOTOS, SIZE, REPEATS = 30, (1024, 768), 3


def main(shared: Path | None) -> None:
    scene = scene_of(1)
    with tempfile.TemporaryDirectory() as scratch:

        def reconstruct(scan: Path) -> Cost:
            return run_python(CLI, "reconstruct", scan, "--widest-mm", widest_mm(scene.body), "--out", f"{scan}-result")

        usual, long = (write(walk(scene, count, SIZE), Path(scratch, str(count))) for count in (PHOTOS, 10 * PHOTOS))
        seconds = median(reconstruct(usual).seconds for _ in range(REPEATS))
        print(f"A walk of {PHOTOS} photographs: {seconds:.1f} s.")
        if shared:
            baseline = shared / "tools/baseline_sgbm.py", shared / "scans/apple", Path(scratch, "points")
            print(
                f"That is {seconds / median(run_python(*baseline).seconds for _ in range(REPEATS)):.2f} times SGBM's."
            )
        cost = reconstruct(long)
        print(f"Ten times the photographs: {cost.seconds / seconds:.1f} times the time, {cost.peak_gb:.2f} GB.")
