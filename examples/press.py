"""Press a scanned fruit between two rigid plates with CalculiX, and compare the force with Hertz's formula.

    python examples/press.py RESULT --out pressed
    python examples/press.py --sphere-mm 30 --out pressed

The plates close along the fruit's thickness, without friction. It needs turnscan's extra `cad`, and `ccx` on the path.
"""

import argparse
import itertools
import json
import math
import re
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

MODULUS_MPA, POISSON = 4.0, 0.3  # of the order of apple flesh
SQUEEZE = 0.01  # of the thickness

DECK = """\
*INCLUDE, INPUT=mesh.inp
{plates}
*MATERIAL, NAME=FLESH
*ELASTIC
{modulus}, {poisson}
*SOLID SECTION, ELSET=SOLID, MATERIAL=FLESH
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
*STEP
*STATIC
1., 1.
*BOUNDARY
TOP, 2, 2, -{travel:.6g}
BOTTOM, 2, 2, {travel:.6g}
*NODE PRINT, NSET=TOP, TOTALS=ONLY
RF
*NODE FILE
U
*EL FILE
S
*END STEP
"""


def press(result: Path, out: Path) -> tuple[float, float | None]:
    """The force in N by finite elements, and by Hertz if both loading points are convex."""
    report = json.loads((result / "report.json").read_text(encoding="utf-8"))
    points = [point for point in report["loading_points"] if point["along"] == "thickness"]
    thickness = report["thickness_mm"]
    travel = SQUEEZE * thickness / 2  # of each plate
    contact_radius = math.sqrt(travel * thickness / 2)
    options = ["--centred", "--size-mm", f"{thickness / 4}", "--contact-size-mm", f"{contact_radius / 2}"]
    options += ["--contact=" + ",".join(map(str, point["point_mm"])) for point in points]
    subprocess.run([sys.executable, "-m", "turnscan", "mesh", result, *options, "--out", out], check=True)
    (out / "press.inp").write_text(deck(out / "mesh.inp", travel, penalty=200 * MODULUS_MPA / contact_radius))
    log = subprocess.run(["ccx", "press"], cwd=out, capture_output=True, text=True, check=False).stdout
    if "*ERROR" in log or "Job finished" not in log:
        sys.exit(f"CalculiX failed:\n{log[-1000:]}")
    force = abs(float((out / "press.dat").read_text().split()[-2]))
    return force, hertz(points, 2 * travel) if all(point["convex"] for point in points) else None


def hertz(points: list[dict], approach_mm: float) -> float:
    """Each contact gives way by (3 F / 4 E*)^(2/3) / R^(1/3), with R the geometric mean of its two radii."""
    compliance = sum((point["min_radius_mm"] * point["max_radius_mm"]) ** (-1 / 6) for point in points)
    return 4 / 3 * MODULUS_MPA / (1 - POISSON**2) * (approach_mm / compliance) ** 1.5


def deck(mesh: Path, travel_mm: float, penalty: float) -> str:
    """The centred mesh has its thickness along y. Each plate is one brick, whose nodes are all moved."""
    _, node_lines, element_lines, *_ = re.split(r"^\*[A-Z].*\n", mesh.read_text(), flags=re.MULTILINE)
    nodes = np.loadtxt(node_lines.splitlines(), delimiter=",")[:, 1:]
    node, element, reach = (
        itertools.count(len(nodes) + 1),
        itertools.count(element_lines.count("\n") + 1),
        np.ptp(nodes),
    )
    plates, faces = [], ["*SURFACE, NAME=FACES, TYPE=ELEMENT"]
    for name, low, face in (("TOP", nodes[:, 1].max(), "S1"), ("BOTTOM", nodes[:, 1].min() - 1, "S2")):
        corners = {next(node): (x, y, z) for y in (low, low + 1) for x, z in ((-1, -1), (-1, 1), (1, 1), (1, -1))}
        plates += [f"*NODE, NSET={name}"]
        plates += [f"{number}, {x * reach:.9g}, {y:.9g}, {z * reach:.9g}" for number, (x, y, z) in corners.items()]
        plates += ["*ELEMENT, TYPE=C3D8, ELSET=PLATES", ", ".join(map(str, [brick := next(element), *corners]))]
        faces += [f"{brick}, {face}"]
    held = {"top": nodes[:, 1].argmax() + 1, "bottom": nodes[:, 1].argmin() + 1, "side": nodes[:, 0].argmax() + 1}
    numbers = {"modulus": MODULUS_MPA, "poisson": POISSON, "penalty": penalty, "travel": travel_mm}
    return DECK.format(plates="\n".join(plates + faces), spring=next(element), **held, **numbers)


def sphere(folder: Path, radius_mm: float) -> Path:
    """As much of a result folder as `press` reads, for an exact sphere. Only this reaches into turnscan."""
    from modelling.nurbs.shapes import ellipsoid
    from turnscan.exchange.cad import write_surfaces

    folder.mkdir(parents=True, exist_ok=True)
    write_surfaces(folder, [ellipsoid((radius_mm, radius_mm, radius_mm))])
    point = {"along": "thickness", "min_radius_mm": radius_mm, "max_radius_mm": radius_mm, "convex": True}
    report = {
        "version": 1,
        "thickness_mm": 2 * radius_mm,
        "centroid_mm": [0, 0, 0],
        "axes": {"width": [1, 0, 0], "thickness": [0, 1, 0], "length": [0, 0, 1]},
        "loading_points": [point | {"point_mm": [0, y, 0]} for y in (radius_mm, -radius_mm)],
    }
    (folder / "report.json").write_text(json.dumps(report), encoding="utf-8")
    return folder


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("result", type=Path, nargs="?", help="a folder that `turnscan reconstruct` wrote")
    what.add_argument("--sphere-mm", type=float, help="press a sphere of this radius instead")
    parser.add_argument("--out", type=Path, default=Path("pressed"))
    given = parser.parse_args()
    if not shutil.which("ccx"):
        sys.exit("CalculiX's ccx is not on the path. On Debian: apt install calculix-ccx")
    force, expected = press(given.result or sphere(given.out / "sphere", given.sphere_mm), given.out)
    print(f"Force at {SQUEEZE:.0%} squeeze: {force:.3f} N. Stresses are in {given.out / 'press.frd'}.")
    print(f"Hertz: {expected:.3f} N." if expected else "Hertz's formula does not apply: a loading point is not convex.")


if __name__ == "__main__":
    main()
