"""Whole-process times, as ratios within one run. Keep the machine quiet."""

import compileall
import json
import re
import shutil
import tempfile
import time
from pathlib import Path
from statistics import median

import turnscan
from acquisition.simulated import write_simulated_scan
from benchmarks.processes import CLI, Cost, run_python
from hardware.simulated.scene import Scene, simulated_rig

REPEATS = 9  # single runs vary by a fifth


def _further_seconds(scan: Path, out: Path) -> float:
    turnscan.reconstruct(scan, out=out)
    start = time.perf_counter()
    turnscan.reconstruct(scan, out=out)
    return time.perf_counter() - start


def main(shared: Path | None) -> None:
    compileall.compile_dir(CLI.parent, quiet=2, rx=re.compile(r"/\.|/tests/"))  # as an install does
    print(f"--help: {median(run_python(CLI, '--help').seconds for _ in range(5)):.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "result")

        def reconstruct(scan: Path, **environment: str) -> Cost:
            return run_python(CLI, "reconstruct", scan, "--out", out, **environment)

        def simulated(size: tuple[int, int], views: int, pair_angle_deg: float = 5.0) -> Path:
            folder, rig = Path(scratch, f"{size[0]}-{views}"), simulated_rig(size=size)
            return write_simulated_scan(folder, Scene("apple"), rig, views=views, pair_angle_deg=pair_angle_deg)

        def matching_seconds(threads: int) -> float:
            reconstruct(usual, NUMBA_NUM_THREADS=str(threads))
            seconds = json.loads((out / "report.json").read_text(encoding="utf-8"))["seconds"]
            return seconds["matching"] + seconds["points"]

        usual = simulated((1600, 1200), 12)
        cold, warm = (reconstruct(usual, NUMBA_CACHE_DIR=f"{scratch}/kernels") for _ in range(2))
        print(f"The first run takes {cold.seconds - warm.seconds:.0f} s more than the second's {warm.seconds:.1f} s.")
        reconstruct(usual)
        if shared:
            bare = Path(scratch, "apple with no rig and no angles")
            bare.mkdir()
            for path in (shared / "scans/apple").glob("*.jpg"):
                shutil.copyfile(path, bare / path.name)
            scans, baseline = (shared / "scans/apple", bare), shared / "tools/baseline_sgbm.py"
            runs = [
                [*map(reconstruct, scans), run_python(baseline, scans[0], Path(scratch, "points"))]
                for _ in range(REPEATS)
            ]
            *ours, theirs = (median(cost.seconds for cost in costs) for costs in zip(*runs, strict=True))
            for scan, seconds, cost in zip(scans, ours, runs[0], strict=False):
                print(f"{scan.name}: {seconds:.1f} s, {cost.peak_gb:.2f} GB; {seconds / theirs:.2f} times SGBM's")
            further = [_further_seconds(scans[0], out) / theirs for _ in range(3)]
            print(f"Each further fruit in one process: {median(further):.2f} times SGBM's")
            print(f"The first run adds {(cold.seconds - warm.seconds) / theirs:.1f} times SGBM's")
        speedup = median(matching_seconds(1) / matching_seconds(2) for _ in range(3))
        print(f"Matching, of pairs and across them: two threads are {speedup:.2f} times as fast as one.")
        larger = {"pixels": simulated((5160, 3870), 12), "images": simulated((1600, 1200), 120, 1.5)}
        for what, scan in larger.items():
            cost = reconstruct(scan)
            print(f"Ten times the {what}: {cost.seconds / warm.seconds:.1f} times the time, {cost.peak_gb:.2f} GB")
