"""`batch` of twenty simulated scans: its time beside theirs one by one, and with one broken, its rows and memory."""

import csv
import tempfile
import time
import tracemalloc
from collections import Counter
from pathlib import Path

from acquisition.simulated import write_simulated_scan
from benchmarks.processes import CLI, run_python
from hardware.simulated.scene import FRUITS, Scene, simulated_rig
from turnscan.batches.running import run_batch

SCANS = 20
SIZE = (480, 360)


def _run(scans: list[Path], out: Path) -> None:
    states, held_mb, start = Counter[str](), [], time.perf_counter()

    def note(name: str, state: str) -> None:
        states[state] += 1
        held_mb.append(tracemalloc.get_traced_memory()[0] / 1e6)

    tracemalloc.start()
    done = run_batch(scans, out=out, progress=note)
    tracemalloc.stop()
    with (out / "measurements.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = len(list(csv.DictReader(file)))
    print(f"{dict(states)} in {time.perf_counter() - start:.0f} s: {rows} rows. Failed: {done['failures']}")
    print(
        f"  The batch's own process holds {held_mb[0]:.2f} MB after the first scan, {held_mb[-1]:.2f} after the last."
    )


def _beside_one_by_one(scans: list[Path], out: Path) -> None:
    """Keep the machine quiet."""
    run_python(CLI, "reconstruct", scans[0], "--out", out / "compiling")
    singly = sum(run_python(CLI, "reconstruct", scan, "--out", out / scan.name).seconds for scan in scans)
    together = run_python(CLI, "batch", *scans, "--out", out / "batch").seconds
    print(f"One by one {singly:.0f} s, as a batch {together:.0f} s: {together / singly:.2f} times as long.")


def main(shared: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        scenes = [Scene(FRUITS[seed % len(FRUITS)], seed=seed) for seed in range(SCANS)]
        rig = simulated_rig(size=SIZE)
        scans = [write_simulated_scan(Path(scratch, f"{one.subject}-{one.seed}"), one, rig) for one in scenes]
        _beside_one_by_one(scans, Path(scratch, "timed"))
        broken = scans[SCANS // 2] / "003.jpg"
        broken.write_bytes(broken.read_bytes()[:4000])
        for _ in range(2):
            _run(scans, Path(scratch, "results"))
