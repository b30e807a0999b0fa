"""Planes that hold no points: those parallel to the layers, and the one that a part stands on."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from modelling.layers.slicing import frame, members
from modelling.primitives.shapes import Plane, Primitive
from modelling.quadrics.layering import Layering
from modelling.quadrics.noise import subsample
from modelling.quadrics.partition import BAND_SIGMAS
from modelling.quadrics.recognition import Recognition

FEWEST_ENDS = 6  # points at which surfaces end in one gap. Fewer may be outliers
TABLE_SHARE = 0.15  # of a part's height may be missed above the table
LOWEST_PERCENTILE = 0.1  # of the heights: the part's lowest point, outliers apart
TABLE_SLACK = 0.02  # of a gap: height zero may lie this far outside the lowest one
LAYERS_APART_MM = 1e6  # in the search for neighbours, so that only a layer's own points are near
FEWEST_TESTED, TESTED_RATIO = 1000, 3  # one in so many of a surface's points is tested, but at least so many
SLIDING_STEPS = 3  # of Newton's method


@dataclass(frozen=True, eq=False)
class InferredPlane:
    """A plane that may be needed to close the solid."""

    plane: Plane
    rim_mm: np.ndarray  # (n, 3) points that it would have to reach
    uncertainty_mm: float  # how far along its normal the true face may be


def inferred_planes(found: Recognition) -> list[InferredPlane]:
    """Candidates only: the boundary model uses those that it needs."""
    return _between_layers(found, found.layering) if found.layering else _on_table(found)


def _between_layers(found: Recognition, layering: Layering) -> list[InferredPlane]:
    """One in each gap where surfaces end without meeting another.

    It lies in the middle of the gap, unless that holds height zero, where a part stands on its table.
    """
    axes, gap_mm = frame(layering.normal), layering.gap_mm
    heights = np.concatenate([layering.heights_mm[:1] - gap_mm, layering.heights_mm, layering.heights_mm[-1:] + gap_mm])
    layers = np.searchsorted((heights[1:] + heights[:-1]) / 2, found.points_mm @ axes[2])
    layers = layers.clip(1, len(heights) - 2)  # a stray point beyond the last layer belongs to it
    gaps = [_gaps_at_ends(found, label, axes, heights, layers) for label in range(len(found.surfaces))]
    planes = []
    for gap, ends in enumerate(members(np.concatenate(gaps), len(heights) - 1)):
        if len(ends) < FEWEST_ENDS:
            continue
        low, high = heights[gap : gap + 2]
        on_table = gap == 0 and low - TABLE_SLACK * gap_mm <= 0 <= high + TABLE_SLACK * gap_mm
        height = 0.0 if on_table else (low + high) / 2
        rim = found.points_mm[(found.labels >= 0) & ((layers == gap) | (layers == gap + 1))]
        planes.append(_level(axes, height, rim, max(height - low, high - height)))
    return planes


def _gaps_at_ends(
    found: Recognition, label: int, axes: np.ndarray, heights_mm: np.ndarray, layers: np.ndarray
) -> np.ndarray:
    """A gap's number for each point at which a surface ends. `layers` index the heights; gap k lies above layer k.

    It ends there if it would reach the next layer without crossing another surface, but has no point there.
    """

    def in_layers(points_mm: np.ndarray, numbers: np.ndarray) -> np.ndarray:
        return np.column_stack([points_mm @ axes[:2].T, LAYERS_APART_MM * numbers])

    surface, inliers = found.surfaces[label], np.flatnonzero(found.labels == label)
    places = in_layers(found.points_mm, layers)
    tree, tested = KDTree(places[inliers]), subsample(inliers, max(len(inliers) // TESTED_RATIO, FEWEST_TESTED))
    spacing_mm = float(np.median(tree.query(places[tested[::10]], 3)[0][:, -1]))
    within_mm = 2 * (BAND_SIGMAS * found.noise_mm + spacing_mm)
    points_mm, gaps = found.points_mm[tested], []
    for step in (-1, 1):
        slid = _slide(surface, points_mm, axes[2], heights_mm[layers[tested] + step])
        ends = np.abs(surface.distances(slid)) <= found.noise_mm
        ends &= np.isinf(tree.query(in_layers(slid, layers[tested] + step), distance_upper_bound=within_mm)[0])
        for other in (*found.surfaces[:label], *found.surfaces[label + 1 :]):
            before, after = other.distances(points_mm[ends]), other.distances(slid[ends])
            ends[ends] = (before * after > 0) & (np.abs(after) > found.noise_mm)
        gaps.append(layers[tested[ends]] + min(step, 0))
    return np.concatenate(gaps)


def _on_table(found: Recognition) -> list[InferredPlane]:
    """The plane z = 0, if the points come down to it and none of the surfaces is there already."""
    points_mm, band_mm = found.points_mm[found.labels >= 0], BAND_SIGMAS * found.noise_mm
    low, high = np.percentile(points_mm[:, 2], [LOWEST_PERCENTILE, 100])
    rim = points_mm[points_mm[:, 2] <= low + TABLE_SHARE * high]
    if not -band_mm <= low <= TABLE_SHARE * high:
        return []
    planes = [surface for surface in found.surfaces if isinstance(surface, Plane)]
    if any(np.abs(plane.distances(rim * [1, 1, 0])).max() <= band_mm for plane in planes):
        return []
    return [_level(np.eye(3), 0.0, rim, abs(low))]


def _level(axes: np.ndarray, height_mm: float, rim_mm: np.ndarray, uncertainty_mm: float) -> InferredPlane:
    centroid = rim_mm.mean(axis=0)
    plane = Plane(centroid + (height_mm - centroid @ axes[2]) * axes[2], axes, np.empty(0))
    return InferredPlane(plane, rim_mm, float(uncertainty_mm))


def _slide(surface: Primitive, points_mm: np.ndarray, up: np.ndarray, heights_mm: np.ndarray) -> np.ndarray:
    """To other heights, along the surface if it goes there."""
    points = points_mm + np.outer(heights_mm - points_mm @ up, up)
    for _ in range(SLIDING_STEPS):
        distances, normals, _ = surface.evaluate(surface.local(points))
        level = normals.T @ surface.axes @ (np.eye(3) - np.outer(up, up))
        points = points - level * (distances / ((level**2).sum(axis=1) + 1e-6))[:, None]
    return points
