"""The skin before refinement: the paper's examples, what conics gain on a damaged layer, and whole fruit."""

import tempfile
import time
from pathlib import Path

import numpy as np
import trimesh
from geomdl import exchange

from hardware.simulated.shapes import fruit
from modelling.layers.loop import close_loop
from modelling.nurbs.closest import distances
from modelling.nurbs.curve import Curve
from modelling.nurbs.measure import volume
from modelling.skin.closed import closed_skin
from modelling.skin.fitting import fit_curve
from modelling.skin.sections import Trace, pooled_basis, trace_loop
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.geomdl_json import read_curve_json, read_surface_json
from turnscan.methods.skin import fit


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


def papers_example(kind: str, seed: int) -> tuple[float, float, float]:
    """The least weight, and in mm the furthest that the skin is from its sections and from geomdl's reading of it.

    The peach is seen from one side and is cubic along; the pear is whole and quadratic.
    """
    random = np.random.default_rng(seed)
    mesh = fruit(kind, random)
    body = trimesh.Trimesh(mesh.vertices_mm, mesh.faces)
    points, faces = trimesh.sample.sample_surface(body, 20_000, seed=seed)
    points = points[body.face_normals[faces, 0] > 0.2] if kind == "peach" else points
    cloud, degree = Cloud(points + random.normal(0, 0.03, points.shape)), 3 if kind == "peach" else 2
    with tempfile.TemporaryDirectory() as out:
        fit(cloud, Path(out), section_degree="3", section_points="20", degree_along=degree)
        (ours,), (theirs,) = read_surface_json(Path(out, "model.json")), exchange.import_json(f"{out}/model.json")
        sections = read_curve_json(Path(out, "sections.json"))
    on_sections = np.concatenate([curve.at(np.linspace(0.02, 0.98, 20)) for curve in sections])
    uv = random.random((50, 2))
    apart_mm = np.abs(theirs.evaluate_list(uv.tolist()) - ours.at(uv)).max()
    return ours.weights.min(), np.abs(distances(ours, on_sections)).max(), apart_mm


def main(shared: Path | None) -> None:
    print("| The paper's example, worst of 5 | Least weight | From its sections, mm | From geomdl, mm |")
    print("| --- " * 4 + "|")
    for kind in ("peach", "pear"):
        weights, misses, apart = zip(*(papers_example(kind, seed) for seed in range(5)), strict=True)
        print(f"| {kind} | {min(weights):.2f} | {max(misses):.0e} | {max(apart):.0e} |")

    errors = np.array([gap_errors_mm(seed) for seed in range(30)])
    print("\n| Section of a damaged layer, 30 seeds | Median RMS error, mm | Worst |\n| --- | --- | --- |")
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
