"""Model selection: the simplest surface that fits a set of points within their noise.

Wang et al. classify a chain of conics by the path of their vertices, but a noisy arc hardly fixes its vertex.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, product

import numpy as np

from modelling.primitives.fitting import REFIT_STEPS, TRIAL_STEPS, fit, refit, rms_mm
from modelling.primitives.quadric import (
    FIRST_FACTOR,
    SECOND_FACTOR,
    ConicCylinder,
    EllipticCone,
    ParabolicCylinder,
    Paraboloid,
    Quadric,
)
from modelling.primitives.shapes import Cone, Cylinder, Plane, Primitive, Sphere, Torus
from modelling.quadrics.noise import local_normals, monomials, subsample

# Two circles lie on a sphere as well as on a cone, but chamfers are commoner.
CIRCULAR: tuple[type[Cylinder | Cone | Sphere | Torus], ...] = (Cylinder, Cone, Sphere, Torus)
GENERAL = (ParabolicCylinder, ConicCylinder, EllipticCone, Paraboloid, Quadric)
MOST_POINTS = 600  # that a surface is selected on, for speed
MOST_TESTED = 2000  # points that a finished surface's form error is measured on, likewise
MOST_SIGMAS = 1.6  # the RMS distance of a surface's points
FORM_VARIANCE = 0.12  # the share of the noise's variance that may be a smooth form error
COAXIAL_FORM_VARIANCE = 0.3  # likewise, about an axis that was fitted to other points
CHANCE_VARIANCES = 40  # what a cubic's terms may explain by chance, summed over the points
NEARLY_BEST = 1.15  # times the least RMS distance: within this, the surface with fewer parameters wins
TWO_PLANES_SIGMAS = 2  # RMS. Points this near a pair of planes get no general quadric
NORMAL_NEIGHBOURS = 40  # at most, for normals that no surface supplies
SIMPLER_STEPS = 4  # Levenberg-Marquardt steps: the richer surface's normals give a good start


def select_surface(
    points_mm: np.ndarray,
    noise_mm: float,
    *,
    guess: Primitive | None = None,
    adjacent: Sequence[Primitive] = (),
    circular: bool = False,
) -> Primitive | None:
    """None if no plane, quadric or torus fits the points. A `circular` surface is no general quadric.

    `guess` is a surface near the points, whose normals initialise the fits. `adjacent` surfaces may lend their axes.
    """
    points = subsample(points_mm, MOST_POINTS)
    plane = Plane.estimate(points, points)
    if leaves_only_noise(plane, points, noise_mm):
        return plane
    if len(points) < 2 * Quadric.dof:
        return None
    fits: list[Primitive] = [plane]
    for surface in chain(_coaxial(points, noise_mm, adjacent), _candidates(points, noise_mm, guess, circular=circular)):
        if leaves_only_noise(surface, points, noise_mm):
            return _simplest(surface, points, noise_mm)
        fits.append(surface)
    fits.sort(key=lambda surface: surface.dof)
    errors = np.array([rms_mm(surface, points) for surface in fits])
    best = int(np.argmax(errors <= NEARLY_BEST * errors.min()))
    return fits[best] if errors[best] <= MOST_SIGMAS * noise_mm else None


def _simplest(surface: Primitive, points_mm: np.ndarray, noise_mm: float) -> Primitive:
    """A plane, cylinder or cone that is as good. One may have failed by a poor start, or by a few stray points."""
    allowed = rms_mm(surface, points_mm) ** 2 + FORM_VARIANCE * noise_mm**2
    for kind in (Plane, Cylinder, Cone) if isinstance(surface, Cylinder | Cone | Torus) else ():
        simpler = kind.dof < surface.dof and fit(kind, points_mm, surface.normals(points_mm), steps=SIMPLER_STEPS)
        if simpler and rms_mm(simpler, points_mm) ** 2 <= allowed:
            return simpler
    return surface


def _coaxial(points_mm: np.ndarray, noise_mm: float, adjacent: Sequence[Primitive]) -> Iterator[Primitive]:
    """Surfaces about a neighbour's axis. A fillet or a chamfer is one, and may be too small to show its own axis."""
    revolved = [other for other in adjacent if isinstance(other, Cylinder | Cone | Torus)]
    for kind, other in product(CIRCULAR, revolved):
        with suppress(np.linalg.LinAlgError):
            surface = kind.about_axis(points_mm, other.origin_mm, other.axes)
            if leaves_only_noise(surface, points_mm, noise_mm, COAXIAL_FORM_VARIANCE):
                yield refit(surface, points_mm, steps=REFIT_STEPS)


def _candidates(
    points_mm: np.ndarray, noise_mm: float, guess: Primitive | None, *, circular: bool
) -> Iterator[Primitive]:
    """The best surface of each kind that may fit the points, the simplest first."""
    general = Quadric.estimate(points_mm, points_mm)
    on_quadric = rms_mm(general, points_mm) <= 2 * MOST_SIGMAS * noise_mm
    two_planes = on_quadric and _two_planes(general, points_mm, noise_mm)
    if guess and not isinstance(guess, Plane):
        normals = guess.normals(points_mm)
    elif on_quadric and not two_planes:
        normals = general.normals(points_mm)
    else:
        normals = local_normals(points_mm, min(len(points_mm) // 4, NORMAL_NEIGHBOURS))
    quadric_kinds = CIRCULAR if circular or two_planes else (*CIRCULAR, *GENERAL)
    for kind in quadric_kinds if on_quadric else (Torus,):
        if kind is Torus and isinstance(guess, Torus):
            yield refit(guess, points_mm)
        elif surface := fit(kind, points_mm, normals, steps=TRIAL_STEPS):
            yield surface


def leaves_only_noise(
    surface: Primitive, points_mm: np.ndarray, noise_mm: float, allowed: float = FORM_VARIANCE
) -> bool:
    """Whether the residuals are small, and their smooth part has at most the `allowed` share of the variance."""
    if rms_mm(surface, points_mm) > MOST_SIGMAS * noise_mm:
        return False
    return _form_error_mm(surface, points_mm) ** 2 <= (allowed + CHANCE_VARIANCES / len(points_mm)) * noise_mm**2


def _form_error_mm(surface: Primitive, points_mm: np.ndarray) -> float:
    """The RMS of the smooth part of the distances, which a richer surface would take away: their fit by a cubic."""
    projections = surface.project(points_mm)
    projections -= projections.mean(axis=0)
    terms = monomials(projections / (np.abs(projections).max() or 1), 3)
    moments = terms.T @ surface.distances(points_mm)
    explained = moments @ np.linalg.solve(terms.T @ terms + 1e-9 * len(projections) * np.eye(len(moments)), moments)
    return float(np.sqrt(max(explained, 0) / len(projections)))


def _two_planes(quadric: Quadric, points_mm: np.ndarray, noise_mm: float) -> bool:
    """A pair of planes is a quadric too: one whose matrix has rank two."""
    scale = np.array([*[np.abs(quadric.local(points_mm)).max()] * 3, 1])
    values, vectors = np.linalg.eigh(quadric.matrix * np.outer(scale, scale))
    pair = (vectors * (values * [1, 0, 0, 1])) @ vectors.T / np.outer(scale, scale)
    planes = Quadric(
        quadric.origin_mm, quadric.axes, pair[FIRST_FACTOR, SECOND_FACTOR] * (2 - (FIRST_FACTOR == SECOND_FACTOR))
    )
    return rms_mm(planes, points_mm) <= TWO_PLANES_SIGMAS * noise_mm
