"""The apple's time and memory beside those of an earlier release, which is taken from git. Keep the machine quiet."""

import compileall
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from statistics import median

from acquisition.simulated import write_simulated_scan
from benchmarks.processes import CLI, run_python
from benchmarks.speed import REPEATS
from hardware.simulated.scene import Scene, simulated_rig

RELEASE = "f5eae77"  # version 0.3


def main(shared: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        archive, earlier, scan = Path(scratch, "release.tar"), Path(scratch, "release"), Path(scratch, "apple")
        subprocess.run(["git", "archive", "--output", archive, RELEASE], cwd=CLI.parent, check=True)
        shutil.unpack_archive(archive, earlier, filter="data")
        if shared:
            scan = shared / "scans/apple"
        else:
            write_simulated_scan(scan, Scene("apple"), simulated_rig(size=(1600, 1200)))
        for root in (earlier, CLI.parent):
            compileall.compile_dir(root, quiet=2, rx=re.compile(r"/\.|/tests/"))  # as an install does
        runs = [
            [run_python(cli, "reconstruct", scan, "--out", Path(scratch, "out")) for cli in (earlier / CLI.name, CLI)]
            for _ in range(1 + REPEATS)
        ]
    before, now = zip(*runs[1:], strict=True)  # the first run compiles the kernels
    seconds = [median(cost.seconds for cost in costs) for costs in (before, now)]
    print(f"{RELEASE}: {seconds[0]:.2f} s, {max(cost.peak_gb for cost in before):.2f} GB")
    print(f"now: {seconds[1]:.2f} s, {max(cost.peak_gb for cost in now):.2f} GB")
    print(f"That is {seconds[1] / seconds[0]:.2f} times as long.")
