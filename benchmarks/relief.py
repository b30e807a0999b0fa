"""A simulated skin with bumps 3 mm across and 0.5 mm high, as a lychee has: how much of its relief the solid keeps."""

import tempfile
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial import cKDTree

import turnscan
from acquisition.simulated import write_simulated_scan
from benchmarks.conditions import widest_mm
from hardware.simulated.scene import Scene, simulated_rig
from modelling.mesh import Mesh

ACROSS_MM, HIGH_MM = 3.0, 0.5
SEEDS = (1, 2)


def bumpy(seed: int, *, scale: float = 1.0) -> Scene:
    """A peach whose bumps stand side by side."""
    scene = Scene("peach", seed=seed)
    fine = Mesh(*trimesh.remesh.subdivide(scale * scene.body.vertices_mm, scene.body.faces))
    shape = trimesh.Trimesh(fine.vertices_mm, fine.faces, process=False)
    tried = trimesh.sample.sample_surface(shape, round(10 * shape.area / ACROSS_MM**2), seed=seed)[0]
    free = np.ones(len(tried), bool)
    for at, near in enumerate(cKDTree(tried).query_ball_point(tried, ACROSS_MM)):
        if free[at]:
            free[[other for other in near if other > at]] = False
    apart = np.minimum(cKDTree(tried[free]).query(fine.vertices_mm)[0] / ACROSS_MM, 0.5)
    vertices_mm = fine.vertices_mm + HIGH_MM * np.cos(np.pi * apart)[:, None] ** 2 * fine.normals
    vars(scene)["body"] = Mesh(vertices_mm - [0, 0, vertices_mm[:, 2].min()], fine.faces)
    return scene


def mean_distance_mm(scene: Scene, result: Path) -> float:
    """From the true skin to the solid, above the lowest quarter, which the camera hardly sees."""
    body, solid = scene.body, trimesh.load_mesh(result / "model.stl")
    samples = trimesh.sample.sample_surface(trimesh.Trimesh(body.vertices_mm, body.faces), 5000, seed=0)[0]
    seen = samples[samples[:, 2] > body.vertices_mm[:, 2].max() / 4]
    return float(np.abs(Mesh(np.array(solid.vertices), np.array(solid.faces)).distance_mm(seen)).mean())


def main(shared: Path | None) -> None:
    for seed in SEEDS:
        scene = bumpy(seed)
        with tempfile.TemporaryDirectory() as scratch:
            scan = write_simulated_scan(Path(scratch, "scan"), scene, simulated_rig(size=(1600, 1200)), views=12)
            report = turnscan.reconstruct(scan, out=Path(scratch, "result"))
            error = report["volume_mm3"] / scene.body.volume_mm3 - 1
            print(f"mean distance {mean_distance_mm(scene, Path(scratch, 'result')):.3f} mm, volume {error:+.2%}")
            for name in ("rig.json", "angles.csv"):
                (scan / name).unlink()
            report = turnscan.reconstruct(scan, out=Path(scratch, "result"), widest_mm=widest_mm(scene.body))
            error, stated = (report[key] / scene.body.volume_mm3 for key in ("volume_mm3", "volume_uncertainty_mm3"))
            print(f"with calipers alone: volume {error - 1:+.2%} ± {stated:.1%}, {report['verdict']}")
