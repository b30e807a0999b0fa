"""One simulated scan, spoilt in each way that a kitchen spoils it: the volume's error, and what the warnings say."""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

import turnscan
from acquisition.folder import Record, ScanFolder
from acquisition.plan import Plan
from acquisition.rig_file import RigFile
from calibration.geometry.camera import Camera, Pose, Rig
from hardware.devices import Exposure
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Scene, simulated_rig

SCENE = Scene("peach", seed=3, background="clutter")
SPOILT_SHOT = 6


@dataclass(frozen=True)
class Fault:
    """What differs from a clean scan. `scene` and `rig` give the truth from the spoilt shot on."""

    image: Callable[[np.ndarray], np.ndarray] = np.copy  # of the spoilt shot
    lost_deg: float = 0.0
    sign: int = 1
    scene: Callable[[Scene], Scene] = replace
    rig: Callable[[Rig], Rig] = replace
    rig_file: Callable[[Rig], Rig] = replace


def _hand(image: np.ndarray) -> np.ndarray:
    height, width = image.shape[:2]
    return cv2.line(image.copy(), (width, height // 3), (width // 2, height // 2), (120, 150, 205), height // 6)


def aimed(rig: Rig, degrees: float) -> Rig:
    return Rig(
        rig.camera, Pose(cv2.Rodrigues(np.radians([degrees, degrees, 0]))[0], np.zeros(3)) @ rig.camera_from_table
    )


def _zoomed(rig: Rig) -> Rig:
    camera = rig.camera
    matrix = camera.matrix @ np.diag([1.08, 1.08, 1])
    return replace(rig, camera=Camera(camera.width, camera.height, matrix, camera.distortion))


FAULTS = {
    "clean": Fault(),
    "blurred": Fault(image=lambda image: cv2.GaussianBlur(image, (0, 0), image.shape[1] / 200)),
    "black": Fault(image=np.zeros_like),
    "hand": Fault(image=_hand),
    "wrong sign": Fault(sign=-1),
    "lost step": Fault(lost_deg=3.6),
    "knocked camera": Fault(rig=lambda rig: aimed(rig, 0.5)),
    "rolled fruit": Fault(scene=lambda scene: replace(scene, place_mm=(6.0, 0.0))),
    "rig aimed elsewhere": Fault(rig_file=lambda rig: aimed(rig, 0.7)),
    "rig of another zoom": Fault(rig_file=_zoomed),
}


def write_spoilt_scan(path: Path, fault: Fault, *, size: tuple[int, int] = (1024, 768), views: int = 12) -> Path:
    rig, plan = simulated_rig(size=size), Plan(views, 5.0)
    stated = fault.rig_file(rig)
    folder = ScanFolder.create(path, Record(plan, simulated=True), RigFile(stated.camera, stated.camera_from_table))
    renderers = Renderer(SCENE, rig), Renderer(fault.scene(SCENE), fault.rig(rig))
    for shot, angle_deg in enumerate(plan.angles_deg):
        late = shot >= SPOILT_SHOT
        image = renderers[late].photograph(fault.sign * angle_deg - late * fault.lost_deg, shot=shot)
        folder.store(Exposure.of(fault.image(image) if shot == SPOILT_SHOT else image), angle_deg)
    folder.finish()
    return path


def main(shared: Path | None) -> None:
    for name, fault in FAULTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            scan = write_spoilt_scan(Path(scratch, "scan"), fault)
            report = turnscan.reconstruct(scan, out=Path(scratch, "result"))
        error = report["volume_mm3"] / SCENE.body.volume_mm3 - 1
        print(f"{name:20} volume {error:+.2%}  {' '.join(report['warnings'])}", flush=True)
