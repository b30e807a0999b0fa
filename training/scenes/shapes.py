"""Shapes of about unit size: produce, stones, blocks and turned parts. Each is a list of closed meshes."""

import numpy as np
from numpy.random import Generator
from scipy.spatial.transform import Rotation

from hardware.simulated.shapes import lathe
from modelling.mesh import Mesh
from modelling.vectors import unit
from training.scenes.patterns import one_of, spread

FINE, COARSE = 56, 14  # rings and spokes of a body, and of a limb


def _profile(squareness: float, rings: int) -> np.ndarray:
    """(radius, height) of a superellipse: a circle at 2, and a rectangle as the squareness grows."""
    latitude = np.linspace(-np.pi / 2, np.pi / 2, rings)
    circle = np.column_stack([np.cos(latitude), np.sin(latitude)])
    return circle / np.linalg.norm(circle, squareness, axis=1, keepdims=True)


def _ripples(random: Generator, points: np.ndarray, frequency: float) -> np.ndarray:
    return np.cos(points @ random.normal(0, frequency, (3, 8)) + random.uniform(0, 2 * np.pi, 8)).sum(axis=1) / 2


def rod(start: np.ndarray, end: np.ndarray, radius: float, *, squareness: float = 4, flat: float = 1) -> Mesh:
    """A limb, a finger, a stalk or a pin. A flat one of low squareness is a leaf."""
    ball, half = lathe(_profile(squareness, COARSE + 3), COARSE + 6), (end - start) / 2
    along = unit(half)
    across = unit(np.cross(along, [0.013, 0.021, 1]))
    frame = np.array([radius * across, radius * flat * np.cross(along, across), half])
    return Mesh(ball.vertices_mm @ frame + start + half, ball.faces)


def drum(radius: float, low: float, high: float, *, squareness: float = 30) -> Mesh:
    """A cap or a pedestal, about the z axis."""
    return lathe(_profile(squareness, 25) * [radius, (high - low) / 2] + [0, (low + high) / 2], 40)


def fruit(random: Generator) -> Mesh:
    """Round or long, with a waist, hollows, ribs, knobs and a bend. Its last vertex is the stem's."""
    radius, height = _profile(one_of(random, 2, random.uniform(1.7, 4)), FINE).T
    length = one_of(random, random.uniform(0.6, 1.1), random.uniform(0.9, 1.8), spread(random, 1, 6))
    hollow = np.exp(-np.square(radius / random.uniform(0.2, 0.45))) * np.sign(height) * random.uniform(-0.12, 0.35)
    waist = one_of(random, 0, 0, 0.35) * random.random() * np.exp(-np.square((height - random.uniform(0, 0.5)) / 0.4))
    radius = radius * (1 + np.clip(random.normal(0, 0.25), -0.7, 0.7) * height) * (1 - waist)
    body = lathe(np.column_stack([radius, height * length - hollow]), FINE + 16)
    points = body.vertices_mm
    if random.random() < 0.3:
        ribs = np.abs(np.sin(np.arctan2(points[:, 1], points[:, 0]) * random.integers(3, 13) / 2))
        points[:, :2] *= 1 + random.uniform(0.03, 0.25) * (ribs[:, None] ** 0.7 - 1)
    swell = spread(random, 0.004, 0.09) * _ripples(random, points, 1.2)
    swell += spread(random, 0.001, 0.02) * _ripples(random, points, spread(random, 3, 9))
    for knob in points[random.integers(len(points), size=one_of(random, 0, 0, 0, 0, 2, 5))]:
        apart = np.linalg.norm(points - knob, axis=1) / random.uniform(0.25, 0.6)
        swell += random.uniform(0.2, 0.8) * np.exp(-(apart**2.5))
    points = (points + swell[:, None] * unit(points / [1, 1, length**2])) * [1, random.uniform(0.7, 1), 1]
    points[:, 0] += one_of(random, 0.1, 0.6) * random.random() * points[:, 2] ** 2 / length
    return Mesh(points, body.faces)


def furrowed(random: Generator) -> Mesh:
    """Like a pumpkin, a pepper, a tomato, an apple or a peach: with a cavity at either end, and often with furrows."""
    radius, height = _profile(one_of(random, random.uniform(1.9, 2.4), random.uniform(2, 4)), FINE).T
    length = one_of(random, random.uniform(0.55, 1), random.uniform(0.8, 1.6))
    depths = random.uniform(0, 0.5, 2) * (random.random(2) < 0.8) * min(length + 0.2, 1)
    funnel = np.exp(-((radius / random.uniform(0.18, 0.45)) ** random.uniform(1.2, 2.4)))
    heights = height * length - funnel * np.where(height > 0, depths[0], -0.6 * depths[1])
    body = lathe(np.column_stack([radius * (1 + random.normal(0.03, 0.12) * height), heights]), 3 * FINE)
    points = body.vertices_mm
    if count := one_of(random, 0, 0, 1, *random.integers(3, 7, 3), *random.integers(6, 15, 3)):
        around, out = np.arctan2(points[:, 1], points[:, 0]), np.hypot(*points[:, :2].T)
        meridians = 2 * np.pi / count * (np.arange(count) + random.normal(0, 0.08, count))
        half_width = min(np.pi / count, 1) * random.uniform(0.2, 0.6)
        across = np.abs((around[:, None] - meridians + np.pi) % (2 * np.pi) - np.pi) / half_width
        cut = np.exp(-(across ** random.uniform(1.2, 2.4))) @ np.exp(random.normal(0, 0.15, count))
        cut *= random.uniform(0.02, 0.25) * min(8 / count, 1) * np.tanh(random.uniform(1.5, 4) * out)
        points *= 1 - cut[:, None] * [1, 1, one_of(random, 0, random.random())]
    points += spread(random, 0.005, 0.05) * _ripples(random, points, 1.2)[:, None] * unit(points)
    return Mesh(points * [1, random.uniform(0.88, 1), 1], body.faces)


