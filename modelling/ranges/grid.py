"""Regular grids over the x, y plane."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse
from scipy.spatial import KDTree

from modelling.errors import FitError
from modelling.nurbs.basis import sparse_rows

MAX_NODES = 60_000_000  # about half a gigabyte for each array of depths
EDGE_SLACK = 0.01  # steps. Points that overhang by less, through rounding, add no row or column
COVER_SPACINGS = 1.2  # the radius of the closing that bridges the gaps between points

LATTICE_POINTS_PER_LEVEL = 3  # at least so many points share each x, and each y
LATTICE_TOLERANCE = 0.02  # steps: how far a coordinate may lie from a whole one
LEAST_LATTICE_STEP = 0.5  # spacings. A finer lattice is only the rounding of the coordinates

SPACING_PROBES, SPACING_NEIGHBOURS = 500, 25  # points, and their neighbours, that the density is measured on
PROBE_SCATTERS = 1.5 ** np.arange(14)  # radii of those neighbours: places are scattered ever further from the points
LINE_GAP_SIDES = 0.6  # scattered places that lie further than this from the data show scan lines
FEWEST_THINNED, MOST_THINNED = 100, 0.4  # points, and of all: thinning must leave enough, and be worth it


@dataclass(frozen=True, eq=False)
class HeightGrid:
    """Node [row, column] lies at `origin_mm + step_mm * (column, row)`."""

    origin_mm: np.ndarray  # x, y
    step_mm: np.ndarray  # x, y
    shape: tuple[int, int]  # rows, columns

    @staticmethod
    def over(points_mm: np.ndarray, step_mm: float | np.ndarray) -> "HeightGrid":
        low = points_mm[:, :2].min(axis=0)
        columns, rows = np.maximum(np.ceil(np.ptp(points_mm[:, :2], axis=0) / step_mm - EDGE_SLACK) + 1, 2)
        if rows * columns > MAX_NODES:
            raise FitError(
                f"A grid of {columns:.0f} x {rows:.0f} nodes is past the limit of {MAX_NODES:,}. "
                "Leave stray points out with --region, or make the grid coarser."
            )
        return HeightGrid(low, np.broadcast_to(step_mm, 2), (int(rows), int(columns)))

    @property
    def size_mm(self) -> np.ndarray:
        return self.step_mm * np.subtract(self.shape[::-1], 1)

    @property
    def nodes_mm(self) -> np.ndarray:
        """(rows, columns, 2)."""
        return self.origin_mm + self.step_mm * np.indices(self.shape)[::-1].transpose(1, 2, 0)

    def places(self, points_mm: np.ndarray) -> np.ndarray:
        """The fractional rows and columns of points, (2, N), within the grid."""
        across, down = ((points_mm[:, axis] - self.origin_mm[axis]) / self.step_mm[axis] for axis in (0, 1))
        return np.array([down.clip(0, self.shape[0] - 1), across.clip(0, self.shape[1] - 1)])

    def parameters(self, points_mm: np.ndarray) -> np.ndarray:
        """The points' (N, 2) u and v, which run from 0 to 1 over the grid's x and y."""
        return (self.places(points_mm).T / np.subtract(self.shape, 1))[:, ::-1]

    def nearest(self, points_mm: np.ndarray) -> tuple[np.ndarray, ...]:
        """The index of each point's nearest node."""
        return tuple(np.rint(self.places(points_mm)).astype(int))

    def node_means(self, points_mm: np.ndarray, values: np.ndarray) -> np.ndarray:
        """At each node the mean value of the points nearest to it, or NaN."""
        nodes, size = np.ravel_multi_index(self.nearest(points_mm), self.shape), self.shape[0] * self.shape[1]
        counts = np.bincount(nodes, minlength=size)
        return (np.bincount(nodes, values, size) / np.where(counts, counts, np.nan)).reshape(self.shape)

    def covered(self, points_mm: np.ndarray) -> np.ndarray:
        """The nodes at the points, and in the gaps that their spacing leaves between them."""
        occupied = np.zeros(self.shape, bool)
        occupied[self.nearest(points_mm)] = True
        width = 2 * int(np.ceil(COVER_SPACINGS * spacing(points_mm) / self.step_mm.min())) + 1
        return ndimage.minimum_filter(ndimage.maximum_filter(occupied, width), width)

    def bilinear(self, points_mm: np.ndarray) -> sparse.csr_array:
        """The matrix that takes the flattened nodes' values to the points (Jain et al., equation 13.54)."""
        places = self.places(points_mm)
        corner = np.minimum(places.astype(int), np.subtract(self.shape, 2)[:, None])
        down, across = places - corner
        nodes = (corner[0] * self.shape[1] + corner[1])[:, None] + [0, 1, self.shape[1], self.shape[1] + 1]
        weights = np.column_stack([(1 - down) * (1 - across), (1 - down) * across, down * (1 - across), down * across])
        return sparse_rows(nodes.astype(np.int32), weights, self.shape[0] * self.shape[1])


