"""The depth of the stem cavity and of the calyx basin, below the body's convex hull."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from modelling.vectors import length
from turnscan.reconstruction.body import HULL_POINTS, Body, frame_about

END_DEG = 20  # an end's cavity is looked for this near to the axis, as seen from the centroid
LEAST_LID_COSINE = 0.5  # a hollow whose lid tilts further from the axis is in the side
CANDIDATES = HULL_POINTS // 6  # vertices that are tried as the bottom, in each of two rounds
RIM_SECTORS = 12
LOWEST_RIM = 0.7  # of the depth: in every sector the rim must come this near to the lid
LEAST_SEEN = 0.25  # of the depth: walls that were seen for less give no figure
MOST_OUTLINED = 0.3  # of an end. Rays lie between the points of a matched one too, but nearest to less of it
# Lengths are shares of the body's size.
SHALLOWEST = 0.005  # a shallower hollow is within the surface's error
BOTTOM = 0.08  # the second round searches this far round the first one's deepest vertex
WALLS = 0.2  # how far from a cavity's bottom its walls reach
RIM = 0.4  # and its rim
END_PATCH = 0.08  # the radius over which an end's uncertainty is averaged
RAGGED = 0.002  # an end with a larger sigma is ragged. A well fitted one has about half of it


class Depth(NamedTuple):
    """If the bottom was not `seen`, `mm` is how deep the walls were seen, or None if hardly at all."""

    mm: float | None
    seen: bool


UNKNOWN = Depth(None, False)


@dataclass(frozen=True, eq=False)
class Hollow:
    bottom: int  # its deepest vertex
    lid_normal: np.ndarray  # of the plane that rests on its shoulders
    depth_mm: float  # square to that plane


def cavity_depth(body: Body, axis: np.ndarray) -> Depth:
    """Along `axis`, of the hollow at the end that it points to; 0 if that end has none."""
    offsets = body.vertices_mm - body.moments.centroid_mm
    cosines = offsets @ axis / length(offsets)
    cavity = _find_hollow(body, np.flatnonzero(cosines > np.cos(np.radians(END_DEG))))
    if cavity is None or cavity.lid_normal @ axis < LEAST_LID_COSINE:
        end = int(cosines.argmax())
        return Depth(0.0, True) if body.is_seen_around(end) and not _may_hide_hollow(body, end) else UNKNOWN
    slant = float(cavity.lid_normal @ axis)
    if body.is_seen_around(cavity.bottom):
        return Depth(cavity.depth_mm / slant, True)
    from_bottom = body.vertices_mm[body.seen] - body.vertices_mm[cavity.bottom]
    walls = from_bottom[length(from_bottom) < WALLS * body.size_mm] @ cavity.lid_normal
    seen_mm = cavity.depth_mm - walls.min(initial=np.inf)
    if seen_mm > LEAST_SEEN * cavity.depth_mm:
        return Depth(float(min(seen_mm, cavity.depth_mm) / slant), False)
    return UNKNOWN


def _find_hollow(body: Body, among: np.ndarray) -> Hollow | None:
    """The place among these vertices that is deepest under the convex hull, if it has a rim all round.

    The neck of a pear and the inner side of a banana are deep too, but they would not hold water.
    """
    if not len(among):
        return None
    rough, _ = _deepest(body, among)
    bottom, lid = _deepest(body, np.flatnonzero(body.near(rough, BOTTOM)))
    local = (body.vertices_mm - body.vertices_mm[bottom]) @ frame_about(lid[:3]).T
    depths = -(body.vertices_mm @ lid[:3] + lid[3])
    near, rim = length(local) < RIM * body.size_mm, np.full(RIM_SECTORS, np.inf)
    sectors = (np.arctan2(local[near, 1], local[near, 0]) / (2 * np.pi) * RIM_SECTORS // 1).astype(int)
    np.minimum.at(rim, sectors, depths[near])
    if depths[bottom] < SHALLOWEST * body.size_mm or rim.max() > LOWEST_RIM * depths[bottom]:
        return None
    return Hollow(bottom, lid[:3], float(depths[bottom]))


def _deepest(body: Body, among: np.ndarray) -> tuple[int, np.ndarray]:
    """The vertex that is farthest inside the convex hull, and the plane of the hull that is nearest to it."""
    sample = body.sample_by_area(among, CANDIDATES)
    above = np.c_[body.vertices_mm[sample], np.ones(len(sample))] @ body.hull_planes.T
    deepest = above.max(axis=1).argmin()
    return int(sample[deepest]), body.hull_planes[above[deepest].argmax()]


def _may_hide_hollow(body: Body, vertex: int) -> bool:
    """Whether the solid misses its measurements here or has only outlines, as where it closes over a hollow crown."""
    near, middle = body.near(vertex, END_PATCH), body.near(vertex, END_PATCH / 2)
    outlined = 0 if body.outlined is None else np.average(body.outlined[middle], weights=body.vertex_areas[middle])
    ragged = np.average(body.sigma_mm[near], weights=body.vertex_areas[near]) > RAGGED * body.size_mm
    return bool(ragged or outlined > MOST_OUTLINED)
