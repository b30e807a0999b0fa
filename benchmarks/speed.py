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


def _reconstruct(scan: Path, out: Path, **environment: str) -> Cost:
    return run_python(CLI, "reconstruct", scan, "--out", out, **environment)


def _first_run_adds(scan: Path, out: Path) -> float:
    with tempfile.TemporaryDirectory() as empty:
        cold, warm = (_reconstruct(scan, out, NUMBA_CACHE_DIR=empty).seconds for _ in range(2))
    return cold - warm


def _against_baseline(shared: Path, scratch: Path) -> None:
    """Each round times the baseline too, since a shared machine's speed drifts within minutes."""
    apple, bare, out = shared / "scans/apple", scratch / "bare", scratch / "result"
    bare.mkdir()
    for path in apple.glob("*.jpg"):
        shutil.copyfile(path, bare / path.name)
    crate = [shutil.copytree(apple, scratch / f"apple-{number}") for number in range(2 + FURTHER)]

    def further() -> float:
        start = time.perf_counter()
        turnscan.reconstruct(apple, out=out)
        return time.perf_counter() - start

    def batch(scans: list[Path]) -> float:
        return run_python(CLI, "batch", *scans, "--out", Path(tempfile.mkdtemp(dir=scratch), "batch")).seconds

    def report(repeats: int, timers: dict[str, Callable[[], float]]) -> None:
        rounds = []
        for _ in range(repeats):
            ours = [timer() for timer in timers.values()]
            rounds.append([*ours, run_python(shared / "tools/baseline_sgbm.py", apple, scratch / "points").seconds])
        *columns, theirs = map(median, zip(*rounds, strict=True))
        for what, seconds in zip(timers, columns, strict=True):
            print(f"{what}: {seconds:.1f} s, {seconds / theirs:.2f} times SGBM's")

    with_rig, without = (_reconstruct(scan, out).peak_gb for scan in (apple, bare))
    print(f"Memory: {with_rig:.2f} GB with the rig, and {without:.2f} GB without.")
    further()
    report(
        REPEATS,
        {
            "The apple with its rig": lambda: _reconstruct(apple, out).seconds,
            "The apple from its photographs alone": lambda: _reconstruct(bare, out).seconds,
            "Each further apple in one process": further,
        },
    )
    report(
        DEAR_REPEATS,
        {
            "Each further apple in a batch": lambda: (batch(crate) - batch(crate[:-FURTHER])) / FURTHER,
            "The first run adds": lambda: _first_run_adds(apple, out),
        },
    )


def main(shared: Path | None) -> None:
    compileall.compile_dir(CLI.parent, quiet=2, rx=re.compile(r"/\.|/tests/"))  # as an install does
    print(f"--help: {median(run_python(CLI, '--help').seconds for _ in range(5)):.2f} s")
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "result")

        def simulated(size: tuple[int, int], views: int, pair_angle_deg: float = 5.0) -> Path:
            folder, rig = Path(scratch, f"{size[0]}-{views}"), simulated_rig(size=size)
            return write_simulated_scan(folder, Scene("apple"), rig, views=views, pair_angle_deg=pair_angle_deg)

        def matching_seconds(threads: int) -> float:
            _reconstruct(usual, out, NUMBA_NUM_THREADS=str(threads))
            seconds = json.loads((out / "report.json").read_text(encoding="utf-8"))["seconds"]
            return seconds["matching"] + seconds["points"]

        usual = simulated((1600, 1200), 12)
        _reconstruct(usual, out)
        usual_seconds = _reconstruct(usual, out).seconds
        print(f"A simulated apple: {usual_seconds:.1f} s, and {_first_run_adds(usual, out):.0f} s more on a first run")
        if shared:
            _against_baseline(shared, Path(scratch))
        speedup = median(matching_seconds(1) / matching_seconds(2) for _ in range(3))
        print(f"Matching, of pairs and across them: two threads are {speedup:.2f} times as fast as one.")
        larger = {"pixels": simulated((5160, 3870), 12), "images": simulated((1600, 1200), 120, 1.5)}
        for what, scan in larger.items():
            cost = _reconstruct(scan, out)
            print(f"Ten times the {what}: {cost.seconds / usual_seconds:.1f} times the time, {cost.peak_gb:.2f} GB")
