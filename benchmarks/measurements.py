"""Each reference fruit's sizes and volume interval against the truth."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import turnscan
from benchmarks.truth import size_errors, true_measurements, without_stalk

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


def main(shared: Path | None) -> None:
    if shared is None:
        print("These need the reference scans.")
        return
    scans, truths = shared / "scans", shared / "truth"
    print(f"{'fruit':18}volume %  stated    L mm  stated    W mm  stated    T mm  stated  cavity / true")
    with tempfile.TemporaryDirectory() as scratch:
        for name in REFERENCE:
            mat = MAT if name.endswith("-mat") else None
            sizes(name, turnscan.reconstruct(scans / name, out=Path(scratch, name), mat=mat), truths / name)
        report = turnscan.reconstruct(scans / "apple", flipped=scans / "apple-flipped", out=Path(scratch, "both"))
        sizes("apple, both scans", report, truths / "apple")
