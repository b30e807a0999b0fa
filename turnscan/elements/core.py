"""The core: a spindle round the centre line. No photograph shows it, so its shape is assumed.

It is the envelope of the largest balls that fit under the skin along the line, all shrunk by one factor.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from modelling.nurbs.basis import Basis
from modelling.nurbs.closest import distances
from modelling.nurbs.measure import volume
from modelling.nurbs.surface import Surface
from modelling.vectors import cross, length, unit

END_ROOM = 0.5  # of the largest ball's radius: the core ends where there is less room
WIDEST = 0.9  # of each ball, which leaves flesh all round
THINNEST = 1e-3  # likewise; the search for a volume starts here
STATIONS = 200  # along the line: close enough that none steps over a cavity's floor
AROUND, ALONG = 12, 32  # control points, which also smooth the envelope


@dataclass(frozen=True, eq=False)
class Room:
    """The stretch of the centre line that a core may take."""

    stations_mm: np.ndarray  # (K, 3), the whole line
    along_mm: np.ndarray  # (K,)
    radii_mm: np.ndarray  # (K,) of the largest ball under the skin; 0 outside the stretch

    @staticmethod
    def within(surface: Surface, line_mm: np.ndarray, skin_mm: float) -> "Room":
        given_mm = np.r_[0, np.cumsum(length(np.diff(line_mm, axis=0)))]
        along_mm = np.linspace(0, given_mm[-1], STATIONS)
        stations_mm = _interpolated(along_mm, given_mm, line_mm)
        radii_mm = np.maximum(-distances(surface, stations_mm) - skin_mm, 0)
        stretches = np.cumsum(tight := radii_mm < END_ROOM * radii_mm.max())
        return Room(stations_mm, along_mm, radii_mm * (~tight & (stretches == stretches[radii_mm.argmax()])))

    @property
    def most_mm3(self) -> float:
        return volume(self._spindle(WIDEST)) if self.radii_mm.any() else 0.0

    def core(self, volume_mm3: float) -> tuple[Surface, float]:
        """The core of a volume up to `most_mm3`, and its largest radius."""
        factor = brentq(lambda factor: volume(self._spindle(factor)) - volume_mm3, THINNEST, WIDEST)
        return self._spindle(factor), factor * float(self.radii_mm.max())

    def _spindle(self, factor: float) -> Surface:
        at_mm, radii_mm = self.along_mm[self.radii_mm > 0], factor * self.radii_mm[self.radii_mm > 0]
        first_mm, last_mm = (at_mm - radii_mm).min(), (at_mm + radii_mm).max()
        rings_mm = first_mm + (last_mm - first_mm) * np.sin(np.linspace(0, np.pi / 2, ALONG)) ** 2
        between_mm = np.linspace(at_mm[0], at_mm[-1], ALONG * STATIONS)  # or a thin core would be a string of beads
        squares = np.interp(between_mm, at_mm, radii_mm) ** 2 - (rings_mm[:, None] - between_mm) ** 2
        profile_mm = np.sqrt(np.maximum(squares.max(axis=1), 0))
        profile_mm[[0, -1]], rings_mm[[1, -2]] = 0, rings_mm[[0, -1]]  # blunt poles
        centres_mm = _interpolated(rings_mm, self.along_mm, self.stations_mm)
        tangents = unit(_interpolated(rings_mm, self.along_mm, np.gradient(self.stations_mm, axis=0)))
        out_of_bend = np.linalg.svd(self.stations_mm - self.stations_mm.mean(axis=0), full_matrices=False)[2][-1]
        across = unit(cross(out_of_bend, tangents))
        turns = np.arange(AROUND)[:, None, None] * 2 * np.pi / AROUND
        points = centres_mm + profile_mm[:, None] * (np.cos(turns) * across + np.sin(turns) * cross(tangents, across))
        return Surface(Basis.uniform(AROUND, periodic=True), Basis.uniform(ALONG), points, np.ones((AROUND, ALONG)))


def _interpolated(wanted: np.ndarray, known: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(wanted, known, part) for part in vectors.T])
