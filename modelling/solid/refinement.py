"""One fit of the skin to all the evidence, each piece weighted by its uncertainty.

The terms are matched points, outline rays, smoothness and contact with what the object stands on. The skin through the
sections is the only start, and keeps its parameters and weights. Its knots are added to until the fit is close enough.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import ndimage, sparse

from modelling.nurbs.measure import area
from modelling.nurbs.surface import Surface
from modelling.parallel import side_by_side
from modelling.robust import cauchy_weights, robust_scale, tukey_weights
from modelling.solid.banded import Term, least_squares
from modelling.solid.evidence import Contact, Evidence, meet, regrazed
from modelling.solid.fairness import at_changes, curvature_changes
from modelling.solid.floor import Floor
from modelling.solid.net import NormalOffsets, grown, untangled
from modelling.solid.relief import Peaks, has_relief


@dataclass(frozen=True)
class Stage:
    """Lengths are shares of the radius of a sphere with the skin's area, so one set serves a cherry and a melon."""

    span: float  # of the net
    slack: float  # roughness that this net cannot follow, added to every piece's uncertainty
    stiffness: float
    steps: int
    supple: float = 1.0  # the share of that stiffness which holds among sure points


STAGES = (Stage(0.25, 0.004, 4, 5), Stage(0.125, 0.001, 10, 2), Stage(0.05, 0.0003, 0.155, 2, supple=0.23))
RELIEF = Stage(0.03, 0.0002, 0.15, 2, supple=0.025)  # in place of the last, where the points show a relief
SURE = 0.002  # the sigma of such a point
SKETCH = 8000  # pieces of evidence at most, before the last stage
DAMPING = 3e3  # holds still what nothing else does
LOOSE = 0.005  # a ray that misses by more may be held at the wrong place
RESTING = 0.08  # a skin that comes this near to the floor is taken to touch it
TOUCHING = 0.01  # and one this near is held from the start, or a single step would take it through the floor


@dataclass(frozen=True, eq=False)
class Refined:
    surface: Surface
    contact: Contact  # of the evidence with it
    weights: np.ndarray  # what the fit made of each piece: 1 believed, 0 an outlier
    has_relief: bool = False
    outline_mm: float = 0.0  # how far the rays usually pass above it


def refine(
    skin: Surface, evidence: Evidence, *, floor: Floor | None = None, tolerance_mm: float | None = None
) -> Refined:
    """Fit a closed skin to the evidence. It stops growing when its mean gap is within the tolerance, or the noise."""
    radius = np.sqrt(area(skin) / (4 * np.pi))
    surface, some = skin, evidence[:: len(evidence) // SKETCH + 1]
    contact, peaks = meet(surface, some), Peaks()
    for stage in STAGES:
        first, last = stage is STAGES[0], stage is STAGES[-1]
        if last:
            stage = RELIEF if has_relief(some, contact, radius) else stage
            some, contact = evidence, regrazed(surface, evidence, LOOSE * radius)
            peaks = Peaks.of(some, contact, radius)
            floor = floor and replace(floor, height_mm=floor.height_mm + peaks.resting_mm)
        surface = start = grown(surface, stage.span * radius)
        sigma = np.hypot(some.sigma_mm, stage.slack * radius)
        stiffness = _stiffness(surface, some, contact, radius, stage)
        for step in range(stage.steps):
            gaps = contact.gaps_mm - peaks.outline_mm * some.is_ray
            noise = sigma * max(1.0, robust_scale(gaps / sigma))
            weights = cauchy_weights(gaps, noise * max(2 - (step + last) / 2, 1))
            if not first:
                weights *= tukey_weights(gaps, np.hypot(2 * noise, stage.span * radius / 8))
            if floor and first and step < 4:
                weights[on_level_outline(some, contact, floor.up)] = 0
            information = weights / noise**2 * len(evidence) / len(some)
            surface = _step(surface, replace(contact, gaps_mm=gaps), information, stiffness, floor, radius, drawn=last)
            if step < stage.steps - 1:
                contact = meet(surface, some, contact, settled=last)
        contact, sound = side_by_side(
            partial(meet, surface, some, contact, settled=last), partial(untangled, surface, start)
        )
        if sound is not surface:
            surface, contact = sound, meet(sound, some)
        if not last and np.average(np.abs(contact.gaps_mm), weights=weights) < (tolerance_mm or 0):
            contact = meet(surface, evidence)
            return Refined(surface, contact, cauchy_weights(contact.gaps_mm, robust_scale(contact.gaps_mm)))
    return Refined(surface, contact, weights, stage is RELIEF, peaks.outline_mm)


def _stiffness(surface: Surface, evidence: Evidence, contact: Contact, radius: float, stage: Stage) -> np.ndarray:
    """At each control point. Between outlines only stiffness holds the skin; among sure points it may bend more."""
    if stage.supple == 1:
        return np.full(surface.weights.shape, float(stage.stiffness))
    u, v = contact.uv[~evidence.is_ray & (evidence.sigma_mm < SURE * radius)].T
    counts = np.zeros(surface.weights.shape)
    counts[surface.u.local(u)[0][:, 1], surface.v.local(v)[0][:, 1]] = 1
    covered = np.minimum(2 * ndimage.uniform_filter(counts, 5, mode=("wrap", "nearest")), 1)
    return stage.stiffness * stage.supple**covered


def on_level_outline(evidence: Evidence, contact: Contact, up: np.ndarray) -> np.ndarray:
    """The rays that pass over or under the object. They make two cones, and would hold the skin to all of both.

    So the skin first continues without them, and each then finds the one place where it touches.
    """
    return evidence.is_ray & (np.abs(np.cross(contact.normals, evidence.directions) @ up) < 0.3)


def _step(
    surface: Surface,
    contact: Contact,
    weights: np.ndarray,
    stiffness: np.ndarray,
    floor: Floor | None,
    radius: float,
    *,
    drawn: bool,
) -> Surface:
    """One Gauss-Newton step. Unless it is `drawn` to the floor, the skin may float."""

    def linearised() -> tuple[NormalOffsets, sparse.csr_array]:
        offsets = NormalOffsets.of(surface)
        return offsets, offsets.slopes(contact.uv, contact.normals)

    (offsets, towards), (changes, slopes, lengths) = side_by_side(
        linearised, lambda: curvature_changes(surface, radius)
    )
    # A crease, such as the rim of a cavity, is allowed to be one.
    stiffness = at_changes(stiffness) * radius**2 * lengths / (1 + lengths * (changes * radius) ** 2)
    count = surface.weights.size
    terms = [
        (towards, contact.gaps_mm, weights),
        (slopes, -changes, stiffness),
        (sparse.eye_array(count, format="csr"), np.zeros(count), np.full(count, DAMPING / count / radius**2)),
    ]
    if floor:
        terms.append(_resting(offsets, floor, radius, drawn=drawn))
    return offsets.moved(least_squares(terms, offsets.spread))


def _resting(offsets: NormalOffsets, floor: Floor, radius: float, *, drawn: bool) -> Term:
    """Push up whatever dips into the floor, or else draw the lowest point down to it."""
    uv = offsets.surface.greville[:, 1:-1].reshape(-1, 2)
    heights = floor.heights(offsets.surface.at(uv))
    pressed = np.flatnonzero(heights <= max(heights.min(), 0))
    weights = np.full(len(pressed), (heights.min() < (RESTING if drawn else TOUCHING) * radius) / (0.003 * radius) ** 2)
    return offsets.slopes(uv[pressed], np.tile(floor.up, (len(pressed), 1))), -heights[pressed], weights
