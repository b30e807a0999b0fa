"""A hundred simulated scans, half of them spoiled: the verdict on each, against the true volume.

A seed fixes a scan's fruit, camera and fault. The verdict's limits and the intervals' constants were chosen on other
seeds: those below 100, and some from 1000 up.
"""

import tempfile
from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np

import turnscan
from acquisition.folder import Record, ScanFolder
from acquisition.plan import Plan
from acquisition.rig_file import RigFile
from benchmarks.conditions import MAT, marker_sheet, widest_mm
from benchmarks.spoilt import aimed
from calibration.geometry.camera import Rig
from hardware.devices import Exposure
from hardware.simulated.render import Renderer
from hardware.simulated.scene import BACKGROUNDS, FRUITS, Scene, simulated_rig
from modelling.mesh import Mesh

SEEDS = range(200, 300)
SIZE = (560, 420)
PLAN = Plan(10, 6.0)
UNEVEN_DEG = 3.0  # by which a hand misses its steps
MISLEADING = 0.03  # of the volume


@dataclass(frozen=True, eq=False)
class Shoot:
    """What is photographed, and what the user says of it. The `late` scene and rig hold from the shot `slip` on."""

    scene: Scene
    rig: Rig
    way: str  # "rig", "bare" or "mat"
    angles_deg: np.ndarray
    stated_rig: Rig
    stated_deg: np.ndarray | None
    mat: str = MAT
    slip: int = 0
    late_scene: Scene | None = None
    late_rig: Rig | None = None

    def reconstruct(self, folder: Path) -> dict[str, Any]:
        scan, flags = folder / "scan", dict[str, Any]()
        early = Renderer(self.scene, self.rig)
        late = Renderer(self.late_scene or self.scene, self.late_rig or self.rig) if self.slip else early
        images = [
            (late if shot >= self.slip else early).photograph(angle_deg, shot=shot)
            for shot, angle_deg in enumerate(self.angles_deg)
        ]
        if self.way == "rig":
            assert self.stated_deg is not None
            rig_file = RigFile(self.stated_rig.camera, self.stated_rig.camera_from_table)
            stored = ScanFolder.create(scan, Record(replace(PLAN, views=len(images) // 2), simulated=True), rig_file)
            for image, angle_deg in zip(images, self.stated_deg, strict=True):
                stored.store(Exposure.of(image), angle_deg)
            stored.finish()
        else:
            scan.mkdir()
            for shot, image in enumerate(images):
                cv2.imwrite(str(scan / f"IMG_{shot}.jpg"), image)
            flags = {"mat": self.mat} if self.way == "mat" else {"widest_mm": widest_mm(self.scene.body)}
            if self.stated_deg is not None:
                flags["step_deg"] = float(self.stated_deg[1])
        return turnscan.reconstruct(scan, out=folder / "result", **flags)


def sound_shoot(random: np.random.Generator, way: str, *, by_hand: bool = False) -> Shoot:
    scene = Scene(
        str(random.choice(FRUITS)),
        seed=int(random.integers(10_000)),
        place_mm=tuple(random.uniform(-8, 8, 2)),
        contrast=float(random.choice([0.1, 0.5, 1.0, 1.0])),
        gloss=random.uniform(0, 0.8),
        background=str(random.choice(BACKGROUNDS)),
        stalk=bool(random.random() < 0.3),
        sheet=marker_sheet() if way == "mat" else None,
    )
    if way == "mat":
        rig = simulated_rig(size=(720, 540), elevation_deg=random.uniform(28, 42), aim_mm=(0, 0, 25), field_mm=200)
    else:
        rig = simulated_rig(size=SIZE, elevation_deg=random.uniform(12, 38), distance_mm=random.uniform(280, 600))
    angles_deg = np.array(PLAN.angles_deg) if way == "rig" else np.arange(18) * 20.0 * random.choice([-1, 1])
    if by_hand and way != "rig":
        angles_deg[1:] += random.normal(0, UNEVEN_DEG, len(angles_deg) - 1)
    return Shoot(scene, rig, way, angles_deg, rig, angles_deg if way == "rig" else None)


def _part_of_a_turn(shoot: Shoot, random: np.random.Generator) -> Shoot:
    angles_deg = shoot.angles_deg * random.uniform(0.3, 0.75)
    return replace(shoot, angles_deg=angles_deg, stated_deg=angles_deg if shoot.way == "rig" else None)


def _wrong_step(shoot: Shoot, random: np.random.Generator) -> Shoot:
    return replace(shoot, stated_deg=np.abs(shoot.angles_deg) * random.choice([0.5, 0.8, 0.9, 1.1, 1.25]))


def _rolls(shoot: Shoot, random: np.random.Generator) -> Shoot:
    axis, body = np.r_[random.normal(size=2), 0], shoot.scene.body
    turn = axis / np.linalg.norm(axis) * np.radians(random.uniform(3, 20))
    middle_mm = body.vertices_mm.mean(axis=0)
    rolled_mm = (body.vertices_mm - middle_mm) @ cv2.Rodrigues(turn)[0].T + middle_mm
    rolled_mm += np.cross(turn, [0, 0, middle_mm[2]]) - [0, 0, rolled_mm[:, 2].min()]
    return replace(
        shoot, slip=int(random.integers(4, 15)), late_scene=_with(shoot.scene, body=Mesh(rolled_mm, body.faces))
    )


def _knocked(shoot: Shoot, random: np.random.Generator) -> Shoot:
    return replace(shoot, slip=int(random.integers(4, 15)), late_rig=aimed(shoot.rig, random.uniform(0.2, 1.5)))


def _two_fruit(shoot: Shoot, random: np.random.Generator) -> Shoot:
    """Twins, so that either is a right answer. Some touch."""
    scene = replace(shoot.scene, stalk=False, place_mm=(0, 0))
    body = Mesh(0.7 * scene.body.vertices_mm, scene.body.faces)
    aside_mm = np.array([np.ptp(body.vertices_mm[:, 0]) / 2 + random.choice([0, 0, 4, 10]), 0, 0])
    both = np.r_[body.vertices_mm + aside_mm, body.vertices_mm - aside_mm]
    twins = Mesh(both, np.r_[body.faces, body.faces + len(body.vertices_mm)])
    return replace(shoot, scene=_with(scene, body=body, things={scene.subject: twins}))


def _out_of_frame(shoot: Shoot, random: np.random.Generator) -> Shoot:
    aim_mm = [(random.uniform(70, 95), 0, 40), (0, 0, -random.uniform(0, 20)), (0, 0, random.uniform(80, 95))]
    rig = simulated_rig(size=SIZE, aim_mm=aim_mm[random.integers(3)], field_mm=125)
    return replace(shoot, rig=rig, stated_rig=rig)


def _wrong_mat(shoot: Shoot, random: np.random.Generator) -> Shoot:
    """A wrong marker or gap. Both wrong in proportion would look right in any photograph."""
    return replace(shoot, mat=MAT.replace(":22:6:", str(random.choice([":20:6:", ":25:6:", ":22:8:", ":22:4:"]))))


def _wrong_rig(shoot: Shoot, random: np.random.Generator) -> Shoot:
    """One from before the camera was set up anew."""
    centre_mm = shoot.rig.view(0).centre_mm - [0, 0, 48]
    elevation_deg = np.degrees(np.arctan2(centre_mm[2], -centre_mm[1])) + random.choice([-1, 1]) * random.uniform(1, 8)
    distance_mm = float(np.linalg.norm(centre_mm)) * random.uniform(0.9, 1.1)
    other = simulated_rig(size=SIZE, elevation_deg=elevation_deg, distance_mm=distance_mm)
    return replace(shoot, stated_rig=replace(other, camera=shoot.rig.camera))


def _with(scene: Scene, **shapes: object) -> Scene:
    changed = replace(scene)
    vars(changed).update(shapes)
    return changed


# Each fault, and the ways of scanning in which it is tried.
FAULTS: dict[str, tuple[Callable[[Shoot, np.random.Generator], Shoot], tuple[str, ...]]] = {
    "part of a turn": (_part_of_a_turn, ("bare", "rig", "mat")),
    "wrong step": (_wrong_step, ("rig", "bare")),
    "fruit rolls": (_rolls, ("rig", "bare", "mat")),
    "knocked camera": (_knocked, ("bare", "rig")),
    "two fruit": (_two_fruit, ("rig", "bare")),
    "out of the frame": (_out_of_frame, ("bare", "rig")),
    "wrong mat size": (_wrong_mat, ("mat",)),
    "wrong rig file": (_wrong_rig, ("rig",)),
}


# Words of which a message must have one to name the fault.
NAMED_BY = {
    "part of a turn": ("full turn",),
    "wrong step": ("angles", "than recorded"),
    "fruit rolls": ("rolled", "object moved", "had moved"),
    "knocked camera": ("knocked",),
    "two fruit": ("two things", "two objects", "second thing"),
    "out of the frame": ("leaves the frame",),
    "wrong mat size": ("The mat in the photographs is not",),
    "wrong rig file": ("rig file",),
}


def names(fault: str, message: str) -> bool:
    return any(words in message for words in NAMED_BY.get(fault, ()))


def shoot_of(seed: int) -> tuple[str, Shoot]:
    """Even seeds are sound, and half of those with no rig are turned by hand."""
    random, (turn, spoiled) = np.random.default_rng(seed), divmod(seed, 2)
    if not spoiled:
        return "sound", sound_shoot(random, ("rig", "bare", "rig", "bare", "mat")[turn % 5], by_hand=turn % 2 == 1)
    name = list(FAULTS)[turn % len(FAULTS)]
    spoil, ways = FAULTS[name]
    return name, spoil(sound_shoot(random, ways[turn // len(FAULTS) % len(ways)]), random)


def sweep(seeds: Iterable[int]) -> None:
    counts, intervals, named = Counter[tuple[bool, str]](), [], []
    for seed in seeds:
        fault, shoot = shoot_of(seed)
        label = f"{seed:4} {fault:16} {shoot.way:4} {shoot.scene.subject:5} {shoot.scene.contrast}"
        with tempfile.TemporaryDirectory() as scratch:
            try:
                report = shoot.reconstruct(Path(scratch))
            except (turnscan.InputError, turnscan.CalibrationError, turnscan.FitError) as error:
                counts[fault == "sound", "refused"] += 1
                named += [names(fault, str(error))] * (fault != "sound")
                print(f"{label} refused  {str(error).partition(': ')[2][:80]}", flush=True)
                continue
        true_mm3, outcome = shoot.scene.body.volume_mm3, report["verdict"]
        off, stated = report["volume_mm3"] / true_mm3 - 1, report["volume_uncertainty_mm3"] / true_mm3
        if outcome == "good":
            intervals.append((abs(off) <= stated, stated))
            outcome = "WRONG" if abs(off) > max(stated, MISLEADING) else outcome
        elif fault != "sound":
            named.append(names(fault, report["warnings"][0]))
        counts[fault == "sound", outcome] += 1
        print(f"{label} {outcome:8} {off:+.2%} ± {stated:.1%}  {''.join(report['warnings'][:1])[:70]}", flush=True)
    for (sound, outcome), count in sorted(counts.items()):
        print(f"{'sound' if sound else 'spoiled':8}{outcome:9}{count}")
    print(f"The first warning names the fault in {sum(named)} of the {len(named)} spoiled scans that are not good.")
    if intervals:
        held, stated = np.transpose(intervals)
        print(f"{held.sum():.0f} of {len(held)} good intervals hold. Their median is {np.median(stated):.1%}.")


def main(shared: Path | None) -> None:
    sweep(SEEDS)
