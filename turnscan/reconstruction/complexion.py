"""What shape alone cannot tell: leaves that lie on the skin have another colour, and a knob is no stand."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from matching.silhouettes.outlines import Outlines
from matching.views.colour_spaces import SAME_HUE, chromaticities
from modelling.solid.stalk import FEWEST, Stalk
from modelling.solid.trimming import Core
from modelling.vectors import length, unit
from turnscan.reconstruction.survey import Survey

FOREIGN = 0.12  # the distance between the chromaticities of red and of green or grey
CALYX = 0.45  # of the radius: as far as a leaf reaches from its part that stands off the body
BESIDE = 0.05  # likewise: a window this near to a leaf matches the leaf's edge, whatever its own colour
BEYOND_STALK = 1.5  # of its radii, within which a stalk may lean or bend
GREEN = 1.1  # times its red is the least green of a leaf
PROUD = 0.75, 0.98  # quantiles of the heights of a calyx and of the skin, of which the first is then the higher
NECK = 1.7  # radii from the centre. What is green further out is the neck of a long fruit, such as a banana
INSIDE_PX = 3  # a ray takes its colour this far inside the outline
FOOT = 0.7  # of a stand's height: higher points may be the fruit's


def without_leaves(survey: Survey, core: Core, stalk: Stalk | None = None) -> tuple[Survey, np.ndarray] | None:
    """Less the measurements that have the colour of a calyx, or of thin parts near them; or None if it has no such.

    Also gives the vertices of the rough body that are clear of them.
    """
    points, rays = survey.points, survey.outlines
    positions_mm = np.r_[points.positions_mm, rays.touches_mm]
    hues = chromaticities(np.r_[points.colours, _ray_colours(survey, core.centre_mm)])
    skin, radius_mm = np.median(hues[len(points) :], axis=0), survey.rough.radius_mm
    foreign = length(hues - skin) > FOREIGN
    green = (foreign & (hues[:, 1] > GREEN * hues[:, 0]))[: len(points)]
    leafy = foreign.copy()
    leafy[leafy] = ~core.contains(positions_mm[leafy])
    if stalk:  # which is dealt with by its shape, unless it has leaves round it
        leafy[leafy] = ~stalk.covers(positions_mm[leafy], BEYOND_STALK)
    leafy[: len(points)] |= green & _is_calyx(points.positions_mm, green, core.centre_mm, radius_mm)
    leafy[leafy] = length(positions_mm[leafy] - core.centre_mm) < NECK * radius_mm
    if leafy.sum() < FEWEST:
        return None
    near = _within(positions_mm, positions_mm[leafy], CALYX * radius_mm)
    leaves_mm = positions_mm[near & (length(hues - skin) > length(hues - np.median(hues[leafy], axis=0)))]
    kept, outer_mm = ~_within(positions_mm, leaves_mm, BESIDE * radius_mm), survey.rough.mesh.vertices_mm
    outlines = Outlines(*(column[kept[len(points) :]] for column in vars(rays).values()))
    bare = replace(survey, points=points[kept[: len(points)]], outlines=outlines)
    return bare, outer_mm[~_within(outer_mm, leaves_mm, BESIDE * radius_mm)]


def rays_on_skin(survey: Survey, centre_mm: np.ndarray) -> np.ndarray:
    """Which outline rays have the skin's colour inside them."""
    hues = chromaticities(_ray_colours(survey, centre_mm))
    return length(hues - np.median(hues, axis=0)) < FOREIGN / 2


def is_own_foot(survey: Survey, table_mm: float, height_mm: float) -> bool:
    """Whether what seems a stand of this height is the fruit's own. The masks leave out most stands, so it is, unless
    its colour is seen to differ."""
    points, centre_mm = survey.skin_points, survey.rough.mesh.vertices_mm.mean(axis=0)
    heights_mm = np.r_[points.positions_mm, survey.outlines.touches_mm] @ survey.up - table_mm
    hues = chromaticities(np.r_[points.colours, _ray_colours(survey, centre_mm)])
    foot, body = hues[heights_mm < FOOT * height_mm], hues[heights_mm > height_mm]
    if min(len(foot), len(body)) < FEWEST:
        return True
    return bool(np.linalg.norm(np.median(foot, axis=0) - np.median(body, axis=0)) < SAME_HUE)


def _is_calyx(points_mm: np.ndarray, green: np.ndarray, centre_mm: np.ndarray, radius_mm: float) -> bool:
    """Whether the green points are one small patch that stands proud of the rest. A green cavity does not."""
    if not FEWEST <= green.sum() < len(green) / 2:
        return False
    middle_mm = np.median(points_mm[green], axis=0)
    heights_mm = points_mm @ unit(middle_mm - centre_mm)
    is_proud = np.quantile(heights_mm[green], PROUD[0]) > np.quantile(heights_mm[~green], PROUD[1])
    return bool(is_proud and np.median(length(points_mm[green] - middle_mm)) < CALYX * radius_mm)


def _within(positions_mm: np.ndarray, others_mm: np.ndarray, reach_mm: float) -> np.ndarray:
    return np.isfinite(cKDTree(others_mm).query(positions_mm, distance_upper_bound=reach_mm)[0])


def _ray_colours(survey: Survey, centre_mm: np.ndarray) -> np.ndarray:
    rays = survey.outlines
    inside_mm = rays.touches_mm + INSIDE_PX * survey.pixel_mm * unit(centre_mm - rays.touches_mm)
    colours = np.zeros((len(inside_mm), 3), np.uint8)
    for at in np.unique(rays.photo).tolist():
        photo, own = survey.photos[at], rays.photo == at
        colours[own] = photo.colours_at(photo.view.project(inside_mm[own]))[:, ::-1]
    return colours
