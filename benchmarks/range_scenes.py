"""Seeded scenes of known shape, for the benchmarks and tests of registration and of range surfaces."""

from dataclasses import dataclass

import numpy as np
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
