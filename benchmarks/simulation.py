"""Layered meshes and clumps of scanned fruit, and CalculiX's answers on them."""

import json
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import turnscan
from acquisition.simulated import write_simulated_scan
from benchmarks.measurements import MAT, REFERENCE
from benchmarks.processes import CLI, run_python
from benchmarks.spheres import RADIUS_MM, cooling_ratios, shrinkage_ratio
from examples import cool, press
from hardware.simulated.scene import Scene

SKIN_MM, CORE, SPHERES = 0.5, 0.05, 50
ROLL_SEEDS = "5000-5049"  # of the orchard: twenty fruit on a plate or a mat
ONE_MATERIAL = press.Study(skin_mpa=4, core_mpa=4, steps=1)


def models(results: list[Path], scratch: Path) -> None:
    """The clump's time is its whole process, over the stages of the scan alone."""
    print(f"{'':16}{'Mesh':<43}Clump")
    print(f"{'fruit':16}elements  Jacobian  volume %  thickness %  volume %  moment %  surface %  time / scan's")
    for result in results:
        mesh = turnscan.mesh(result, out=scratch, skin_mm=SKIN_MM, core=CORE)
        cost = run_python(CLI, "clump", result, "--spheres", SPHERES, "--out", scratch)
        clump, report = (json.loads(path.read_text()) for path in (scratch / "clump.json", result / "report.json"))
        print(
            f"{result.name:16}{mesh['elements']:8}{mesh['min_jacobian_ratio']:10.2f}{mesh['volume_error_pct']:+10.3f}"
            f"{100 * (mesh['layers']['SKIN']['mean_thickness_mm'] / SKIN_MM - 1):+13.2f}"
            f"{clump['volume_error_pct']:+10.3f}{max(clump['moment_errors_pct'], key=abs):+10.2f}"
            f"{clump['surface_mean_pct']:11.2f}{cost.seconds / sum(report['seconds'].values()):15.2f}",
            flush=True,
        )


def forces(results: list[Path], scratch: Path) -> None:
    print(f"{'fruit':16}plain, N  layered, %  Hertz, N")
    for result in results:
        plain = press.press(result, scratch, ONE_MATERIAL)
        layered = press.press(result, scratch, replace(ONE_MATERIAL, skin_mm=SKIN_MM, core=CORE))
        force, hertz = plain["force_n"][-1], f"{plain['hertz_n'][-1]:10.2f}" if "hertz_n" in plain else ""
        print(f"{result.name:16}{force:8.2f}{100 * (layered['force_n'][-1] / force - 1):+12.2f}{hertz}", flush=True)


def closed_forms(ball: Path, scratch: Path) -> None:
    for skin_mpa in (12, 100):
        ratio = shrinkage_ratio(ball, scratch, press.Study(skin_mm=SKIN_MM, skin_mpa=skin_mpa))
        print(f"A sphere with a skin of {skin_mpa} MPa, under pressure: {ratio - 1:+.4%} from Lamé's shrinkage.")
    study = cool.Study(skin_mm=SKIN_MM)
    worst = abs(cooling_ratios(cool.cool(ball, scratch, study), study) - 1).max()
    print(f"A cooling sphere: the centre's excess temperature is within {worst:.2%} of the series.", flush=True)


def main(shared: Path | None) -> None:
    with tempfile.TemporaryDirectory() as name:
        scratch, orchard = Path(name), []
        if shared:
            results = [scratch / fruit for fruit in REFERENCE]
            for result in results:
                mat = MAT if result.name.endswith("-mat") else None
                turnscan.reconstruct(shared / "scans" / result.name, out=result, mat=mat)
            subprocess.run([sys.executable, shared / "orchard/roll.py", scratch / "roll", ROLL_SEEDS], check=True)
            folders = [one["folder"] for one in turnscan.split(scratch / "roll", out=scratch / "f")["fruit"].values()]
            turnscan.batch(folders, sheet=scratch / "roll/trial.csv", out=scratch / "orchard")
            orchard = sorted(path.parent for path in scratch.glob("orchard/[0-9]*/model.step"))
        else:
            results = [scratch / "simulated"]
            turnscan.reconstruct(write_simulated_scan(scratch / "scan", Scene("apple")), out=results[0])
        models(results + orchard, scratch / "models")
        if shutil.which("ccx"):
            ball = press.sphere(scratch / "sphere", RADIUS_MM)
            closed_forms(ball, scratch / "solved")
            forces([ball, *results], scratch / "solved")
