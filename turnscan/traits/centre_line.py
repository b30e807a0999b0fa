"""The line through the centres of a body's cross-sections, from calyx to stem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from modelling.neighbourhoods import cube_numbers
from modelling.nurbs.basis import Basis
from modelling.nurbs.curve import Curve
from modelling.skin.fitting import fit_curve
from turnscan.reconstruction.body import Body, frame_about

PATCHES = 2500  # about so many stand for the surface
CUBES_PER_AREA = 1.5  # a surface of random slant crosses this many unit cubes for each unit of its area
OBLIQUE = np.array([2, 3, 6]) / 7  # a unit vector along no axis or diagonal of the grid
STATIONS = 41  # cross-sections along the line
BAND_SIGMA = 0.7  # in widths of a patch: a section is integrated over a Gaussian band, wide enough to hide the grid
BAND_REACH, MAX_SQUARED_SIGMAS = 3, 60  # in those sigmas: the band's extent, and a cap that keeps `exp` from underflow
ROUNDS = 6  # a half circle is followed to its ends in five
TAIL_STEPS = 4  # from the trunk to each end
SPAN_RADII = 3.0  # the length of a piece of the line; shorter ones would follow bumps
NEARBY_RADII = 3.0  # along the line: what a plane cuts farther away is the other arm of a bend


@dataclass(frozen=True, eq=False)
class SurfaceCells:
    """A surface, summed over the cells of a grid."""

    centres_mm: np.ndarray  # (P, 3)
    areas: np.ndarray  # (P, 3) outward vectors, as long as each patch's area
    unseen_mm2: np.ndarray  # (P,)
    width_mm: float

    @staticmethod
    def of(body: Body, axis: np.ndarray) -> "SurfaceCells":
        """The grid lies oblique to the axis, or its layers would beat with the rings of the mesh."""
        oblique = frame_about(axis).T @ frame_about(OBLIQUE)
        width_mm = cube_width_mm(body, PATCHES)
        cells, weights = cube_numbers(body.vertices_mm @ oblique / width_mm), body.vertex_areas + 1e-300

        def summed(vectors: np.ndarray) -> np.ndarray:
            return np.column_stack([np.bincount(cells, weights * part) for part in vectors.T])

        centres_mm = summed(body.vertices_mm) / np.bincount(cells, weights)[:, None]
        return SurfaceCells(centres_mm, summed(body.normals), np.bincount(cells, weights * ~body.seen), width_mm)


def cube_width_mm(body: Body, count: int) -> float:
    """The width of a grid in which the body's surface crosses about `count` cubes."""
    return float(np.sqrt(CUBES_PER_AREA * body.moments.area_mm2 / count))


@dataclass(frozen=True, eq=False)
class CentreLine:
    """Evenly spaced stations, and the cross-section square to the line at each."""

    stations_mm: np.ndarray  # (K, 3)
    centroids_mm: np.ndarray  # (K, 3)
    areas_mm2: np.ndarray  # (K,)
    unseen: np.ndarray  # (K,) the share of each section's outline that was filled in

    @cached_property
    def along_mm(self) -> np.ndarray:
        return _arc_lengths(self.stations_mm)

    @cached_property
    def radii_mm(self) -> np.ndarray:
        return np.sqrt(self.areas_mm2 / np.pi)

    @property
    def trunk(self) -> np.ndarray:
        """The stations that lie more than their radius from both ends. The sections of a cap show no direction."""
        inner = np.flatnonzero(np.minimum(self.along_mm, self.along_mm[::-1]) > self.radii_mm)
        return np.arange(inner.min(initial=STATIONS), inner.max(initial=0) + 1)

    @property
    def off_centre(self) -> float:
        """How far the trunk's stations lie from their sections' centroids, in radii."""
        shares = (np.linalg.norm(self.centroids_mm - self.stations_mm, axis=1) / self.radii_mm)[self.trunk]
        return float(np.sqrt(np.mean(shares**2))) if len(shares) else np.inf


def centre_line(body: Body, axis: np.ndarray) -> CentreLine:
    """Between the planes that touch the body's ends. It is the stem `axis` if the trunk is shorter than its radius."""
    patches, centroid = SurfaceCells.of(body, axis), body.moments.centroid_mm
    heights = (body.vertices_mm - centroid) @ axis
    line = _cross_sections(patches, centroid + np.linspace(heights.min(), heights.max(), STATIONS)[:, None] * axis)
    for _ in range(ROUNDS):
        if len(line.trunk) * line.along_mm[1] <= line.radii_mm.max():
            break
        moved = _cross_sections(patches, _extended_stations(body, _through_centroids(line)))
        if not moved.off_centre < line.off_centre:  # it has converged, or the body has limbs and no one line
            break
        line = moved
    return line


