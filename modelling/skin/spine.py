"""Coordinates about a centre line, in which a whole fruit is one radius for each level and angle."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import cKDTree

from modelling.layers.slicing import frame


@dataclass(frozen=True, eq=False)
class Spine:
    """A line within the body. Its levels 0 to 1 are the planes perpendicular to it.

    Beyond its ends the levels fold up like an umbrella, into cones, and reach the poles at -1 and 2. So no level grazes
    the surface, and none cuts a stem cavity into two loops.
    """

    stations_mm: np.ndarray  # (K, 3), evenly spaced

    @cached_property
    def length_mm(self) -> float:
        return float(np.linalg.norm(np.diff(self.stations_mm, axis=0), axis=1).sum())

    @cached_property
    def frames(self) -> np.ndarray:
        """(K, 3, 3) rows x, y and the tangent. They do not twist."""
        tangents = np.gradient(self.stations_mm, axis=0)
        frames = [frame(tangents[0])]
        for tangent in tangents[1:]:
            frames.append(frame(tangent, frames[-1][0]))
        return np.array(frames)

    def coordinates(self, points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The level, the angle in turns, and the distance from the line, of (N, 3) points."""
        last, nearest = len(self.stations_mm) - 1, cKDTree(self.stations_mm).query(points_mm)[1]
        x, y, z = np.einsum("nij,nj->in", self.frames[nearest], points_mm - self.stations_mm[nearest])
        beyond = ((nearest == 0) & (z < 0)) | ((nearest == last) & (z > 0))
        across = np.hypot(x, y)
        levels = nearest / last + np.where(beyond, np.arctan2(z, across) / (np.pi / 2), z / self.length_mm)
        return levels, np.arctan2(y, x) / (2 * np.pi) % 1, np.hypot(across, z * beyond)

    def place(self, level: float) -> tuple[np.ndarray, np.ndarray, float]:
        """A level's apex on the line, its frame, and the angle in radians by which it rises out of that plane."""
        within = min(max(level, 0.0), 1.0)
        at = within * (len(self.stations_mm) - 1)
        before = min(int(at), len(self.stations_mm) - 2)
        shares = np.array([before + 1 - at, at - before])
        x, _, tangent = np.tensordot(shares, self.frames[before : before + 2], axes=1)
        return shares @ self.stations_mm[before : before + 2], frame(tangent, x), (level - within) * np.pi / 2

    def lift(self, level: float, flat_mm: np.ndarray) -> np.ndarray:
        """(n, 2) points, seen along the line, to their places on a level."""
        apex, axes, rise = self.place(level)
        return apex + np.c_[flat_mm, np.hypot(*flat_mm.T) * np.tan(rise)] @ axes


def binned_medians(bins: np.ndarray, values: np.ndarray, count: int, *, fewest: int = 1) -> np.ndarray:
    """The median of the values in each of `count` bins; NaN where a bin holds too few."""
    sizes = np.bincount(bins, minlength=count)
    ordered = values[np.argsort(bins + (values - values.min()) / (2 * np.ptp(values) + 1e-300))]
    return np.where(sizes >= fewest, ordered[np.minimum(np.cumsum(sizes) - (sizes + 1) // 2, len(bins) - 1)], np.nan)
