"""Seeded machined parts and quadric patches with known faces, as layered clouds, scattered clouds and meshes.

A shape is a function of (3, ...) coordinates that is negative inside, so nothing here shares code with the fits.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import trimesh
from scipy.spatial.transform import Rotation
from skimage.measure import find_contours, marching_cubes

Field = Callable[[np.ndarray], np.ndarray]
REACH_MM = 50.0  # every shape lies within this distance of its origin


@dataclass(frozen=True, eq=False)
class Part:
    inside: Field
    faces: dict[str, list[float]]  # by type: each face's radius or half-angle, or 0
    turn: np.ndarray = field(default_factory=lambda: np.eye(3))

    def turned(self, turn: Rotation) -> "Part":
        return replace(self, turn=turn.as_matrix() @ self.turn)

    def at(self, points_mm: np.ndarray) -> np.ndarray:
        return self.inside(np.moveaxis(points_mm @ self.turn, -1, 0))

    def mesh(self, cell_mm: float = 0.8) -> trimesh.Trimesh:
        """As a scanner's software would make it: the vertices lie on the faces, and edges are cut off."""
        steps = np.arange(-REACH_MM, REACH_MM, cell_mm, dtype=np.float32) + 0.137
        vertices, triangles = marching_cubes(self.inside(np.array(np.meshgrid(steps, steps, steps, indexing="ij"))), 0)[
            :2
        ]
        return trimesh.Trimesh(
            _land(self.at, (steps[0] + cell_mm * vertices.astype(float)) @ self.turn.T, 3), triangles
        )

    def scattered(self, noise_mm: float, count: int = 24_000, seed: int = 0) -> np.ndarray:
        points = _land(self.at, trimesh.sample.sample_surface(self.mesh(), count, seed=seed)[0], 3)
        return points + np.random.default_rng(seed).normal(0, noise_mm, points.shape)

    def layered(self, noise_mm: float, layers: int = 93, each: int = 256, seed: int = 0) -> np.ndarray:
        heights = self.mesh(1.5).vertices[:, 2]
        return layered(self.at, np.linspace(heights.min(), heights.max(), layers + 2)[1:-1], noise_mm, each, seed)


def layered(
    at: Field, heights_mm: np.ndarray, noise_mm: float, each: int, seed: int, reach_mm: float = REACH_MM
) -> np.ndarray:
    """Shuffled points, evenly spaced along each level section, with noise in its plane."""
    steps = np.linspace(-reach_mm, reach_mm, 140)
    grid, found = np.stack(np.meshgrid(steps, steps, [0.0], indexing="ij"), axis=-1)[:, :, 0], []
    for height in heights_mm:
        curves = [
            steps[0] + (steps[1] - steps[0]) * curve for curve in find_contours(at(grid + np.array([0, 0, height])), 0)
        ]
        lengths = [np.append(0, np.cumsum(np.hypot(*np.diff(curve, axis=0).T))) for curve in curves]
        for curve, length in zip(curves, lengths, strict=True):
            along = np.arange(0, length[-1], sum(other[-1] for other in lengths) / each)
            found.append(
                np.column_stack([*(np.interp(along, length, column) for column in curve.T), 0 * along + height])
            )
    points, random = _land(at, np.concatenate(found), 2), np.random.default_rng(seed)
    points = points[np.abs(at(points)) < 1e-4]
    return random.permutation(points + random.normal(0, noise_mm, points.shape) * [1, 1, 0])


def _land(at: Field, points_mm: np.ndarray, dimensions: int) -> np.ndarray:
    """Newton's steps onto the surface, moving only the first coordinates."""
    points = np.array(points_mm)
    for _ in range(4):
        values = at(points)
        slopes = np.column_stack([(at(points + 1e-6 * step) - values) / 1e-6 for step in np.eye(3)[:dimensions]])
        points[:, :dimensions] -= np.clip(slopes * (values / ((slopes**2).sum(axis=1) + 1e-9))[:, None], -1, 1)
    return points


def _all(*values: np.ndarray) -> np.ndarray:
    return reduce(np.maximum, values)


def _any(*values: np.ndarray) -> np.ndarray:
    return reduce(np.minimum, values)


def _box(p: np.ndarray, x: float, y: float, z: float) -> np.ndarray:
    return _all(abs(p[0]) - x, abs(p[1]) - y, abs(p[2]) - z)


def _ball(p: np.ndarray, z: float, radius: float) -> np.ndarray:
    return np.sqrt(p[0] ** 2 + p[1] ** 2 + (p[2] - z) ** 2) - radius


def _cone(p: np.ndarray, z: float, radius: float, angle_deg: float) -> np.ndarray:
    """It has the radius at height z, and narrows upwards."""
    cos, sin = float(np.cos(np.radians(angle_deg))), float(np.sin(np.radians(angle_deg)))
    return (np.hypot(p[0], p[1]) - radius) * cos + (p[2] - z) * sin


