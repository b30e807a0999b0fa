"""The inner loops of the differential matcher. `matching.stereo.differential` prepares what they are given.

Each kernel fills some rows of its output without the interpreter's lock, so threads can share an image. Its innermost
loops run from zero along contiguous float32 rows, the form that the compiler turns into vector instructions.
Images have a margin of zeros as wide as a window's radius, and `spans[y]` is the range of columns to do in row y.
"""

from collections.abc import Callable

import numpy as np

from modelling import compiled
from modelling.parallel import THREADS, parallel_map

SEARCH_RADIUS = 1
FIT_RADIUS = 3
SMOOTH_RADIUS = 4
SAME_SURFACE_PX = np.float32(0.5)  # two opposite neighbours whose mean disparity is farther off lie across an edge
STEP_COST, JUMP_COST = np.float32(0.6), np.float32(2.0)  # of one pixel of disparity, and of more; a mismatch costs 1
FLAT = np.float32(1e-3)  # the variance of a window with no texture, where the usual one has 1
CUBIC = np.float32(-0.75)  # Keys's parameter. His -0.5 suits smooth images, and pulls fine texture to whole pixels
ZERO, HALF, ONE, HUGE = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1e9)

kernel = compiled.kernel(fastmath=True)


def in_threads(function: Callable[..., None], count: int, *arguments: object) -> None:
    """Call `function(first, last, *arguments)` on shares of range(count), one a thread."""
    edges = [count * share // THREADS for share in range(THREADS + 1)]
    parallel_map(lambda first, last: function(first, last, *arguments), edges[:-1], edges[1:])


@kernel
def mismatch(
    first: int, last: int, spans: np.ndarray, left: np.ndarray, right: np.ndarray, lowest: int, cost: np.ndarray
) -> None:
    """cost[y, k, x] = 1 - correlation of the windows at left x and right x - lowest - k, at most 1.

    `left` and `right` stack an image, its window means and the reciprocals of its window deviations.
    """
    width, size = left.shape[2], 2 * SEARCH_RADIUS + 1
    columns = np.empty(width, np.float32)
    for y in range(first, last):
        for k in range(cost.shape[1]):
            shift, row = lowest + k, cost[y, k]
            for x in range(width):
                row[x] = ONE
            start, stop = max(spans[y, 0], SEARCH_RADIUS + shift), min(spans[y, 1], width - SEARCH_RADIUS + shift)
            if stop <= start:
                continue
            for x in range(stop - start + size - 1):
                columns[x] = ZERO
            for v in range(y - SEARCH_RADIUS, y + SEARCH_RADIUS + 1):
                a, b = left[0, v, start - SEARCH_RADIUS :], right[0, v, start - SEARCH_RADIUS - shift :]
                for x in range(stop - start + size - 1):
                    columns[x] += a[x] * b[x]
            mean_a, mean_b = left[1, y, start:], right[1, y, start - shift :]
            scale_a, scale_b, out = left[2, y, start:], right[2, y, start - shift :], row[start:]
            for x in range(stop - start):
                total = ZERO
                for u in range(size):
                    total += columns[x + u]
                covariance = total / np.float32(size * size) - mean_a[x] * mean_b[x]
                out[x] = ONE - max(covariance * scale_a[x] * scale_b[x], ZERO)


@kernel
def sweep(first: int, last: int, spans: np.ndarray, cost: np.ndarray, support: np.ndarray) -> None:
    """support[0]: the cost of each shift, with that of the cheapest way to it from above; support[1]: from below.

    This is semi-global matching, but a pixel hears the mean of three neighbours, so a sweep covers a cone.
    """
    height, shifts, width = cost.shape
    floor, heard = np.empty(width, np.float32), np.empty((shifts, width), np.float32)
    for upwards in range(first, last):
        heard[:] = ZERO
        for step in range(height):
            y = height - 1 - step if upwards else step
            start, count = spans[y, 0], spans[y, 1] - spans[y, 0]
            total = support[upwards, y]
            for x in range(count):
                floor[x] = HUGE
            for k in range(shifts if count else 0):
                own, before, out = cost[y, k, start:], heard[k, start - 1 :], total[k, start:]
                for x in range(count):
                    out[x] = own[x] + (before[x] + before[x + 1] + before[x + 2]) * np.float32(1 / 3)
                    floor[x] = min(floor[x], out[x])
            heard[:] = ZERO
            for k in range(shifts):
                less, same, more = total[max(k - 1, 0), start:], total[k, start:], total[min(k + 1, shifts - 1), start:]
                out = heard[k, start:]
                for x in range(count):
                    out[x] = min(min(same[x], min(less[x], more[x]) + STEP_COST) - floor[x], JUMP_COST)


@kernel
def choose(
    first: int,
    last: int,
    spans: np.ndarray,
    cost: np.ndarray,
    support: np.ndarray,
    best: np.ndarray,
    mutual: np.ndarray,
) -> None:
    """The best supported shift of each left pixel, and whether the right pixel there would choose it too."""
    shifts, width = cost.shape[1:]
    total = np.empty((shifts, width), np.float32)
    floor, floor_right = np.empty(width, np.float32), np.empty(width + shifts, np.float32)
    chosen, chosen_right = np.empty(width, np.int32), np.empty(width + shifts, np.int32)
    for y in range(first, last):
        start, count = spans[y, 0], spans[y, 1] - spans[y, 0]
        floor[:] = HUGE
        floor_right[:] = HUGE
        for k in range(shifts):
            above, below, own, out = support[0, y, k, start:], support[1, y, k, start:], cost[y, k, start:], total[k]
            for x in range(count):
                out[x] = above[x] + below[x] - own[x]
            _keep_least(out, count, k, floor, chosen)
            _keep_least(out, count, k, floor_right[shifts - k :], chosen_right[shifts - k :])
        for x in range(count):
            k = chosen[x]
            less, more = total[max(k - 1, 0), x] - floor[x], total[min(k + 1, shifts - 1), x] - floor[x]
            between = HALF * (less - more) / (less + more + FLAT) if 0 < k < shifts - 1 else ZERO
            best[y, start + x] = k + between
            mutual[y, start + x] = abs(chosen_right[shifts - k + x] - k) <= 1


@compiled.step(fastmath=True)
def _keep_least(values: np.ndarray, count: int, label: int, least: np.ndarray, labels: np.ndarray) -> None:
    for x in range(count):
        value, old = values[x], least[x]
        labels[x] = np.int32(label) if value < old else labels[x]
        least[x] = min(value, old)


@kernel
def smooth(
    first: int, last: int, spans: np.ndarray, disparity: np.ndarray, weight: np.ndarray, out: np.ndarray
) -> None:
    """The weighted mean disparity around each pixel, on its own surface.

    Neighbours count in opposite pairs, so a slanted plane stays as it is, also at the edge of the mask.
    """
    total, weights = np.empty(out.shape[1], np.float32), np.empty(out.shape[1], np.float32)
    for y in range(first, last):
        start, count = spans[y, 0], spans[y, 1] - spans[y, 0]
        own, result = disparity[y, start:], out[y, start:]
        total[:] = ZERO
        weights[:] = FLAT
        for v in range(SMOOTH_RADIUS + 1 if count else 0):
            above, trust_above = disparity[y - v, start - SMOOTH_RADIUS :], weight[y - v, start - SMOOTH_RADIUS :]
            below, trust_below = disparity[y + v, start - SMOOTH_RADIUS :], weight[y + v, start - SMOOTH_RADIUS :]
            once = ONE if v else HALF  # in the middle row each pair comes twice
            for x in range(count):
                moment, mass = total[x], weights[x]
                for u in range(2 * SMOOTH_RADIUS + 1):
                    opposite = 2 * SMOOTH_RADIUS - u
                    step = HALF * (above[x + u] + below[x + opposite]) - own[x]
                    share = (
                        once * trust_above[x + u] * trust_below[x + opposite] * np.float32(abs(step) < SAME_SURFACE_PX)
                    )
                    moment += share * step
                    mass += share
                total[x], weights[x] = moment, mass
        for x in range(count):
            result[x] = own[x] + total[x] / weights[x]


@kernel
def warp(
    first: int, last: int, spans: np.ndarray, right: np.ndarray, disparity: np.ndarray, warped: np.ndarray
) -> None:
    """R0 and R1: the right image at half a pixel less and more than the disparity, by cubic convolution."""
    for y in range(first, last):
        row = right[y]
        for x in range(spans[y, 0], spans[y, 1]):
            at = min(max(np.float32(x) - disparity[y, x] - HALF, ONE), np.float32(len(row) - 4))
            i = int(at)
            t = at - np.float32(i)
            s = ONE - t
            w0, w3 = CUBIC * t * s * s, CUBIC * t * t * s
            w1 = s * s * (ONE + t + t) - w3
            w2 = ONE - w0 - w1 - w3
            warped[0, y, x] = w0 * row[i] + w1 * row[i + 1] + w2 * row[i + 2] + w3 * row[i + 3]
            warped[1, y, x] = w0 * row[i - 1] + w1 * row[i] + w2 * row[i + 1] + w3 * row[i + 2]


@kernel
def fit(
    first: int,
    last: int,
    spans: np.ndarray,
    left: np.ndarray,
    warped: np.ndarray,
    step: np.ndarray,
    correlation: np.ndarray,
) -> None:
    """Fit L = a R0 + b R1 + c to each window. The step in disparity is b / (a + b) - 1/2.

    It is solved as L = gain M + gain step G + c, with M = (R0 + R1) / 2 and G = R1 - R0, which are nearly orthogonal.
    """
    size = 2 * FIT_RADIUS + 1
    columns, means = np.empty((9, left.shape[1]), np.float32), np.empty((9, left.shape[1]), np.float32)
    m, g = np.empty(left.shape[1], np.float32), np.empty(left.shape[1], np.float32)
    ones = np.ones(left.shape[1], np.float32)
    for y in range(first, last):
        start, count = spans[y, 0] - FIT_RADIUS, spans[y, 1] - spans[y, 0]
        columns[:] = ZERO
        for v in range(y - FIT_RADIUS, y + FIT_RADIUS + 1 if count else 0):
            own, r0, r1 = left[v, start:], warped[0, v, start:], warped[1, v, start:]
            for x in range(count + size - 1):
                m[x], g[x] = HALF * (r0[x] + r1[x]), r1[x] - r0[x]
            _add(columns[0], own, ones, count + size - 1)
            _add(columns[1], m, ones, count + size - 1)
            _add(columns[2], g, ones, count + size - 1)
            _add(columns[3], own, own, count + size - 1)
            _add(columns[4], own, m, count + size - 1)
            _add(columns[5], own, g, count + size - 1)
            _add(columns[6], m, m, count + size - 1)
            _add(columns[7], m, g, count + size - 1)
            _add(columns[8], g, g, count + size - 1)
        for k in range(9):
            for x in range(count):
                total = ZERO
                for u in range(size):
                    total += columns[k, x + u]
                means[k, x] = total / np.float32(size * size)
        steps, correlations = step[y, spans[y, 0] :], correlation[y, spans[y, 0] :]
        for x in range(count):
            l_, m_, g_ = means[0, x], means[1, x], means[2, x]
            ll, lm, lg = means[3, x] - l_ * l_ + FLAT, means[4, x] - l_ * m_, means[5, x] - l_ * g_
            mm, mg, gg = means[6, x] - m_ * m_ + FLAT, means[7, x] - m_ * g_, means[8, x] - g_ * g_ + FLAT
            gain, moved = lm * gg - lg * mg, lg * mm - lm * mg  # Cramer's rule, both times the determinant
            explained = (gain * lm + moved * lg) / ((mm * gg - mg * mg) * ll)
            steps[x] = min(max(moved / gain, -HALF), HALF) if gain > ZERO else ZERO
            correlations[x] = np.sqrt(min(max(explained, ZERO), ONE)) if gain > ZERO else ZERO


@compiled.step(fastmath=True)
def _add(total: np.ndarray, a: np.ndarray, b: np.ndarray, count: int) -> None:
    for x in range(count):
        total[x] += a[x] * b[x]
