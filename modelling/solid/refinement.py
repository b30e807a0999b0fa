"""One fit of the skin to all the evidence, each piece weighted by its uncertainty.

The terms are matched points, outline rays, smoothness and contact with what the object stands on. The skin through the
sections is the only start, and keeps its parameters and weights. Its knots are added to until the fit is close enough.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from modelling.nurbs.measure import area
from modelling.nurbs.surface import Surface
from modelling.robust import cauchy_weights, robust_scale, tukey_weights
from modelling.solid.evidence import Contact, Evidence, meet
from modelling.solid.fairness import curvature_changes
from modelling.solid.net import Freedom, grown, untangled

# Lengths are shares of the radius of a sphere with the skin's area, so one set serves a cherry and a melon.
SPANS = (0.25, 0.125, 0.0625)  # of the net at each stage
SKETCH = 5000  # pieces of evidence at most, before the last stage
STEPS = (6, 3, 2)  # in each stage
SLACK = 0.0005  # roughness that no net follows, added to every piece's uncertainty
DAMPING = 3e3  # holds still what nothing else does
LEASH = 0.1  # how far the skin may stray from its start with no evidence
RESTING = 0.06  # a skin that comes this near to the floor is taken to touch it

Term = tuple[sparse.csr_array, np.ndarray, np.ndarray]  # slopes by the control points, targets and weights


@dataclass(frozen=True, eq=False)
class Floor:
    """The plane that the object stands on: `up @ point == height_mm`."""

    up: np.ndarray
    height_mm: float


@dataclass(frozen=True, eq=False)
class Refined:
    surface: Surface
    contact: Contact  # of the evidence with it
    weights: np.ndarray  # what the fit made of each piece: 1 believed, 0 an outlier


def refine(
    skin: Surface, evidence: Evidence, *, floor: Floor | None = None, tolerance_mm: float | None = None
) -> Refined:
    """Fit a closed skin to the evidence. It stops growing when its mean gap is within the tolerance, or the noise."""
    radius = np.sqrt(area(skin) / (4 * np.pi))
    surface, some = skin, evidence[:: len(evidence) // SKETCH + 1]
    contact = meet(surface, some)
    for stage, span in enumerate(SPANS):
        last = span == SPANS[-1]
        if last:
            some, contact = evidence, meet(surface, evidence)
        surface = start = grown(surface, span * radius)
        sigma = np.hypot(some.sigma_mm, SLACK * radius * (span / SPANS[-1]) ** 1.5)
        for step in range(STEPS[stage]):
            noise = sigma * max(1.0, robust_scale(contact.gaps_mm / sigma))
            weights = cauchy_weights(contact.gaps_mm, noise * max(2 - (step + last) / 2, 1))
            if stage:
                weights *= tukey_weights(contact.gaps_mm, np.hypot(2 * noise, span * radius / 8))
            if floor and not stage and step < 4:
                weights[_underneath(some, contact, floor)] = 0
            information = weights / noise**2 * len(evidence) / len(some)
            surface = _step(surface, skin, contact, information, floor, radius, last=last)
            contact = meet(surface, some, contact, settled=last)
        if (sound := untangled(surface, start)) is not surface:
            surface, contact = sound, meet(sound, some)
        if not last and np.average(np.abs(contact.gaps_mm), weights=weights) < (tolerance_mm or 0):
            contact = meet(surface, evidence)
            return Refined(surface, contact, cauchy_weights(contact.gaps_mm, robust_scale(contact.gaps_mm)))
    return Refined(surface, contact, weights)


def _underneath(evidence: Evidence, contact: Contact, floor: Floor) -> np.ndarray:
    """The rays that pass under the object. They make a cone, and would hold the skin to all of it.

    So the skin first continues without them, and each then finds the one place where it touches.
    """
    level = np.abs(np.cross(contact.normals, evidence.directions) @ floor.up) < 0.3
    return evidence.is_ray & level & (contact.normals @ floor.up < 0)


def _step(
    surface: Surface,
    skin: Surface,
    contact: Contact,
    weights: np.ndarray,
    floor: Floor | None,
    radius: float,
    *,
    last: bool,
) -> Surface:
    """One Gauss-Newton step. Before the `last` stage the skin is stiffer, and may float."""
    freedom = Freedom.of(surface)
    with ThreadPoolExecutor(1) as aside:
        measured = aside.submit(
            lambda: _normal(freedom, [(freedom.slopes(contact.uv, contact.normals), contact.gaps_mm, weights)])
        )
        changes, slopes, lengths = curvature_changes(surface)
        # A crease, such as the rim of a cavity, is allowed to be one.
        stiffness = (1 if last else 4) * radius**2 * lengths / (1 + lengths * (changes * radius) ** 2)
        terms = [(slopes, -changes, stiffness), _leash(freedom, skin, radius)]
        if floor:
            terms.append(_resting(freedom, floor, radius, drawn=last))
        return freedom.moved(_solve_banded([_normal(freedom, terms), measured.result()]))


def _normal(freedom: Freedom, terms: list[Term]) -> tuple[sparse.coo_array, np.ndarray]:
    """The normal equations of some terms, in the skin's unknowns."""
    matrices, targets, weights = zip(*terms, strict=True)
    root = np.sqrt(np.concatenate(weights))
    design = sparse.csr_array(sparse.vstack(matrices, format="csr"))
    design.data *= np.repeat(root, np.diff(design.indptr))
    normal = freedom.spread.T @ (design.T @ design) @ freedom.spread
    return sparse.coo_array(normal), freedom.spread.T @ (design.T @ (root * np.concatenate(targets)))


def _leash(freedom: Freedom, skin: Surface, radius: float) -> Term:
    """Damp every control point's step, and draw back those that have strayed far from the first skin.

    Smoothness alone would blow a bubble wherever the evidence ends on a sharp bend.
    """
    u, v = freedom.surface.u.greville, freedom.surface.v.greville
    strayed = np.sum((freedom.surface.grid(u, v)[0] - skin.grid(u, v)[0]).reshape(-1, 3) * freedom.directions, axis=1)
    back = np.clip(strayed, -LEASH * radius, LEASH * radius) - strayed
    weights = DAMPING * np.where(back, 500, 1) / len(back) / radius**2
    return sparse.eye_array(len(back), format="csr"), back, weights


def _resting(freedom: Freedom, floor: Floor, radius: float, *, drawn: bool) -> Term:
    """Push up whatever dips into the floor, or else draw the lowest point down to it."""
    uv = freedom.surface.greville[:, 1:-1].reshape(-1, 2)
    heights = freedom.surface.at(uv) @ floor.up - floor.height_mm
    pressed = np.flatnonzero(heights <= max(heights.min(), 0))
    weights = np.full(len(pressed), (heights.min() < drawn * RESTING * radius) / (0.003 * radius) ** 2)
    return freedom.slopes(uv[pressed], np.tile(floor.up, (len(pressed), 1))), -heights[pressed], weights


def _solve_banded(parts: list[tuple[sparse.coo_array, np.ndarray]]) -> np.ndarray:
    """The sum of some normal equations."""
    right = np.sum([right for _, right in parts], axis=0)
    packed = np.zeros((1 + max((normal.row - normal.col).max(initial=0) for normal, _ in parts), len(right)), order="F")
    for normal, _ in parts:
        lower = normal.row >= normal.col
        packed[(normal.row - normal.col)[lower], normal.col[lower]] += normal.data[lower]
    packed[0] *= 1 + 1e-12
    return linalg.solveh_banded(packed, right, lower=True, overwrite_ab=True, check_finite=False)
