"""Seeded scenes of known shape, for the benchmarks and tests of registration and of range surfaces."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.transform import Rotation


@dataclass(frozen=True, eq=False)
class Scans:
    moving_mm: np.ndarray
    fixed_mm: np.ndarray
    moving_colours: np.ndarray
    fixed_colours: np.ndarray
    truth: np.ndarray  # fixed from moving


def flipped_scans(
    seed: int,
    *,
    radii_mm: tuple[float, float, float] = (35, 35, 35),
    lumps_mm: float = 0.4,
    contrast: float = 0.08,
    count: int = 70_000,
) -> Scans:
    """A fruit scanned upright and turned over, with 0.03 mm of noise, about 60% overlap, and lamps that stay put."""
    random = np.random.default_rng(seed)
    turn = Rotation.from_euler("zxz", random.uniform([0, 160, 0], [360, 180, 360]), degrees=True).as_matrix()
    scans = []
    for rotation, lamp in ((turn, 1.0), (np.eye(3), 1.2)):
        directions = random.normal(size=(count, 3))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        directions = directions[directions @ rotation[2] > -0.45]
        points = directions * radii_mm
        relief = lumps_mm * _waves(points, (seed, 0), 30, 100) + random.normal(0, 0.03, len(points))
        skin = np.exp(contrast * np.column_stack([_waves(points, (seed, layer), 2, 20) for layer in (1, 1, 2)]))
        colours = skin * [150, 90, 60] * lamp * (0.7 + 0.3 * directions @ rotation[2:].T)
        colours = random.normal(colours, 2).clip(0, 255).astype(np.uint8)
        scans.append(((points + relief[:, None] * directions) @ rotation.T, colours))
    truth = np.eye(4)
    truth[:3, :3] = turn.T
    return Scans(scans[0][0], scans[1][0], scans[0][1], scans[1][1], truth)


def _waves(points_mm: np.ndarray, seed: tuple[int, int], shortest_mm: float, longest_mm: float) -> np.ndarray:
    """A random field of unit variance."""
    random = np.random.default_rng(seed)
    waves = random.normal(size=(40, 3))
    waves *= (2 * np.pi / np.geomspace(shortest_mm, longest_mm, 40) / np.linalg.norm(waves, axis=1))[:, None]
    return np.sin(points_mm @ waves.T + random.uniform(0, 2 * np.pi, 40)).sum(axis=1) / np.sqrt(20)


@dataclass(frozen=True, eq=False)
class Scene:
    points_mm: np.ndarray  # a range image's, in reading order
    exact_mm: np.ndarray  # the same without noise
    labels: np.ndarray  # the surface that each lies on


def _scene(x: np.ndarray, y: np.ndarray, z: np.ndarray, labels: np.ndarray, *, seed: int, noise_mm: float) -> Scene:
    exact = np.column_stack([x.ravel(), y.ravel(), z.ravel()])
    noise = np.random.default_rng(seed).normal(0, noise_mm, (len(exact), 1)) * [0, 0, 1]
    return Scene(exact + noise, exact, labels.ravel())


def marked_region(seed: int, shape: str, *, noise_mm: float = 0.05, side: int = 80) -> Scene:
    """A sphere or a cylinder that fills 60% of a region, before a slanted wall. The wall has the label 0.

    The visible cap reaches 45 to 80 degrees from the view, and the wall may touch it or stand well behind.
    """
    random = np.random.default_rng(seed)
    y, x = np.mgrid[:side, :side] * (40 / side) - 20
    turn, (cx, cy) = random.uniform(0, np.pi), random.uniform(-2, 2, 2)
    off_axis = np.hypot(x - cx, y - cy) if shape == "sphere" else abs((x - cx) * np.cos(turn) + (y - cy) * np.sin(turn))
    rim = np.quantile(off_axis, 0.6)
    radius = rim / np.sin(np.radians(random.uniform(45, 80)))
    front = np.sqrt(np.maximum(radius**2 - off_axis**2, 0))
    wall = (
        np.sqrt(radius**2 - rim**2)
        - random.uniform(0, 8)
        + x * random.uniform(-0.2, 0.2)
        + y * random.uniform(-0.2, 0.2)
    )
    return _scene(x, y, np.where(off_axis < rim, front, wall), off_axis < rim, seed=seed, noise_mm=noise_mm)


def composed_scene(seed: int, *, noise_mm: float = 0.05, side: int = 160) -> Scene:
    """A dome, a half-sunk pipe, a roof of two planes, a saddle and a bowl on a slanted floor."""
    y, x = np.mgrid[:side, :side] * (80 / side)
    z, labels = 0.05 * x + 0.02 * y, np.zeros(x.shape, int)
    dome, pipe, bowl = np.hypot(x - 18, y - 18), (x - 58) * 0.96 + (y - 20) * 0.28, np.hypot(x - 66, y - 62)
    parts = [
        (dome < 13, np.sqrt(np.abs(16**2 - dome**2)) - 6),
        ((abs(pipe) < 8) & (abs(y - 20) < 15), np.sqrt(np.abs(10**2 - pipe**2))),
        ((x > 4) & (x < 15) & (abs(y - 60) < 14), 12 + 0.5 * (x - 15)),
        ((x >= 15) & (x < 26) & (abs(y - 60) < 14), 12 - 0.3 * (x - 15)),
        ((abs(x - 41) < 10) & (abs(y - 60) < 12), 14 + 0.03 * (x - 41) ** 2 - 0.012 * (y - 60) ** 2),
        (bowl < 10, z + 0.05 * (bowl**2 - 100)),
    ]
    for label, (where, height) in enumerate(parts, 1):
        z, labels[where] = np.where(where, height, z), label
    return _scene(x, y, z, labels, seed=seed, noise_mm=noise_mm)


def rightly_labelled(found: np.ndarray, truth: np.ndarray) -> float:
    """The share of points in the right region, when each true surface may claim only one region above 0."""
    table = np.zeros((found.max() + 1, truth.max() + 1))
    np.add.at(table, (found, truth), 1)
    return float(table[1:][linear_sum_assignment(table[1:], maximize=True)].sum() / len(truth))


def ripples(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return 5 * np.sin(x / 8) * np.cos(y / 10)


def step(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """10 mm high, and askew to the grid."""
    return 10.0 * (x + 0.3 * y > 40)


def depths(
    height: Callable[[np.ndarray, np.ndarray], np.ndarray], seed: int, *, scattered: bool, outliers: float = 0
) -> np.ndarray:
    """64 x 64 points a millimetre apart, or as many at random, with 0.05 mm of noise and a share of wild ones."""
    random = np.random.default_rng(seed)
    x, y = random.uniform(0, 63, (2, 64 * 64)) if scattered else np.indices((64, 64), float).reshape(2, -1)
    wild = (random.random(len(x)) < outliers) * random.uniform(-15, 15, len(x))
    return np.column_stack([x, y, height(x, y) + random.normal(0, 0.05, len(x)) + wild])
