"""A cloud thinned to one scale, with the tangent planes and the skin pattern that show at that scale."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

_NEIGHBOURS = 12
_SHADING_CELLS = 3  # colour that changes more slowly than this may be the lamps', which do not turn with the object


@dataclass(frozen=True, eq=False)
class Samples:
    points_mm: np.ndarray  # (N, 3)
    frames: np.ndarray  # (N, 3, 3) right-handed; the columns are two tangents and the normal, which may point inwards
    pattern: np.ndarray  # (N, C) colour less shading, in units of its own spread; C is 0 for a cloud without colours
    pattern_per_mm: np.ndarray  # (N, 3, C) its gradient along the surface
    reach_mm: np.ndarray  # (N,) how far along the surface a point stands for it
    roughness_mm: float  # the usual distance of neighbours from their plane
    tree: KDTree

    @property
    def normals(self) -> np.ndarray:
        return self.frames[:, :, 2]


def cell_for(points_mm: np.ndarray, count: float) -> float:
    """The side of the cubes of which the cloud occupies about `count`."""
    few = points_mm[:: max(len(points_mm) // int(20 * count), 1)]
    cell_mm = float(np.linalg.norm(np.subtract(*np.percentile(few, [98, 2], axis=0))) / np.sqrt(count))
    for _ in range(3):
        cell_mm *= np.sqrt((_cells(few, cell_mm).max() + 1) / count)
    return cell_mm


def without_strays(points_mm: np.ndarray, colours: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Drop points with far less company than is usual. Once thinned, each would count as much as a piece of surface."""
    cell_mm = cell_for(points_mm, len(points_mm) / 25)
    grids = [_cells(points_mm + shift * cell_mm, cell_mm) for shift in (0, 1 / 3, 2 / 3)]
    company = np.max([np.bincount(cells)[cells] for cells in grids], axis=0)
    kept = company > np.median(company) / 8
    return points_mm[kept], None if colours is None else colours[kept]


def sample(points_mm: np.ndarray, colours: np.ndarray | None, cell_mm: float) -> Samples:
    """Average the cloud within cubes, and fit planes to the positions and the colours of each mean's neighbours."""
    brightness = np.empty((len(points_mm), 0)) if colours is None else np.log(colours + 8.0)  # lamps multiply
    points, brightness = _thinned(points_mm, brightness, cell_mm)
    tree = KDTree(points)
    distances, neighbours = tree.query(points, _NEIGHBOURS)
    around = points[neighbours]
    around -= around.mean(axis=1, keepdims=True)
    spreads, axes = np.linalg.eigh(around.mT @ around)
    frames = np.stack([axes[:, :, 2], np.cross(axes[:, :, 0], axes[:, :, 2]), axes[:, :, 0]], axis=2)

    pattern = _pattern(points, brightness, cell_mm)
    tangents = axes[:, :, 1:]
    slopes = tangents.mT @ (around.mT @ pattern[neighbours]) / (spreads[:, 1:, None] + 0.1 * cell_mm**2)
    reach_mm = 0.6 * np.minimum(distances[:, -1], 2 * np.median(distances[:, -1]))
    roughness_mm = float(np.sqrt(np.median(np.abs(spreads[:, 0])) / (_NEIGHBOURS - 3)))
    return Samples(points, frames, pattern, tangents @ slopes, reach_mm, roughness_mm, tree)


def _pattern(points: np.ndarray, brightness: np.ndarray, cell_mm: float) -> np.ndarray:
    if not brightness.size:
        return brightness
    centres, shading = _thinned(points, brightness, _SHADING_CELLS * cell_mm)
    distances, nearest = KDTree(centres).query(points, min(6, len(centres)))
    weights = np.exp(-((distances / (_SHADING_CELLS * cell_mm)) ** 2))[:, None]
    pattern = brightness - (weights @ shading[nearest])[:, 0] / weights.sum(axis=2)
    spread = 1.25 * np.abs(pattern).mean(axis=0) + 1e-4
    return np.clip(pattern / spread, -3, 3)  # a highlight is no stronger a mark than a spot


def _thinned(points: np.ndarray, values: np.ndarray, cell_mm: float) -> tuple[np.ndarray, np.ndarray]:
    cells = _cells(points, cell_mm)
    sums = np.column_stack([np.bincount(cells, column) for column in (*points.T, *values.T)])
    means = sums / np.bincount(cells)[:, None]
    return means[:, :3], means[:, 3:]


def _cells(points: np.ndarray, cell_mm: float) -> np.ndarray:
    """Number the occupied cubes, and give each point's."""
    corners = np.floor(points / cell_mm).clip(-1e6, 1e6).astype(np.int64)
    return np.unique(corners @ [1 << 42, 1 << 21, 1], return_inverse=True)[1]
