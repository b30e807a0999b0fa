"""Sightings of points in photographs, and the points that they imply."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from calibration.geometry.camera import View
from modelling.vectors import dot, unit

# Of all sample consensus among matches: the least share that must agree, and the samples that then find it.
LEAST_AGREEING, RANSAC_TRIALS = 0.3, 300


@dataclass(frozen=True, eq=False)
class Observations:
    """Points and views are numbered from 0, and no view sees a point twice."""

    point: np.ndarray  # (M,)
    view: np.ndarray  # (M,)
    pixels: np.ndarray  # (M, 2), as in the photograph: with lens distortion

    @staticmethod
    def of_tracks(tracks: np.ndarray) -> "Observations":
        """From (N, V, 2) pixels that are NaN where unseen. A point that only one view sees is left out."""
        seen = np.isfinite(tracks).all(axis=2)
        kept = seen.sum(axis=1) > 1
        point, view = np.nonzero(seen[kept])
        return Observations(point, view, tracks[kept][point, view].astype(float))

    @staticmethod
    def of_pairs(views: np.ndarray, pixels: np.ndarray) -> "Observations":
        """From (N, 2) views and the (N, 2, 2) pixels at which they see each point."""
        return Observations(np.arange(len(views)).repeat(2), views.ravel(), pixels.reshape(-1, 2).astype(float))

    @staticmethod
    def joined(parts: Sequence["Observations"]) -> "Observations":
        """Each part's points are numbered after those of the parts before it."""
        firsts = np.cumsum([0, *(part.point_count for part in parts)])
        return Observations(
            np.concatenate([part.point + first for part, first in zip(parts, firsts, strict=False)]),
            np.concatenate([part.view for part in parts]),
            np.concatenate([part.pixels for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.point)

    def __getitem__(self, rows: np.ndarray) -> "Observations":
        return Observations(self.point[rows], self.view[rows], self.pixels[rows])

    def within(self, views: Sequence[int] | np.ndarray) -> "Observations":
        """Those of some views, which are numbered as listed."""
        place = np.full(max(self.view.max(initial=0), *views) + 1, -1)
        place[np.asarray(views)] = np.arange(len(views))
        kept = self[place[self.view] >= 0]
        return Observations(kept.point, place[kept.view], kept.pixels)

    def renumbered(self, views: Sequence[int] | np.ndarray | None = None) -> "Observations":
        """Likewise, and of only those points that two views see, which are numbered anew."""
        kept = self if views is None else self.within(views)
        kept = kept[np.bincount(kept.point)[kept.point] > 1]
        return Observations(np.unique(kept.point, return_inverse=True)[1], kept.view, kept.pixels)

    @property
    def point_count(self) -> int:
        return int(self.point.max(initial=-1)) + 1

    @cached_property
    def rows_by_view(self) -> dict[int, np.ndarray]:
        return {int(view): np.flatnonzero(self.view == view) for view in np.unique(self.view)}

    def errors_px(self, views: Sequence[View], points_mm: np.ndarray | None = None) -> np.ndarray:
        """(M,) reprojection errors. Points that are not given are triangulated."""
        points_mm = triangulate(self, views) if points_mm is None else points_mm
        errors = np.empty(len(self))
        for view, rows in self.rows_by_view.items():
            errors[rows] = np.linalg.norm(views[view].project(points_mm[self.point[rows]]) - self.pixels[rows], axis=1)
        return errors

    def median_by_view(self, values: np.ndarray, view_count: int) -> np.ndarray:
        """(V,) medians of (M,) values, with NaN for a view that sees nothing."""
        rows = self.rows_by_view
        return np.array([np.median(values[rows[view]]) if view in rows else np.nan for view in range(view_count)])


NOTHING_SEEN = Observations(np.zeros(0, int), np.zeros(0, int), np.zeros((0, 2)))


def triangulate(observations: Observations, views: Sequence[View]) -> np.ndarray:
    """(N, 3): for each point, the place nearest to all its rays."""
    count = observations.point_count
    rays, centres_mm = np.empty((len(observations), 3)), np.array([view.centre_mm for view in views])
    for view, rows in observations.rows_by_view.items():
        rays[rows] = views[view].rays(observations.pixels[rows].astype(float))
    rays, origins_mm = unit(rays), centres_mm.take(observations.view, axis=0)
    across = (np.eye(3) - rays[:, :, None] * rays[:, None]).reshape(-1, 9)
    feet_mm = origins_mm - rays * dot(rays, origins_mm)[:, None]
    sums = np.array([np.bincount(observations.point, column, count) for column in (*across.T, *feet_mm.T)]).T
    return np.linalg.solve(sums[:, :9].reshape(-1, 3, 3) + 1e-12 * np.eye(3), sums[:, 9:, None])[..., 0]
