"""The walls of a stem cavity: a depth sweep and a surface fit alternate, for as long as they match more of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, cKDTree

from matching.stereo.sweep import closeups, in_view, sweep
from matching.views.photo import Photo
from modelling.solid.cavity import HALF_WIDTH, Cavity
from modelling.solid.evidence import Evidence
from modelling.solid.stalk import REACH, Stalk
from modelling.vectors import unit

HOLLOW = 0.1  # of the body's radius. A shallower hollow is matched well enough through the rough body
UPWARDS = 0.7  # the least cosine between the axis and a hollow that the cameras look into
HULL_POINTS = 2000  # vertices that suffice for the convex hull
FEWEST_VIEWS = 3  # two always agree at some depth
LOOKING_IN = 0.6  # the share of the views that must see the throat. With fewer, a sweep adds more error than depth
SHEET_PLUNGE = 1.0  # in radii of the throat. On a deeper, narrower sheet a round dark floor matches at any depth
MOST_SWEEPS = 4  # after the first
PROGRESS = 0.9  # a sweep that leaves more than this share of the unmatched cells is the last
# The rest are shares of the stalk's radius.
SWEEP_RANGES = 0.15, 0.35  # the range of depths, either way: where the first matching has points, and in the throat
THROAT = 0.4  # begins this far from those points
SPACING = 0.07  # of the points that are kept
GAP = 0.1  # a new point is kept if the first matching has none this near


def deepest_hollow(vertices_mm: np.ndarray, up: np.ndarray, radius_mm: float) -> Stalk | None:
    """In the top of a rough body, as the place of a stalk: one may stand there that is too thin for the hull."""
    some = vertices_mm[:: len(vertices_mm) // HULL_POINTS + 1]
    lids = ConvexHull(some).equations
    lids, upper = lids[lids[:, :3] @ up > 0], some[unit(some - some.mean(axis=0)) @ up > UPWARDS]
    depths_mm = -(upper @ lids[:, :3].T + lids[:, 3])
    if depths_mm.min(axis=1).max(initial=0) < HOLLOW * radius_mm:
        return None
    deepest = depths_mm.min(axis=1).argmax()
    outward = lids[depths_mm[deepest].argmin(), :3]
    return Stalk(upper[deepest], outward, REACH * radius_mm) if outward @ up > UPWARDS else None


@dataclass(frozen=True, eq=False)
class CavityFit:
    cavity: Cavity
    evidence: Evidence  # all of the fruit's, without the stalk's and with the sweep's
    with_funnel: bool = True
    swept: bool = False


def measure_cavity(stalk: Stalk, evidence: Evidence, photos: Sequence[Photo]) -> CavityFit | None:
    """The cavity about a stalk, swept if the cameras look into it. None unless precise points surround the stalk.

    A sweep finds only what lies near its sheet. So a funnel and a bowl are both tried, and the one that leaves less
    unmatched is followed down.
    """
    first = evidence[~stalk.covers(evidence.positions_mm)]
    if (funnel := Cavity.through(stalk, first)) is None:
        return None
    start, sheet_mm = CavityFit(funnel, first), funnel.sheet_mm()
    views = closeups(photos, sheet_mm, margin_mm=stalk.radius_mm)
    if len(views) < FEWEST_VIEWS or np.median(in_view(views, sheet_mm)[funnel.unmatched]) < LOOKING_IN:
        return start
    reach_mm = stalk.radius_mm * np.interp(ndimage.gaussian_filter(funnel.apart, 2), [GAP, THROAT], SWEEP_RANGES)

    def swept(known: CavityFit) -> CavityFit:
        points = sweep(views, known.cavity.sheet_mm(plunge=SHEET_PLUNGE), reach_mm=reach_mm)
        found = Evidence.of_points(*points, spacing_mm=SPACING * stalk.radius_mm)
        renewed = Evidence.joined([first, _in_gaps(found, first, stalk)])
        renewed = Evidence.joined([renewed, _in_gaps(known.evidence[len(first) :], renewed, stalk)])
        cavity = Cavity.through(stalk, renewed, with_funnel=known.with_funnel)
        return CavityFit(cavity or known.cavity, renewed, known.with_funnel, swept=True)

    bowl = CavityFit(Cavity.through(stalk, first, with_funnel=False) or funnel, first, with_funnel=False)
    best = min(swept(start), swept(bowl), key=lambda one: one.cavity.unmatched.sum())
    for _ in range(MOST_SWEEPS):
        before, best = best, swept(best)
        if best.cavity.unmatched.sum() >= PROGRESS * before.cavity.unmatched.sum():
            break
    return best


def _in_gaps(found: Evidence, first: Evidence, stalk: Stalk) -> Evidence:
    """The first matching has narrower windows than a sweep, and a sweep a truer sheet than the one before it."""
    near = first.positions_mm[~first.is_ray & stalk.covers(first.positions_mm, HALF_WIDTH)]
    apart = cKDTree(stalk.local(near)[0]).query(stalk.local(found.positions_mm)[0])[0]
    return found[(apart > GAP) & stalk.covers(found.positions_mm, HALF_WIDTH)]
