"""Furrows and cavities that a skin bridges, from soundings: points that are each unsure, but many."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from modelling.nurbs.closest import closest
from modelling.nurbs.surface import Surface
from modelling.nurbs.tessellation import tessellate
from modelling.solid.evidence import Evidence
from modelling.vectors import dot

POOLED, FEWEST = 12, 3  # soundings that a place takes at most, and that it needs
# Lengths are shares of the body's radius.
SPACING, REACH = 0.035, 0.06  # of the places, and how far from one a sounding counts for it
SHALLOW = 0.006, 0.02  # between these depths a hollow begins to be believed. Smooth skin is sounded as the first
ABOVE = 0.03  # a sounding that stands so far above the skin is of a stalk or a leaf


@dataclass(frozen=True, eq=False)
class Hollows:
    """Places all over a skin, each sunk as deep as the soundings say."""

    places_mm: np.ndarray
    depths_mm: np.ndarray  # zero where they show no hollow
    sigma_mm: np.ndarray

    @staticmethod
    def under(surface: Surface, soundings: Evidence, matched_mm: np.ndarray, radius_mm: float) -> "Hollows":
        """Near `matched_mm`, which are points that lie on the skin, it needs no soundings."""
        feet, outward = surface.tangent_planes(closest(surface, soundings.positions_mm))
        under_mm = dot(feet - soundings.positions_mm, outward)
        kept, mesh = under_mm > -ABOVE * radius_mm, tessellate(surface, edge_mm=SPACING * radius_mm)
        chosen = np.unique(np.rint(mesh.vertices_mm / (SPACING * radius_mm / 2)), axis=0, return_index=True)[1]
        places_mm, normals, reach_mm = mesh.vertices_mm[chosen], mesh.normals[chosen], REACH * radius_mm
        apart_mm, nearest = cKDTree(feet[kept]).query(places_mm, POOLED, distance_upper_bound=reach_mm)
        weights = np.exp(-((2 * apart_mm / reach_mm) ** 2))
        depths_mm, sigma_mm = (
            dot(weights, np.r_[values[kept], 0][nearest]) / (weights.sum(axis=1) + 1e-9)
            for values in (under_mm, soundings.sigma_mm)
        )
        depths_mm *= np.interp(depths_mm / radius_mm, SHALLOW, [0, 1]) * np.isfinite(apart_mm[:, FEWEST - 1])
        depths_mm *= np.isinf(cKDTree(matched_mm).query(places_mm, distance_upper_bound=SPACING * radius_mm)[0])
        return Hollows(places_mm - depths_mm[:, None] * normals, depths_mm, sigma_mm)

    @property
    def sunk(self) -> Evidence:
        """All the places, to which a skin is fitted so that it has the hollows."""
        return Evidence(self.places_mm, np.zeros_like(self.places_mm), np.zeros(len(self.places_mm)))

    @property
    def floors(self) -> Evidence:
        """Those in the hollows, which then hold it there."""
        return Evidence(self.places_mm, np.zeros_like(self.places_mm), self.sigma_mm)[self.depths_mm > 0]
