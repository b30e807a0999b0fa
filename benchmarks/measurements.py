"""Each reference fruit's sizes and volume interval against the truth, and its finite elements."""

import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np

import turnscan
from acquisition.simulated import write_simulated_scan
from benchmarks.truth import size_errors, true_measurements, without_stalk
from examples.press import press
from hardware.simulated.scene import Scene
from turnscan.elements.meshing import mesh_result

REFERENCE = ("kiwi", "apple", "apple-flipped", "pear", "banana", "lime-sloppy", "pomegranate-mat")
MAT = "charuco:11x11:14:10:DICT_4X4_100"


def sizes(name: str, report: dict[str, Any], true_folder: Path) -> None:
    true = np.load(true_folder / "surface.npz")
    truth = true_measurements(without_stalk(true["vertices"], true["faces"]), true["faces"])
    error, stated = 100 * np.array([report["volume_mm3"] - truth.volume_mm3, report["volume_uncertainty_mm3"]])
    misses = "".join(f"{miss:+8.2f}{width:8.2f}" for miss, width in size_errors(report, truth))
    depths = " / ".join(
        "not seen" if each is None else f"{each:.1f}"
        for each in (report["stem_cavity_depth_mm"], truth.stem_cavity_depth_mm)
    )
    print(f"{name:18}{error / truth.volume_mm3:+8.2f}{stated / truth.volume_mm3:8.2f}{misses}  {depths}", flush=True)


def elements(result: Path) -> None:
    """The default mesh, and the worked example, which makes a mesh of its own."""
    start, made = time.process_time(), mesh_result(result, out=result)
    row = f"{result.name:18}{made['elements']:9}{made['volume_error_pct']:+10.3f}{made['min_jacobian_ratio']:10.2f}"
    row += f"{made['min_shape']:7.2f}{time.process_time() - start:7.1f}"
    if shutil.which("ccx"):
        force, hertz = press(result, result / "pressed")
        row += f"{force:10.2f}" + (f"{hertz:10.2f}" if hertz else "")
    print(row, flush=True)


def main(shared: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        results = [Path(scratch, name) for name in (REFERENCE if shared else ["simulated"])]
        if shared:
            scans, truths = shared / "scans", shared / "truth"
            print(f"{'fruit':18}volume %  stated    L mm  stated    W mm  stated    T mm  stated  cavity / true")
            for result in results:
                mat = MAT if result.name.endswith("-mat") else None
                report = turnscan.reconstruct(scans / result.name, out=result, mat=mat)
                sizes(result.name, report, truths / result.name)
            report = turnscan.reconstruct(scans / "apple", flipped=scans / "apple-flipped", out=Path(scratch, "both"))
            sizes("apple, both scans", report, truths / "apple")
        else:
            turnscan.reconstruct(write_simulated_scan(Path(scratch, "scan"), Scene("apple")), out=results[0])
        print(f"\n{'fruit':18} elements  volume %  Jacobian  shape  CPU s  force, N  Hertz, N")
        for result in results:
            elements(result)
