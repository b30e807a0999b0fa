"""Find out whether a cloud already lies in parallel layers, and which."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from modelling.errors import FitError
from modelling.layers.slicing import Layer, slice_parallel
from modelling.neighbourhoods import group_means
from modelling.primitives.shapes import least_direction
from modelling.quadrics.noise import subsample
from modelling.robust import consensus

MOST_TESTED = 4000  # points that a direction is tested on, for speed
FEWEST_LAYERS = 5
FEWEST_IN_LAYER = 20  # points of the whole cloud in the median layer
FEWEST_TESTED_IN_LAYER = 8  # of the tested points, on average. With fewer, any cloud has gaps
EMPTY_SHARE = 0.5  # of a layered cloud's height lies between its layers
GAP_RANGE = 3  # a gap between layers may be this many times narrower than the wide ones

# The search for a tilted normal, among planes through a point and two of its neighbours.
SEEDS, SEED_NEIGHBOURS, TRIALS = 20, 40, 400
MOST_SCORED = 1000  # points
WITHIN_LAYERS = 0.75  # of the steps between sorted heights, at least, lie within a layer

# Blurred layers, in the spectrum of a histogram of the heights.
BINS, ZERO_PADDING = 2048, 64  # the padding is a factor, and places the peak finely
BIN_CAP_QUANTILE = 0.98  # fuller bins are cut down, since a level face is no period
FEWEST_BLURRED = 20  # layers. A longer period may be the shape's own
LEAST_CONTRAST = 0.3  # of their period, as with noise of a quarter of the gap
CHANCE_CONTRAST = 6  # over the root of the number of points: random heights stay below it
EMPTY_RATIO = 5  # a level with this many times fewer points than the median one is no layer
LEAST_OCCUPIED = 0.9  # of the periods hold a layer


@dataclass(frozen=True, eq=False)
class Layering:
    """The parallel planes that hold a layered cloud."""

    normal: np.ndarray  # (3,)
    heights_mm: np.ndarray  # rising

    @property
    def gap_mm(self) -> float:
        return float(np.median(np.diff(self.heights_mm)))

    def layers(self, points_mm: np.ndarray) -> list[Layer]:
        return slice_parallel(points_mm, self.normal, self.heights_mm)


def find_layering(points_mm: np.ndarray) -> Layering | None:
    """Try the coordinate axes, then level layers that noise has blurred, then tilted layers."""
    few = subsample(points_mm, MOST_TESTED)
    for axis in np.eye(3)[::-1]:
        if _layer_numbers(few @ axis) is not None:
            return _layering(points_mm, axis)
    if blurred := _blurred_layering(few):
        return blurred
    normal = _tilted_normal(points_mm, few)
    return None if normal is None or _layer_numbers(few @ normal) is None else _layering(points_mm, normal)


def _tilted_normal(points_mm: np.ndarray, few_mm: np.ndarray) -> np.ndarray | None:
    """Of the planes through three near neighbours, the one along whose normal the heights cluster most."""
    around = points_mm[KDTree(points_mm).query(few_mm[:SEEDS], min(SEED_NEIGHBOURS, len(points_mm)))[1]]
    scored = subsample(few_mm, MOST_SCORED)

    def normal_of(sample: np.ndarray) -> np.ndarray | None:
        neighbours = around[sample[0] % len(around)]
        normal = np.cross(*(neighbours[sample] - neighbours[0]))
        return normal / length if (length := np.linalg.norm(normal)) > 1e-9 else None

    def usual_step(normal: np.ndarray) -> np.ndarray:  # a high quantile, since one large face makes many steps tiny
        heights = np.sort(scored @ normal)
        return np.sort(np.diff(heights))[: int(WITHIN_LAYERS * len(scored))][-1:] / np.ptp(heights)

    try:
        with np.errstate(invalid="ignore"):
            return consensus(normal_of, usual_step, count=around.shape[1], sample_size=2, trials=TRIALS).model
    except FitError:  # the points lie on one line or plane
        return None


def _blurred_layering(points_mm: np.ndarray) -> Layering | None:
    """Level layers whose noise fills the gaps between them still show as a period in the heights."""
    heights = points_mm[:, 2]
    low, span = heights.min(), np.ptp(heights)
    counts = np.histogram(heights, BINS)[0]
    counts = np.minimum(counts, np.quantile(counts, BIN_CAP_QUANTILE))
    spectrum = np.abs(np.fft.rfft(counts, ZERO_PADDING * BINS))
    cycles = np.fft.rfftfreq(ZERO_PADDING * BINS, 1 / BINS)
    peak = np.argmax(spectrum * (cycles > FEWEST_BLURRED) * (cycles < len(heights) / FEWEST_TESTED_IN_LAYER))
    if spectrum[peak] <= max(LEAST_CONTRAST, CHANCE_CONTRAST / np.sqrt(len(heights))) * spectrum[0]:
        return None
    gap = span / cycles[peak]
    low += gap * np.angle(np.exp(2j * np.pi * (heights - low) / gap).sum()) / (2 * np.pi)
    numbers, counts = np.unique(np.rint((heights - low) / gap), return_counts=True)
    levels = low + gap * numbers[counts > np.median(counts) / EMPTY_RATIO]
    return Layering(np.eye(3)[2], levels) if len(levels) > LEAST_OCCUPIED * cycles[peak] else None


def _layer_numbers(heights_mm: np.ndarray) -> np.ndarray | None:
    """Each point's layer, from 0 upwards, or None if the heights do not fall into layers."""
    order = np.argsort(heights_mm)
    steps = np.diff(heights_mm[order])
    widest = np.sort(steps)[::-1]
    filled = int(np.searchsorted(np.cumsum(widest), EMPTY_SHARE * steps.sum()))
    between = steps > min(widest[filled], widest[FEWEST_LAYERS - 2]) / GAP_RANGE
    count = int(between.sum()) + 1
    most_layers = len(heights_mm) / FEWEST_TESTED_IN_LAYER
    if not FEWEST_LAYERS <= count <= most_layers or steps[between].sum() < EMPTY_SHARE * steps.sum():
        return None
    numbers = np.empty(len(order), int)
    numbers[order] = np.concatenate([[0], np.cumsum(between)])
    return numbers


def _layering(points_mm: np.ndarray, normal: np.ndarray) -> Layering | None:
    numbers = _layer_numbers(points_mm @ normal)
    if numbers is None or np.median(np.bincount(numbers)) < FEWEST_IN_LAYER:
        return None
    centroids = group_means(points_mm, numbers)
    if np.abs(normal).max() < 1:  # not a coordinate axis, so refit it
        normal = least_direction(points_mm - centroids[numbers])
        normal *= np.sign(normal[np.argmax(np.abs(normal))])
    return Layering(normal, np.sort(centroids @ normal))