def greenery(random: Generator, body: Mesh) -> list[Mesh]:
    """A fruit's stalk and leaves, if it has any."""
    stem, parts = body.vertices_mm[-1] - [0, 0, 0.05], []
    if random.random() < 0.55:
        tip = stem + random.uniform(0.3, 1) * np.r_[random.normal(0, 0.25, 2), 1]
        parts.append(rod(stem, tip, spread(random, 0.025, 0.14), squareness=6))
    for heading in random.uniform(0, 2 * np.pi, one_of(random, 0, 0, 0, 0, 1, 5, 8)):
        tip = stem + random.uniform(0.4, 0.9) * np.array([np.cos(heading), np.sin(heading), random.uniform(0, 0.8)])
        parts.append(rod(stem, tip, random.uniform(0.06, 0.2), squareness=1.7, flat=0.08))
    return parts


def stone(random: Generator) -> list[Mesh]:
    """A ball with facets cut off it, and wrinkled."""
    ball = lathe(_profile(2, FINE), FINE)
    cuts = unit(random.normal(size=(random.integers(4, 25), 3))) / random.uniform(0.55, 0.95)
    points = ball.vertices_mm / np.maximum((ball.vertices_mm @ cuts.T).max(axis=1, keepdims=True), 1)
    points *= 1 + spread(random, 0.004, 0.06) * _ripples(random, points, spread(random, 2, 8))[:, None]
    return [Mesh(points * [random.uniform(1, 2.2), 1, random.uniform(0.4, 1.1)], ball.faces)]


def block(random: Generator) -> list[Mesh]:
    """A box, a cylinder, a cone or a rounded case."""
    squareness = spread(random, 3, 60)
    radius, height = _profile(squareness, FINE + 1).T
    radius = radius * (1 - one_of(random, 0, 0, 0, random.uniform(-0.3, 0.9)) * height)
    body = lathe(np.column_stack([radius, height * spread(random, 0.3, 2.2)]), FINE)
    if random.random() < 0.55:
        flat = body.vertices_mm[:, :2]
        flat /= np.linalg.norm(unit(flat + 1e-9), squareness, axis=1, keepdims=True) * [1, random.uniform(1, 2)]
    return [body]


def turned(random: Generator) -> list[Mesh]:
    """A knob, a bottle or a vase."""
    heights, knots = np.linspace(-1, 1, FINE + 20), np.sort(random.uniform(-1, 1, random.integers(3, 9)))
    radii = np.interp(heights, knots, random.uniform(0.25, 1, len(knots)))
    profile = np.column_stack([radii, heights * random.uniform(0.7, 2)])
    ends = np.array([[0, 1], [0.95, 1]])
    return [lathe(np.vstack([profile[0] * ends, profile, profile[-1] * ends[::-1]]), FINE)]


def dish(random: Generator) -> list[Mesh]:
    """A plate with a raised rim, or the disc of a turntable. Its middle is level with z = 0."""
    radius, rim = spread(random, 1.2, 3), one_of(random, 0.0, random.uniform(0.05, 0.35))
    inwards = np.linspace(1, 0, 40)
    top = np.column_stack([radius * inwards, rim * np.clip((inwards - random.uniform(0.6, 0.85)) * 5, 0, 1)])
    edge = np.array([[0, -0.3], [0.8 if rim else 1, -0.3], [1.005, rim - 0.05], [1.005, rim - 0.01]]) * [radius, 1]
    return [lathe(np.vstack([edge, top]), 2 * FINE)]


def placed(random: Generator, parts: list[Mesh], *, lying: bool) -> tuple[list[Mesh], Rotation]:
    """Of unit radius about the z axis, and resting on z = 0; and the turn that put them so."""
    tilt_deg = (90 if lying else 0) + random.normal(0, 4)
    turn = Rotation.from_euler("zxz", [random.uniform(0, 360), tilt_deg, random.uniform(0, 360)], degrees=True)
    points = [part.vertices_mm @ turn.as_matrix().T for part in parts]
    low, high = np.vstack(points).min(axis=0), np.vstack(points).max(axis=0)
    foot = np.r_[(low + high)[:2] / 2, low[2]]
    radius = np.linalg.norm(np.vstack(points) - (low + high) / 2, axis=1).max()
    return [Mesh((own - foot) / radius, part.faces) for own, part in zip(points, parts, strict=True)], turn
