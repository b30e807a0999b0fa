"""A cloud thinned to one scale, with the tangent planes and the skin pattern that show at that scale."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from modelling.neighbourhoods import group_means

_NEIGHBOURS = 12  # that a tangent plane is fitted to
_REACH = 0.6  # of the distance to the furthest of them: about as far as the next samples
_MOST_SPARSE = 2  # times the median of that distance, so that a sample on a rim reaches no further
_GRADIENT_DAMPING = 0.1  # square cells: neighbours on one line do not fix a gradient

_POINTS_PER_CELL = 20  # are enough to count the occupied cubes
_SIZE_PERCENTILES = (98, 2)  # of the coordinates, so that outliers do not add to the cloud's size
_OUTLIER_CELL_POINTS = 25  # in the usual cube of the outlier test
_OUTLIER_RATIO = 8  # a point whose cube holds so many times fewer than the median is an outlier

_BLACK_LEVEL = 8.0  # added to 8-bit colours, so that the logarithm does not magnify the noise in the dark
_SHADING_NEIGHBOURS = 6  # coarse cubes that the shading is interpolated from
_SIGMA_PER_MEAN = 1.25  # of the absolute value of Gaussian noise
_PATTERN_SIGMAS = 3  # the pattern is clipped here, so that a highlight counts no more than a spot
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
    few = points_mm[:: max(len(points_mm) // int(_POINTS_PER_CELL * count), 1)]
    cell_mm = float(np.linalg.norm(np.subtract(*np.percentile(few, _SIZE_PERCENTILES, axis=0))) / np.sqrt(count))
    for _ in range(3):
        cell_mm *= np.sqrt((_cells(few, cell_mm).max() + 1) / count)
    return cell_mm


def without_outliers(points_mm: np.ndarray, colours: np.ndarray | None) -> tuple[np.ndarray, np.ndarray | None]:
    """Drop points with far fewer neighbours than is usual. Each would become a whole sample."""
    cell_mm = cell_for(points_mm, len(points_mm) / _OUTLIER_CELL_POINTS)
    grids = [_cells(points_mm + shift * cell_mm, cell_mm) for shift in (0, 1 / 3, 2 / 3)]
    counts = np.max([np.bincount(cells)[cells] for cells in grids], axis=0)
    kept = counts > np.median(counts) / _OUTLIER_RATIO
    return points_mm[kept], None if colours is None else colours[kept]


def sample(points_mm: np.ndarray, colours: np.ndarray | None, cell_mm: float) -> Samples:
    """Average the cloud within cubes, and fit planes to the positions and the colours of each mean's neighbours."""
    brightness = np.empty((len(points_mm), 0)) if colours is None else np.log(colours + _BLACK_LEVEL)
    points, brightness = _cell_means(points_mm, brightness, cell_mm)
    tree = KDTree(points)
    distances, neighbours = tree.query(points, _NEIGHBOURS)
    around = points[neighbours]
    around -= around.mean(axis=1, keepdims=True)
    spreads, axes = np.linalg.eigh(around.mT @ around)
    frames = np.stack([axes[:, :, 2], np.cross(axes[:, :, 0], axes[:, :, 2]), axes[:, :, 0]], axis=2)

    pattern = _pattern(points, brightness, cell_mm)
    tangents = axes[:, :, 1:]
    gradients = (
        tangents.mT @ (around.mT @ pattern[neighbours]) / (spreads[:, 1:, None] + _GRADIENT_DAMPING * cell_mm**2)
    )
    reach_mm = _REACH * np.minimum(distances[:, -1], _MOST_SPARSE * np.median(distances[:, -1]))
    roughness_mm = float(np.sqrt(np.median(np.abs(spreads[:, 0])) / (_NEIGHBOURS - 3)))
    return Samples(points, frames, pattern, tangents @ gradients, reach_mm, roughness_mm, tree)


def _pattern(points: np.ndarray, brightness: np.ndarray, cell_mm: float) -> np.ndarray:
    """The logarithmic brightness less its local mean. Shading multiplies the colour, so this removes it."""
    if not brightness.size:
        return brightness
    centres, shading = _cell_means(points, brightness, _SHADING_CELLS * cell_mm)
    distances, nearest = KDTree(centres).query(points, min(_SHADING_NEIGHBOURS, len(centres)))
    weights = np.exp(-((distances / (_SHADING_CELLS * cell_mm)) ** 2))[:, None]
    pattern = brightness - (weights @ shading[nearest])[:, 0] / weights.sum(axis=2)
    spread = _SIGMA_PER_MEAN * np.abs(pattern).mean(axis=0) + 1e-4
    return np.clip(pattern / spread, -_PATTERN_SIGMAS, _PATTERN_SIGMAS)


def _cell_means(points: np.ndarray, values: np.ndarray, cell_mm: float) -> tuple[np.ndarray, np.ndarray]:
    means = group_means(np.hstack([points, values]), _cells(points, cell_mm))
    return means[:, :3], means[:, 3:]


def _cells(points: np.ndarray, cell_mm: float) -> np.ndarray:
    """Number the occupied cubes, and give each point's."""
    corners = np.floor(points / cell_mm).clip(-1e6, 1e6).astype(np.int64)
    return np.unique(corners @ [1 << 42, 1 << 21, 1], return_inverse=True)[1]