def _through_centroids(line: CentreLine) -> Curve:
    centroids_mm, radius_mm = line.centroids_mm[line.trunk], line.radii_mm[line.trunk].mean()
    along_mm = _arc_lengths(centroids_mm)
    count = max(min(3 + int(along_mm[-1] / (SPAN_RADII * radius_mm)), len(along_mm) // 2 + 1), 2)
    basis = Basis.uniform(count, degree=min(count - 1, 3))
    return fit_curve(centroids_mm, along_mm / along_mm[-1], basis, weight_ratio=1)


def _cross_sections(patches: SurfaceCells, stations_mm: np.ndarray) -> CentreLine:
    """Each section's area and centroid, by the divergence theorem on a band of the surface round its plane."""
    tangents = np.gradient(stations_mm, axis=0, edge_order=2)
    tangents /= np.linalg.norm(tangents, axis=1, keepdims=True)
    origin, sigma_mm = stations_mm.mean(axis=0), BAND_SIGMA * patches.width_mm
    stations, centres, areas = stations_mm - origin, patches.centres_mm - origin, patches.areas
    heights = tangents @ centres.T - np.sum(tangents * stations, axis=1)[:, None]  # (K, P), above each plane
    band = _band_weights(stations, centres, heights, sigma_mm)
    flux = band * (np.sum(centres * areas, axis=1) - stations @ areas.T - heights * (tangents @ areas.T))
    areas_mm2 = np.maximum(flux.sum(axis=1) / 2, 1e-12 * sigma_mm**2)
    offsets = flux @ centres - flux.sum(axis=1)[:, None] * stations
    offsets -= np.sum(offsets * tangents, axis=1)[:, None] * tangents
    unseen = band @ patches.unseen_mm2 / (band @ np.linalg.norm(areas, axis=1) + 1e-300)
    return CentreLine(stations_mm, stations_mm + offsets / (3 * areas_mm2[:, None]), areas_mm2, unseen)


def _band_weights(stations: np.ndarray, centres: np.ndarray, heights: np.ndarray, sigma_mm: float) -> np.ndarray:
    """(K, P) the Gaussian density of each patch's height above each plane; 0 for a patch far along the line."""
    squared_mm2 = np.sum(stations**2, axis=1)[:, None] - 2 * stations @ centres.T + np.sum(centres**2, axis=1)
    along_mm, radius_mm = _arc_lengths(stations), np.sqrt(np.median(squared_mm2.min(axis=0)))
    reach_mm = NEARBY_RADII * radius_mm + BAND_REACH * sigma_mm
    nearby = np.abs(along_mm[:, None] - along_mm[squared_mm2.argmin(axis=0)]) < reach_mm
    gaussian = np.exp(-0.5 * np.minimum((heights / sigma_mm) ** 2, MAX_SQUARED_SIGMAS))
    return nearby * gaussian / (sigma_mm * np.sqrt(2 * np.pi))


def _extended_stations(body: Body, trunk: Curve) -> np.ndarray:
    """Stations along the trunk and on from both its ends, as far as each half of the body reaches."""
    trunk_mm = trunk.at(np.linspace(0, 1, 4 * STATIONS))
    middle, forwards = (term[0] for term in trunk.derivatives(np.array([0.5]), order=1))
    upper = body.vertices_mm @ forwards > middle @ forwards
    first, last = _tail(trunk_mm[::-1], body.vertices_mm[~upper]), _tail(trunk_mm, body.vertices_mm[upper])
    line = np.vstack([first[::-1], trunk_mm, last])
    along_mm = _arc_lengths(line)
    return np.column_stack([np.interp(np.linspace(0, along_mm[-1], STATIONS), along_mm, part) for part in line.T])


def _tail(line_mm: np.ndarray, vertices_mm: np.ndarray) -> np.ndarray:
    """Points that continue a line, still turning as over its last third, up to the plane that touches the vertices."""
    steps = np.diff(line_mm[-len(line_mm) // 3 :], axis=0)
    lengths_mm = np.linalg.norm(steps, axis=1)
    onwards = steps[-1] / lengths_mm[-1]
    turn_per_mm = (onwards - steps[0] / lengths_mm[0]) / lengths_mm.sum()
    points = [line_mm[-1]]
    for left in range(TAIL_STEPS, 0, -1):
        step_mm = np.max(vertices_mm @ onwards - points[-1] @ onwards, initial=0) / left
        points.append(points[-1] + step_mm * onwards)
        onwards = onwards + step_mm * turn_per_mm
        onwards /= np.linalg.norm(onwards)
    return np.array(points[1:])


def _arc_lengths(points_mm: np.ndarray) -> np.ndarray:
    return np.r_[0, np.cumsum(np.linalg.norm(np.diff(points_mm, axis=0), axis=1))]
