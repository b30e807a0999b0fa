"""The stances of an object that was turned over: which views show each, and how one lies on another.

Two views of one stance share their outer epipolar tangents. Views of two stances do so only once the one is laid on
the other.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations

import numpy as np
from scipy.spatial import ConvexHull, cKDTree
from scipy.spatial.transform import Rotation

from calibration.geometry.camera import View
from calibration.geometry.tangents import FEW_PAIRS, MANY_PAIRS, Contours, tangents, view_pairs
from modelling.parallel import parallel_map
from modelling.robust import CAUCHY_SIGMAS
from modelling.vectors import spread_directions, unit

# Misses are shares of the object's radius.
LEAST_MISS = 0.001  # what the best outlines leave
DISTINCT = 3.0, 2.0  # misses between two stances are so many times those within the one and the other
FEWEST_VIEWS = 3  # of a stance
MOST_STANCES = 4

DIRECTIONS, TABULATED = 260, 12_000  # in which the moving body's reach is compared, and the fixed one's is tabulated
AXES, SPINS = 330, 32  # the rotations that are tried, about 11 degrees apart
CANDIDATES, APART_DEG = 16, 18.0  # of those are refined, and how far apart they are at least
STEPS, FINALISTS = 6, 4  # of Gauss-Newton on a candidate; and those that are refined again, by more tangents
NUDGE = 1e-4  # radians and shares, for a finite difference


@dataclass(frozen=True, eq=False)
class Sights:
    """The convex outlines of some posed views, as rays."""

    rays: np.ndarray  # (V, K, 3) at unit depth, in the object's frame
    centres_mm: np.ndarray  # (V, 3)
    sure: np.ndarray  # (V, K)
    radius: float  # of the outlines, as an angle

    @staticmethod
    def of(contours: Contours, views: Sequence[View]) -> "Sights":
        rays = np.array([view.rays(pixels) for view, pixels in zip(views, contours.pixels, strict=True)])
        centres_mm = np.array([view.centre_mm for view in views])
        return Sights(rays, centres_mm, contours.sure, contours.radius_px / views[0].camera.focal_px)

    def misses(self, pairs: np.ndarray) -> np.ndarray:
        """(P, 2) by what share of the radius pairs of views miss each other's tangents; NaN where they have none."""
        _, misses, usable = tangents(self.rays, self.centres_mm, pairs, self.sure)
        return np.where(usable, misses / self.radius, np.nan)

    @cached_property
    def misfit(self) -> float:
        return _usual(self.misses(view_pairs(len(self.rays), FEW_PAIRS)))


def _usual(misses: np.ndarray) -> float:
    """Their geometric mean, which outliers hardly move."""
    known = misses[np.isfinite(misses)]
    return float(np.exp(np.log(np.hypot(known, LEAST_MISS)).mean())) if len(known) else np.inf


def find_stances(sights: Sights, least_miss: float, is_whole: Callable[[np.ndarray], bool]) -> list[np.ndarray]:
    """The views of each stance, in the order of their first views. Stances miss each other by so much at least.

    A stance is parted again only if one part `is_whole`, since a few masks that take in a neighbour disagree too.
    """
    pairs = np.array([*combinations(range(len(sights.rays)), 2)])
    misses = np.full((len(sights.rays),) * 2, np.nan)
    misses[*pairs.T] = np.fmax(*np.abs(sights.misses(pairs)).T)
    found, left = list[np.ndarray](), [np.arange(len(misses))]
    while left:
        views = left.pop()
        halves = _halves(np.fmax(misses, misses.T)[np.ix_(views, views)], least_miss)
        may_part = halves and (len(views) == len(misses) or any(is_whole(views[half]) for half in halves))
        if halves and may_part and len(found) + len(left) + 2 <= MOST_STANCES:
            left += [views[half] for half in halves]
        else:
            found.append(views)
    return sorted(found, key=min)


