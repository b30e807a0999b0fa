"""How much light reaches each vertex and each part of the table, and what a glossy skin mirrors."""

import cv2
import numpy as np
from numpy.random import Generator

from hardware.simulated.kernels import rasterise
from modelling.mesh import Mesh
from modelling.vectors import unit
from training.scenes.staging import Lamps

FLOOR_REACH, FLOOR_CELLS = 4.0, 192  # of the square of table that gets shadows
SHADOW_CELLS = 128  # of the depth map from which a ray of light sees the things
RAYS_PER_LAMP, SKY_RAYS = 4, 10
SKY_BLUR = 0.16  # hides that the sky is only a few rays
CENTRE = np.zeros((1, 2))


def illuminate(random: Generator, mesh: Mesh, casting: np.ndarray, lamps: Lamps) -> tuple[np.ndarray, np.ndarray]:
    """(V, 3) light on the vertices, and a picture of the light on the table. The `casting` faces throw shadows."""
    heights, headings = (np.arange(SKY_RAYS) + 0.5) / SKY_RAYS, 2.4 * np.arange(SKY_RAYS) + random.uniform(0, 7)
    sky = np.column_stack([np.cos(headings), np.sin(headings), heights / np.sqrt(1 - heights**2)])
    sources = [(unit(sky), 2 * lamps.ambient, SKY_BLUR)]
    for direction, width, power in zip(lamps.directions, lamps.widths, lamps.powers, strict=True):
        rays = unit(direction + random.normal(0, width / 2, (RAYS_PER_LAMP if width > 0.1 else 1, 3)))
        sources.append((rays, power, width / 3))
    on_vertices, on_table = np.zeros(mesh.vertices_mm.shape), np.zeros((FLOOR_CELLS, FLOOR_CELLS, 3), np.float32)
    for rays, power, blur in sources:
        cosines, floors = zip(*(_reached(mesh, casting, ray) for ray in rays), strict=True)
        on_vertices += np.mean(cosines, axis=0)[:, None] * power
        floor = cv2.GaussianBlur(np.mean(floors, axis=0), (0, 0), 0.6 + blur * FLOOR_CELLS / 2 / FLOOR_REACH)
        on_table += floor[..., None] * power.astype(np.float32)
    return on_vertices, on_table * _contact(random, Mesh(mesh.vertices_mm, casting))[..., None]


def _reached(mesh: Mesh, casting: np.ndarray, ray: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The cosine of one ray of light at each vertex and on the table, or 0 where it is hidden."""
    ray = unit(np.r_[ray[:2], max(ray[2], 0.1)])
    across = unit(np.cross(ray, [0.01, 0, 1]))
    frame = np.array([across, np.cross(across, ray), ray])
    seen = mesh.vertices_mm @ frame.T
    low = np.maximum(seen[:, :2].min(axis=0), -FLOOR_REACH)
    cell = (np.minimum(seen[:, :2].max(axis=0), FLOOR_REACH) - low).max().clip(0.1) / (SHADOW_CELLS - 4)
    pixels, nearness = (seen[:, :2] - low) / cell + 2, seen[:, 2] + 100
    nearest = rasterise(pixels, 1 / nearness, casting, (SHADOW_CELLS, SHADOW_CELLS), CENTRE)[1][..., 0]
    columns, rows = np.rint(pixels + 1.5 * mesh.normals @ frame[:2].T).astype(int).clip(0, SHADOW_CELLS - 1).T
    cosines = np.maximum(mesh.normals @ ray, 0) * (nearest[rows, columns] < nearness + 4 * cell)
    step = 2 * FLOOR_REACH / FLOOR_CELLS
    from_floor = (
        np.column_stack([frame[:2, :2] * step, -FLOOR_REACH * frame[:2, :2].sum(axis=1) - low + 2 * cell]) / cell
    )
    flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
    hidden = cv2.warpAffine((nearest > 0).astype(np.float32), from_floor, (FLOOR_CELLS, FLOOR_CELLS), flags=flags)
    return cosines, (1 - hidden) * np.float32(ray[2])


def _contact(random: Generator, mesh: Mesh) -> np.ndarray:
    """The crease of darkness where a thing nearly touches the table."""
    pixels = (mesh.vertices_mm[:, :2] + FLOOR_REACH) * FLOOR_CELLS / 2 / FLOOR_REACH
    nearness = rasterise(pixels, 1 + mesh.vertices_mm[:, 2].clip(0), mesh.faces, (FLOOR_CELLS, FLOOR_CELLS), CENTRE)[1]
    closeness = nearness[..., 0] ** random.uniform(2, 8)
    return 1 - random.uniform(0, 0.9) * cv2.GaussianBlur(closeness, (0, 0), random.uniform(0.8, 3))


def surroundings(lamps: Lamps, roughness: float, below: np.ndarray, wall: np.ndarray, size: int = 96) -> np.ndarray:
    """What a mirror sees in each direction. Columns go round the z axis, and rows go up it."""
    z, heading = np.meshgrid(np.linspace(-1, 1, size), np.linspace(-np.pi, np.pi, size), indexing="ij")
    flat = np.sqrt(1 - z**2)
    directions = np.dstack([flat * np.cos(heading), flat * np.sin(heading), z])
    widths = (lamps.widths / 2) ** 2 + roughness**2
    glints = np.exp(-(((1 - directions @ lamps.directions.T) / widths) ** (1 + (roughness < 0.15)))) / widths
    room = np.where(z[..., None] < 0, below, cv2.resize(wall, (size, size)))
    return (cv2.GaussianBlur(room, (0, 0), 1 + 12 * roughness) + glints @ lamps.powers / 2).astype(np.float32)
