"""The core: a spindle round the centre line. No photograph shows it, so its shape is assumed.

It is the envelope of the largest balls that fit under the skin along the line, all shrunk by one factor.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from modelling.mesh import Mesh, proper_faces
from modelling.nurbs.basis import Basis
from modelling.nurbs.closest import distances
from modelling.nurbs.measure import volume
from modelling.nurbs.surface import Surface
from modelling.vectors import cross, length, unit
from turnscan.elements.shell import Shell

END_ROOM = 0.5  # of the largest ball's radius: the core ends where there is less room
WIDEST = 0.9  # of each ball, which leaves flesh all round
THINNEST = 1e-3  # likewise; the search for a volume starts here
STATIONS = 200  # along the line: close enough that none steps over a cavity's floor
AROUND, ALONG = 12, 32  # control points, which also smooth the envelope
EDGE_RADII = 0.6  # the longest edge, in the core's largest radii. Its ends are half as wide
ROW, LEAST_IN_RING = 0.87, 5  # the height of an equilateral triangle, in edges; and the fewest nodes round the core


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

    def core(self, volume_mm3: float, size_mm: float) -> Shell:
        """The core of a volume up to `most_mm3`, with edges of at most about this size."""
        factor = brentq(lambda factor: volume(self._spindle(factor)) - volume_mm3, THINNEST, WIDEST)
        surface = self._spindle(factor)
        return Shell.on(surface, _rings(surface, min(size_mm, EDGE_RADII * factor * self.radii_mm.max())))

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


def _rings(spindle: Surface, edge_mm: float) -> Mesh:
    """Nearly equilateral triangles between rings of nodes. A sculpture can stick fast round a thin, bent thread."""
    v = np.linspace(0, 1, STATIONS)
    meridians = spindle.grid(np.arange(AROUND) / AROUND, v)[0]
    along_mm = np.r_[0, np.cumsum(length(np.diff(meridians, axis=1)).mean(axis=0))]
    girths_mm = 2 * np.pi * length(meridians - meridians.mean(axis=0)).mean(axis=0)
    levels = np.interp(np.linspace(0, along_mm[-1], int(along_mm[-1] / (ROW * edge_mm)) + 2), along_mm, v)
    counts = np.maximum(np.ceil(np.interp(levels, v, girths_mm) / edge_mm), LEAST_IN_RING).astype(int)
    counts[[0, -1]] = 1
    turns = [(np.arange(count) + ring % 2 / 2) / count for ring, count in enumerate(counts)]
    starts = np.cumsum(counts) - counts
    faces = [_band(turns[ring : ring + 2], starts[ring : ring + 2]) for ring in range(len(counts) - 1)]
    return Mesh(spindle.at(np.c_[np.concatenate(turns), levels.repeat(counts)]), proper_faces(np.concatenate(faces)))


def _band(turns: list[np.ndarray], starts: np.ndarray) -> np.ndarray:
    """The triangles between two rings: one on each edge of either, in the order of the edges' middles."""
    counts = np.array([*map(len, turns)])
    in_upper = np.argsort(np.concatenate([ring + 0.5 / len(ring) for ring in turns]), kind="stable") >= counts[0]
    steps = np.c_[~in_upper, in_upper]
    before, after = (starts + passed % counts for passed in (steps.cumsum(axis=0) - steps, steps.cumsum(axis=0)))
    return np.c_[before[:, 0], after[steps], before[:, 1]]


def _interpolated(wanted: np.ndarray, known: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.column_stack([np.interp(wanted, known, part) for part in vectors.T])
