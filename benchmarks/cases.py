"""Time and peak memory of each reference case that has to find its own poses or its object. Keep the machine quiet."""

import json
import shlex
import shutil
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.processes import CLI, run_python

GROUPS = ("real", "bare", "posed")
BASELINE_EVERY = 4  # cases. The machine's speed drifts, so the baseline runs among them


def main(shared: Path | None) -> None:
    if shared is None:
        print("These need the reference scans.")
        return
    cases = {
        name: case for name, case in json.loads((shared / "cases.json").read_text()).items() if case["group"] in GROUPS
    }
    costs, baselines = {}, []
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "result")
        run_python(CLI, "reconstruct", shared / "scans/cut-out", "--out", out)  # compiles the kernels
        for at, (name, case) in enumerate(cases.items()):
            if at % BASELINE_EVERY == 0:
                baselines.append(
                    run_python(
                        shared / "tools/baseline_sgbm.py", shared / "scans/apple", Path(scratch, "points")
                    ).seconds
                )
            without = shutil.ignore_patterns(*case.get("without", ()))
            scan = shutil.copytree(shared / "scans" / case["scan"], Path(scratch, name), ignore=without)
            for path in (scan, *scan.rglob("*")):
                path.chmod(0o755)
            flags = shlex.split(case.get("flags", ""))
            costs[name] = run_python(CLI, "reconstruct", scan / case.get("file", ""), *flags, "--out", out)
            shutil.rmtree(out)
    print(f"The baseline takes {median(baselines):.1f} s on the apple.")
    for name, cost in costs.items():
        print(
            f"{name:24} {cost.seconds:5.1f} s, {cost.seconds / median(baselines):.2f} times that, {cost.peak_gb:.2f} GB"
        )
