"""One fit of the skin to all the evidence, each measurement weighted by its uncertainty.

The terms are matched points, outline rays, soundings and slopes from shading, smoothness, and contact with what the
object stands on. The skin through the sections is the only start, and keeps its parameters and weights. Knots are
inserted until the fit is close enough.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage, sparse

from modelling.nurbs.measure import area
from modelling.nurbs.surface import Surface
from modelling.parallel import side_by_side
from modelling.robust import cauchy_weights, robust_scale, tukey_weights
from modelling.solid.banded import Term, least_squares
from modelling.solid.evidence import Contact, Evidence, find_contact, search_contact
from modelling.solid.fairness import at_changes, curvature_changes
from modelling.solid.floor import Floor
from modelling.solid.hollows import Hollows
from modelling.solid.net import NormalOffsets, subdivided, untangled
from modelling.solid.relief import Peaks, has_relief
from modelling.solid.slopes import Slopes


@dataclass(frozen=True)
class Stage:
    """Lengths are shares of the radius of a sphere with the skin's area, so one set serves a cherry and a melon."""

    span: float  # of the net
    model_error: float  # detail that this net cannot follow, added to every measurement's sigma
    stiffness: float
    steps: int  # of Gauss-Newton
    relaxation: float = 1.0  # the factor on the stiffness among precise points


COARSE = (Stage(0.25, 0.004, 4, 5), Stage(0.125, 0.001, 10, 2))  # fitted to a sample of the evidence
FINE = Stage(0.056, 0.0003, 0.155, 2, relaxation=0.23)
SOUNDED = Stage(0.056, 0.006, 0.02, 3)  # before that, to the places that soundings have sunk
RELIEF = Stage(0.03, 0.0002, 0.15, 2, relaxation=0.025)  # in place of FINE, where the points show a relief
COARSE_SAMPLE = 8000  # measurements at most
PEAKS_VARY = 2  # times their usual height: the sigma of a ray that rides on peaks, as its neighbours do
DAMPING = 3e3  # the weight that holds control points which nothing else constrains
INLIER_WEIGHT = 0.2  # the least robust weight of a measurement that counts as having seen the skin
FREE_STEPS = 4  # at the start, in which the rays that are `on_level_outline` do not hold the skin
LEVEL_SINE = 0.3  # an outline is level where it rises by less than this
UNDERSIDE = -0.8, -0.5  # the sines of a normal's rise between which the underside ends
# Lengths are shares of the radius, as in a Stage.
PRECISE_SIGMA = 0.002  # points with a smaller sigma relax the stiffness
ON_SKIN = 0.008  # a point this near to the coarse fit shows that it bridges no hollow there
LEAST_HOLLOW = 0.0005  # the mean depth of the hollows, for the skin to be sunk into them
RAY_MISS = 0.005  # a ray that misses by more may be in a local minimum of its distance
RESTING = 0.08  # a skin that comes this near to the floor is taken to touch it
TOUCHING = 0.01  # and one this near is held from the start, or a single step would take it through the floor
SUNK = 0.02  # but at first only one that has sunk so deep, so that a fruit on a hidden stand can rise
DEEPEST = 0.06  # that a step may take the net under the floor. A deeper bulge would fold on its way back
FLOOR_SIGMA = 0.003  # of the contact with the floor


@dataclass(frozen=True, eq=False)
class Refined:
    surface: Surface
    contact: Contact  # of the evidence with it
    weights: np.ndarray  # the robust weight of each measurement: 1 for an inlier, 0 for an outlier
    has_relief: bool = False
    outline_mm: float = 0.0  # how far the rays usually pass above it


