"""Outer epipolar tangents: the two planes through two camera centres that touch one silhouette touch the other too.

Each touches the object at a frontier point, which both views see. So outlines tie any two views, however far apart,
and need no texture.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from calibration.geometry.camera import View
from calibration.geometry.observations import Observations
from modelling import compiled
from modelling.vectors import cross, unit

FEW_PAIRS, MANY_PAIRS = 120, 400  # of views: enough to judge poses by, and to fit them. All share the same few outlines
APART_DEG = (8.0, 165.0)  # nearer to each other or to opposite, two sights do not fix the place of a frontier point


@dataclass(frozen=True, eq=False)
class Contours:
    """The convex hull of each view's silhouette, as its extreme points in K directions."""

    pixels: np.ndarray  # (V, K, 2)
    sure: np.ndarray  # (V, K) on a clear edge, and not at the frame's border

    @staticmethod
    def joined(parts: Sequence["Contours"]) -> "Contours":
        return Contours(np.concatenate([part.pixels for part in parts]), np.concatenate([part.sure for part in parts]))

    def __getitem__(self, chosen: np.ndarray | tuple[slice, slice]) -> "Contours":
        return Contours(self.pixels[chosen], self.sure[chosen])

    @property
    def centres_px(self) -> np.ndarray:
        return self.pixels.mean(axis=1)

    @property
    def radius_px(self) -> float:
        return float(np.linalg.norm(self.pixels - self.centres_px[:, None], axis=2).mean())


def view_pairs(count: int, most: int) -> np.ndarray:
    """(P, 2): all pairs of so many views, or a seeded sample of them."""
    return np.random.default_rng(0).permutation(np.column_stack(np.triu_indices(count, 1)))[:most]


def tangents(
    rays: np.ndarray, centres_mm: np.ndarray, pairs: np.ndarray, sure: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For (P, 2) pairs of views, from the (V, K, 3) rays of their contours at unit depth, in the object's frame.

    Gives the contour points of both tangents in both views, (P, 2, 2); by what angle the two views miss each other's
    tangent, (P, 2); and which tangents can be used.
    """
    sights = unit(rays[:, :: rays.shape[1] // 6].mean(axis=1))[pairs]
    baselines = unit(centres_mm[pairs[:, 1]] - centres_mm[pairs[:, 0]])
    across = unit(cross(baselines, sights.sum(axis=1)))
    axes = np.stack([cross(across, baselines), across], axis=1)
    touching, places = _extremes(np.ascontiguousarray(rays), pairs, axes)
    ahead, aside = places[..., 0], places[..., 1]
    misses = np.diff(np.arctan2(aside, ahead))[..., 0] * np.hypot(ahead, aside).mean(axis=2)
    apart_deg = np.degrees(np.arccos(np.clip(np.sum(sights[:, 0] * sights[:, 1], axis=1), -1, 1)))
    usable = (ahead.min(axis=(1, 2)) > 0) & (apart_deg > APART_DEG[0]) & (apart_deg < APART_DEG[1])
    return touching, misses, usable[:, None] & sure[pairs[:, None], touching].all(axis=2)


@compiled.kernel
def _extremes(rays: np.ndarray, pairs: np.ndarray, axes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rays of least and greatest slope in each pair's two `axes`, ahead and aside, and their places in those.

    Where a baseline runs through a silhouette, some ray is not ahead, and one of the two is such a ray.
    """
    touching, places = np.zeros((len(pairs), 2, 2), np.int64), np.zeros((len(pairs), 2, 2, 2))
    for pair in range(len(pairs)):
        for side in range(2):
            own, least, most = rays[pairs[pair, side]], np.inf, -np.inf
            (ax, ay, az), (bx, by, bz) = _three(axes[pair, 0]), _three(axes[pair, 1])
            for k in range(len(own)):
                x, y, z = own[k, 0], own[k, 1], own[k, 2]
                slope = (x * bx + y * by + z * bz) / max(x * ax + y * ay + z * az, 1e-12)
                if slope < least:
                    least, touching[pair, 0, side] = slope, k
                if slope > most:
                    most, touching[pair, 1, side] = slope, k
            for tangent in range(2):
                x, y, z = _three(own[touching[pair, tangent, side]])
                places[pair, tangent, side, 0] = x * ax + y * ay + z * az
                places[pair, tangent, side, 1] = x * bx + y * by + z * bz
    return touching, places


@compiled.step
def _three(vector: np.ndarray) -> tuple[float, float, float]:
    return vector[0], vector[1], vector[2]


def frontier_points(contours: Contours, views: Sequence[View], pairs: np.ndarray) -> Observations:
    """The tangents' points, as sightings. They slide along the outlines as the poses change."""
    rays = np.array([view.rays(pixels) for view, pixels in zip(views, contours.pixels, strict=True)])
    touching, _, usable = tangents(rays, np.array([view.centre_mm for view in views]), pairs, contours.sure)
    seen_from = np.broadcast_to(pairs[:, None], touching.shape)[usable]
    return Observations.of_pairs(seen_from, contours.pixels[seen_from, touching[usable]])
