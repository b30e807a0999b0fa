"""What a scene holds: the object, its neighbours, whatever holds it, the table, the lamps and the camera."""

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from modelling.mesh import Mesh
from modelling.vectors import unit
from training.scenes import figures, patterns, shapes
from training.scenes.mixes import USUAL
from training.scenes.patterns import colour, one_of, spread

PRODUCE = {"fruit": shapes.fruit, "furrowed": shapes.furrowed}
OTHER_SHAPES = {
    "stone": shapes.stone,
    "block": shapes.block,
    "turned": shapes.turned,
    "figure": figures.figure,
    "arcade": figures.arcade,
    "mug": figures.mug,
    "beast": figures.beast,
    "bunch": figures.bunch,
    "ruin": figures.ruin,
}


class Role(IntEnum):
    DISH = 0  # it gets the table's shadows, and throws none
    PROP = 1
    NEIGHBOUR = 2
    SUBJECT = 3


@dataclass(frozen=True, eq=False)
class Finish:
    picture: np.ndarray
    from_place: np.ndarray  # (3, 3): from a place on the thing to the frame in which the picture is laid on it
    wrapped: bool  # round that frame's z axis, and not projected along it
    shine: float  # the reflectance head-on
    roughness: float
    bumps: float


@dataclass(frozen=True, eq=False)
class Thing:
    meshes: list[Mesh]
    finish: Finish
    role: Role

    def moved(self, shift: np.ndarray, scale: float = 1.0) -> "Thing":
        return replace(self, meshes=[Mesh(scale * mesh.vertices_mm + shift, mesh.faces) for mesh in self.meshes])


@dataclass(frozen=True, eq=False)
class Table:
    desk: np.ndarray  # its picture, which repeats
    desk_size: float
    plate: np.ndarray | None  # or a sheet: it lies on z = 0
    plate_size: np.ndarray  # (2,) half of its sides
    is_round: bool
    drop: float  # from the plate to the desk
    wall: np.ndarray
    wall_distance: float
    mirror: float  # its reflectance


@dataclass(frozen=True, eq=False)
class Lamps:
    directions: np.ndarray  # (L, 3)
    widths: np.ndarray  # (L,) in radians
    powers: np.ndarray  # (L, 3)
    ambient: np.ndarray  # (3,)


@dataclass(frozen=True, eq=False)
class Eye:
    place: np.ndarray
    axes: np.ndarray  # rows: right, down and ahead
    focal: float  # in widths of the picture


@dataclass(frozen=True, eq=False)
class Scene:
    things: list[Thing]
    table: Table
    lamps: Lamps
    eye: Eye
    conditions: frozenset[str]


def random_scene(random: Generator, shape: str, conditions: frozenset[str]) -> Scene:
    tone = colour(random, produce=True)
    subject = _object(random, shape, tone, Role.SUBJECT)
    if "plaster" in conditions:
        tone = (0.3 * tone + random.uniform(0.25, 0.6)).astype(np.float32)
        subject = [replace(thing, finish=_plain(random, tone, shine=0.0)) for thing in subject]
    if "plain skin" in conditions:
        picture = patterns.textured(random, 128, tone, strongest=0.06, produce=True)
        subject[0] = replace(subject[0], finish=replace(subject[0].finish, picture=picture, bumps=0.0))
    body = np.vstack([mesh.vertices_mm for mesh in subject[0].meshes])
    lift, supports = _supports(random, body, conditions)
    things, points = [thing.moved(np.array([0, 0, lift])) for thing in subject], body + np.array([0, 0, lift])
    table = _table(random, tone, conditions)
    things = [] if "empty" in conditions else things + supports
    for _ in range(random.integers(1, 4) * ("neighbours" in conditions)):
        things += _neighbour(
            random, *((shape, tone) if random.random() < 0.6 else (USUAL.shape(random), colour(random)))
        )
    if "dish" in conditions and not conditions & {"mirror", "markers"}:
        picture = patterns.surface(random, colour(random))
        glaze = Finish(picture, np.eye(3) / 3, False, one_of(random, 0.0, 0.04), spread(random, 0.05, 0.5), 0.0)
        things.append(Thing(shapes.dish(random), glaze, Role.DISH))
    if "hand" in conditions:
        things.append(_hand(random, lift))
    return Scene(things, table, random_lamps(random, conditions), _eye(random, points, conditions), conditions)