def misfit(surfaces: list[dict[str, Any]], faces: dict[str, list[float]]) -> tuple[float, float] | None:
    """The worst errors of radius and of half-angle in a report's surfaces; or None, unless it has just these faces."""
    if sorted(face["type"] for face in surfaces) != sorted(kind for kind, sizes in faces.items() for _ in sizes):
        return None
    errors = dict.fromkeys(("cylinder", "sphere", "cone"), 0.0)
    for kind, sizes in faces.items():
        found = [face.get("radius_mm", face.get("half_angle_deg", 0)) for face in surfaces if face["type"] == kind]
        errors[kind] = float(np.abs(np.sort(found) - np.sort(sizes)).max(initial=0))
    return max(errors["cylinder"], errors["sphere"]), errors["cone"]


def reference_part(folder: Path) -> tuple[np.ndarray, dict[str, list[float]], float]:
    """The points, the faces and the volume of one of the reference parts."""
    truth = json.loads((folder / "truth.json").read_text(encoding="utf-8"))
    faces = {
        "plane": [0.0] * truth["planes"],
        "cylinder": truth["cylinder_radii_mm"],
        "sphere": truth["sphere_radii_mm"],
        "cone": truth["cone_half_angles_deg"],
    }
    return np.loadtxt(folder / "layers.xyz"), faces, truth["volume_mm3"]


def parts(seed: int) -> dict[str, Part]:
    """Upright parts, whose radii and angles vary with the seed."""
    a, b, c, angle = np.random.default_rng(seed).uniform([19, 10, 4, 20], [25, 14, 7, 35]).tolist()

    def rod(p: np.ndarray, radius: float, low: float, high: float) -> np.ndarray:
        return _all(np.hypot(p[0], p[1]) - radius, low - p[2], p[2] - high)

    def hexagon(p: np.ndarray) -> np.ndarray:
        return _all(abs(p[0]), abs(p[0]) / 2 + 0.75**0.5 * abs(p[1])) - a

    def rounded(p: np.ndarray) -> np.ndarray:
        x, y = abs(p[0]) - 28 + c, abs(p[1]) - 18 + c
        return np.hypot(np.maximum(x, 0), np.maximum(y, 0)) + np.minimum(np.maximum(x, y), 0) - c

    return {
        "ball knob": Part(
            lambda p: _any(_all(rod(p, a, -30, 8), _cone(p, -14, a, angle + 5)), _ball(p, 14, b + 4)),
            {"plane": [0], "cylinder": [a], "cone": [angle + 5], "sphere": [b + 4]},
        ),
        "stepped shaft": Part(
            lambda p: _all(
                _any(rod(p, a, -32, -12), rod(p, b, -20, 15), rod(p, c + 1, 0, 32)),
                _cone(p, 12, b, 45) * (p[2] < 15) - (p[2] >= 15),
            ),
            {"plane": [0] * 4, "cylinder": [a, b, c + 1], "cone": [45]},
        ),
        "countersunk bush": Part(
            lambda p: _all(rod(p, a, -20, 20), -rod(p, c + 2, -40, 40), -_cone(p, 10, c + 2, -angle)),
            {"plane": [0] * 2, "cylinder": [a, c + 2], "cone": [angle]},
        ),
        "domed pin": Part(
            lambda p: _any(rod(p, b, -20, 15), _ball(p, 15, b), rod(p, a, -30, -18)),
            {"plane": [0] * 2, "cylinder": [a, b], "sphere": [b]},
        ),
        "cross-drilled bar": Part(
            lambda p: _all(rod(p, b + 4, -30, 30), c - np.hypot(p[1], p[2] - 5)),
            {"plane": [0] * 2, "cylinder": [b + 4, c]},
        ),
        "hexagon bolt": Part(
            lambda p: _any(_all(hexagon(p), abs(p[2] + 22) - 8), _all(rod(p, b, -20, 30), _cone(p, 24, b, angle))),
            {"plane": [0] * 9, "cylinder": [b], "cone": [angle]},
        ),
        "rounded plate": Part(
            lambda p: _all(
                rounded(p), abs(p[2]) - 12, c + 1 - np.hypot(p[0] - 12, p[1]), c - np.hypot(p[0] + 13, p[1] - 3)
            ),
            {"plane": [0] * 6, "cylinder": [c] * 5 + [c + 1]},
        ),
        "bracket": Part(
            lambda p: _all(
                _box(p, 28, 18, 22),
                -_all(-8 - p[0], -6 - p[2]),
                c - np.hypot(p[1], p[2] - 9),
                0.6 * p[0] + 0.8 * p[1] - 24,
            ),
            {"plane": [0] * 9, "cylinder": [c]},
        ),
        "pocketed block": Part(
            lambda p: _all(_box(p, 30, 22, 20), -_ball(p, 23, b + 3), -_all(abs(p[0]) - c - 3, p[2] + 9)),
            {"plane": [0] * 10, "sphere": [b + 3]},
        ),
        "spike": Part(
            lambda p: _all(_cone(p, -10, b + 4, angle + 5), rod(p, b + 4, -30, 40), p[0] - b - 1),
            {"plane": [0] * 2, "cylinder": [b + 4], "cone": [angle + 5]},
        ),
    }