def _halves(misses: np.ndarray, least_miss: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Two groups of views that agree within and not between, by the leading eigenvector of their agreement."""
    logs = np.log(np.hypot(misses, LEAST_MISS))
    if len(misses) < 2 * FEWEST_VIEWS or np.isnan(logs).all():
        return None
    agreement = np.nan_to_num(np.nanquantile(logs, [0.15, 0.85]).mean() - logs)
    side = np.linalg.eigh(agreement - agreement.mean())[1][:, -1] > 0
    for _ in range(3):
        with_first, with_second = (
            agreement[:, own].sum(axis=1) / np.maximum(np.isfinite(logs[:, own]).sum(axis=1), 1)
            for own in (side, ~side)
        )
        side = with_first > with_second
    if min(side.sum(), (~side).sum()) < FEWEST_VIEWS:
        return None
    first, second, between = (_usual(misses[np.ix_(a, b)]) for a, b in ((side, side), (~side, ~side), (side, ~side)))
    return (side, ~side) if between > max(least_miss, *np.multiply(DISTINCT, sorted([first, second]))) else None


def likeliest_cut(contours: Contours, fewest: int) -> int:
    """The first view of a second turn: the outlines jump there, and the first turn has come back to its start."""
    middle_px = contours.pixels.mean(axis=(0, 1))
    turns = np.linspace(0, 2 * np.pi, contours.pixels.shape[1], endpoint=False)
    reach = np.sum((contours.pixels - middle_px) * np.c_[np.cos(turns), np.sin(turns)], axis=2)
    bends = np.abs(np.diff(reach, 2, axis=0)).mean(axis=1)
    apart = np.abs(reach[:, None] - reach).mean(axis=2)
    cuts = np.arange(fewest, len(reach) - fewest + 1)
    jumps = np.minimum(bends[cuts - 2], bends[cuts - 1])
    return int(cuts[np.argmax(2 * jumps - apart[0, cuts - 1] / 2 - apart[cuts, -1] / 2)])


@dataclass(frozen=True, eq=False)
class Stance:
    sights: Sights
    body_mm: np.ndarray  # (N, 3) on its visual hull
    up: np.ndarray

    @cached_property
    def middle_mm(self) -> np.ndarray:
        return self.body_mm.mean(axis=0)

    @cached_property
    def radius_mm(self) -> float:
        return float(np.linalg.norm(self.body_mm - self.middle_mm, axis=1).mean())

    def reach(self, directions: np.ndarray) -> np.ndarray:
        """The support function about the middle, in radii; NaN where no outline is square to a direction."""
        sample = self.body_mm[:: len(self.body_mm) // 4000 + 1]
        corners = (sample[ConvexHull(sample).vertices] - self.middle_mm) / self.radius_mm
        cosines = directions @ unit(self.sights.centres_mm - self.middle_mm).T
        grazed = (cosines.min(axis=1) < self.sights.radius) & (cosines.max(axis=1) > self.sights.radius)
        return np.where(grazed, (directions.astype(np.float32) @ corners.astype(np.float32).T).max(axis=1), np.nan)


@dataclass(frozen=True, eq=False)
class Lay:
    """How a moving stance lies on a fixed one: `scale * rotation @ point + shift_mm`."""

    rotation: np.ndarray
    shift_mm: np.ndarray
    scale: float
    misfit: float = np.inf  # the usual miss of the tangents between the two

    def degrees_from(self, other: "Lay") -> float:
        return float(np.degrees(Rotation.from_matrix(self.rotation @ other.rotation.T).magnitude()))


def lays(fixed: Stance, moving: Stance, *, same_unit: bool) -> list[Lay]:
    """The distinct ways in which the outlines let one lie on the other, the best first."""
    rough = parallel_map(
        lambda lay: _refined(fixed, moving, lay, same_unit, FEW_PAIRS), _by_reach(fixed, moving, same_unit)
    )
    finalists = _distinct(rough)[:FINALISTS]
    return _distinct(parallel_map(lambda lay: _refined(fixed, moving, lay, same_unit, MANY_PAIRS), finalists))


def misfit_of(fixed: Stance, moving: Stance, lay: Lay) -> float:
    return _usual(_misses_between(fixed.sights, moving.sights, lay, MANY_PAIRS))


def _distinct(found: Sequence[Lay]) -> list[Lay]:
    kept: list[Lay] = []
    for lay in sorted(found, key=lambda lay: lay.misfit):
        kept += [lay] * all(lay.degrees_from(other) > APART_DEG / 2 for other in kept)
    return kept


def _by_reach(fixed: Stance, moving: Stance, same_unit: bool) -> list[Lay]:
    """Try all rotations. For each, the scale and shift that make the two bodies reach equally far are linear."""
    own = moving.reach(directions := spread_directions(DIRECTIONS))
    directions, own = directions[np.isfinite(own)], own[np.isfinite(own)]
    x, y, z = spread_directions(AXES).T
    spins = np.arange(SPINS) * 2 * np.pi / SPINS
    angles = np.c_[np.tile(spins, AXES), np.arccos(z).repeat(SPINS), np.arctan2(y, x).repeat(SPINS)]
    rotations = Rotation.from_euler("zyz", angles)
    theirs = _looked_up(fixed, (directions @ rotations.as_matrix().swapaxes(1, 2)).astype(np.float32))
    known, terms = np.isfinite(theirs), np.c_[own, directions]
    normal = (known @ (terms[:, :, None] * terms[:, None]).reshape(-1, 16)).reshape(-1, 4, 4) + 1e-6 * np.eye(4)
    solutions = np.linalg.solve(normal, (np.nan_to_num(theirs) @ terms)[..., None])[..., 0]
    misfits = np.nansum(np.abs(theirs - solutions @ terms.T), axis=1) / np.maximum(known.sum(axis=1) - 8, 1e-9)
    found = []
    for _ in range(CANDIDATES):
        best = int(misfits.argmin())
        rotation, (growth, *shift) = rotations[best].as_matrix(), solutions[best]
        scale = 1.0 if same_unit else growth * fixed.radius_mm / moving.radius_mm
        shift_mm = fixed.middle_mm + rotation @ (fixed.radius_mm * np.array(shift) - scale * moving.middle_mm)
        found.append(Lay(rotation, shift_mm, scale))
        misfits[np.abs(rotations.as_quat() @ rotations[best].as_quat()) > np.cos(np.radians(APART_DEG) / 2)] = np.inf
    return found


def _looked_up(stance: Stance, directions: np.ndarray) -> np.ndarray:
    """The reach, from a table over the cube round the unit ball."""
    side, tabulated = 64, spread_directions(TABULATED)
    cells = np.floor((directions + 1) * (side / 2 - 0.001)).astype(np.int32) @ np.array([side**2, side, 1], np.int32)
    used = np.flatnonzero(np.bincount(cells.ravel()))
    middles = unit((np.transpose(np.unravel_index(used, (side,) * 3)) + 0.5) / (side / 2) - 1)
    table = np.zeros(side**3, np.float32)
    table[used] = stance.reach(tabulated)[cKDTree(tabulated).query(middles)[1]]
    return table[cells]


def _misses_between(one: Sights, other: Sights, lay: Lay, count: int) -> np.ndarray:
    """Of so many pairs of views, one from each stance."""
    pairs = np.indices((len(one.rays), len(other.rays))).reshape(2, -1).T + np.array([0, len(one.rays)])
    rays = np.r_[one.rays, other.rays @ lay.rotation.T]
    centres_mm = np.r_[one.centres_mm, lay.scale * other.centres_mm @ lay.rotation.T + lay.shift_mm]
    both = Sights(rays, centres_mm, np.r_[one.sure, other.sure], one.radius)
    return both.misses(np.random.default_rng(0).permutation(pairs)[:count]).ravel()


def _refined(fixed: Stance, moving: Stance, lay: Lay, same_unit: bool, count: int) -> Lay:
    """By Gauss-Newton on the tangents between so many pairs of views."""
    misses = partial(_misses_between, fixed.sights, moving.sights, count=count)

    def changed(lay: Lay, step: np.ndarray) -> Lay:
        spin, growth = Rotation.from_rotvec(step[:3]).as_matrix(), np.exp(step[6:].sum())
        shift_mm = growth * spin @ (lay.shift_mm - fixed.middle_mm) + fixed.middle_mm + fixed.radius_mm * step[3:6]
        return Lay(spin @ lay.rotation, shift_mm, growth * lay.scale)

    for _ in range(STEPS):
        now = misses(lay)
        slopes = np.transpose([misses(changed(lay, step)) - now for step in NUDGE * np.eye(7 - same_unit)]) / NUDGE
        if (known := np.isfinite(slopes).all(axis=1)).sum() < len(now) / 10:
            return lay
        weights = 1 / np.hypot(now[known], CAUCHY_SIGMAS * np.median(np.abs(now[known])) + 1e-9)
        step = np.linalg.lstsq(slopes[known] * weights[:, None], -now[known] * weights, rcond=1e-4)[0]
        lay = changed(lay, step / max(np.linalg.norm(step) / np.radians(APART_DEG), 1))
    return Lay(lay.rotation, lay.shift_mm, lay.scale, _usual(misses(lay)))
