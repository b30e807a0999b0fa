"""A simulated scan, rendered straight into a folder with no devices in between."""

from pathlib import Path

from acquisition.folder import Record, ScanFolder
from acquisition.plan import Plan
from acquisition.rig_file import RigFile
from calibration.geometry.camera import Rig
from hardware.devices import Exposure
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Scene, simulated_rig


def write_simulated_scan(
    path: Path, scene: Scene, rig: Rig | None = None, *, views: int = 12, pair_angle_deg: float = 5.0
) -> Path:
    """Photographs at exact angles, with `angles.csv` and the true `rig.json`. The true shape is `scene.body`."""
    rig, plan = rig or simulated_rig(), Plan(views, pair_angle_deg)
    folder = ScanFolder.create(path, Record(plan, simulated=True), RigFile(rig.camera, rig.camera_from_table))
    renderer = Renderer(scene, rig)
    for shot, angle_deg in enumerate(plan.angles_deg):
        folder.store(Exposure.of(renderer.photograph(angle_deg, shot=shot)), angle_deg)
    folder.finish()
    return path
