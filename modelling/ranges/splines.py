"""Spline surfaces over the x, y plane: fitted to points by regression, or laid on a grid of depths."""

from collections.abc import Callable, Iterable

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.linalg import splu

from modelling.nurbs.basis import Basis
from modelling.nurbs.surface import Surface
from modelling.ranges.grid import HeightGrid, filled, spacing

MOST_ACROSS = 160  # control points each way; more make CAD files that are slow to write and to open
FEWEST_ACROSS = 6  # so that each end has two inner control points to work from
BENDING_WEIGHT = 1e-3  # so faint that it only decides where there are no points
LEAST_KNOT_SPACINGS = 2  # of the points' own. With closer knots a spline swings between the points

# Cross-validation.
MOST_VALIDATED, HELD_OUT = 80_000, 0.2  # points, for speed; and the share of them that is held_out out
SPAN_COUNTS = np.unique(np.rint(1.4 ** np.arange(15)))  # knot spans across the grid, tried in turn
FEWEST_TRIED, RISING = 5, 1.05  # after so many choices, two in a row with so many times the least error end it


def regression_spline(
    points_mm: np.ndarray, grid: HeightGrid, *, knot_mm: float | None = None
) -> tuple[Surface, float]:
    """The least-squares cubic (Jain et al., equation 13.78) and its knot spacing, given or cross-validated."""
    size_mm, uv, z = grid.size_mm, grid.parameters(points_mm), points_mm[:, 2]
    finest_mm = size_mm.max() / (MOST_ACROSS - 3)

    def fitted(knot_mm: float, chosen: np.ndarray) -> Surface:
        u, v = (Basis.uniform(3 + max(round(side / knot_mm), 1)) for side in size_mm)
        design = graph(u, v, grid, np.zeros((u.count, v.count))).matrix(uv[chosen])
        bending = second_differences((u.count, v.count))
        normal = design.T @ design + BENDING_WEIGHT * bending.T @ bending + 1e-12 * sparse.eye_array(bending.shape[1])
        factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        return graph(u, v, grid, z.mean() + factors.solve(design.T @ (z[chosen] - z.mean())).reshape(u.count, v.count))

    if knot_mm is None:
        some = np.random.default_rng(0).permutation(len(z))[:MOST_VALIDATED]
        held_out, used = np.split(some, [int(HELD_OUT * len(some))])
        spacings = size_mm.max() / SPAN_COUNTS
        spacings = spacings[spacings >= min(LEAST_KNOT_SPACINGS * spacing(points_mm), spacings[0])]
        knot_mm = cross_validated(spacings, lambda knot_mm: fitted(knot_mm, used).at(uv[held_out])[:, 2] - z[held_out])
    knot_mm = max(knot_mm, finest_mm)
    return fitted(knot_mm, np.arange(len(z))), knot_mm


def cross_validated(choices: Iterable[float], errors: Callable[[float], np.ndarray]) -> float:
    """The choice with the least errors at held-out points. The search ends once they are clearly rising."""
    tried: dict[float, float] = {}
    for choice in choices:
        tried[choice] = float(np.abs(errors(choice)).sum())
        if len(tried) >= FEWEST_TRIED and min(list(tried.values())[-2:]) > RISING * min(tried.values()):
            break
    return float(min(tried, key=lambda choice: tried[choice]))


def spline_on(grid: HeightGrid, depth_mm: np.ndarray) -> Surface:
    """A cubic spline that follows the grid, and does not ring at a step as one through the nodes would.

    A control value is the depth less a sixth of its second difference, which is exact for cubics. Of three neighbouring
    differences the least is used, and none where they change sign.
    """
    v, u = (Basis.uniform(max(min(nodes + 2, MOST_ACROSS), FEWEST_ACROSS)) for nodes in grid.shape)
    places = [np.linspace(0, nodes - 1, basis.count - 2) for nodes, basis in zip(grid.shape, (v, u), strict=True)]
    net = ndimage.map_coordinates(filled(depth_mm), np.meshgrid(*places, indexing="ij"), order=1, mode="nearest")
    for _ in range(2):  # along each axis in turn
        bends = np.pad(np.diff(net, 2, axis=0), ((2, 2), (0, 0)), "edge")
        three = np.array([bends[:-2], bends[1:-1], bends[2:]])
        limited = np.median([three.min(axis=0), three.max(axis=0), np.zeros_like(net)], axis=0)
        inner = net - limited / 6
        net = np.vstack(
            [net[0], (2 * inner[0] + inner[1]) / 3, inner[1:-1], (2 * inner[-1] + inner[-2]) / 3, net[-1]]
        ).T
    return graph(u, v, grid, net.T)


def graph(u: Basis, v: Basis, grid: HeightGrid, heights_mm: np.ndarray) -> Surface:
    """The surface with these control heights whose u and v run evenly over the grid's x and y."""
    xy = grid.origin_mm + grid.size_mm * np.dstack(np.meshgrid(u.greville, v.greville, indexing="ij"))
    return Surface(u, v, np.dstack([xy, heights_mm]), np.ones(heights_mm.shape))


def second_differences(shape: tuple[int, int]) -> sparse.csr_array:
    """Rows for f_xx, f_yy and root 2 f_xy on a flattened array. Their squares add up to the stabiliser of 13.62."""

    def along(count: int, order: int) -> sparse.csr_array:
        stencil = ([1.0], [-1.0, 1.0], [1.0, -2.0, 1.0])[order]
        return sparse.diags_array(stencil, offsets=range(order + 1), shape=(count - order, count), format="csr")

    parts = [sparse.kron(along(shape[0], order), along(shape[1], 2 - order), format="csr") for order in range(3)]
    return sparse.vstack([parts[0], np.sqrt(2) * parts[1], parts[2]], format="csr")
