"""Shapes of many parts, with gaps to see through: figures, beasts, bunches, buildings and mugs."""

import numpy as np
from numpy.random import Generator

from modelling.mesh import Mesh
from modelling.vectors import unit
from training.scenes.patterns import one_of, spread
from training.scenes.shapes import drum, rod


def figure(random: Generator) -> list[Mesh]:
    """A trunk with jointed limbs, lumps and spikes, perhaps on a base."""
    axis = np.r_[random.normal(0, 0.4, 2), 1] * random.uniform(0.6, 1.2)
    parts = [rod(-axis, axis, random.uniform(0.35, 0.8), squareness=2.2)]
    for _ in range(random.integers(3, 10)):
        joint, radius, heading = axis * random.uniform(-0.8, 0.8), spread(random, 0.08, 0.45), random.normal(size=3)
        for _ in range(random.integers(1, 4)):
            heading = unit(heading + random.normal(0, 0.5, 3))
            end = joint + heading * random.uniform(0.55, 1.1)
            parts.append(rod(joint - radius * heading, end, radius, squareness=random.uniform(1.6, 3.5)))
            joint, radius = end - radius * heading, radius * random.uniform(0.6, 1.1)
    if random.random() < 0.3:
        low = min(part.vertices_mm[:, 2].min() for part in parts)
        parts.append(drum(random.uniform(0.8, 1.3), low - 0.1, low + 0.3, squareness=spread(random, 3, 30)))
    return parts


def arcade(random: Generator) -> list[Mesh]:
    """Columns between a base and a roof, with gaps to see through."""
    height, count, radius = random.uniform(0.7, 2.2), random.integers(2, 9), random.uniform(0.07, 0.2)
    slabs = [drum(1.1, low, low + random.uniform(0.2, 0.5)) for low in (-0.15, height - 0.1)]
    headings = 2 * np.pi * np.arange(count) / count
    feet = np.column_stack([np.cos(headings), np.sin(headings), 0 * headings]) * 0.85
    parts = slabs + [rod(foot, foot + np.array([0, 0, height]), radius, squareness=12) for foot in feet]
    depth = random.uniform(0.45, 1)
    return [Mesh(part.vertices_mm * [1, depth, 1], part.faces) for part in parts]


def mug(random: Generator) -> list[Mesh]:
    """A drum with a handle."""
    turns, size = np.linspace(-2, 2, 9), random.uniform(0.45, 0.8)
    joints = np.column_stack([0.95 + size * np.cos(turns), 0 * turns, size * np.sin(turns)])
    radius = random.uniform(0.08, 0.2)
    handle = [rod(a, b, radius) for a, b in zip(joints[:-2], joints[2:], strict=True)]
    return [drum(0.9, -1, 1, squareness=spread(random, 3, 30)), *handle]


def beast(random: Generator) -> list[Mesh]:
    """A curved body on legs, with rows of plates, spikes or lumps, perhaps on a base."""
    along, arch, sway = np.linspace(-1, 1, 9), random.uniform(-0.4, 1), random.normal(0, 0.5)
    spine = np.column_stack([along * random.uniform(1.2, 2.2), sway * along**3, 1.3 - arch * along**2])
    girths = random.uniform(0.08, 0.25) + random.uniform(0.3, 0.7) * np.exp(
        -np.square(along / random.uniform(0.4, 0.8))
    )
    girths[-2:] *= random.uniform(1, 2)
    parts = [rod(a, b, girth, squareness=2.3) for a, b, girth in zip(spine[:-2], spine[2:], girths[1:-1], strict=True)]
    for hip, side in np.ndindex(random.integers(1, 3), 2):
        foot = spine[3 + 2 * hip] * [1, 1, 0] + [random.normal(0, 0.25), (side - 0.5) * random.uniform(0.6, 1.4), 0]
        parts.append(rod(spine[3 + 2 * hip], foot, random.uniform(0.12, 0.3)))
    for _ in range(random.integers(1, 4)):
        outward, count = unit(random.normal([0, 0, 1], [0.1, 0.8, 0.3])), int(random.integers(6, 15))
        height, flat, squareness = spread(random, 0.15, 0.7), one_of(random, 0.25, 1), random.uniform(1.2, 3)
        for at in np.linspace(-0.9, 0.9, count):
            root, girth = np.array([np.interp(at, along, axis) for axis in spine.T]), np.interp(at, along, girths)
            tip = root + (outward + np.array([0.6 * arch * at, 0, 0])) * (girth + height * (0.6 + girth))
            parts.append(rod(root, tip, 2.4 / count * random.uniform(0.8, 1.3), squareness=squareness, flat=flat))
    if random.random() < 0.5:
        parts.append(drum(random.uniform(0.9, 1.6), -0.25, 0.15, squareness=spread(random, 3, 12)))
    return parts


def bunch(random: Generator) -> list[Mesh]:
    """Berries, florets or scales round a core, perhaps with a tuft of leaves."""
    sides, size, reach = np.array([1, 1, random.uniform(0.8, 2)]), spread(random, 0.12, 0.45), random.uniform(1, 1.8)
    parts, squareness = [rod(-sides * [0, 0, 1], sides * [0, 0, 1], 1, squareness=2)], random.uniform(1.4, 2.2)
    for outward in unit(random.normal(size=(random.integers(20, 55), 3))):
        parts.append(rod(outward * (sides - size), outward * (sides + reach * size), size, squareness=squareness))
    for tip in random.normal([0, 0, sides[2] + 1.2], 0.4, (one_of(random, 0, 0, 12), 3)):
        parts.append(rod(sides * [0, 0, 0.8], tip, 0.15, squareness=1.6, flat=0.15))
    return parts


def ruin(random: Generator) -> list[Mesh]:
    """Rows of columns on steps, under beams."""
    (columns, rows), pitch = (random.integers(2, 6), random.integers(1, 4)), random.uniform(2.8, 5)
    height, size = random.uniform(8, 20), pitch * np.array([columns - 1, rows - 1]) / 2 + 1.4
    feet = np.array([[x, y, 0] for x, y in np.ndindex(columns, rows) if min(x, y) == 0 or random.random() < 0.4])
    feet = (feet - [(columns - 1) / 2, (rows - 1) / 2, 0]) * pitch
    parts = [drum(1, 0, height + 0.5).shifted(foot) for foot in feet]
    parts += [_slab(np.array([1.3, 1.3]), height - 1, height).shifted(foot) for foot in feet]
    parts += [_slab(size + step, -1.3 * (step + 1), 0.2 - 1.3 * step) for step in range(random.integers(1, 5))]
    top, middle = height + random.uniform(2, 5), pitch * np.array([columns - 1, rows - 1, 0]) / 2
    beams = [_slab(np.array([size[0], 1.3]), height, top).shifted(-middle * [0, 1, 0])]
    beams += [_slab(np.array([1.3, size[1]]), height, top).shifted(-middle * [1, 0, 0])]
    return parts + (beams if random.random() < 0.6 else [_slab(size, height, top)])


def _slab(half_sides: np.ndarray, low: float, high: float) -> Mesh:
    disc = drum(1, low, high)
    squaring = np.linalg.norm(unit(disc.vertices_mm[:, :2] + 1e-9), 30, axis=1, keepdims=True)
    return Mesh(np.column_stack([disc.vertices_mm[:, :2] / squaring * half_sides, disc.vertices_mm[:, 2]]), disc.faces)
