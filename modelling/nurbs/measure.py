"""Area, volume and curvature, from the surface itself and not from a mesh of it."""

import numpy as np

from modelling.nurbs.basis import Basis
from modelling.nurbs.surface import Surface
from modelling.vectors import cross, length

FEWEST_POINTS = 32  # along each parameter
FINE_PIECES = 60  # so many are short enough for a rule of lower order


def quadrature(surface: Surface) -> tuple[np.ndarray, np.ndarray]:
    """Gauss points (N, 3) and their vector areas (N, 3), for any integral over the surface or the solid.

    Nets of few pieces get more points in each, for the weights' sake. On a fine net the volume is right to 1e-9.
    """
    (u, du), (v, dv) = (basis.quadrature(_gauss_points(basis)) for basis in (surface.u, surface.v))
    points, along_u, along_v = surface.grid(u, v, order=1)
    return points.reshape(-1, 3), (cross(along_u, along_v) * np.outer(du, dv)[..., None]).reshape(-1, 3)


def _gauss_points(basis: Basis) -> int:
    pieces, exact = len(basis.breaks) - 1, (3 * basis.degree + 1) // 2  # for the volume of a polynomial surface
    return max(exact, FEWEST_POINTS // pieces) if pieces < FINE_PIECES else max(basis.degree, 2)


def area(surface: Surface) -> float:
    return float(length(quadrature(surface)[1]).sum())


def volume(surface: Surface) -> float:
    """Of a closed surface, by the divergence theorem. It is negative if the normal points inwards."""
    points, areas = quadrature(surface)
    return float(np.sum((points - points.mean(axis=0)) * areas) / 3)


def curvatures(surface: Surface, uv: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and Gaussian curvature at (N, 2) parameters. Both are positive on a ball whose normal points outwards."""
    margin = 1e-3 if any(surface.poles) else 0.0  # a pole has a tangent plane, but no second derivatives
    _, su, sv, *second = surface.derivatives(np.c_[uv[:, 0], np.clip(uv[:, 1], margin, 1 - margin)], order=2)
    crossed = cross(su, sv)
    determinant = np.maximum(np.sum(crossed**2, axis=1), 1e-300)
    e, f, g = (np.sum(a * b, axis=1) for a, b in ((su, su), (su, sv), (sv, sv)))
    uu, mixed, vv = (-np.sum(term * crossed, axis=1) / np.sqrt(determinant) for term in second)
    return (e * vv - 2 * f * mixed + g * uu) / (2 * determinant), (uu * vv - mixed**2) / determinant
