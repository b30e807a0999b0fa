"""Split a layer into line and conic segments (Wang et al., section 1)."""

from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np

from modelling.layers.conics import FAMILIES, Conic, fit_conic, fitting_prefixes
from modelling.layers.runs import find_runs

FEWEST = 5  # points in a segment
TOLERANCE_SIGMAS = 1.4  # the RMS distance that a segment may leave
WORTHWHILE = 1.6  # a richer family of curves must reach this many times as far
PROBES = 10  # lengths that are tried at once


@dataclass(frozen=True, eq=False)
class Segment:
    """A stretch of a layer that one curve follows."""

    conic: Conic
    indices: np.ndarray  # into the layer's points, in order along the curve


def split_layer(points_mm: np.ndarray, noise_mm: float) -> list[Segment]:
    """The segments of (n, 2) points that come in no order, and may form several loops and open runs."""
    return [
        segment
        for run in find_runs(points_mm, noise_mm)
        for segment in split_run(points_mm, run.indices, TOLERANCE_SIGMAS * noise_mm, closed=run.closed)
    ]


def split_run(points_mm: np.ndarray, order: np.ndarray, tolerance_mm: float, *, closed: bool) -> list[Segment]:
    """Extend each segment until no curve follows it, then refine the joints. Points that fit nothing are left out."""
    segments: list[Segment] = []
    while len(order) >= FEWEST:
        family, length = _longest_curve(points_mm[order], tolerance_mm)
        if length:
            segments.append(_segment(points_mm, order[:length], family))
        order = order[max(length, 1) :]
        if closed and segments and len(order):  # the start was arbitrary, so go round to this first true joint
            order, closed = np.concatenate([order, segments.pop().indices]), False
    for before, after in pairwise(range(len(segments))):
        segments[before], segments[after] = _refine_joint(points_mm, segments[before], segments[after])
    return [_simplest(points_mm, segment, tolerance_mm) for segment in segments]


def longest_fit(
    points_mm: np.ndarray, family: str, tolerance_mm: float, *, at_least: int = FEWEST, below: int = 0
) -> int:
    """The most leading points, of a few lengths tried, that one curve of the family follows; or 0."""
    ratio = ((below or len(points_mm)) / at_least) ** np.linspace(0, 1, PROBES)
    lengths = np.rint(at_least * ratio).astype(int)
    return int((lengths * fitting_prefixes(points_mm, lengths, family, tolerance_mm)).max())


def _longest_curve(points_mm: np.ndarray, tolerance_mm: float) -> tuple[str, int]:
    count = len(points_mm)
    step = (count / FEWEST) ** (1 / (PROBES - 1))
    best, longest = "", 0
    for family, basis in FAMILIES.items():
        needed = max(min(int(WORTHWHILE * longest), count), FEWEST, 2 * basis.shape[1])
        if longest < needed <= count and (length := longest_fit(points_mm, family, tolerance_mm, at_least=needed)):
            if length < count:
                length = longest_fit(
                    points_mm, family, tolerance_mm, at_least=length, below=min(int(length * step), count)
                )
            best, longest = (family, length) if length > longest else (best, longest)
    return best, longest


def _segment(points_mm: np.ndarray, indices: np.ndarray, family: str) -> Segment:
    return Segment(fit_conic(points_mm[indices], family), indices)


def _simplest(points_mm: np.ndarray, segment: Segment, tolerance_mm: float) -> Segment:
    """The segment with the simplest family of curves that fits it, now that its ends are final."""
    points = points_mm[segment.indices]
    for family in takewhile(segment.conic.family.__ne__, FAMILIES):
        conic = fit_conic(points, family)
        if np.mean(conic.distances_mm(points) ** 2) <= tolerance_mm**2:
            return Segment(conic, segment.indices)
    return segment


def _refine_joint(points_mm: np.ndarray, before: Segment, after: Segment) -> tuple[Segment, Segment]:
    """Move a joint to where the squared residuals are least. A segment overshoots, most of all at a common tangent."""
    indices = np.concatenate([before.indices, after.indices])
    points = points_mm[indices]
    for _ in range(3):
        cost = np.cumsum(before.conic.distances_mm(points) ** 2 - after.conic.distances_mm(points) ** 2)
        joint = FEWEST + int(np.argmin(cost[FEWEST - 1 : len(indices) - FEWEST]))
        if joint == len(before.indices):
            break
        before = _segment(points_mm, indices[:joint], before.conic.family)
        after = _segment(points_mm, indices[joint:], after.conic.family)
    return before, after