def _plain(random: Generator, tone: np.ndarray, *, shine: float = 0.03) -> Finish:
    picture = patterns.textured(random, 48, tone, strongest=0.15)
    return Finish(picture, np.eye(3), False, shine, spread(random, 0.08, 0.6), 0.0)


def _object(random: Generator, shape: str, tone: np.ndarray, role: Role) -> list[Thing]:
    """Its body, and then its stalk and leaves if it has any."""
    body = [PRODUCE[shape](random)] if shape in PRODUCE else OTHER_SHAPES[shape](random)
    greenery = shapes.greenery(random, body[0]) if shape in PRODUCE else []
    extent = np.ptp(body[0].vertices_mm, axis=0)
    lying = random.random() < (0.15 if shape not in PRODUCE else 0.9 if extent[2] > 1.8 * extent[1] else 0.35)
    meshes, turn = shapes.placed(random, body + greenery, lying=lying)
    wrapped = random.random() < 0.5
    frame = turn.inv() if wrapped else Rotation.from_euler("zx", random.normal([0, 65], [30, 20]), degrees=True)
    shine, bumps = one_of(random, 0.0, 0.02, 0.04, 0.07), one_of(random, 0, 0.03, 0.1, 0.3)
    finish = Finish(patterns.skin(random, tone), frame.as_matrix(), wrapped, shine, spread(random, 0.04, 0.6), bumps)
    things = [Thing(meshes[: len(body)], finish, role)]
    if greenery:
        green = np.array([0.025, random.uniform(0.04, 0.2), random.uniform(0.04, 0.16)], np.float32)
        things.append(Thing(meshes[len(body) :], _plain(random, green * spread(random, 0.4, 2)), role))
    return things


def _supports(random: Generator, body: np.ndarray, conditions: frozenset[str]) -> tuple[float, list[Thing]]:
    """How high a body of these points is held, and by what."""
    lowest = body[body[:, 2].argmin()] * [1, 1, 0]
    metal = _plain(random, colour(random) * 0.4, shine=one_of(random, 0.04, 0.5))
    if "clamp" in conditions:
        lift = random.uniform(0.5, 2)
        outward = np.array([one_of(random, -1, 1), random.normal(0, 0.15), random.normal(0, 0.05)])
        tip = body[(body @ outward).argmax()] + [0, 0, lift]
        jaw = tip + outward * random.uniform(0.15, 0.6)
        spindle = shapes.rod(tip - 0.1 * outward, jaw + outward, spread(random, 0.02, 0.06), squareness=20)
        chuck = shapes.rod(jaw, jaw + outward * random.uniform(0.8, 3), random.uniform(0.12, 0.4), squareness=20)
        screw = shapes.rod(jaw + 0.3 * outward, jaw + 0.3 * outward + [0, 0.4, 0.4], 0.06)
        return lift, [Thing([spindle, chuck, screw], metal, Role.PROP)]
    if "pin" in conditions:
        lift = random.uniform(0.3, 1.6)
        pin = shapes.drum(spread(random, 0.02, 0.09), 0, lift + 0.2).shifted(lowest)
        return lift, [Thing([pin], metal, Role.PROP)]
    if "cap" in conditions:
        lift = random.uniform(0.12, 0.55)
        radius = random.uniform(0.15, 0.45) * np.ptp(body[:, :2], axis=0).min()
        cap = shapes.drum(radius, 0, lift + 0.05, squareness=spread(random, 6, 40)).shifted(lowest)
        return lift, [Thing([cap], _plain(random, colour(random)), Role.PROP)]
    return 0.0, []


def _neighbour(random: Generator, shape: str, tone: np.ndarray) -> list[Thing]:
    heading, scale = random.uniform(-0.4, np.pi + 0.4), random.uniform(0.6, 1.4)
    place = (1 + scale) * random.uniform(0.95, 2.2) * np.array([np.cos(heading), np.sin(heading), 0])
    return [thing.moved(place, scale) for thing in _object(random, shape, tone, Role.NEIGHBOUR)]


