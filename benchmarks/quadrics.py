"""`model --method quadrics`: the paper's 22 cases, and faces, volumes and times on parts."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from scipy.spatial.transform import Rotation

import turnscan
from acquisition.simulated import write_simulated_scan
from benchmarks.parts import layered, misfit, parts, reference_part
from hardware.simulated.scene import Scene
from modelling.quadrics.cases import CASES, case_of
from modelling.quadrics.recognition import recognise
from turnscan.exchange.cloud import Cloud
from turnscan.methods import Outcome
from turnscan.methods.quadrics import fit

# For each case: (a, b, c, p, q, k) of a xx + b yy + c zz + p y + q z + k, in units of 10 mm; the layers' normal; and a
# point that the patch lies around.
PATCHES = (
    ((0, 0, 0, 1, 0, 0), (0, 1, 1), (0, 0, 0)),
    ((1, 0.4, 0, 0, 0, -1), (1, 2, 0), (0, 0, 0)),
    ((1, -0.6, 0, 0, 0, -0.5), (1, 3, 0), (1.5, 0, 0)),
    ((1, 0, 0, -1, 0, 0), (2, 1, 0), (0, 1, 0)),
    ((1, 0.5, -0.4, 0, 0, 0), (0.1, 0.2, 1), (0, 0, 2.5)),
    ((1, 0.4, 0, 0, 0, -1), (0.3, 0.2, 1), (0, 0, 0)),
    ((1, 0.5, 0.3, 0, 0, -1), (0.3, 0.5, 1), (0, 0, 0)),
    ((1, 0.5, 0, 0, -1, 0), (0.2, 0.1, 1), (0, 0, 1.5)),
    ((1, 0.5, -0.6, 0, 0, 0.6), (0.1, 0.2, 1), (0, 0, 2.5)),
    ((1, 0.5, -0.4, 0, 0, -0.6), (0.1, 0.2, 1), (0, 0, 0)),
    ((1, 0.5, -0.5, 0, 0, 0), (0, 1, 1), (0, 0, 2.5)),
    ((1, 0, 0, -1, 0, 0), (0.2, 0.3, 1), (0, 1, 0)),
    ((1, 0.5, 0, 0, -1, 0), (1, 2, 0), (0, 0, 1.5)),
    ((0.6, -0.4, 0, 0, -1, 0), (0.2, 1, 0), (0, 0, 0)),
    ((1, 0.5, -0.5, 0, 0, -0.6), (0, 1, 1), (0, 1.2, 1.2)),
    ((1, 0.5, -0.5, 0, 0, 0.5), (0, 1, 1), (0, 0, 2.5)),
    ((1, 0.5, -0.4, 0, 0, 0), (0.3, 1, 0.1), (0, 0, 2.5)),
    ((1, -0.6, 0, 0, 0, -0.5), (0.2, 0.3, 1), (1.5, 0, 0)),
    ((0.6, -0.4, 0, 0, -1, 0), (0.2, 0.1, 1), (0, 0, 0)),
    ((1, 0.5, -0.6, 0, 0, 0.6), (0.3, 1, 0.1), (0, 0, 2.5)),
    ((1, 0.5, -0.4, 0, 0, -0.6), (1, 0.2, 0.1), (2.8, 0, 2.5)),
    ((1, 0.5, -0.4, 0, 0, -2), (1, 0.2, 0.1), (0, 2, 0)),
)
PATCH_MM = 20.0  # the radius of the ball that a patch is cut out with


def case_cloud(case: int, noise_mm: float, seed: int, *, layers: int = 40, each: int = 120) -> np.ndarray:
    """A layered patch that shows one of the cases, from 1, with its layers in a random attitude and place."""
    (*squares, by_y, by_z, constant), normal, middle = PATCHES[case - 1]
    upright = Rotation.align_vectors([normal], [[0, 0, 1]])[0].as_matrix()

    def at(points_mm: np.ndarray) -> np.ndarray:
        points = points_mm @ upright.T / 10 + middle
        return points**2 @ squares + points @ [0, by_y, by_z] + constant

    heights = np.linspace(-0.9, 0.9, layers) * PATCH_MM
    points = layered(at, heights, noise_mm, each, seed, PATCH_MM)
    points = points[np.linalg.norm(points, axis=1) < PATCH_MM]
    return Rotation.random(random_state=100 * seed + case).apply(points) + np.random.default_rng(seed).normal(0, 99, 3)


def shown_cases(points_mm: np.ndarray) -> list[tuple[str, int | None]]:
    """The type and the case of each surface that is found."""
    found = recognise(points_mm)
    return [
        (surface.kind, case_of(surface, held, found.layering.normal) if found.layering else None)
        for surface, held in zip(found.surfaces, found.inliers_mm, strict=True)
    ]


def main(shared: Path | None) -> None:
    for folder in sorted(path.parent for path in shared.glob("clouds/*/layers.xyz")) if shared else ():
        _reference(folder)
    for noise_mm in (0.02, 0.1):
        right = [
            shown_cases(case_cloud(case, noise_mm, seed)) == [(kind, case)]
            for case, (*_, kind) in enumerate(CASES, 1)
            for seed in range(2)
        ]
        print(f"The 22 cases, in two poses, with {noise_mm} mm of noise: {sum(right)} of {len(right)} are right.")
    _generated()
    _scanned()


def _timed(points_mm: np.ndarray) -> tuple[Outcome, float]:
    """By the clock, since OpenCascade works in another process."""
    with TemporaryDirectory() as folder:
        start = time.perf_counter()
        return fit(Cloud(points_mm), Path(folder)), time.perf_counter() - start


def _reference(folder: Path) -> None:
    points, faces, volume_mm3 = reference_part(folder)
    level, random = np.array([1, 1, 0]), np.random.default_rng(0)
    many = np.tile(points, (10, 1))
    _timed(points)  # start-up
    for name, cloud in {
        "as given": points,
        "ten times the points": many + random.normal(0, 0.01, many.shape) * level,
        "five times the noise": points + random.normal(0, 0.02 * 24**0.5, points.shape) * level,
    }.items():
        outcome, seconds = _timed(cloud)
        errors, volume = misfit(outcome.surfaces, faces), outcome.fields.get("volume_mm3") or np.nan
        verdict = f"radii within {errors[0]:.4f} mm, angles {errors[1]:.3f} deg" if errors else "WRONG FACES"
        print(f"{folder.name}, {name}: {verdict}, volume {volume / volume_mm3 - 1:+.2%}, {seconds:.2f} s")


def _generated() -> None:
    results: dict[str, list[bool]] = {}
    for seed, (name, part) in enumerate(parts(2).items()):
        posed = part.turned(Rotation.random(random_state=seed))
        volume_mm3 = abs(part.mesh().volume)
        clouds = {"upright layers": part.layered(0), "posed layers": posed.layered(0), "scattered": posed.scattered(0)}
        for form, points in clouds.items():
            for noise_mm in (0.02, 0.1):
                noise = np.random.default_rng(seed).normal(0, noise_mm, points.shape) * [1, 1, form == "scattered"]
                outcome, _ = _timed(points + noise)
                volume = outcome.fields.get("volume_mm3") or np.nan
                right = misfit(outcome.surfaces, part.faces) is not None and abs(volume / volume_mm3 - 1) < 0.015
                results.setdefault(f"{form}, {noise_mm} mm of noise", []).append(right)
                if not right:
                    print(f"  {name}, {form}, {noise_mm} mm: {outcome.summary}", flush=True)
    for form, rights in results.items():
        print(f"Generated parts, {form}: {sum(rights)} of {len(rights)} have the right faces and volume.")


def _scanned() -> None:
    scene = Scene("part")
    faces: dict[str, list[float]] = {"cylinder": [30, 14], "cone": [20], "sphere": [16]}
    with TemporaryDirectory() as scratch:
        scan = write_simulated_scan(Path(scratch, "scan"), scene)
        for method, planes in (("quadrics", 2), ("regions", 1)):  # only the first infers the underside
            report = turnscan.reconstruct(scan, out=Path(scratch, method), method=method)
            errors = misfit(report["surfaces"], faces | {"plane": [0] * planes})
            verdict = f"radii within {errors[0]:.3f} mm, angles {errors[1]:.3f} deg" if errors else "WRONG FACES"
            if volume := report.get("volume_mm3"):
                verdict += f", volume {volume / scene.body.volume_mm3 - 1:+.2%}"
            print(f"A simulated scan, by {method}: {verdict}, {report['seconds'][method]:.1f} s")
