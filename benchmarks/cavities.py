"""Stem cavities of simulated apples: shallow and deep, with and without a stalk, from a low camera and a high one.

A depth is right if it is within 2 mm. "At least" is right unless it overstates the depth by as much.
"""

import itertools
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

import turnscan
from acquisition.simulated import write_simulated_scan
from hardware.simulated.scene import Scene, simulated_rig
from hardware.simulated.skin import Paint
from modelling.mesh import Mesh
from turnscan.reconstruction.body import Body
from turnscan.traits.measurements import measure

PIT_MM = 4.0  # the width of the Gaussian that deepens or fills a cavity
DUSK_MM = 4.0  # over this depth above its floor, a dark cavity fades
WITHIN_MM = 2.0
FIRST_SEED = 200  # the constants were chosen on lower seeds
KEY = "stem_cavity_depth_mm"


@dataclass(frozen=True, eq=False)
class DarkFloor(Paint):
    floor_mm: tuple[float, ...] = (0.0, 0.0, 0.0)

    def spots(self, points_mm: np.ndarray) -> np.ndarray:
        return 0.5 + 0.5 * np.tanh(2 - 2 * np.linalg.norm(points_mm - self.floor_mm, axis=1) / DUSK_MM)


def pitted(seed: int, deeper_mm: float, *, stalk: bool, dark: bool) -> Scene:
    scene = Scene("apple", seed=seed, stalk=stalk)
    vertices_mm = scene.body.vertices_mm
    pit = np.exp(-0.5 * np.sum((vertices_mm - vertices_mm[-1]) ** 2 * [1, 1, 0.1], axis=1) / PIT_MM**2)
    body = Mesh(vertices_mm - np.outer(pit, [0, 0, deeper_mm]), scene.body.faces)
    if dark:
        scene = replace(scene, paint=DarkFloor(floor_mm=tuple(body.vertices_mm[-1])))
    vars(scene)["body"] = body
    return scene


def true_depth_mm(scene: Scene) -> float:
    count = len(scene.body.vertices_mm)
    return (
        measure(
            Body(scene.body.vertices_mm, scene.body.faces, np.ones(count, bool), np.zeros(count))
        ).stem_cavity_depth_mm
        or 0.0
    )


def outcome(report: dict, true_mm: float) -> tuple[str, bool]:
    """What the report says of the cavity, and whether that is true."""
    if (depth_mm := report[KEY]) is None:
        return "not seen", True
    if KEY in report["rests_on_unseen"]:
        return f"at least {depth_mm:.1f}", depth_mm < true_mm + WITHIN_MM
    return f"{depth_mm:.1f}", abs(depth_mm - true_mm) < WITHIN_MM


def main(shared: Path | None) -> None:
    print("camera  stalk  dark   true mm  reported")
    cases = itertools.product((25, 50), (False, True), (False, True), (-3, 0, 4))
    for seed, (elevation_deg, stalk, dark, deeper_mm) in enumerate(cases, FIRST_SEED):
        scene, rig = pitted(seed, deeper_mm, stalk=stalk, dark=dark), simulated_rig(elevation_deg=elevation_deg)
        with tempfile.TemporaryDirectory() as scratch:
            scan = write_simulated_scan(Path(scratch, "scan"), scene, rig, views=12)
            report = turnscan.reconstruct(scan, out=Path(scratch, "result"))
        said, right = outcome(report, true_mm := true_depth_mm(scene))
        print(f"{elevation_deg:<8}{stalk!s:7}{dark!s:7}{true_mm:7.1f}  {said}{'' if right else '  WRONG'}", flush=True)
