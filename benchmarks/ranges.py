"""`patch`, `grid` and `polynomials`: accuracy on scenes of known shape, and time on real range data."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.range_scenes import composed_scene, depths, marked_region, rightly_labelled, ripples, step
from modelling.nurbs.closest import distances
from modelling.ranges.grid import natural_grid
from modelling.ranges.gridding import fit_grid
from modelling.ranges.patch import extract_patch
from modelling.ranges.segmentation import segment
from turnscan.methods import Scheme


def patch_figures(seed: int, shape: str, noise_mm: float) -> tuple[float, float, float]:
    """The share labelled rightly, the rms distance from the true surface, and how much nearer than a polynomial."""
    scene = marked_region(seed, shape, noise_mm=noise_mm)
    patch = extract_patch(scene.points_mm)
    off_mm = float(np.sqrt(np.mean(distances(patch.surface, scene.exact_mm[scene.labels]) ** 2)))
    return float(np.mean(patch.inliers == scene.labels)), off_mm, patch.polynomial_rms_mm / off_mm


def ripple_error_mm(scheme: str, seed: int, *, scattered: bool, outliers: float) -> float:
    points = depths(ripples, seed, scattered=scattered, outliers=outliers)
    grid = natural_grid(points)
    errors = fit_grid(points, grid, scheme=scheme).depth_mm - ripples(*grid.nodes_mm.transpose(2, 0, 1))
    return float(np.sqrt(np.nanmean(errors**2)))


def overshoot(scheme: str, seed: int, *, scattered: bool) -> float:
    """As a share of the step, on the grid or anywhere on the spline."""
    points = depths(step, seed, scattered=scattered)
    found, dense = fit_grid(points, natural_grid(points), scheme=scheme), np.linspace(0, 1, 300)
    heights = np.r_[found.depth_mm.ravel(), found.surface.grid(dense, dense)[0][..., 2].ravel()]
    return float(np.nanmax(np.abs(heights - 5)) - 5) / 10


def region_share(seed: int, *, noise_mm: float, empty: float, wild: float) -> float:
    """The share of the sound pixels that get the right region, when some of the others are empty and some wild."""
    scene, random = composed_scene(seed, noise_mm=noise_mm), np.random.default_rng(seed)
    lots = random.random(len(scene.labels))
    points, kept, sound = scene.points_mm.copy(), lots >= empty, lots >= empty + wild
    points[~sound, 2] += random.uniform(-15, 15, np.count_nonzero(~sound))
    return rightly_labelled(segment(points[kept]).labels[sound[kept]], scene.labels[sound])


def main(shared: Path | None) -> None:
    print("patch, worst of 20 seeds   labelled rightly   distance mm (noise 0.05)   nearer than polynomial (no noise)")
    for shape in ("sphere", "cylinder"):
        noisy, exact = (np.array([patch_figures(seed, shape, noise) for seed in range(20)]) for noise in (0.05, 0))
        print(f"{shape:26} {noisy[:, 0].min():16.1%} {noisy[:, 1].max():26.3f} {exact[:, 2].min():35.0f}")

    print("\ngrid, worst of 6   error mm (noise 0.05)   with 30% outliers   overshoot at a step")
    cases = [(seed, seed % 2 == 1) for seed in range(6)]
    for scheme in Scheme:
        clean, spoilt = (
            max(ripple_error_mm(scheme, seed, scattered=scattered, outliers=share) for seed, scattered in cases)
            for share in (0, 0.3)
        )
        over = max(overshoot(scheme, seed, scattered=scattered) for seed, scattered in cases)
        print(f"{scheme:18} {clean:21.3f} {spoilt:19.3f} {over:21.1%}")

    print("\npolynomials, worst of 10 seeds: noise mm   empty pixels   outliers   in the right region")
    for noise_mm, empty, wild in ((0.05, 0, 0), (0.1, 0, 0), (0.2, 0, 0), (0.05, 0.3, 0.1)):
        worst = min(region_share(seed, noise_mm=noise_mm, empty=empty, wild=wild) for seed in range(10))
        print(f"{noise_mm:40} {empty:14.0%} {wild:10.0%} {worst:21.1%}")
    if shared:
        _real(shared)


def _real(shared: Path) -> None:
    print("\nreal data, whole process    seconds   CPU seconds   surfaces   share of points   rms")
    for source in ("clouds/bunny/bun000.ply", "pairs/motorcycle/disp0GT.pfm"):
        for method in ("patch", "grid", "polynomials"):
            with tempfile.TemporaryDirectory() as out:
                command = ["model", str(shared / source), "--method", method, "--out", out]
                start, used = time.perf_counter(), sum(os.times()[2:4])
                program = [sys.executable, "-c", "from turnscan.commands import main; main()"]
                subprocess.run([*program, *command], check=True, capture_output=True)
                seconds, cpu = time.perf_counter() - start, sum(os.times()[2:4]) - used
                report = json.loads(Path(out, "report.json").read_text(encoding="utf-8"))
            share = sum(surface["points"] for surface in report["surfaces"]) / report["input_points"]
            figures = f"{seconds:9.1f} {cpu:13.1f} {len(report['surfaces']):10} {share:17.0%}   {report['rms_mm']:.3g}"
            print(f"{Path(source).name:12} {method:12} {figures}")
