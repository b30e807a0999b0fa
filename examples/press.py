"""Press a scanned fruit between two rigid plates with CalculiX, and plot the force against their travel.

    python examples/press.py RESULT --out pressed
    python examples/press.py RESULT --skin-mm 0.5 --skin-mpa 12 --core 0.05 --along length --travel-mm 1.5
    python examples/press.py --sphere-mm 30

The plates have no friction, and the fruit is linearly elastic. The default moduli are only of the order of an apple's.
It needs turnscan's extras `cad` and `examples`, and `ccx` on the path.
"""

import argparse
import itertools
import json
import math
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation

import turnscan

AXES = {"width": [1, 0, 0], "thickness": [0, 1, 0], "length": [0, 0, 1]}  # of a centred mesh
SQUEEZE = 0.01  # the default travel, as a share of the size between the plates
LINEAR_SQUEEZE = 0.05  # beyond this, the strains under the plates are not small
OPPOSITE = 0.2  # of that size: plates that touch further aside would roll a real fruit
PENALTY = 200  # the contact's stiffness, in moduli for each radius of the contact

DECK = """\
*INCLUDE, INPUT=fruit.inp
{plates}
{materials}
*SOLID SECTION, ELSET=PLATES, MATERIAL=FLESH
*SURFACE INTERACTION, NAME=SMOOTH
*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR
{penalty:.6g}
*CONTACT PAIR, INTERACTION=SMOOTH, TYPE=SURFACE TO SURFACE
OUTER, FACES
** The touching nodes do not slide, a third does not spin, and a very soft spring holds the fruit until the plates do.
*ELEMENT, TYPE=SPRING1, ELSET=HOLD
{spring}, {side}
*SPRING, ELSET=HOLD
2
1.e-4
*BOUNDARY
{top}, 1
{top}, 3
{bottom}, 1
{bottom}, 3
{side}, 3
TOP, 1, 3
BOTTOM, 1, 3
*TIME POINTS, NAME=STEPS
{times}
*STEP, INC=10000
*STATIC
1., {steps}., 1.e-4, 1.
*BOUNDARY
TOP, 2, 2, -{travel:.6g}
BOTTOM, 2, 2, {travel:.6g}
*NODE PRINT, NSET=TOP, TOTALS=ONLY, TIME POINTS=STEPS
RF
*NODE FILE, TIME POINTS=STEPS
U
*EL FILE, TIME POINTS=STEPS
S
*END STEP
"""


@dataclass(frozen=True)
class Study:
    """Its fields are the options."""

    flesh_mpa: float = 4.0
    skin_mpa: float = 12.0
    core_mpa: float = 7.0
    poisson: float = 0.3
    skin_mm: float | None = None
    core: float | None = None
    along: str = "thickness"
    travel_mm: float | None = None
    steps: int = 4
    size_mm: float | None = None


