"""The things that stand on the simulated table, as closed triangle meshes."""

import numpy as np
from scipy.interpolate import CubicSpline

from modelling.mesh import Mesh

RINGS, SPOKES = 150, 200  # facets of about 1 mm, which stay within 0.01 mm of the smooth shape
STRAIGHT_STEP_MM = 0.7  # along a straight profile: short enough for lens distortion to bend it

# (radius, height) in mm, from the calyx to the stem
FRUIT_PROFILES = {
    "pear": [(0, 2), (7, 0.5), (18, 2), (29, 13), (33, 30), (29, 47), (21, 62), (16, 76), (11, 88), (5, 92), (0, 92.5)],
    "peach": [(0, 0), (10, 1.2), (24, 8), (34, 22), (36.5, 36), (33, 51), (23, 63), (13, 66), (5, 63.5), (0, 62)],
    "apple": [(0, 7), (5, 5), (14, 0), (26, 5), (36, 22), (39.5, 42), (35, 60), (21, 70), (11, 66.5), (4, 60), (0, 58)],
}


def lathe(profile_mm: np.ndarray, spokes: int = SPOKES) -> Mesh:
    """Turn (radius, height) rows about z. The first and last lie on the axis, and become the first and last vertex."""
    radius, height = profile_mm[1:-1, :1], profile_mm[1:-1, 1:]
    around = np.linspace(0, 2 * np.pi, spokes, endpoint=False)
    rings = np.stack(np.broadcast_arrays(radius * np.cos(around), radius * np.sin(around), height), axis=-1)
    vertices = np.vstack([[0, 0, profile_mm[0, 1]], rings.reshape(-1, 3), [0, 0, profile_mm[-1, 1]]])
    index = np.arange(1 - spokes, len(vertices) - 1 + spokes).clip(0, len(vertices) - 1).reshape(-1, spokes)
    beside = np.roll(index, -1, axis=1)
    lower = np.stack([index[1:-1], beside[1:-1], beside[2:]], axis=-1)
    upper = np.stack([index[:-2], beside[1:-1], index[1:-1]], axis=-1)
    return Mesh(vertices, np.vstack([lower.reshape(-1, 3), upper.reshape(-1, 3)]))


def fruit(kind: str, random: np.random.Generator) -> Mesh:
    """A pear, a peach or an apple with its own size, lobes, lumps, bend and lean. Its last vertex is the stem's."""
    round_fruit = lathe(_smooth_profile(np.array(FRUIT_PROFILES[kind], float)))
    x, y, z = round_fruit.vertices_mm.T
    around, up = np.arctan2(y, x), z / z.max()
    swell = 1 + random.uniform(0.02, 0.05) * np.cos(2 * around)
    if kind == "apple":
        swell += 0.025 * np.cos(5 * around + random.uniform(0, 6)) * (1 - up) * np.hypot(x, y) / x.max()
    if kind == "peach":
        swell -= 0.035 * np.exp(-(((around - 1.5) / 0.2) ** 2)) * np.hypot(x, y) / x.max()  # the suture
    bend_mm = random.uniform(3, 8) if kind == "pear" else random.uniform(0, 3)
    points = np.stack([x * swell + bend_mm * up**2, y * swell, z], axis=1)
    for _ in range(6):
        wave = random.normal(0, 1 / 18, 3)
        points += np.outer(np.sin(points @ wave + random.uniform(0, 6)), random.normal(0, 0.4, 3))
    points *= random.uniform(0.88, 1.06) * random.uniform(0.96, 1.04, 3)
    lean, heading = np.radians(random.uniform(2, 7)), random.uniform(0, 2 * np.pi, 2)
    for (i, j), angle in [((0, 1), heading[0]), ((0, 2), lean), ((0, 1), heading[1])]:
        points[:, [i, j]] = points[:, [i, j]] @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
    return Mesh(points, round_fruit.faces)


def part() -> Mesh:
    """A turned knob: cylinders of radius 30 and 14 mm, a flat shoulder, a 20-degree cone and a ball of radius 16."""
    cone_foot_mm = 14 + 22 * np.tan(np.radians(20))
    corners = [(0, 0), (30, 0), (30, 16), (cone_foot_mm, 16), (14, 38), (14, 54)]
    latitude = np.linspace(-np.arccos(14 / 16), np.pi / 2, 50)
    ball = 16 * np.stack([np.cos(latitude), np.sin(latitude) - np.sin(latitude[0])], axis=1) + [0, 54]
    return lathe(np.vstack([_straight_profile(corners), ball[1:]]))


def stalk(fruit: Mesh) -> Mesh:
    """A bent stalk, 3 mm thick, that grows from the fruit's stem end to 12 mm above its top."""
    length_mm = fruit.vertices_mm[:, 2].max() - fruit.vertices_mm[-1, 2] + 12
    rod = lathe(_straight_profile([(0, -2), (1.4, -2), (1.6, length_mm), (0, length_mm)]), spokes=24)
    bend = np.outer((rod.vertices_mm[:, 2] / length_mm) ** 2, [3, 2, 0])
    return rod.shifted(fruit.vertices_mm[-1] + bend)


def cap(radius_mm: float, height_mm: float) -> Mesh:
    """A bottle cap, for a stand."""
    return lathe(_straight_profile([(0, 0), (radius_mm, 0), (radius_mm, height_mm), (0, height_mm)]), spokes=80)


def _smooth_profile(knots_mm: np.ndarray) -> np.ndarray:
    """Through the knots and their mirror image, so that the curve meets the axis at right angles."""
    loop = np.vstack([knots_mm, knots_mm[-2::-1] * [-1, 1]])
    along = np.r_[0, np.linalg.norm(np.diff(loop, axis=0), axis=1).cumsum()]
    return CubicSpline(along, loop, bc_type="periodic")(np.linspace(0, along[-1] / 2, RINGS))


def _straight_profile(corners_mm: list) -> np.ndarray:
    """Straight between the corners, in short steps."""
    corners = np.array(corners_mm, float)
    steps = np.ceil(np.linalg.norm(np.diff(corners, axis=0), axis=1) / STRAIGHT_STEP_MM).astype(int)
    sides = [np.linspace(corners[i], corners[i + 1], count, endpoint=False) for i, count in enumerate(steps)]
    return np.vstack([*sides, corners[-1]])
