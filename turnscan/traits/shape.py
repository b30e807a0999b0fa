"""The traits of shape that breeders and graders use. docs/measurements.md defines each."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import ConvexHull

from modelling.neighbourhoods import cube_numbers
from turnscan.reconstruction.body import Body, frame_about
from turnscan.traits.centre_line import CentreLine, centre_line, cube_width_mm

SHAPE_TRAITS = ("centre_line_length_mm", "crookedness", "widest_at", "convexity")
PLATEAU = 0.02  # sections within this share of the largest area are all the widest, so that a bump does not decide
SIDES = 36  # round the fruit, for the ruler
PROFILE_STEPS = 70  # over the diagonal of the body's box, so that each step holds a ring of vertices
SHORTEST_CHORD = 0.5  # of the length; a shorter hollow is a dent, and is counted over this chord
HULL_CELLS = 2500  # about so many vertices make the convex hull
MOST_UNSEEN = 0.02  # of an outline or of the surface: with more, a trait rests on what was filled in
END_SHARE = 0.1  # of the length, at each end


@dataclass(frozen=True)
class Shape:
    centre_line_length_mm: float
    crookedness: float
    widest_at: float
    convexity: float
    rests_on_unseen: list[str]  # names of the fields above


def measure_shape(body: Body, axis: np.ndarray) -> Shape:
    """`axis` points from the calyx to the stem."""
    line = centre_line(body, axis)
    from_stem = 1 - line.along_mm / line.along_mm[-1]
    widest = np.maximum(line.areas_mm2 / line.areas_mm2.max() - (1 - PLATEAU), 0)
    chord = line.stations_mm[-1] - line.stations_mm[0]
    return Shape(
        centre_line_length_mm=float(line.along_mm[-1]) + 2 * body.roughness_mm,
        crookedness=_crookedness(body, chord / np.linalg.norm(chord)),
        widest_at=float(np.average(from_stem, weights=widest)),
        convexity=min(body.moments.volume_mm3 / _hull_volume(body), 1.0),
        rests_on_unseen=_resting_on_unseen(body, line, widest > 0),
    )


def _crookedness(body: Body, axis: np.ndarray) -> float:
    """The widest gap under a ruler laid along the fruit, over the distance between the places where it rests.

    The gap on the opposite side is taken off, since a waist or a pear's neck is no bend.
    """
    x, y, z = frame_about(axis) @ (body.vertices_mm - body.moments.centroid_mm).T
    step_mm = np.linalg.norm([np.ptp(x), np.ptp(y), np.ptp(z)]) / PROFILE_STEPS
    order = np.argsort(z)
    steps, starts = np.unique((z[order] - z.min()) // step_mm, return_index=True)
    turns = np.arange(SIDES) * 2 * np.pi / SIDES
    profiles = np.maximum.reduceat(np.c_[np.cos(turns), np.sin(turns)] @ [x[order], y[order]], starts, axis=1)
    gaps, chords = np.array([_under_ruler(step_mm * steps, profile) for profile in profiles]).swapaxes(0, 1)
    heights = gaps - np.roll(gaps, SIDES // 2, axis=0)
    return float(heights.max() / max(chords.flat[heights.argmax()], SHORTEST_CHORD * np.ptp(z)))


def _under_ruler(along_mm: np.ndarray, profile_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each place of a profile: the gap to the edge of its convex hull, and that edge's length."""
    base = [[along_mm[end], profile_mm.min() - np.ptp(along_mm)] for end in (0, -1)]
    rests = np.sort(ConvexHull(np.r_[np.c_[along_mm, profile_mm], base]).vertices)[:-2]
    edges = np.searchsorted(along_mm[rests], along_mm).clip(1, len(rests) - 1) - 1
    runs, rises = np.diff(along_mm[rests])[edges], np.diff(profile_mm[rests])[edges]
    chords = np.hypot(runs, rises)
    return (np.interp(along_mm, along_mm[rests], profile_mm[rests]) - profile_mm) * runs / chords, chords


def _hull_volume(body: Body) -> float:
    """The convex hull's volume, by Richardson extrapolation from the outermost vertex of each cell of two grids."""
    points, normals = body.vertices_mm - body.moments.centroid_mm, body.normals
    width_mm, volumes = cube_width_mm(body, HULL_CELLS), []
    for cell_mm in (width_mm, 2 * width_mm):
        cells = cube_numbers(points / cell_mm)
        outwards = np.column_stack([np.bincount(cells, part) for part in normals.T])
        order = np.lexsort((-np.einsum("ij,ij->i", points, outwards[cells]), cells))
        outermost = order[np.unique(cells[order], return_index=True)[1]]
        points, normals = points[outermost], normals[outermost]
        volumes.append(ConvexHull(points).volume)
    return float(volumes[0] + (volumes[0] - volumes[1]) / 3)


def _resting_on_unseen(body: Body, line: CentreLine, widest: np.ndarray) -> list[str]:
    unseen = line.unseen > MOST_UNSEEN
    at_ends = np.minimum(line.along_mm, line.along_mm[::-1]) < END_SHARE * line.along_mm[-1]
    marks = {
        "centre_line_length_mm": unseen.any(),
        "crookedness": unseen[~at_ends].any(),
        "widest_at": unseen[at_ends | widest].any(),
        "convexity": np.average(~body.seen, weights=body.vertex_areas) > MOST_UNSEEN / 2,
    }
    return [name for name, marked in marks.items() if marked]
