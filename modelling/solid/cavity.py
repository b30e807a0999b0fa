"""The skin in a cavity, as heights over a square about a stalk.

The model is a funnel: a paraboloid plus a logarithmic well, the shape of a membrane under a point load. A thin-plate
spline fits the residuals of the points on the walls.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import linalg
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from modelling.nurbs.basis import Basis
from modelling.nurbs.surface import Surface
from modelling.robust import cauchy_weights
from modelling.solid.evidence import Evidence
from modelling.solid.stalk import Stalk
from modelling.vectors import length

# Lengths are shares of the stalk's radius.
HALF_WIDTH = 2.1  # of the square
INNER = 1.5  # the floor lies within this of the stalk
PRECISE_SIGMA = 0.05  # the sigma of a point that counts as wall
SECTORS, FEWEST = 8, 3  # the walls need so many precise points in each of so many sectors
ROUGHNESS = 0.01  # that the plate does not follow
BELOW = 3  # a point may lie this many times as far below the plate as above it, where the stalk and its shadows match
INLIER_WEIGHT = 0.3  # the least robust weight of an inlier
STIFFNESS = 100.0  # of the plate, beside the inverse variances of the points
THROAT = 0.33  # the radius over which the well's singularity is smoothed
PLUNGE = 0.65  # how far the floor may go below the lowest point, as a share of the throat
MATCHED_WITHIN = 0.15  # the skin counts as matched this far round an inlier
BASIS = Basis.uniform(16)  # of the plate, each way
CELLS = 52  # of the sheet, each way
PLACES = np.dstack(np.meshgrid(*[np.linspace(-HALF_WIDTH, HALF_WIDTH, CELLS)] * 2, indexing="ij"))
FROM_STALK = length(PLACES)


@dataclass(frozen=True, eq=False)
class Cavity:
    stalk: Stalk
    heights: np.ndarray  # (CELLS, CELLS) at PLACES
    apart: np.ndarray  # (CELLS, CELLS) each cell's distance from the inliers
    lowest: float  # the height of the lowest inlier

    @staticmethod
    def through(stalk: Stalk, evidence: Evidence, *, with_funnel: bool = True) -> "Cavity | None":
        """None unless precise points surround the stalk. Unless `with_funnel`, it is a bowl: the thin plate alone."""
        precise = evidence[~evidence.is_ray & (evidence.sigma_mm < PRECISE_SIGMA * stalk.radius_mm)]
        walls = precise[stalk.covers(precise.positions_mm, np.sqrt(2) * HALF_WIDTH)]
        walls = walls[np.abs(stalk.local(walls.positions_mm)[0]).max(axis=1) < HALF_WIDTH]
        across, heights = stalk.local(walls.positions_mm)
        if np.histogram(np.arctan2(*across.T), SECTORS, (-np.pi, np.pi))[0].min() < FEWEST:
            return None
        sigma = np.hypot(walls.sigma_mm / stalk.radius_mm, ROUGHNESS)
        funnel = _funnel(across, heights, sigma) if with_funnel else lambda places: np.zeros(len(places))
        residuals, inliers = _thin_plate(across, heights - funnel(across), sigma)
        fitted = funnel(PLACES.reshape(-1, 2)).reshape(CELLS, CELLS) + residuals
        apart = cKDTree(across[inliers], balanced_tree=False).query(PLACES, 2)[0][..., 1]  # a lone point may be chance
        lowest = heights[inliers & (length(across) < INNER)].min(initial=heights.max())
        return Cavity(stalk, fitted, apart, float(lowest))

    @property
    def throat(self) -> float:
        """The radius of the widest disc about the stalk that holds no point."""
        return float(self.apart[FROM_STALK < 1].max())

    @property
    def unmatched(self) -> np.ndarray:
        """The cells of the floor with no inlier near them."""
        return (self.apart > MATCHED_WITHIN) & (FROM_STALK < INNER)

    def sheet_mm(self, *, plunge: float = PLUNGE) -> np.ndarray:
        """(CELLS, CELLS, 3) positions. A well fitted to walls alone may plunge, so it is capped below them."""
        bottom = np.where(FROM_STALK < INNER, self.lowest - plunge * self.throat, -np.inf)
        heights = np.maximum(self.heights, bottom)
        return self.stalk.to_space(PLACES.reshape(-1, 2), heights.ravel()).reshape(CELLS, CELLS, 3)


def _funnel(across: np.ndarray, heights: np.ndarray, sigma: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The least-squares paraboloid and well, as a function of the place. The well's apex is tried on a grid."""
    apexes, weights = PLACES[FROM_STALK < 1], 1 / sigma[:, None]
    terms, targets = weights * _quadratics(across), weights * np.c_[heights, _wells(across, apexes)]
    explained = np.linalg.pinv(terms) @ targets
    residuals, wells = np.split(targets - terms @ explained, [1], axis=1)
    products = np.maximum(residuals[:, 0] @ wells, 0)
    amplitudes = products / np.einsum("ij,ij->j", wells, wells)
    best = (amplitudes * products).argmax()
    paraboloid = explained[:, 0] - amplitudes[best] * explained[:, 1 + best]
    return lambda places: _quadratics(places) @ paraboloid + amplitudes[best] * _wells(places, apexes[[best]])[:, 0]


def _thin_plate(across: np.ndarray, heights: np.ndarray, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The heights at PLACES of a robust fit, and a mask of its inliers."""
    shape, weights = (BASIS.count, BASIS.count), np.ones(len(heights))
    design = Surface(BASIS, BASIS, np.zeros((*shape, 3)), np.ones(shape)).matrix(across / HALF_WIDTH / 2 + 0.5)
    for _ in range(3):
        weighted = design.T * (weights / sigma**2)
        net = linalg.cho_solve(linalg.cho_factor((weighted @ design).toarray() + _bending()), weighted @ heights)
        above = heights - design @ net
        weights = cauchy_weights(above, sigma * np.where(above > 0, 1, BELOW))
    functions = BASIS.matrix(np.linspace(0, 1, CELLS)).toarray()
    return functions @ net.reshape(shape) @ functions.T, weights > INLIER_WEIGHT


def _quadratics(across: np.ndarray) -> np.ndarray:
    x, y = across.T
    return np.c_[np.ones_like(x), x, y, x * x, x * y, y * y]


def _wells(across: np.ndarray, apexes: np.ndarray) -> np.ndarray:
    return np.log(cdist(across, apexes, "sqeuclidean") + THROAT**2) / 2


@cache
def _bending() -> np.ndarray:
    """The plate's energy, as a quadratic form in its control heights."""
    nodes, weights = BASIS.quadrature(4)
    values, slopes, bends = ((each.T * weights) @ each for each in (BASIS.matrix(nodes, k).toarray() for k in range(3)))
    energy = np.kron(bends, values) + 2 * np.kron(slopes, slopes) + np.kron(values, bends)
    return STIFFNESS * energy / (2 * HALF_WIDTH) ** 2
