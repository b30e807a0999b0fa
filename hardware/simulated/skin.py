"""How the things on the table look: textures that turn with them, under lamps that do not."""

from dataclasses import dataclass

import numpy as np

from hardware.simulated.kernels import solid_noise

BLUSH_MM = 14.0  # the size of the patches in which a skin's two colours mix
GRAINS_MM = (3.1, 1.4, 0.65, 0.3)  # the sizes of the texture's octaves
BLUSH_EDGE_MM, SPOT_EDGE_MM = 1.5, 0.15  # over which paint fades


@dataclass(frozen=True, eq=False)
class Light:
    lamps_mm: np.ndarray  # (L, 3) in the table frame
    powers: np.ndarray  # (L,)
    ambient: float


LIGHTS = {
    "studio": Light(
        np.array([[-300, -330, 380], [340, -280, 300], [20, -60, 600]], np.float32),
        np.array([0.42, 0.33, 0.25], np.float32),
        0.3,
    ),
    "side": Light(np.array([[-420, -260, 260]], np.float32), np.array([1.1], np.float32), 0.1),
    "flash": Light(np.array([[0, -345, 225]], np.float32), np.array([0.9], np.float32), 0.08),
}


@dataclass(frozen=True)
class Material:
    """Two colours, as linear blue, green and red, and the relative strength of each size of grain."""

    colours: tuple[tuple[float, float, float], tuple[float, float, float]]
    grain: float


MATERIALS = {
    "pear": Material(((0.04, 0.40, 0.33), (0.05, 0.33, 0.50)), 0.16),
    "peach": Material(((0.09, 0.36, 0.68), (0.06, 0.11, 0.55)), 0.16),
    "apple": Material(((0.03, 0.05, 0.42), (0.05, 0.22, 0.55)), 0.19),
    "part": Material(((0.33, 0.32, 0.31), (0.36, 0.35, 0.34)), 0.33),
    "pale": Material(((0.56, 0.62, 0.66), (0.54, 0.60, 0.65)), 0.1),
    "ground": Material(((0.06, 0.46, 0.40), (0.07, 0.44, 0.52)), 0.08),
    "blush": Material(((0.035, 0.04, 0.30), (0.04, 0.07, 0.42)), 0.08),
    "spot": Material(((0.02, 0.045, 0.09), (0.025, 0.06, 0.12)), 0.08),
    "pin": Material(((0.45, 0.45, 0.45), (0.45, 0.45, 0.45)), 0.02),
    "stalk": Material(((0.03, 0.07, 0.13), (0.04, 0.11, 0.17)), 0.2),
    "stand": Material(((0.42, 0.16, 0.05), (0.42, 0.16, 0.05)), 0.02),
}


@dataclass(frozen=True, eq=False)
class Paint:
    """A yellow-green skin with a red cheek and brown spots, whose areas are known. Places are in the object's frame."""

    cheek: tuple[float, float, float] = (1.0, 0.0, 0.0)  # a unit vector
    cheek_from_mm: float = np.inf  # the blush lies beyond about this far along it
    spots_mm: tuple[tuple[float, float, float, float], ...] = ()  # the centre and the diameter of each

    def blush(self, points_mm: np.ndarray) -> np.ndarray:
        """How far it covers (N, 3) points, from 0 to 1. Its edge is wavy."""
        beyond_mm = points_mm @ self.cheek - self.cheek_from_mm + 2 * np.sin(points_mm / 5).sum(axis=1)
        return 0.5 + 0.5 * np.tanh(beyond_mm / BLUSH_EDGE_MM)

    def spots(self, points_mm: np.ndarray) -> np.ndarray:
        inside_mm = np.full(len(points_mm), -np.inf)
        for *centre, diameter in self.spots_mm:
            inside_mm = np.maximum(inside_mm, diameter / 2 - np.linalg.norm(points_mm - centre, axis=1))
        return 0.5 + 0.5 * np.tanh(inside_mm / SPOT_EDGE_MM)


def albedo(
    material: Material, points_mm: np.ndarray, footprint_mm: np.ndarray, lattice: np.ndarray, contrast: float
) -> np.ndarray:
    """(N, 3) colours at object points. Grain finer than a pixel's footprint fades, as a lens would make it."""
    grain = np.zeros(len(points_mm), np.float32)
    for index, size_mm in enumerate(GRAINS_MM):
        askew = np.linalg.qr(lattice[index, :3, :3]).Q / np.float32(size_mm)  # so that no two lattices line up
        grain += solid_noise(lattice, points_mm @ askew) * np.exp(-0.5 * (footprint_mm / size_mm) ** 2)
    blush = 0.5 + 0.5 * np.tanh(contrast * solid_noise(lattice, points_mm / BLUSH_MM))
    first, second = np.array(material.colours, np.float32)
    return ((first[:, None] + (second - first)[:, None] * blush) * np.exp(contrast * material.grain * grain)).T


def lighting(
    light: Light, normals: np.ndarray, eye: np.ndarray, lamps: np.ndarray, gloss: float
) -> tuple[np.ndarray, np.ndarray]:
    """The diffuse light and the highlight on (N, 3) unit normals, for unit directions to the eye and the lamps."""
    halfway = (lamps + eye) / np.linalg.norm(lamps + eye, axis=1, keepdims=True)
    diffuse = light.powers @ np.maximum(lamps @ normals.T, 0) + light.ambient * (0.75 + 0.25 * normals[:, 2])
    off_mirror = np.minimum((30 + 270 * gloss) * (1 - halfway @ normals.T), 30)
    return diffuse, 2 * gloss**1.5 * light.powers @ np.exp(-off_mirror)
