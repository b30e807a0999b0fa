"""The state of a search: the surfaces so far, and the one that each point is assigned to."""

from copy import copy

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from modelling.layers.slicing import members
from modelling.primitives.quadric import Quadric
from modelling.primitives.shapes import Primitive
from modelling.quadrics.selection import select_surface

NEIGHBOURS = 10  # of each point, itself included
BAND_SIGMAS = 3.5  # how far an inlier may lie from its surface
FAR_SIGMAS = 2 * BAND_SIGMAS  # no noise takes a point this far
FEWEST_INLIERS = 20  # points on a surface: about twice the parameters of a general quadric
CLUSTER = 4  # nearest points. A free point is no lone outlier if so many are free
LEAST_COVARIANCE = 0.1  # of the noise's variance: neighbours whose residuals share this much are correlated

# The search gives up at these limits, since only a free-form shape needs more.
MOST_SURFACES = 60
MOST_GENERAL = 10  # general quadrics
MOST_TRIALS = 400  # groups of segments that are fitted


class Partition:
    """Surfaces, and a label for each point: the index of its surface, or -1 while it is free."""

    def __init__(
        self, points_mm: np.ndarray, noise_mm: float, *, circular: bool = False, trials: int = MOST_TRIALS
    ) -> None:
        """A `circular` partition has no general quadrics: only planes, cylinders, cones, spheres and tori."""
        self.points_mm, self.noise_mm = points_mm, noise_mm
        distances_mm, self.neighbours = KDTree(points_mm).query(points_mm, NEIGHBOURS)
        self.spacing_mm = float(np.median(distances_mm[:, -1]) * np.sqrt(np.pi / (NEIGHBOURS - 1)))
        self.surfaces: list[Primitive] = []
        self.labels = np.full(len(points_mm), -1)
        self.circular, self.trials_left, self.most_surfaces = circular, trials, MOST_SURFACES

    @property
    def finished(self) -> bool:
        """Whether no cluster of free points is left, or the search has given up."""
        clustered = np.count_nonzero((self.labels[self.neighbours[:, :CLUSTER]] < 0).all(axis=1))
        return bool(clustered < FEWEST_INLIERS // 2) or self.exhausted

    @property
    def exhausted(self) -> bool:
        return self.trials_left <= 0 or len(self.surfaces) >= self.most_surfaces or sum(self.general) > MOST_GENERAL

    @property
    def general(self) -> list[bool]:
        """Whether each surface is a general quadric."""
        return [isinstance(surface, Quadric) for surface in self.surfaces]

    @property
    def assigned_share(self) -> float:
        return float(np.mean(self.labels >= 0))

    @property
    def correlated(self) -> bool:
        """Whether neighbours' residuals are correlated, as in stereo matching. Small patches understate such noise."""
        residuals, on_general = self._residuals(), np.append(self.general, False).astype(bool)[self.labels]
        if on_general.mean() < 0.5:  # such a quadric may span several faces, and its form error is not noise
            residuals[on_general] = np.nan
        products = residuals[:, None] * residuals[self.neighbours[:, 1:]]
        return bool(np.nansum(products) >= LEAST_COVARIANCE * np.isfinite(products).sum())

    def inliers(self) -> list[np.ndarray]:
        """The indices of each surface's points."""
        return members(self.labels, len(self.surfaces))

    def adjacent(self, label: int, inliers: np.ndarray) -> np.ndarray:
        """The labels of the other surfaces that have a point next to one of these."""
        return np.setdiff1d(self.labels[self.neighbours[inliers]], [-1, label])

    def costs(self) -> np.ndarray:
        """Each point's squared residual, in variances. A free point counts as one on the band's edge."""
        return np.fmin(self._residuals() ** 2, BAND_SIGMAS**2)

    def information(self) -> float:
        """Schwarz's criterion, which weighs the costs against the parameters. The lower is the likelier."""
        return float(self.costs().sum() + np.log(len(self.labels)) * sum(surface.dof for surface in self.surfaces))

    def select(
        self, points_mm: np.ndarray, guess: Primitive | None = None, *, near: np.ndarray | None = None
    ) -> Primitive | None:
        """The simplest surface that fits the points. It may share the axis of one that is `near` these indices."""
        nearby = np.unique([-1] if near is None else self.labels[self.neighbours[self.neighbours[near, -1]]])
        adjacent = [self.surfaces[label] for label in nearby if label >= 0 and self.surfaces[label] is not guess]
        return select_surface(points_mm, self.noise_mm, guess=guess, adjacent=adjacent, circular=self.circular)

    def add(self, surface: Primitive, inliers: np.ndarray) -> None:
        self.labels[inliers] = len(self.surfaces)
        self.surfaces.append(surface)

    def keep(self, kept: list[bool]) -> None:
        """Drop the other surfaces, free their points, and renumber the rest."""
        self.labels = np.append(np.where(kept, np.cumsum(kept, dtype=int) - 1, -1), -1)[self.labels]
        self.surfaces = [surface for surface, keep in zip(self.surfaces, kept, strict=True) if keep]

    def drop_small(self) -> None:
        self.keep([len(inliers) >= FEWEST_INLIERS for inliers in self.inliers()])

    def copy(self) -> "Partition":
        """With labels and surfaces of its own, on the same points."""
        other = copy(self)
        other.labels, other.surfaces = self.labels.copy(), list(self.surfaces)
        return other

    def _residuals(self) -> np.ndarray:
        """In standard deviations; NaN for a free point."""
        residuals = np.full(len(self.labels), np.nan)
        for surface, inliers in zip(self.surfaces, self.inliers(), strict=True):
            residuals[inliers] = surface.distances(self.points_mm[inliers]) / self.noise_mm
        return residuals


def components(pairs: np.ndarray, size: int) -> tuple[int, np.ndarray]:
    """How many connected components the (n, 2) pairs join `size` points into, and the component of each."""
    return connected_components(coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(size, size)), directed=False)