def refine(
    skin: Surface,
    evidence: Evidence,
    *,
    floor: Floor | None = None,
    tolerance_mm: float | None = None,
    soundings: Evidence | None = None,
    slopes_of: Callable[[Surface], Slopes | None] | None = None,
) -> Refined:
    """Fit a closed skin to the evidence, coarse to fine. It stops early once its mean gap is within the tolerance.

    `soundings` show the hollows that rays bridge, and `slopes_of` may measure slopes on one fit, for the next.
    """
    radius = np.sqrt(area(skin) / (4 * np.pi))
    sample = evidence[:: len(evidence) // COARSE_SAMPLE + 1]
    surface, contact = skin, find_contact(skin, sample)
    for stage in COARSE:
        fit = _fit_stage(stage, surface, sample, contact, floor, radius, total=len(evidence))
        surface, contact = fit.surface, fit.contact
        if np.average(np.abs(contact.gaps_mm), weights=fit.weights) < (tolerance_mm or 0):
            contact = find_contact(surface, evidence)
            return Refined(surface, contact, cauchy_weights(contact.gaps_mm, robust_scale(contact.gaps_mm)))

    stage = RELIEF if has_relief(sample, contact, radius) else FINE
    measured = len(evidence)
    if soundings is not None:
        matched_mm = sample.positions_mm[~sample.is_ray & (np.abs(contact.gaps_mm) < ON_SKIN * radius)]
        if (hollows := Hollows.under(surface, soundings, matched_mm, radius)).depths_mm.mean() > LEAST_HOLLOW * radius:
            surface, evidence = _sunk(surface, hollows, radius), Evidence.joined([evidence, hollows.floors])
    contact = search_contact(surface, evidence, RAY_MISS * radius)
    peaks = Peaks.of(evidence, contact, radius)
    slopes = slopes_of(surface) if slopes_of else None
    floor = floor and replace(floor, height_mm=floor.height_mm + peaks.resting_mm)
    fit = _fit_stage(
        stage,
        surface,
        evidence,
        contact,
        floor,
        radius,
        total=len(evidence),
        outline_mm=peaks.outline_mm,
        slopes=slopes,
    )
    return replace(fit, contact=fit.contact[:measured], weights=fit.weights[:measured])


def _sunk(surface: Surface, hollows: Hollows, radius: float) -> Surface:
    """The skin through the sunken places, from where the rays find the lobes that they touch."""
    surface = subdivided(surface, SOUNDED.span * radius)
    places, contact = hollows.sunk, None
    weights, stiffness = (
        np.full(len(places), (SOUNDED.model_error * radius) ** -2),
        np.full(surface.weights.shape, SOUNDED.stiffness),
    )
    for _ in range(SOUNDED.steps):
        contact = find_contact(surface, places, contact)
        surface = untangled(_step(surface, contact, weights, stiffness, None, None, radius, near=0), surface)
    return surface


def _fit_stage(
    stage: Stage,
    surface: Surface,
    evidence: Evidence,
    contact: Contact,
    floor: Floor | None,
    radius: float,
    *,
    total: int,
    outline_mm: float = 0.0,
    slopes: Slopes | None = None,
) -> Refined:
    """Iteratively reweighted least squares on one net. `evidence` is a sample that stands for `total` measurements."""
    first, last = stage is COARSE[0], stage not in COARSE
    surface = start = subdivided(surface, stage.span * radius)
    sigma = np.hypot(evidence.sigma_mm, stage.model_error * radius)
    sigma = np.hypot(sigma, PEAKS_VARY * outline_mm * evidence.is_ray)
    stiffness = _stiffness(surface, evidence, contact, radius, stage)
    by_shadow = floor.may_outline_shadow(evidence, radius) if floor else False
    for step in range(stage.steps):
        gaps = contact.gaps_mm - outline_mm * evidence.is_ray
        noise = sigma * max(1.0, robust_scale(gaps / sigma))
        weights = cauchy_weights(gaps, noise * max(2 - (step + last) / 2, 1))  # the scale anneals down to the noise
        if not first:  # the skin is now near enough for outliers to be cut off altogether
            weights *= tukey_weights(gaps, np.hypot(2 * noise, stage.span * radius / 8))
        is_free = first and step < FREE_STEPS
        if floor and is_free:
            weights[on_level_outline(evidence, contact, floor.up)] = 0
        weights[by_shadow & (gaps > 0)] = 0  # they only keep the skin from swelling
        information = weights / noise**2 * total / len(evidence)
        surface = _step(
            surface,
            replace(contact, gaps_mm=gaps),
            information,
            stiffness,
            floor,
            slopes,
            radius,
            near=-SUNK if is_free else RESTING if last else TOUCHING,
        )
        if step < stage.steps - 1:
            contact = find_contact(surface, evidence, contact, converged=last)
    contact, valid = side_by_side(
        partial(find_contact, surface, evidence, contact, converged=last), partial(untangled, surface, start)
    )
    if valid is not surface:
        contact = find_contact(valid, evidence)
    return Refined(valid, contact, weights, stage is RELIEF, outline_mm)


def _stiffness(surface: Surface, evidence: Evidence, contact: Contact, radius: float, stage: Stage) -> np.ndarray:
    """At each control point. Between outlines only stiffness holds the skin; among precise points it may bend more."""
    if stage.relaxation == 1:
        return np.full(surface.weights.shape, float(stage.stiffness))
    u, v = contact.uv[precise_points(evidence, radius)].T
    counts = np.zeros(surface.weights.shape)
    counts[surface.u.local(u)[0][:, 1], surface.v.local(v)[0][:, 1]] = 1
    covered = np.minimum(2 * ndimage.uniform_filter(counts, 5, mode=("wrap", "nearest")), 1)
    return stage.stiffness * stage.relaxation**covered


def precise_points(evidence: Evidence, radius_mm: float) -> np.ndarray:
    return ~evidence.is_ray & (evidence.sigma_mm < PRECISE_SIGMA * radius_mm)


def on_level_outline(evidence: Evidence, contact: Contact, up: np.ndarray) -> np.ndarray:
    """The rays that pass over or under the object. They make two cones, and would hold the skin to all of both.

    So the skin first continues without them, and each then finds the one place where it touches.
    """
    return evidence.is_ray & (np.abs(np.cross(contact.normals, evidence.directions) @ up) < LEVEL_SINE)


def _step(
    surface: Surface,
    contact: Contact,
    weights: np.ndarray,
    stiffness: np.ndarray,
    floor: Floor | None,
    slopes: Slopes | None,
    radius: float,
    *,
    near: float,
) -> Surface:
    """One Gauss-Newton step. The floor holds a skin that is as `near` to it as this share of the radius."""

    def linearised() -> tuple[NormalOffsets, sparse.csr_array]:
        offsets = NormalOffsets.of(surface)
        return offsets, offsets.jacobian(contact.uv, contact.normals)

    (offsets, gap_jacobian), (changes, change_jacobian, lengths) = side_by_side(
        linearised, lambda: curvature_changes(surface, radius)
    )
    # A Cauchy weight on the change of curvature preserves creases, such as the rim of a cavity. Those of an underside
    # are the visual hull's, where the table cuts it.
    creasing = np.interp(offsets.directions @ floor.up, UNDERSIDE, [0, 1]) if floor else np.ones(stiffness.size)
    creases = at_changes(creasing.reshape(stiffness.shape)) * lengths * (changes * radius) ** 2
    stiffness = at_changes(stiffness) * radius**2 * lengths / (1 + creases)
    count = surface.weights.size
    terms = [
        (gap_jacobian, contact.gaps_mm, weights),
        (change_jacobian, -changes, stiffness),
        (sparse.eye_array(count, format="csr"), np.zeros(count), np.full(count, DAMPING / count / radius**2)),
    ]
    if slopes:
        terms.append(slopes.term(offsets))
    if floor:
        terms.append(_resting(offsets, floor, radius, near))
    moved = offsets.moved(least_squares(terms, offsets.expansion))
    if not floor:
        return moved
    too_deep_mm = np.maximum(-floor.heights(moved.points) - DEEPEST * radius, 0)
    return replace(moved, points=moved.points + too_deep_mm[..., None] * floor.up)


def _resting(offsets: NormalOffsets, floor: Floor, radius: float, near: float) -> Term:
    """Push up whatever dips into the floor, or else draw the lowest point down to it."""
    uv = offsets.surface.greville[:, 1:-1].reshape(-1, 2)
    heights = floor.heights(offsets.surface.at(uv))
    pressed = np.flatnonzero(heights <= max(heights.min(), 0))
    weights = np.full(len(pressed), (heights.min() < near * radius) / (FLOOR_SIGMA * radius) ** 2)
    return offsets.jacobian(uv[pressed], np.tile(floor.up, (len(pressed), 1))), -heights[pressed], weights