def press(result: Path, out: Path, study: Study) -> dict[str, np.ndarray]:
    """The columns of force.csv: the travel, the force, and Hertz's force where his formula applies."""
    report = json.loads((result / "report.json").read_text(encoding="utf-8"))
    if "loading_points" not in report:
        raise turnscan.InputError(f"{result} has no fruit's axes. Give a folder that `reconstruct` wrote.")
    direction = unit_vector(study.along)
    touching, height = touching_points(result, direction @ [report["axes"][name] for name in AXES])
    travel = study.travel_mm or SQUEEZE * height
    if travel > LINEAR_SQUEEZE * height:
        print(f"Warning: a squeeze of {travel / height:.0%} is too much for a linear model.", file=sys.stderr)
    contact_radius = math.sqrt(travel * height) / 2  # on a sphere
    size = study.size_mm or height / 4
    made = turnscan.mesh(
        result,
        out=out,
        centred=True,
        size_mm=size,
        contact=touching,
        contact_size_mm=size * 2 * contact_radius / height,
        skin_mm=study.skin_mm,
        core=study.core,
    )
    for warning in made["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    nodes = turn_mesh(out, direction)
    materials = material_cards(study, [*made["layers"]])
    numbers = {"travel": travel / 2, "steps": study.steps, "penalty": PENALTY * study.flesh_mpa / contact_radius}
    cards = {"times": "\n".join(f"{step + 1}." for step in range(study.steps)), **plate_cards(nodes, made["elements"])}
    (out / "press.inp").write_text(DECK.format(materials=materials, **cards, **numbers))
    columns = {"travel_mm": np.linspace(0, travel, study.steps + 1), "force_n": np.r_[0, solve(out)]}
    points = [point for point in report["loading_points"] if point["along"] == study.along]
    if points and all(point["convex"] for point in points) and not made["layers"]:
        columns["hertz_n"] = hertz(points, columns["travel_mm"], study)
    return columns


def unit_vector(along: str) -> np.ndarray:
    try:
        vector = np.array(AXES.get(along) or along.split(","), float).reshape(3)
    except ValueError:
        vector = np.zeros(3)
    if not 0 < np.linalg.norm(vector) < np.inf:
        raise turnscan.InputError(f"--along is width, thickness, length or a direction such as 1,1,0, not {along}.")
    return vector / np.linalg.norm(vector)


def touching_points(result: Path, direction: np.ndarray) -> tuple[np.ndarray, float]:
    """Where the two plates first touch, in the result's frame, and how far apart they then are."""
    points = trimesh.load_mesh(result / "model.stl", process=False).vertices
    heights = points @ direction
    touching, height = points[[heights.argmax(), heights.argmin()]], float(np.ptp(heights))
    if np.linalg.norm(np.cross(touching[0] - touching[1], direction)) > OPPOSITE * height:
        print("Warning: the plates do not touch opposite each other. A real fruit would roll.", file=sys.stderr)
    return touching, height


def turn_mesh(out: Path, direction: np.ndarray) -> np.ndarray:
    """Write fruit.inp, which is mesh.inp turned so that the plates close along y, and give its nodes."""
    head, lines, rest = re.split(r"(?<=ALL_NODES\n)([^*]*)", (out / "mesh.inp").read_text())
    nodes = Rotation.align_vectors([0, 1, 0], direction)[0].apply(np.loadtxt(lines.splitlines(), delimiter=",")[:, 1:])
    lines = "".join(f"{number}, {x:.12g}, {y:.12g}, {z:.12g}\n" for number, (x, y, z) in enumerate(nodes, 1))
    (out / "fruit.inp").write_text(head + lines + rest)
    return nodes


def material_cards(study: Study, layers: list[str]) -> str:
    moduli = {"SKIN": study.skin_mpa, "FLESH": study.flesh_mpa, "CORE": study.core_mpa}
    cards = [f"*MATERIAL, NAME={name}\n*ELASTIC\n{modulus}, {study.poisson}" for name, modulus in moduli.items()]
    cards += [f"*SOLID SECTION, ELSET={name}, MATERIAL={name}" for name in layers]
    return "\n".join(cards if layers else [*cards, "*SOLID SECTION, ELSET=SOLID, MATERIAL=FLESH"])


def plate_cards(nodes: np.ndarray, elements: int) -> dict[str, object]:
    """Each plate is one brick, whose nodes are all moved. With them come the numbers of what holds the fruit."""
    node, element, reach = itertools.count(len(nodes) + 1), itertools.count(elements + 1), np.ptp(nodes)
    plates, faces = [], ["*SURFACE, NAME=FACES, TYPE=ELEMENT"]
    for name, low, face in (("TOP", nodes[:, 1].max(), "S1"), ("BOTTOM", nodes[:, 1].min() - 1, "S2")):
        corners = {next(node): (x, y, z) for y in (low, low + 1) for x, z in ((-1, -1), (-1, 1), (1, 1), (1, -1))}
        plates += [f"*NODE, NSET={name}"]
        plates += [f"{number}, {x * reach:.9g}, {y:.9g}, {z * reach:.9g}" for number, (x, y, z) in corners.items()]
        plates += ["*ELEMENT, TYPE=C3D8, ELSET=PLATES", ", ".join(map(str, [brick := next(element), *corners]))]
        faces += [f"{brick}, {face}"]
    held = {"top": nodes[:, 1].argmax() + 1, "bottom": nodes[:, 1].argmin() + 1, "side": nodes[:, 0].argmax() + 1}
    return {"plates": "\n".join(plates + faces), "spring": next(element), **held}


def solve(out: Path) -> np.ndarray:
    """The force on the top plate at each step, in N."""
    log = subprocess.run(["ccx", "press"], cwd=out, capture_output=True, text=True, check=False).stdout
    if "*ERROR" in log or "Job finished" not in log:
        sys.exit(f"CalculiX failed:\n{log[-1000:]}")
    return abs(np.array(re.findall(r"total force.*\s+\S+\s+(\S+)", (out / "press.dat").read_text()), float))


def hertz(points: list[dict], approach_mm: np.ndarray, study: Study) -> np.ndarray:
    """Each contact gives way by (3 F / 4 E*)^(2/3) / R^(1/3), with R the geometric mean of its two radii."""
    compliance = sum((point["min_radius_mm"] * point["max_radius_mm"]) ** (-1 / 6) for point in points)
    return 4 / 3 * study.flesh_mpa / (1 - study.poisson**2) * (approach_mm / compliance) ** 1.5


def plot(path: Path, columns: dict[str, np.ndarray]) -> None:
    try:
        from matplotlib.figure import Figure
    except ImportError:
        sys.exit(f"{path} needs Matplotlib, from the extra `examples`: pip install matplotlib")
    axes = (figure := Figure(layout="constrained")).subplots()
    axes.plot(columns["travel_mm"], columns["force_n"], "o-", label="Finite elements")
    if "hertz_n" in columns:
        axes.plot(columns["travel_mm"], columns["hertz_n"], "--", label="Hertz")
    axes.set(xlabel="Travel, mm", ylabel="Force, N")
    axes.grid()
    axes.legend()
    figure.savefig(path)


def sphere(folder: Path, radius_mm: float) -> Path:
    """As much of a result folder as the examples read, for an exact sphere. Only this reaches into turnscan."""
    from modelling.nurbs.shapes import ellipsoid
    from modelling.nurbs.tessellation import tessellate
    from turnscan.exchange.cad import write_surfaces
    from turnscan.exchange.stl import write_stl

    folder.mkdir(parents=True, exist_ok=True)
    write_surfaces(folder, [ball := ellipsoid((radius_mm, radius_mm, radius_mm))])
    facets = tessellate(ball)
    write_stl(folder / "model.stl", facets.vertices_mm, facets.faces)
    point = {"min_radius_mm": radius_mm, "max_radius_mm": radius_mm, "convex": True}
    report = {
        "version": 1,
        "volume_mm3": 4 / 3 * math.pi * radius_mm**3,
        "centroid_mm": [0, 0, 0],
        "axes": AXES,
        "loading_points": [point | {"along": name} for name in AXES for _ in range(2)],
    }
    (folder / "report.json").write_text(json.dumps(report), encoding="utf-8")
    return folder


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    what, add = parser.add_mutually_exclusive_group(required=True), parser.add_argument
    what.add_argument("result", type=Path, nargs="?", help="a folder that `turnscan reconstruct` wrote")
    what.add_argument("--sphere-mm", type=positive, help="press a sphere of this radius instead")
    add("--out", type=Path, default=Path("pressed"), help="the folder for all files (%(default)s)")
    add("--flesh-mpa", type=positive, help="Young's modulus of the flesh (%(default)s)")
    add("--skin-mpa", type=positive, help="that of the skin, with --skin-mm (%(default)s)")
    add("--core-mpa", type=positive, help="that of the core, with --core (%(default)s)")
    add("--poisson", type=float, help="Poisson's ratio of all three (%(default)s)")
    add("--skin-mm", type=float, help="the skin's thickness (none)")
    add("--core", type=float, metavar="SHARE", help="the core's share of the volume (none)")
    add("--along", help="width, thickness, length, or X,Y,Z in those three (%(default)s)")
    add("--travel-mm", type=positive, help="by how much the gap between the plates closes (1%% of it)")
    add("--steps", type=int, help="points on the curve (%(default)s)")
    add("--size-mm", type=positive, help="the element size, which the contacts' follows (a quarter of the gap)")
    parser.set_defaults(**vars(Study()))
    given = vars(parser.parse_args(arguments))
    result, radius_mm, out = (given.pop(name) for name in ("result", "sphere_mm", "out"))
    study = Study(**given)
    if study.steps < 1 or not 0 <= study.poisson < 0.5:
        parser.error("--steps must be at least 1, and --poisson from 0 to below 0.5")
    if not shutil.which("ccx"):
        sys.exit("CalculiX's ccx is not on the path. On Debian: apt install calculix-ccx")
    try:
        columns = press(result or sphere(out / "sphere", radius_mm), out, study)
    except (turnscan.InputError, turnscan.FitError, OSError) as error:
        sys.exit(f"Error: {error}")
    np.savetxt(out / "force.csv", np.c_[*columns.values()], "%.6g", ",", header=",".join(columns), comments="")
    print(f"Force at {columns['travel_mm'][-1]:.3g} mm of travel: {columns['force_n'][-1]:.3f} N.")
    if "hertz_n" in columns:
        print(f"Hertz: {columns['hertz_n'][-1]:.3f} N.")
    plot(out / "force.png", columns)
    print(f"force.csv and force.png are in {out}. The stresses are in press.frd, with the plates along y.")


if __name__ == "__main__":
    main()