def natural_grid(points_mm: np.ndarray) -> HeightGrid:
    """The grid that the points lie on, or else one with about a node a point."""
    return lattice(points_mm) or HeightGrid.over(points_mm, spacing(points_mm))


def lattice(points_mm: np.ndarray) -> HeightGrid | None:
    """The grid that the points lie on, as a range image's do, if there is one."""
    steps = []
    for coordinates in points_mm.T[:2]:
        levels = np.unique(coordinates) - coordinates.min()
        if len(levels) < 2 or len(levels) > len(points_mm) / LATTICE_POINTS_PER_LEVEL:
            return None
        gaps = np.diff(levels)
        counted = np.cumsum(np.rint(gaps / np.median(gaps)))
        steps.append(levels[-1] / counted[-1])
        if np.abs(levels[1:] / steps[-1] - counted).max() > LATTICE_TOLERANCE:
            return None
    coarse_enough = np.sqrt(np.prod(steps)) > LEAST_LATTICE_STEP * spacing(points_mm)
    return HeightGrid.over(points_mm, np.array(steps)) if coarse_enough else None


def spacing(points_mm: np.ndarray) -> float:
    """The side of the square of the x, y plane that a point usually has to itself, or half the gap between scan lines.

    That gap is four times the usual distance to the data from a random place between the lines.
    """
    centres = points_mm[:: len(points_mm) // SPACING_PROBES + 1, :2]
    tree = KDTree(points_mm[:, :2], balanced_tree=False, compact_nodes=False)
    radius_mm = float(np.median(tree.query(centres, [SPACING_NEIGHBOURS])[0]))
    side_mm = radius_mm * np.sqrt(np.pi / SPACING_NEIGHBOURS)
    offsets = np.random.default_rng(0).normal(0, 0.5, centres.shape)
    for scatter_mm in radius_mm * PROBE_SCATTERS:
        to_data_mm = float(np.median(tree.query(centres + scatter_mm * offsets)[0]))
        if to_data_mm < scatter_mm / 4:  # the scatter now spans a gap
            return 2 * to_data_mm if to_data_mm > LINE_GAP_SIDES * side_mm else side_mm
    return side_mm


def evenly_spread(points_mm: np.ndarray) -> np.ndarray:
    """The points; or, where they crowd along scan lines, one of them to a square of their spacing."""
    cells = np.floor((points_mm[:, :2] - points_mm[:, :2].min(axis=0)) / (spacing(points_mm) + 1e-30))
    kept = np.unique(cells[:, 0] * (cells[:, 1].max() + 1) + cells[:, 1], return_index=True)[1]
    return points_mm[kept] if FEWEST_THINNED <= len(kept) < MOST_THINNED * len(points_mm) else points_mm


def filled(image: np.ndarray) -> np.ndarray:
    """Each NaN replaced by the nearest number."""
    return image[tuple(ndimage.distance_transform_edt(np.isnan(image), return_distances=False, return_indices=True))]


def labelled_faces(labels: np.ndarray) -> np.ndarray:
    """Triangles, facing +z, on the flattened nodes: those whose corners share a label above 0."""
    index = np.arange(labels.size).reshape(labels.shape)
    a, b, c, d = index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]
    faces = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
    first, second, third = labels.ravel()[faces.T]
    return faces[(first > 0) & (first == second) & (first == third)]
