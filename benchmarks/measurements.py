"""Sizes and volume intervals against the truth, finite elements on each reference fruit, and `batch` at work."""

import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from scipy.spatial import KDTree

import turnscan
from acquisition.simulated import write_simulated_scan
from examples.press import press
from hardware.simulated.scene import Scene
from turnscan.batches.crate import run_batch
from turnscan.elements.meshing import mesh_result
from turnscan.report.body import Body
from turnscan.report.measurements import SIZES, measure

REFERENCE = ("kiwi", "apple", "apple-flipped", "pear", "banana", "lime-sloppy", "pomegranate-mat")
MAT = "charuco:11x11:14:10:DICT_4X4_100"
SIMULATED = 20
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
    return np.where(reach[:, None] > 1.5 * radius, drawn, vertices)


def compare(name: str, report: dict[str, Any], vertices: np.ndarray, faces: np.ndarray) -> tuple[float, float]:
    """Print one fruit's row. Gives its volume error and the stated half-width, in percent."""
    truth = measure(Body(vertices, faces, np.ones(len(vertices), bool), np.zeros(len(vertices))))
    error, stated = 100 * np.array([report["volume_mm3"] - truth.volume_mm3, report["volume_uncertainty_mm3"]])
    sizes = "".join(f"{report[f'{size}_mm'] - getattr(truth, f'{size}_mm'):+8.2f}" for size in SIZES)
    print(f"{name:18}{error / truth.volume_mm3:+8.2f}{stated / truth.volume_mm3:8.2f}{sizes}", flush=True)
    return error / truth.volume_mm3, stated / truth.volume_mm3


def reference_fruit(shared: Path, scratch: Path) -> list[tuple[float, float]]:
    volumes = []
    for name in REFERENCE:
        report = turnscan.reconstruct(shared / "scans" / name, out=scratch / name, mat=MAT if "mat" in name else None)
        truth = np.load(shared / "truth" / name / "surface.npz")
        volumes.append(compare(name, report, without_stalk(truth["vertices"], truth["faces"]), truth["faces"]))
    return volumes


def simulated_fruit(scratch: Path) -> list[tuple[float, float]]:
    """As one batch, with a broken scan among them."""
    kinds = ("pear", "peach", "apple")
    scenes = {f"{kinds[seed % 3]}-{seed}": Scene(kinds[seed % 3], seed=seed) for seed in range(SIMULATED)}
    scans = [write_simulated_scan(scratch / "crate" / name, scene) for name, scene in scenes.items()]
    broken = shutil.copytree(scans[0], scratch / "crate" / "broken")
    min(broken.glob("*.jpg")).write_bytes(b"not an image")
    done = run_batch([broken, *scans], scratch / "batch")
    bodies = {name: scenes[name].body for name in done.reports}
    volumes = [compare(name, done.reports[name], body.vertices_mm, body.faces) for name, body in bodies.items()]
    print(f"batch: {len(done.reports)} rows; failed: {done.failures}")
    return volumes


def elements(result: Path) -> None:
    made = mesh_result(result, result)
    print(f"{result.name:18}{made['elements']:9}{made['volume_error_pct']:+10.3f}{made['min_jacobian_ratio']:10.2f}")
    if shutil.which("ccx"):
        print("  pressed: {} N; Hertz: {} N".format(*press(result, result / "pressed")))


def main(shared: Path | None) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        print(f"{'fruit':18}volume %  stated    L mm    W mm    T mm")
        volumes = reference_fruit(shared, scratch) if shared else []
        errors, stated = np.transpose(volumes + simulated_fruit(scratch))
        print(f"{np.sum(abs(errors) <= stated)} of {len(errors)} intervals hold the true volume.")
        print(f"Their median half-width is {np.median(stated):.2f}%.\n\n{'fruit':18} elements  volume %  Jacobian")
        for result in [scratch / name for name in REFERENCE] if shared else [scratch / "batch" / "apple-2"]:
            elements(result)
