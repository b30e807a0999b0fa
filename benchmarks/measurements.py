"""Each reference fruit's sizes and volume interval against the truth, and its finite elements."""

import shutil
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from scipy.spatial import KDTree

import turnscan
from acquisition.simulated import write_simulated_scan
from examples.press import press
from hardware.simulated.scene import Scene
from turnscan.elements.meshing import mesh_result
from turnscan.report.body import Body
from turnscan.report.measurements import SIZES, measure

REFERENCE = ("kiwi", "apple", "apple-flipped", "pear", "banana", "lime-sloppy", "pomegranate-mat")
MAT = "charuco:11x11:14:10:DICT_4X4_100"
STALK_MM = 6.0  # whatever is thinner than this is a stalk


def without_stalk(vertices: np.ndarray, faces: np.ndarray) -> np.ndarray:
    """The vertices, with those that no inner ball of STALK_MM comes near drawn back to the nearest such ball."""
    mesh, radius = trimesh.Trimesh(vertices, faces, process=False), STALK_MM / 2
    samples, on = trimesh.sample.sample_surface(mesh, 200_000, seed=0)[:2]
    centres = samples - radius * mesh.face_normals[on]
    room, nearest = KDTree(samples).query(centres)
    inside = np.sum((centres - samples[nearest]) * mesh.face_normals[on[nearest]], axis=1) < 0
    centres = centres[inside & (room > 0.9 * radius)]
    reach, nearest = KDTree(centres).query(vertices)
    drawn = centres[nearest] + (vertices - centres[nearest]) * (radius / reach)[:, None]
    has_stalk = reach.max() > radius + STALK_MM  # a crown or a nipple is as thin, but no longer than it is thick
    return np.where(has_stalk & (reach[:, None] > 1.5 * radius), drawn, vertices)


def sizes(name: str, report: dict[str, Any], shared: Path) -> None:
    true = np.load(shared / "truth" / name / "surface.npz")
    vertices = without_stalk(true["vertices"], true["faces"])
    truth = measure(Body(vertices, true["faces"], np.ones(len(vertices), bool), np.zeros(len(vertices))))
    error, stated = 100 * np.array([report["volume_mm3"] - truth.volume_mm3, report["volume_uncertainty_mm3"]])
    misses = "".join(f"{report[f'{size}_mm'] - getattr(truth, f'{size}_mm'):+8.2f}" for size in SIZES)
    print(f"{name:18}{error / truth.volume_mm3:+8.2f}{stated / truth.volume_mm3:8.2f}{misses}", flush=True)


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
            print(f"{'fruit':18}volume %  stated    L mm    W mm    T mm")
            for result in results:
                mat = MAT if result.name.endswith("-mat") else None
                sizes(result.name, turnscan.reconstruct(shared / "scans" / result.name, out=result, mat=mat), shared)
        else:
            turnscan.reconstruct(write_simulated_scan(Path(scratch, "scan"), Scene("apple")), out=results[0])
        print(f"\n{'fruit':18} elements  volume %  Jacobian  shape  CPU s  force, N  Hertz, N")
        for result in results:
            elements(result)
