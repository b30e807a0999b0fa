"""Cool a scanned fruit in air with CalculiX, and plot its core's temperature.

    python examples/cool.py RESULT --out cooled
    python examples/cool.py RESULT --start-c 30 --air-c 1 --film 40 --skin-mm 0.5 --skin-conductivity 0.2

Heat leaves by convection alone, equally all over: there is no evaporation, radiation or respiration. The default
properties are only of the order of an apple's. It needs turnscan's extras `cad` and `examples`, and `ccx` on the path.
"""

import argparse
import json
import math
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import turnscan

TIME_CONSTANTS = 3  # the default duration, which takes the core past seven eighths of its way
ELEMENTS_ACROSS = 5  # by default; temperature is a smooth field

# In mm, t and s. A conductivity has the same number as in W/(m K).
DECK = """\
*INCLUDE, INPUT=mesh.inp
*NSET, NSET=CORE_NODES
{core_nodes}
{materials}
*INITIAL CONDITIONS, TYPE=TEMPERATURE
ALL_NODES, {study.start_c}
*STEP, INC={increments}
*HEAT TRANSFER, DIRECT
{step_s:.12g}, {duration_s:.12g}
*FILM
{films}
*NODE PRINT, NSET=CORE_NODES
NT
*NODE PRINT, NSET=OUTER_NODES
NT
*NODE FILE
NT
*END STEP
"""
MATERIAL = """\
*MATERIAL, NAME={name}
*CONDUCTIVITY
{conductivity}
*DENSITY
{density:.9g}
*SPECIFIC HEAT
{heat:.9g}
*SOLID SECTION, ELSET={name}, MATERIAL={name}"""


@dataclass(frozen=True)
class Study:
    """Its fields are the options."""

    start_c: float = 25.0
    air_c: float = 2.0
    film: float = 20.0
    conductivity: float = 0.45
    skin_conductivity: float | None = None
    density_kg_m3: float = 840.0
    specific_heat: float = 3800.0
    skin_mm: float | None = None
    core: float = 0.05
    minutes: float | None = None
    steps: int = 30
    size_mm: float | None = None


