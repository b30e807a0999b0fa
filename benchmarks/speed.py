"""Whole-process times, as ratios within one run. Keep the machine quiet."""

import compileall
import json
import re
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import turnscan
from acquisition.simulated import write_simulated_scan
from benchmarks.processes import CLI, Cost, run_python
from hardware.simulated.scene import Scene, simulated_rig

REPEATS, DEAR_REPEATS = 9, 3  # single runs vary by a fifth
FURTHER = 4  # fruit, by which one batch is longer than another


def _against_baseline(shared: Path, scratch: Path) -> None:
    """Each round times the baseline too, since a shared machine's speed drifts within minutes."""
    apple, bare, out = shared / "scans/apple", scratch / "bare", scratch / "result"
    bare.mkdir()
    for path in apple.glob("*.jpg"):
        shutil.copyfile(path, bare / path.name)
    crate = [shutil.copytree(apple, scratch / f"apple-{number}") for number in range(2 + FURTHER)]

    def whole(scan: Path, **environment: str) -> Cost:
        return run_python(CLI, "reconstruct", scan, "--out", out, **environment)

    def further() -> float:
        start = time.perf_counter()
        turnscan.reconstruct(apple, out=out)
        return time.perf_counter() - start

    def batch(scans: list[Path]) -> float:
        return run_python(CLI, "batch", *scans, "--out", Path(tempfile.mkdtemp(dir=scratch), "batch")).seconds

    def first_run() -> float:
        empty = tempfile.mkdtemp(dir=scratch)
        return whole(apple, NUMBA_CACHE_DIR=empty).seconds - whole(apple, NUMBA_CACHE_DIR=empty).seconds

    def report(repeats: int, timers: dict[str, Callable[[], float]]) -> None:
        rounds = []
        for _ in range(repeats):
            ours = [timer() for timer in timers.values()]
            rounds.append([*ours, run_python(shared / "tools/baseline_sgbm.py", apple, scratch / "points").seconds])
        *columns, theirs = map(median, zip(*rounds, strict=True))
        for what, seconds in zip(timers, columns, strict=True):
            print(f"{what}: {seconds:.1f} s, {seconds / theirs:.2f} times SGBM's")

    print(f"Memory: {whole(apple).peak_gb:.2f} GB with the rig, and {whole(bare).peak_gb:.2f} GB without.")
    further()
    report(
        REPEATS,
        {
            "The apple with its rig": lambda: whole(apple).seconds,
            "The apple from its photographs alone": lambda: whole(bare).seconds,
            "Each further apple in one process": further,
        },
    )
    report(
        DEAR_REPEATS,
        {
            "Each further apple in a batch": lambda: (batch(crate) - batch(crate[:-FURTHER])) / FURTHER,
            "The first run adds": first_run,
        },
    )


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
        reconstruct(usual)
        usual_seconds = reconstruct(usual).seconds
        print(f"A simulated apple: {usual_seconds:.1f} s")
        if shared:
            _against_baseline(shared, Path(scratch))
        speedup = median(matching_seconds(1) / matching_seconds(2) for _ in range(3))
        print(f"Matching, of pairs and across them: two threads are {speedup:.2f} times as fast as one.")
        larger = {"pixels": simulated((5160, 3870), 12), "images": simulated((1600, 1200), 120, 1.5)}
        for what, scan in larger.items():
            cost = reconstruct(scan)
            print(f"Ten times the {what}: {cost.seconds / usual_seconds:.1f} times the time, {cost.peak_gb:.2f} GB")
