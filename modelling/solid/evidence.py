"""What a skin is fitted to: points that lie on it, and rays that touch it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from modelling.neighbourhoods import cube_numbers
from modelling.nurbs.closest import closest, distances
from modelling.nurbs.surface import Surface
from modelling.parallel import parallel_map
from modelling.vectors import cross, dot

SHARED_WORK = 10_000  # more pieces than this are worth a second thread


@dataclass(frozen=True, eq=False)
class Evidence:
    """A point is a ray with no direction: a ray's position may slide along it to where it grazes the surface."""

    positions_mm: np.ndarray  # (N, 3)
    directions: np.ndarray  # (N, 3) unit, or zero for a point
    sigma_mm: np.ndarray  # (N,) along the surface's normal

    @staticmethod
    def of_points(points_mm: np.ndarray, sigma_mm: np.ndarray | float, *, spacing_mm: float) -> "Evidence":
        """Points, averaged by their weights within cubes of this size.

        Neighbouring points come from overlapping windows, so their mean is taken as no surer than one of them.
        """
        points_mm = np.asarray(points_mm, float)
        weights = np.broadcast_to(1 / np.square(sigma_mm, dtype=float), len(points_mm))
        cubes = cube_numbers(points_mm / spacing_mm)
        total = np.bincount(cubes, weights)
        means = np.column_stack([np.bincount(cubes, weights * column) / total for column in points_mm.T])
        return Evidence(means, np.zeros_like(means), np.sqrt(np.bincount(cubes) / total))

    @staticmethod
    def joined(parts: Sequence["Evidence"]) -> "Evidence":
        return Evidence(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Evidence)))

    def __len__(self) -> int:
        return len(self.positions_mm)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Evidence":
        return Evidence(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @cached_property
    def is_ray(self) -> np.ndarray:
        return np.asarray(self.directions.any(axis=1))


@dataclass(frozen=True, eq=False)
class Contact:
    """Where each piece of evidence meets a surface."""

    uv: np.ndarray  # (N, 2)
    normals: np.ndarray  # (N, 3)
    positions_mm: np.ndarray  # (N, 3) the points, and the rays where they come nearest
    gaps_mm: np.ndarray  # (N,) positive outside

    def __getitem__(self, chosen: slice) -> "Contact":
        return Contact(*(getattr(self, field.name)[chosen] for field in fields(self)))


def meet(surface: Surface, evidence: Evidence, before: Contact | None = None, *, settled: bool = False) -> Contact:
    """The contact with a surface, quickly if it is known with a surface much like it; more so once `settled`."""
    if len(evidence) > SHARED_WORK:
        halves = np.s_[: len(evidence) // 2], np.s_[len(evidence) // 2 :]
        parts = parallel_map(lambda half: _meet(surface, evidence[half], before and before[half], settled), halves)
        return Contact(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Contact)))
    return _meet(surface, evidence, before, settled)


def _meet(surface: Surface, evidence: Evidence, before: Contact | None, settled: bool) -> Contact:
    positions = (before or evidence).positions_mm.copy()
    uv = closest(surface, positions, before.uv if before else None, steps=1 if before else 3)
    rays = np.flatnonzero(evidence.is_ray)
    for _ in range((1 if before and settled else 2) * bool(len(rays))):
        slides = _slides(surface, uv[rays], evidence.directions[rays])
        positions[rays] += slides[:, None] * evidence.directions[rays]
        uv[rays] = closest(surface, positions[rays], uv[rays], steps=2)
    feet, normals = surface.tangent_planes(uv)
    return Contact(uv, normals, positions, dot(positions - feet, normals))


def regrazed(surface: Surface, evidence: Evidence, loose_mm: float) -> Contact:
    """The contact, after a search along the rays that miss. Over a hollow, one would not find the rim by sliding."""
    contact = meet(surface, evidence)
    loose = np.flatnonzero(evidence.is_ray & (contact.gaps_mm > loose_mm))
    if not len(loose):
        return contact
    rays = evidence[loose]
    shifts = np.linspace(-0.3, 0.3, 9) * surface.extents.mean()
    tried = contact.positions_mm[loose] + shifts[:, None, None] * rays.directions
    nearest = distances(surface, tried.reshape(-1, 3)).reshape(len(shifts), -1).argmin(axis=0)
    better = meet(surface, replace(rays, positions_mm=tried[nearest, np.arange(len(loose))]))
    for field in fields(Contact):
        getattr(contact, field.name)[loose] = getattr(better, field.name)
    return contact


def _slides(surface: Surface, uv: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """A Newton step along each ray to where it is square to the normal, on a curvature no less than the body's own."""
    _, su, sv, suu, suv, svv = surface.derivatives(uv, order=2)
    crossed = cross(su, sv)
    area2 = dot(crossed, crossed) + 1e-30
    du, dv = dot(cross(directions, sv), crossed) / area2, dot(cross(su, directions), crossed) / area2
    normals = crossed / np.sqrt(area2)[:, None]
    curvature = -(dot(normals, suu) * du * du + 2 * dot(normals, suv) * du * dv + dot(normals, svv) * dv * dv)
    size = surface.extents.mean()
    return np.clip(-dot(normals, directions) / np.maximum(curvature, 3 / size), -size / 20, size / 20)
