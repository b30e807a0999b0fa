"""Whole processes, timed from outside."""

import os
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

CLI = Path(__file__).resolve().parents[1] / "cli.py"


@dataclass(frozen=True)
class Cost:
    seconds: float
    peak_gb: float  # NaN where the system does not tell


def run_python(*arguments: object, **environment: str) -> Cost:
    start = time.perf_counter()
    command = [sys.executable, *map(str, arguments)]
    process = subprocess.Popen(
        command, env=os.environ | environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    if sys.platform == "linux":
        _, process.returncode, usage = os.wait4(process.pid, 0)
        peak_gb = usage.ru_maxrss * 1024 / 1e9
    else:
        peak_gb = float("nan")
    if process.wait():
        raise subprocess.CalledProcessError(process.returncode, command)
    return Cost(time.perf_counter() - start, peak_gb)