def _hand(random: Generator, lift: float) -> Thing:
    """Fingers that reach in from one side, and may touch the object."""
    heading = one_of(random, 0, np.pi) + random.normal(0, 0.5)
    outward, radius = np.array([np.cos(heading), np.sin(heading), random.uniform(0.1, 0.5)]), spread(random, 0.12, 0.35)
    beside, near = np.array([-outward[1], outward[0], 0]) * 2.1 * radius, outward * [1, 1, 0] * random.uniform(0.7, 2.4)
    tips = [near + at * beside + abs(at) * radius * outward + [0, 0, radius + lift] for at in np.arange(4) - 1.5]
    fingers = [shapes.rod(tip, tip + 9 * radius * outward, radius) for tip in tips[: random.integers(2, 5)]]
    palm = shapes.rod(tips[1] + 7 * radius * outward, tips[2] + 20 * radius * outward, 4 * radius, flat=0.4)
    tone = (np.array([0.2, 0.3, 0.55]) * spread(random, 0.25, 1.4) * random.uniform(0.85, 1.15, 3)).astype(np.float32)
    return Thing([*fingers, palm], _plain(random, tone), Role.PROP)


def _table(random: Generator, tone: np.ndarray, conditions: frozenset[str]) -> Table:
    tones = [colour(random) for _ in range(3)]
    if "camouflage" in conditions or "black room" in conditions or random.random() < 0.2:
        common = tone if "camouflage" in conditions else tones[0]
        common = np.full(3, spread(random, 0.002, 0.03)) if "black room" in conditions else common
        tones = [(common * spread(random, 0.7, 1.3) * random.uniform(0.9, 1.1, 3)).astype(np.float32) for _ in tones]
    printed = "markers" in conditions
    plate = (
        patterns.markers(random) if printed else patterns.surface(random, tones[0]) if "plate" in conditions else None
    )
    is_round = random.random() < (0.15 if printed else 0.7)
    size = spread(random, 1.2, 6 if printed else 4) * np.array([1, 1 if is_round else random.uniform(0.7, 1.4)])
    drop = 0.0 if plate is None or printed else one_of(random, 0, random.uniform(0.1, 0.7))
    mirror = spread(random, 0.06, 0.6) * ("mirror" in conditions)
    desk, wall = patterns.surface(random, tones[1]), patterns.room(random, tones[2])
    if "black room" in conditions:
        desk, wall = (picture * min(0.02 / picture.mean(), 1) for picture in (desk, wall))
    return Table(desk, spread(random, 2.5, 16), plate, size, is_round, drop, wall, spread(random, 2.5, 20), mirror)


def random_lamps(random: Generator, conditions: frozenset[str]) -> Lamps:
    hard, count = "hard light" in conditions, random.integers(1, 4)
    headings, heights = random.normal(-np.pi / 2, 1.3, count), np.radians(random.uniform(15, 85, count))
    directions = np.column_stack([np.cos(headings), np.sin(headings), np.tan(heights)])
    widths = random.uniform(0.01, 0.12, count) if hard else random.uniform(0.1, 0.6, count)
    powers = random.dirichlet(np.ones(count))[:, None] * np.exp(random.normal(0, 0.07, (count, 3)))
    ambient = (spread(random, 0.03, 0.3) if hard else spread(random, 0.1, 3)) * np.exp(random.normal(0, 0.07, 3))
    total = 0.7 * powers.mean(axis=1).sum() + ambient.mean()
    return Lamps(unit(directions), widths, powers / total, ambient / total)


def _eye(random: Generator, points: np.ndarray, conditions: frozenset[str]) -> Eye:
    """It looks along +y at the object, which spans a chosen share of the picture."""
    rise = np.radians(random.uniform(8, 48) if random.random() < 0.7 else random.uniform(0, 88))
    roll = random.uniform(0, 2 * np.pi) if random.random() < 0.12 else random.normal(0, 0.06)
    roll += np.pi / 2 * ("on its side" in conditions)
    ahead = np.array([0, np.cos(rise), -np.sin(rise)])
    axes = Rotation.from_rotvec([0, 0, roll]).as_matrix() @ np.array([[1, 0, 0], np.cross(ahead, [1, 0, 0]), ahead])
    share = spread(random, 0.07, 0.5) if "far" in conditions else random.uniform(0.5, 0.85)
    share = random.uniform(0.8, 1.3) if "cropped" in conditions else share
    flat = points @ axes.T
    span, middle = np.ptp(flat[:, :2], axis=0).max(), (flat.min(axis=0) + flat.max(axis=0)) / 2
    distance = max(span / share * spread(random, 0.8, 3), 4)
    aside = np.clip(random.normal(0, 0.4, 2), -1, 1) * (abs(1 - share) / 2 + 0.2 * ("cropped" in conditions))
    place = (middle + np.r_[aside * span / share, -distance]) @ axes
    place[2] = max(place[2], 0.3)
    return Eye(place, axes, distance * share / span)
