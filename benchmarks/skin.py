"""The skin before refinement: what the conics gain on a damaged layer, and accuracy and time on whole fruit."""

import time
from pathlib import Path

import numpy as np
import trimesh

from hardware.simulated.shapes import fruit
from modelling.layers.loop import close_loop
from modelling.nurbs.closest import distances
from modelling.nurbs.curve import Curve
from modelling.nurbs.measure import volume
from modelling.skin.closed import closed_skin
from modelling.skin.fitting import fit_curve
from modelling.skin.sections import Trace, pooled_basis, trace_loop


def gap_errors_mm(seed: int) -> tuple[float, float, float]:
    """A section's RMS error on a lobed layer with a 40-degree gap, 10% outliers and 0.05 mm of noise.

    First with the conics; then ordered by angle alone; then that with its worst eighth trimmed, five times over.
    """
    random = np.random.default_rng(seed)
    phase, start = random.uniform(0, 2 * np.pi, 2)

    def layer(angles: np.ndarray) -> np.ndarray:
        return np.c_[30 * np.cos(angles), 24 * np.sin(angles)] * (1 + 0.02 * np.cos(3 * angles + phase))[:, None]

    def section(trace: Trace) -> Curve:
        return fit_curve(trace.points_mm, trace.parameters, pooled_basis([trace], 24, degree=3, periodic=True))

    def error_mm(curve: Curve) -> float:
        true = layer(np.linspace(0, 2 * np.pi, 720))
        return float(np.sqrt(np.mean(np.sum((true - curve.at(curve.closest(true))) ** 2, axis=1))))

    points = layer(start + random.uniform(np.radians(40), 2 * np.pi, 360)) + random.normal(0, 0.05, (360, 2))
    points = random.permutation(np.r_[points, layer(random.uniform(0, 2 * np.pi, 40)) + random.normal(0, 3, (40, 2))])
    turns = np.angle((points - points.mean(axis=0)) @ [1, 1j]) / (2 * np.pi) % 1
    plain = trimmed = section(Trace(points, turns))
    for _ in range(5):
        kept = np.argsort(np.linalg.norm(points - trimmed.at(turns), axis=1))[:350]
        trimmed = section(Trace(points[kept], turns[kept]))
    return error_mm(section(trace_loop(points, close_loop(points)))), error_mm(plain), error_mm(trimmed)


def main(shared: Path | None) -> None:
    errors = np.array([gap_errors_mm(seed) for seed in range(30)])
    print("| Section of a damaged layer, 30 seeds | Median RMS error, mm | Worst |\n| --- | --- | --- |")
    for name, column in zip(("with conics", "without", "without, trimmed"), errors.T, strict=True):
        print(f"| {name} | {np.median(column):.3f} | {column.max():.3f} |")
    print(f"The worst ratio of the first to the second is {np.max(errors[:, 0] / errors[:, 1]):.2f}.\n")

    random = np.random.default_rng(0)
    grown = {f"simulated {kind}": fruit(kind, random) for kind in ("pear", "peach", "apple")}
    bodies = {name: trimesh.Trimesh(mesh.vertices_mm, mesh.faces) for name, mesh in grown.items()}
    for path in sorted(shared.glob("truth/*/surface.npz")) if shared else []:
        bodies[path.parent.name] = trimesh.Trimesh(np.load(path)["vertices"], np.load(path)["faces"])
    closed_skin(bodies["simulated pear"].vertices)  # loads the kernels
    print("| Body, 40,000 points | Mean distance, mm | Volume error | CPU s |\n" + "| --- " * 4 + "|")
    for name, body in bodies.items():
        true = trimesh.sample.sample_surface(body, 40_000, seed=0)[0]
        points, start = true + random.normal(0, 0.05, true.shape), time.process_time()
        surface = closed_skin(points).surface
        seconds, gap_mm = time.process_time() - start, np.abs(distances(surface, true[:5000])).mean()
        print(f"| {name} | {gap_mm:.2f} | {volume(surface) / body.volume - 1:+.2%} | {seconds:.2f} |")
