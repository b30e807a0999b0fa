"""The verdict of `--method quadrics` on parts as people design them, with fillets, chamfers and thin walls.

This needs the `cad` extra.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from netgen import occ
from netgen.meshing import MeshingStep
from scipy.spatial.transform import Rotation

from modelling.errors import FitError
from turnscan.exchange.cloud import Cloud
from turnscan.methods import write_model

MOST_ERROR = 0.005  # of the volume, in a result that counts as right
Shape = Any  # of OpenCascade


def _box(x: float, y: float, z: float, low: float = 0) -> Shape:
    return occ.Box((-x / 2, -y / 2, low), (x / 2, y / 2, low + z))


def _rod(radius: float, low: float, high: float, x: float = 0, y: float = 0) -> Shape:
    return occ.Cylinder((x, y, low), occ.Z, radius, high - low)


def _level(shape: Shape, *heights: float, within: float = np.inf) -> list[Shape]:
    """The level edges at these heights, near the z axis."""
    return [
        edge
        for edge in set(shape.edges)
        if any(all(abs(vertex.p.z - z) < 1e-6 for vertex in edge.vertices) for z in heights)
        and all(np.hypot(vertex.p.x, vertex.p.y) < within for vertex in edge.vertices)
    ]


def _rounded(shape: Shape, radius: float) -> Shape:
    """With its upright edges filleted."""
    return shape.MakeFillet([edge for edge in set(shape.edges) if abs(edge.start.z - edge.end.z) > 1], radius)


def _filleted(shape: Shape, radius: float, *heights: float, within: float = np.inf) -> Shape:
    return shape.MakeFillet(_level(shape, *heights, within=within), radius)


def _chamfered(shape: Shape, width: float, *heights: float) -> Shape:
    return shape.MakeChamfer(_level(shape, *heights), width)


def _turned(*corners: tuple[float, float]) -> Shape:
    points = [occ.Pnt(out, 0, up) for out, up in corners]
    outline = occ.Wire([occ.Segment(points[k - 1], points[k]) for k in range(len(points))])
    return occ.Face(outline).Revolve(occ.Axis((0, 0, 0), occ.Z), 360)


def _all_rounded(shape: Shape, radius: float) -> Shape:
    return shape.MakeFillet(list(set(shape.edges)), radius)


def _elbow() -> Shape:
    disc = occ.Face(occ.Wire([occ.Circle(occ.Pnt(25, 0, 0), occ.Y, 9)]))
    bend = disc.Revolve(occ.Axis((0, 0, 0), occ.Z), 90)
    return bend + occ.Cylinder((25, -20, 0), occ.Y, 9, 20) + occ.Cylinder((-15, 25, 0), occ.X, 9, 15)


def _key() -> Shape:
    """Two cones of one draft, and the planes that touch both."""
    cone = _turned((0, 0), (12, 0), (9, 20), (0, 20))
    corners = [occ.Pnt(0, y, z) for y, z in ((-12, 0), (12, 0), (9, 20), (-9, 20))]
    section = occ.Face(occ.Wire([occ.Segment(corners[k - 1], corners[k]) for k in range(4)]))
    return cone + section.Extrude(occ.Vec(30, 0, 0)) + cone.Move((30, 0, 0))


def _clamp() -> Shape:
    """So crowded with slots that most patches of points cross an edge, and with narrow flats between fillets."""
    slot = _rounded(_box(5.5, 10.5, 14, -1), 2.3)
    body = _box(64, 34, 9) + occ.Box((24, -17, 0), (32, 17, 14)) - occ.Cylinder((4, -20, 11), occ.Y, 5, 40)
    for x, y in product((-26, -17, -8, 16), (-8.5, 8.5)):
        body -= slot.Move((x, y, 0))
    return body


DESIGNS: dict[str, Callable[[], Shape]] = {
    "filleted boss": lambda: _filleted(_box(50, 44, 10) + _rod(11, 10, 32), 4, 10, within=12),
    "filleted hole": lambda: _filleted(_box(44, 40, 24) - _rod(8, -1, 25), 3, 0, 24, within=9),
    "blind hole": lambda: _filleted(_rod(24, 0, 30) - _rod(13, 10, 31), 3, 10, 30),
    "puck": lambda: _filleted(_rod(20, 0, 30), 12, 30),
    "stepped shaft": lambda: _chamfered(_filleted(_rod(16, 0, 20) + _rod(9, 20, 60), 2, 20, within=10), 1.5, 0, 60),
    "filleted cone": lambda: _filleted(_turned((0, 0), (26, 0), (26, 8), (19, 8), (11, 36), (0, 36)), 3, 8, 36),
    "ball on a stem": lambda: _filleted(_rod(7, 0, 30) + occ.Sphere((0, 0, 42), 193**0.5), 4, 30),
    "ring": lambda: occ.Face(occ.Wire([occ.Circle(occ.Pnt(24, 0, 0), occ.Y, 7)])).Revolve(
        occ.Axis((0, 0, 0), occ.Z), 360
    ),
    "elbow": _elbow,
    "chamfered plate": lambda: _chamfered(_rounded(_box(56, 40, 18), 9), 4, 18),
    "soap": lambda: _filleted(_rounded(_box(56, 40, 18), 10), 4, 18),
    "tray": lambda: _box(56, 44, 20) - _filleted(_rounded(_box(44, 32, 20, 6), 8), 3, 6),
    "die": lambda: _all_rounded(_box(44, 38, 32), 6),
    "mitred block": lambda: _filleted(_box(50, 38, 26), 6, 26),
    "link": lambda: (
        _box(40, 20, 8) + _rod(10, 0, 8, -20) + _rod(10, 0, 8, 20) - _rod(5, -1, 9, 20) - _rod(4, -1, 9, -20)
    ),
    "peanut": lambda: _filleted(_rounded((_rod(16, 0, 16, -13) + _rod(13, 0, 16, 13)).UnifySameDomain(), 8), 3, 16),
    "bevelled cube": lambda: (cube := _box(40, 36, 32)).MakeChamfer(list(set(cube.edges)), 3),
    "slotted screw": lambda: occ.Sphere((0, 0, -6), 20) * _box(50, 50, 20) + _rod(8, -36, 0) - _box(4, 50, 10, 8),
    "drilled block": lambda: (
        _box(44, 40, 30)
        - _turned((0, 8), (5, 11), (5, 26), (9, 30), (9, 31), (0, 31))
        - occ.Cylinder((-30, 0, 18), occ.X, 2, 60)
    ),
    "ribbed bracket": lambda: (
        _box(50, 40, 3) + occ.Box((-25, -20, 0), (-22, 20, 36)) + occ.Box((-23, -1, 0), (5, 1, 20))
    ),
    "hollow ball": lambda: occ.Sphere((0, 0, 0), 22) - occ.Sphere((0, 0, 0), 18) - _rod(9, 0, 30),
    "tee": lambda: _rod(10, -28, 28) + occ.Cylinder((0, 0, 0), occ.X, 10, 32),
    "thin cup": lambda: _rod(22, 0, 36) - _rod(20.5, 1.5, 37),
    "flange": lambda: _rod(30, 0, 6) + _rod(13, 6, 22) - _rod(8, -1, 23) - _rod(2.5, -1, 7, 22) - _rod(2.5, -1, 7, -22),
    "drafted key": _key,
    "bush": lambda: _rod(18, 0, 30) - _rod(8, -1, 31),
    "slotted clamp": _clamp,
}


def sampled(name: str, count: int) -> tuple[np.ndarray, np.ndarray, float]:
    """Seeded points spread evenly over a design, the face of each, and the volume. They lie on quadratic triangles."""
    shape = DESIGNS[name]().UnifySameDomain()
    geometry, last = occ.OCCGeometry(shape), MeshingStep.MESHSURFACE
    mesh = geometry.GenerateMesh(maxh=4, curvaturesafety=2.5, perfstepsend=last, parallel_meshing=False)
    mesh.SecondOrder()
    triangles, random = mesh.Elements2D().NumPy(), np.random.default_rng(0)
    nodes = mesh.Coordinates()[triangles["nodes"][:, :6] - 1]
    areas = np.linalg.norm(np.cross(nodes[:, 1] - nodes[:, 0], nodes[:, 2] - nodes[:, 0]), axis=1)
    picked, shares = random.choice(len(areas), count, p=areas / areas.sum()), random.dirichlet(np.ones(3), count)
    weights = np.hstack([shares * (2 * shares - 1), 4 * np.roll(shares, 1, axis=1) * np.roll(shares, 2, axis=1)])
    points = np.einsum("nk,nkj->nj", weights, nodes[picked])
    return points, triangles["index"][picked] - 1, sum(solid.mass for solid in shape.solids)


def scans(name: str, seed: int) -> Iterator[tuple[str, np.ndarray]]:
    """Clouds of a design in random poses, each under the name of its condition."""
    (points, faces, _), random = sampled(name, 60_000), np.random.default_rng(seed)
    low, high = points.min(axis=0), points.max(axis=0)
    along = points @ random.normal(size=3)
    for condition, (chosen, noise_mm) in {
        "whole": (points, 0.02),
        "a fifth of the points": (points[:12_000], 0.02),
        "three times the noise": (points, 0.06),
        "1% of strays": (np.vstack([points, random.uniform(low, high, (600, 3))]), 0.02),
        "one face missing": (points[faces != random.integers(faces.max() + 1)], 0.02),
        "one end missing": (points[along < np.quantile(along, 0.9)], 0.02),
    }.items():
        yield condition, Rotation.random(random_state=random).apply(chosen) + random.normal(0, noise_mm, chosen.shape)


def outcome(points_mm: np.ndarray, volume_mm3: float) -> tuple[str, str]:
    """A right volume is `right` or `doubted`, and any other `flagged` or `WRONG`; and what the report says."""
    with TemporaryDirectory() as folder:
        try:
            report = write_model("quadrics", Cloud(points_mm), Path(folder))
        except FitError as refusal:
            return "flagged", str(refusal)
    error, good = (report.get("volume_mm3") or np.nan) / volume_mm3 - 1, report["verdict"] == "good"
    names = ("doubted", "right") if abs(error) <= MOST_ERROR else ("flagged", "WRONG")
    return names[good], f"{error:+.2%} {' '.join(report['warnings'])}"


def main(shared: Path | None) -> None:
    counts: dict[str, Counter[str]] = {}
    for seed, name in enumerate(DESIGNS):
        volume_mm3 = sampled(name, 1)[2]
        for condition, points in scans(name, seed):
            result, said = outcome(points, volume_mm3)
            counts.setdefault(condition, Counter())[result] += 1
            if result != "right":
                print(f"  {name}, {condition}: {result} {said}", flush=True)
    for condition, count in counts.items():
        print(f"Designed parts, {condition}: {', '.join(f'{number} {result}' for result, number in count.items())}.")
    if set(counts["whole"]) != {"right"} or any(count["WRONG"] for count in counts.values()):
        raise SystemExit("Every whole part must be right, and no wrong one may be called good.")
