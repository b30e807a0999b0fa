"""The scale of a scan that has none, from one length that was measured on the object."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import ConvexHull, cKDTree

from modelling.layers.slicing import frame
from modelling.solid.trimming import Core
from turnscan.reconstruction.solid import Solid
from turnscan.reconstruction.survey import Survey

HEIGHT_SIGMA, WIDTH_SIGMA = 0.005, 0.003  # of the scale, as shares
UNSEEN_BASE_SIGMA = 0.02  # where a height starts at a base that was filled in
MATCHED = 0.01  # skin with a point this near was matched, as a share of the height, like the next two
PLAIN_TOP = 0.06  # the top is plain if no matched skin comes this near to it
STALK = 0.02  # points that stand this far above the skin are on a stalk
NO_BASE = (
    "The table top shows no texture, so --height-mm is taken from the object's unseen underside. --widest-mm is surer."
)


@dataclass(frozen=True)
class Ruler:
    """One of the two."""

    height_mm: float | None = None  # from the table top to the highest point
    widest_mm: float | None = None  # square to the axis, without stalk or stand


def roughly_scaled(survey: Survey, ruler: Ruler) -> Survey:
    """By its rough body, to about a percent, so that the lengths that steer the fit are in millimetres."""
    rough, vertices = survey.rough, survey.rough.body.vertices_mm
    if ruler.widest_mm:
        core = Core.of(rough.inside_mm, rough.grid.origin_mm, rough.grid.voxel_mm)
        return survey.scaled(ruler.widest_mm / _widest(vertices[core.holds(vertices)], survey.up))
    assert ruler.height_mm
    return survey.scaled(ruler.height_mm / _above_table(survey, vertices, (vertices @ survey.up).max()))


def exactly_scaled(survey: Survey, solid: Solid, ruler: Ruler) -> tuple[Survey, Solid]:
    """By the solid. A caliper's jaws rest on the skin's peaks, which stand above it."""
    body, warnings = solid.body, survey.warnings
    if ruler.widest_mm:
        scale, sigma = ruler.widest_mm / (_widest(body.vertices_mm, survey.up) + 2 * body.roughness_mm), WIDTH_SIGMA
    else:
        assert ruler.height_mm
        scale, sigma = (
            ruler.height_mm / _above_table(survey, body.vertices_mm, _top(survey, body.vertices_mm)),
            HEIGHT_SIGMA,
        )
        if survey.table_mm is None:
            sigma, warnings = UNSEEN_BASE_SIGMA, (*warnings, NO_BASE)
    return replace(survey.scaled(scale), scale_sigma=sigma, warnings=warnings), solid.scaled(scale)


def _widest(points_mm: np.ndarray, up: np.ndarray) -> float:
    flat = points_mm @ frame(up)[:2].T
    corners = flat[ConvexHull(flat).vertices]
    return float(np.linalg.norm(corners[:, None] - corners, axis=2).max())


def _above_table(survey: Survey, vertices_mm: np.ndarray, top_mm: float) -> float:
    return top_mm - float((vertices_mm @ survey.up).min() if survey.table_mm is None else survey.table_mm)


def _top(survey: Survey, vertices_mm: np.ndarray) -> float:
    """A filled-in cavity may bulge, so the skin counts where it was matched, unless its whole top is plain."""
    heights = vertices_mm @ survey.up
    size = np.ptp(heights)
    points = survey.points.positions_mm[survey.hull.depth_inside(survey.points.positions_mm) > 0]
    matched = np.isfinite(cKDTree(points).query(vertices_mm, distance_upper_bound=MATCHED * size)[0])
    top = heights[matched].max(initial=-np.inf)
    top = top if top > heights.max() - PLAIN_TOP * size else heights.max()
    stalk = np.sort(np.r_[np.full(10, top), points @ survey.up])[-10]
    return float(stalk if stalk > top + STALK * size else top)