def cool(result: Path, out: Path, study: Study) -> dict[str, np.ndarray]:
    """The columns of temperature.csv. They follow the core's slowest node, and a middling one of the surface."""
    report = json.loads((result / "report.json").read_text(encoding="utf-8"))
    if "axes" not in report:
        raise turnscan.InputError(f"{result} has no fruit's axes. Give a folder that `reconstruct` wrote.")
    radius_mm = (3 / (4 * math.pi) * report["volume_mm3"]) ** (1 / 3)
    size_mm = study.size_mm or 2 * radius_mm / ELEMENTS_ACROSS
    made = turnscan.mesh(result, out=out, centred=True, size_mm=size_mm, skin_mm=study.skin_mm, core=study.core)
    for warning in made["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    duration_s = 60 * study.minutes if study.minutes else TIME_CONSTANTS * time_constant_s(radius_mm / 1000, study)
    # CalculiX's error in time goes as its step. Two runs, one with half the step, cancel it (Richardson).
    coarse, fine = (solve(out, [*made["layers"]], duration_s, parts * study.steps, study) for parts in (1, 2))
    core, surface = np.c_[[study.start_c] * 2, 2 * fine[:, 1::2] - coarse]
    return {"minutes": np.linspace(0, duration_s / 60, study.steps + 1), "core_c": core, "surface_c": surface}


def solve(out: Path, layers: list[str], duration_s: float, steps: int, study: Study) -> np.ndarray:
    """(2, steps) the temperatures of the core and of the surface."""
    (out / "cool.inp").write_text(deck(out / "mesh.inp", layers, duration_s, steps, study))
    log = subprocess.run(["ccx", "cool"], cwd=out, capture_output=True, text=True, check=False).stdout
    if "*ERROR" in log or "Job finished" not in log:
        sys.exit(f"CalculiX failed:\n{log[-1000:]}")
    core, surface = (temperatures(out / "cool.dat", nodes) for nodes in ("CORE_NODES", "OUTER_NODES"))
    slowest = abs(core - study.air_c).sum(axis=0).argmax()
    middling = np.argsort(surface.sum(axis=0))[surface.shape[1] // 2]
    return np.array([core[:, slowest], surface[:, middling]])


def time_constant_s(radius_m: float, study: Study) -> float:
    """Roughly, for a ball: the film's and the flesh's, added."""
    resistance = radius_m / (3 * study.film) + radius_m**2 / (math.pi**2 * study.conductivity)
    return study.density_kg_m3 * study.specific_heat * resistance


def deck(mesh: Path, layers: list[str], duration_s: float, steps: int, study: Study) -> str:
    blocks = dict(re.findall(r"^\*([A-Z].*)\n([^*]*)", mesh.read_text(), flags=re.MULTILINE))
    tetrahedra = np.loadtxt(blocks["ELEMENT, TYPE=C3D10, ELSET=SOLID"].splitlines(), int, delimiter=",")
    in_core = np.isin(tetrahedra[:, 0], np.array(blocks["ELSET, ELSET=CORE"].replace(",", "").split(), int))
    sides = blocks["SURFACE, NAME=OUTER, TYPE=ELEMENT"].splitlines()  # CalculiX takes no named surface for a film
    conductivities = dict.fromkeys(layers, study.conductivity) | {"SKIN": study.skin_conductivity or study.conductivity}
    shared = {"density": 1e-12 * study.density_kg_m3, "heat": 1e6 * study.specific_heat}
    return DECK.format(
        core_nodes="\n".join(f"{node}," for node in np.unique(tetrahedra[in_core, 1:])),
        materials="\n".join(MATERIAL.format(name=name, conductivity=conductivities[name], **shared) for name in layers),
        increments=steps + 1,
        step_s=duration_s / steps,
        duration_s=duration_s,
        films="\n".join(f"{side.replace('S', 'F')}, {study.air_c}, {1e-3 * study.film:.9g}" for side in sides),
        study=study,
    )


def temperatures(printed: Path, nodes: str) -> np.ndarray:
    """(T, N) of a set's nodes, at each step."""
    found = re.findall(rf"set {nodes} and time\s+\S+([^a-z]*)", printed.read_text())
    return np.array([rows.split()[1::2] for rows in found], float)


def cooling_time(columns: dict[str, np.ndarray], share: float, study: Study) -> str:
    """When the core has gone this share of its way to the air's temperature."""
    gone = (columns["core_c"] - study.start_c) / (study.air_c - study.start_c)
    return f"{np.interp(share, gone, columns['minutes']):.1f} minutes" if gone[-1] >= share else "more --minutes"


def plot(path: Path, columns: dict[str, np.ndarray], air_c: float) -> None:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        sys.exit(f"{path} needs Matplotlib, from the extra `examples`: pip install matplotlib")
    axes = (figure := Figure(layout="constrained")).subplots()
    axes.plot(columns["minutes"], columns["core_c"], label="Core")
    axes.plot(columns["minutes"], columns["surface_c"], "--", label="Surface")
    axes.axhline(air_c, color="grey", linestyle=":", label="Air")
    axes.set(xlabel="Time, minutes", ylabel="Temperature, °C")
    axes.grid()
    axes.legend()
    figure.savefig(path)


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("result", type=Path, help="a folder that `turnscan reconstruct` wrote")
    add("--out", type=Path, default=Path("cooled"), help="the folder for all files (%(default)s)")
    add("--start-c", type=float, help="the fruit's temperature at first (%(default)s)")
    add("--air-c", type=float, help="the air's (%(default)s)")
    add("--film", type=positive, help="the surface's heat transfer coefficient, W/(m^2 K) (%(default)s)")
    add("--conductivity", type=positive, help="of the flesh and the core, W/(m K) (%(default)s)")
    add("--skin-conductivity", type=positive, help="that of the skin, with --skin-mm (the same)")
    add("--density-kg-m3", type=positive, help="of the whole fruit (%(default)s)")
    add("--specific-heat", type=positive, help="J/(kg K) (%(default)s)")
    add("--skin-mm", type=float, help="the skin's thickness (none)")
    add("--core", type=positive, metavar="SHARE", help="the core's share of the volume (%(default)s)")
    add("--minutes", type=positive, help="for how long (until the core is nearly cool)")
    add("--steps", type=int, help="points on the curve (%(default)s)")
    add("--size-mm", type=positive, help="the element size (a fifth of the diameter)")
    parser.set_defaults(**vars(Study()))
    given = vars(parser.parse_args(arguments))
    result, out = given.pop("result"), given.pop("out")
    study = Study(**given)
    if study.steps < 1 or not 0 < abs(study.start_c - study.air_c) < math.inf:
        parser.error("--steps must be at least 1, and --start-c and --air-c two different temperatures")
    if study.skin_conductivity and not study.skin_mm:
        parser.error("--skin-conductivity needs --skin-mm")
    if not shutil.which("ccx"):
        sys.exit("CalculiX's ccx is not on the path. On Debian: apt install calculix-ccx")
    try:
        columns = cool(result, out, study)
    except (turnscan.InputError, turnscan.FitError, OSError) as error:
        sys.exit(f"Error: {error}")
    np.savetxt(out / "temperature.csv", np.c_[*columns.values()], "%.6g", ",", header=",".join(columns), comments="")
    print(f"After {columns['minutes'][-1]:.0f} minutes the core is at {columns['core_c'][-1]:.2f} C.")
    half, most = (cooling_time(columns, share, study) for share in (1 / 2, 7 / 8))
    print(f"Half of its cooling takes {half}, and seven eighths take {most}.")
    plot(out / "temperature.png", columns, study.air_c)
    print(f"temperature.csv and temperature.png are in {out}. The temperature fields are in cool.frd.")


if __name__ == "__main__":
    main()
