"""Check a skin against its points, and the points against the skin."""

import numpy as np
from scipy.spatial import cKDTree

from modelling.nurbs.measure import quadrature
from modelling.nurbs.surface import Surface
from turnscan.methods.faults import SCAN_MORE

FAR = 0.02  # of the object's size: a point this far from the surface is not modelled by it
MOST_FAR = 0.03  # of the points may lie in patches that far, as a stalk's do
MOST_BEYOND = 0.1  # of the points may lie beyond an open skin's edges
MOST_UNSEEN = 0.1  # of the area. So much, anywhere on a simulated fruit, moved its volume by 0.5% at most
MOST_UNDERSIDE = 0.3  # of the area may be a filled-in underside besides
UNDERSIDE = -0.4  # the normal's z is below this round an underside, so the seen skin is already closing in
MOST_BIAS = 0.015  # of the volume may lie between the skin and its points, on balance
SPACING_PROBES = 500  # points that the spacing is measured at
SPACING_NEIGHBOUR = 8  # a gap no wider than the usual distance to this neighbour is only the points' spacing
COVERAGE_STRIDE = 7  # one in so many of the quadrature's places is tested, for speed


def unseen(places_mm: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
    """A mask of the places that have no point nearby, as the points' own spacing goes."""
    tree = cKDTree(points_mm)
    spacing_mm = np.median(tree.query(points_mm[:SPACING_PROBES], [min(SPACING_NEIGHBOUR, tree.n)])[0])
    reach_mm = max(spacing_mm, FAR * np.ptp(places_mm, axis=0).max())
    return np.isinf(tree.query(places_mm, distance_upper_bound=reach_mm)[0])


def coverage(surface: Surface, points_mm: np.ndarray) -> tuple[float, float]:
    """The shares of the area that have a point nearby, and that have none but are an underside."""
    places, areas = (part[::COVERAGE_STRIDE] for part in quadrature(surface))
    sizes, empty = np.linalg.norm(areas, axis=1), unseen(places, points_mm)
    underside = np.zeros(len(places), bool)
    if surface.closed and not empty.all():
        down = (areas[:, 2] < UNDERSIDE * sizes)[~empty]
        underside[empty] = down[cKDTree(places[~empty]).query(places[empty])[1]]
    return float(np.average(~empty, weights=sizes)), float(np.average(underside, weights=sizes))


def first_doubt(*, missed: float, beyond: float, seen: float, underside: float, bias: float) -> list[str]:
    """From shares: of the points in far patches and beyond the edges, of the area, and of the volume."""
    if missed > MOST_FAR:
        return [
            f"{missed:.0%} of the points lie together and far from the skin, which cannot follow them. "
            "Crop what is not of the object; for a machined part, use --method quadrics."
        ]
    if beyond > MOST_BEYOND:
        return [f"{beyond:.0%} of the points lie beyond the skin's edges. More or other sections may reach them."]
    if 1 - seen - min(underside, MOST_UNDERSIDE) > MOST_UNSEEN:
        return [f"{1 - seen:.0%} of the skin has no point near it, and is a guess. {SCAN_MORE}"]
    if abs(bias) > MOST_BIAS:
        return [
            f"The skin passes {'inside' if bias > 0 else 'outside'} its points, by {abs(bias):.1%} of its volume. "
            "Without --tolerance-mm and the options for its sections, it is refined to their noise."
        ]
    return []
