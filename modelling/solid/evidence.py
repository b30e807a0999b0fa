"""What a skin is fitted to: points that lie on it, and rays that touch it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from modelling.neighbourhoods import cube_numbers, group_means
from modelling.nurbs.closest import closest, distances
from modelling.nurbs.surface import Surface, parameter_rates
from modelling.parallel import parallel_map
from modelling.vectors import cross, dot, unit

PARALLEL_ABOVE = 4000  # more measurements than this are worth a second thread
# Lengths are shares of the surface's mean extent.
SEARCH_SHIFTS = np.linspace(-0.3, 0.3, 9)  # along a ray: far enough to cross a hollow
LEAST_CURVATURE = 3  # per extent: with less, a Newton step would overshoot on flat skin
STEPS_PER_EXTENT = 20  # limits a Newton step to where the quadratic model holds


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
        means = group_means(points_mm, cubes, weights)
        return Evidence(means, np.zeros_like(means), np.sqrt(np.bincount(cubes) / np.bincount(cubes, weights)))

    @staticmethod
    def joined(parts: Sequence["Evidence"]) -> "Evidence":
        return Evidence(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Evidence)))

    def __len__(self) -> int:
        return len(self.positions_mm)

    def __getitem__(self, chosen: np.ndarray | slice) -> "Evidence":
        return Evidence(*(getattr(self, field.name)[chosen] for field in fields(self)))

    @cached_property
    def is_ray(self) -> np.ndarray:
        return dot(self.directions, self.directions) > 0


@dataclass(frozen=True, eq=False)
class Contact:
    """The closest point on a surface to each point or ray, and the signed distance to it."""

    uv: np.ndarray  # (N, 2)
    normals: np.ndarray  # (N, 3)
    positions_mm: np.ndarray  # (N, 3) the points, and the rays where they come nearest
    gaps_mm: np.ndarray  # (N,) positive outside

    def __getitem__(self, chosen: slice) -> "Contact":
        return Contact(*(getattr(self, field.name)[chosen] for field in fields(self)))


def find_contact(
    surface: Surface, evidence: Evidence, before: Contact | None = None, *, converged: bool = False
) -> Contact:
    """By local search, from the contact `before` with a similar surface if given. Once `converged`, in fewer steps."""
    if len(evidence) > PARALLEL_ABOVE:
        halves = np.s_[: len(evidence) // 2], np.s_[len(evidence) // 2 :]
        parts = parallel_map(
            lambda half: _find_contact(surface, evidence[half], before and before[half], converged), halves
        )
        return Contact(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Contact)))
    return _find_contact(surface, evidence, before, converged)


def _find_contact(surface: Surface, evidence: Evidence, before: Contact | None, converged: bool) -> Contact:
    positions = (before or evidence).positions_mm.copy()
    uv = closest(surface, positions, before.uv if before else None, steps=1 if before else 3)
    rays = np.flatnonzero(evidence.is_ray)
    for _ in range((1 if before and converged else 2) * bool(len(rays))):
        steps_mm = _ray_steps(surface, uv[rays], evidence.directions[rays])
        positions[rays] += steps_mm[:, None] * evidence.directions[rays]
        uv[rays] = closest(surface, positions[rays], uv[rays], steps=2)
    feet, normals = surface.tangent_planes(uv)
    return Contact(uv, normals, positions, dot(positions - feet, normals))


def search_contact(surface: Surface, evidence: Evidence, miss_mm: float) -> Contact:
    """The contact, with a global search along the rays that miss: over a hollow, a local one does not find the rim."""
    contact = find_contact(surface, evidence)
    missing = np.flatnonzero(evidence.is_ray & (contact.gaps_mm > miss_mm))
    if not len(missing):
        return contact
    rays = evidence[missing]
    shifts = SEARCH_SHIFTS * surface.extents.mean()
    tried = contact.positions_mm[missing] + shifts[:, None, None] * rays.directions
    nearest = distances(surface, tried.reshape(-1, 3)).reshape(len(shifts), -1).argmin(axis=0)
    better = find_contact(surface, replace(rays, positions_mm=tried[nearest, np.arange(len(missing))]))
    for field in fields(Contact):
        getattr(contact, field.name)[missing] = getattr(better, field.name)
    return contact


def _ray_steps(surface: Surface, uv: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """A Newton step along each ray to where it is square to the normal, on a curvature no less than the body's own."""
    _, su, sv, suu, suv, svv = surface.derivatives(uv, order=2)
    (du, dv), normals = parameter_rates(su, sv, directions), unit(cross(su, sv))
    curvature = -(dot(normals, suu) * du * du + 2 * dot(normals, suv) * du * dv + dot(normals, svv) * dv * dv)
    size = surface.extents.mean()
    longest = size / STEPS_PER_EXTENT
    return np.clip(-dot(normals, directions) / np.maximum(curvature, LEAST_CURVATURE / size), -longest, longest)
