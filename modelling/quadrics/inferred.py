"""Planes that hold no points: those parallel to the layers, and the one that a part stands on."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from modelling.layers.slicing import frame, members
from modelling.primitives.shapes import Plane, Primitive
from modelling.quadrics.growing import BAND_SIGMAS
from modelling.quadrics.recognition import Recognition
from modelling.quadrics.survey import Layering, thinned

FEWEST_ENDS = 6
TABLE_SHARE = 0.15  # of a part's height may be missed above the table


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
    surfaces, points_mm, labels, noise_mm = found.surfaces, found.points_mm, found.labels, found.noise_mm
    axes, gap_mm, band_mm = frame(layering.normal), layering.gap_mm, BAND_SIGMAS * noise_mm
    heights = np.concatenate([layering.heights_mm[:1] - gap_mm, layering.heights_mm, layering.heights_mm[-1:] + gap_mm])
    numbers = np.searchsorted((heights[1:] + heights[:-1]) / 2, points_mm @ axes[2])
    apart = np.column_stack([points_mm @ axes[:2].T, 1e6 * numbers])  # so that only a layer's own points are near
    ends, gaps = [], []
    for label, held in enumerate(members(labels, len(surfaces))):
        tree, held = KDTree(apart[held]), thinned(held, max(len(held) // 3, 1000))
        reach_mm = 2 * band_mm + 2 * float(np.median(tree.query(apart[held[::10]], 3)[0][:, -1]))
        for step in (-1, 1):
            slid = _slide(surfaces[label], points_mm[held], axes[2], heights[numbers[held] + step])
            there = np.column_stack([slid @ axes[:2].T, 1e6 * (numbers[held] + step)])
            lost = np.abs(surfaces[label].distances(slid)) <= noise_mm
            lost &= np.isinf(tree.query(there, distance_upper_bound=reach_mm)[0])
            for other in (*surfaces[:label], *surfaces[label + 1 :]):
                before, after = other.distances(points_mm[held[lost]]), other.distances(slid[lost])
                lost[lost] = (before * after > 0) & (np.abs(after) > noise_mm)
            ends.append(held[lost])
            gaps.append(numbers[held[lost]] + min(step, 0))
    planes = []
    for gap, chosen in enumerate(members(np.concatenate(gaps), len(heights) - 1)):
        if len(chosen) >= FEWEST_ENDS:
            low, high = heights[gap : gap + 2]
            height = 0.0 if low - 0.02 * gap_mm <= 0 <= high + 0.02 * gap_mm and gap == 0 else (low + high) / 2
            rim = points_mm[(labels >= 0) & ((numbers == gap) | (numbers == gap + 1))]
            planes.append(_level(axes, height, rim, max(height - low, high - height)))
    return planes


def _on_table(found: Recognition) -> list[InferredPlane]:
    """The plane z = 0, if the points come down to it and none of the surfaces is there already."""
    points_mm, band_mm = found.points_mm[found.labels >= 0], BAND_SIGMAS * found.noise_mm
    low, high = np.percentile(points_mm[:, 2], [0.1, 100])
    rim = points_mm[points_mm[:, 2] <= low + TABLE_SHARE * high]
    if not -band_mm <= low <= TABLE_SHARE * high:
        return []
    planes = [surface for surface in found.surfaces if isinstance(surface, Plane)]
    if any(np.abs(plane.distances(rim * [1, 1, 0])).max() <= band_mm for plane in planes):
        return []
    return [_level(np.eye(3), 0.0, rim, abs(low))]


def _level(axes: np.ndarray, height_mm: float, rim_mm: np.ndarray, uncertainty_mm: float) -> InferredPlane:
    middle = rim_mm.mean(axis=0)
    plane = Plane(middle + (height_mm - middle @ axes[2]) * axes[2], axes, np.empty(0))
    return InferredPlane(plane, rim_mm, float(uncertainty_mm))


def _slide(surface: Primitive, points_mm: np.ndarray, up: np.ndarray, heights_mm: np.ndarray) -> np.ndarray:
    """To other heights, along the surface if it goes there."""
    points = points_mm + np.outer(heights_mm - points_mm @ up, up)
    for _ in range(3):
        distances, normals, _ = surface.measure(surface.local(points))
        level = normals.T @ surface.axes @ (np.eye(3) - np.outer(up, up))
        points = points - level * (distances / ((level**2).sum(axis=1) + 1e-6))[:, None]
    return points
