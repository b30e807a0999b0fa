"""Whole processes, timed from outside."""

import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

CLI = Path(__file__).resolve().parents[1] / "cli.py"
# A child's peak memory starts at its parent's, so a small launcher stands between.
LAUNCHER = """
import subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(time.perf_counter() - start)
if sys.platform == "linux":
    import resource
    print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss * 1024 / 1e9)
"""


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_gb: float = float("nan")  # measured on Linux only


def run_python(*arguments: object, **environment: str) -> Cost:
    command = [sys.executable, "-c", LAUNCHER, sys.executable, *map(str, arguments)]
    return Cost(*map(float, subprocess.check_output(command, env=os.environ | environment).split()))
