"""Choose the line to slice along from the shape: through cavities, along a long body, or round a bend."""

import numpy as np
from scipy.spatial import cKDTree

from modelling.layers.slicing import frame, members
from modelling.nurbs.basis import Basis
from modelling.nurbs.curve import Curve
from modelling.robust import cauchy_weights, reweighted
from modelling.skin.fitting import fit_curve
from modelling.skin.spine import Spine

STATIONS = 64  # points on the line
END_QUANTILES = (0.001, 0.999)  # of the points along the line: its ends, outliers apart
MOST_CENTRE_SHIFT_RATIO = 1.5  # a fitted centre is at least this many times nearer to the centroid than the points are

# Proportions.
LONG = 1.4  # a body that is this many times as long as it is wide is sliced across, whatever marks it has
UNEVEN = 1.1  # a lesser ratio, which decides where there is no mark
SLENDER = 2.2  # a body this many times as long as it is thick may get a bent line; one as wide is a disc

# Marks: the stem cavity, the calyx or a crown, which show where a round fruit's poles are.
MARK = 0.08  # a mark departs from the body by this share of its radius
PROBE_STRIDE, PROBE_NEIGHBOURS = 4, 7  # the radius is measured at one in so many points, as the median of so many
PEAK_SHARE, PEAK_DEG = 0.6, 25  # a mark's middle is that of its part above this share of its peak, within this angle
OPPOSITE_DEG = 35  # a second mark lies this near the point opposite the first

# Bending.
SLABS = 20  # across the line, whose centres it follows
FEWEST_IN_SLAB = 6  # points: twice what fixes a circle
BENT = 0.2  # a line is bent if the slabs' centres leave a straight one by this share of their radius
BENDING_ROUNDS = 3  # since the slabs turn with the line
CONTROL_COUNTS = (8, 6, 4, 3)  # of a bent line, the freest first
MOST_CURVATURE = 0.5  # times the slab's radius. At 1, the levels would cross on the surface
EXTENSION = 0.25  # of its chord: how far a bent line may be continued at each end

# Trimming.
INSET = 0.6  # the line stops this many of its own radii short of each pole
END_SLABS = 0.1  # of the length: slabs that lie this far past their own inset still count for an end
MOST_INSET = 0.4  # of the length, so that some line is left


def choose_spine(points_mm: np.ndarray, up: np.ndarray | None = None) -> Spine:
    """The centre line of a few thousand (N, 3) points without far outliers. `up` serves for a shape with no axis."""
    centre = points_mm.mean(axis=0)
    variances, axes = np.linalg.eigh(np.cov(points_mm.T))
    flatness, elongation = np.sqrt(variances[1:] / variances[:-1])
    if elongation < LONG and flatness > SLENDER:
        return _trimmed(_straight(points_mm, centre, axes[:, 0]), points_mm)
    if elongation < LONG:
        centre = _sphere_centre(points_mm)
        if (marks := _marks(points_mm - centre)) is not None:
            return _trimmed(centre + np.linspace(marks[0], marks[1], STATIONS), points_mm)
    if elongation > UNEVEN:
        line = _straight(points_mm, points_mm.mean(axis=0), axes[:, 2])
        return _trimmed(_centred(line, points_mm) if elongation * flatness > SLENDER else line, points_mm)
    principal = axes[:, 0] if flatness > UNEVEN else axes[:, 2]
    direction = principal if up is None else up
    return _trimmed(_straight(points_mm, centre, direction / np.linalg.norm(direction)), points_mm)


def central_spines(points_mm: np.ndarray) -> list[Spine]:
    """The middles of the longest and the shortest axis, from where all the knobs of a compact body are in sight."""
    axes = np.linalg.eigh(np.cov(points_mm.T))[1]
    lines = (_straight(points_mm, points_mm.mean(axis=0), axes[:, at]) for at in (2, 0))
    return [Spine(_resampled(line, MOST_INSET, 1 - MOST_INSET, STATIONS)) for line in lines]


def _sphere_centre(points: np.ndarray) -> np.ndarray:
    """Of the best sphere or circle, which a missing side does not move; but never beyond the points' own spread."""
    mean = points.mean(axis=0)
    squares = np.sum((points - mean) ** 2, axis=1)
    shift = np.linalg.lstsq(2 * (points - mean), squares - squares.mean())[0]
    return mean + shift / max(1, MOST_CENTRE_SHIFT_RATIO * np.linalg.norm(shift) / (np.sqrt(squares.mean()) + 1e-300))


def _marks(offsets: np.ndarray) -> np.ndarray | None:
    """Two poles: the deepest cavity or highest crown, and a mark opposite or else the opposite point. Lower first."""
    probes, radii = _probed_radii(offsets)
    heights = np.abs(_departures(probes, radii)) / np.median(radii)

    def peak(among: np.ndarray) -> np.ndarray:
        top = np.argmax(heights * among)
        near = probes @ probes[top] > np.cos(np.radians(PEAK_DEG))
        weights = np.maximum(heights - PEAK_SHARE * heights[top], 0) * near
        direction = weights @ probes / np.linalg.norm(weights @ probes)
        return direction * radii[np.argmax(probes @ direction)]

    if heights.max() < MARK:
        return None
    first = peak(heights > 0)
    opposite = (probes @ first < -np.cos(np.radians(OPPOSITE_DEG)) * np.linalg.norm(first)) & (heights > MARK)
    behind = radii[np.argmin(probes @ first)] / np.linalg.norm(first)
    poles = np.array([peak(opposite) if opposite.any() else -behind * first, first])
    return poles[np.argsort(poles[:, 2])]


def _probed_radii(offsets: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Some unit directions from the centre, and the median radius about each."""
    radii = np.linalg.norm(offsets, axis=1) + 1e-300
    directions = offsets / radii[:, None]
    probes = directions[::PROBE_STRIDE]
    return probes, np.median(radii[cKDTree(directions).query(probes, PROBE_NEIGHBOURS)[1]], axis=1)


def _departures(directions: np.ndarray, radii: np.ndarray) -> np.ndarray:
    """The residuals of the radii from a robust quadratic in the direction, which stands for the smooth body."""
    terms = np.c_[directions, (directions[:, :, None] * directions[:, None])[:, *np.triu_indices(3)]]

    def fit(_: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.linalg.lstsq(terms.T * weights @ terms, terms.T * weights @ radii)[0]

    start = fit(radii, np.ones(len(radii)))
    return reweighted(start, fit, lambda model: radii - terms @ model, rounds=2, weigh=cauchy_weights).residuals


def _straight(points_mm: np.ndarray, centre: np.ndarray, direction: np.ndarray) -> np.ndarray:
    low, high = np.quantile((points_mm - centre) @ direction, END_QUANTILES)
    return centre + np.linspace(low, high, STATIONS)[:, None] * direction


def _slabs(line: np.ndarray, points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For the slabs along a line that hold points: their places from 0 to 1, their centres and their radii."""
    tangents = np.gradient(line, axis=0)
    found = []
    for slab, indices in enumerate(members(cKDTree(line).query(points_mm)[1] * SLABS // len(line), SLABS)):
        if len(indices) >= FEWEST_IN_SLAB:
            axes, middle = frame(tangents[(2 * slab + 1) * len(line) // (2 * SLABS)]), points_mm[indices].mean(axis=0)
            flat = (points_mm[indices] - middle) @ axes[:2].T
            centre = _sphere_centre(flat)
            radius = np.median(np.hypot(*(flat - centre).T))
            found.append([(slab + 0.5) / SLABS, *(middle + centre @ axes[:2]), radius])
    table = np.array(found).reshape(-1, 5)
    return table[:, 0], table[:, 1:4], table[:, 4]


def _centred(line: np.ndarray, points_mm: np.ndarray) -> np.ndarray:
    """The line moved to the centres of its slabs."""
    for _ in range(BENDING_ROUNDS):
        places, centres, radii = _slabs(line, points_mm)
        if len(places) < SLABS // 2:
            break
        straight = fit_curve(centres, places, Basis.uniform(2, degree=1), weight_ratio=1)
        bent = np.max(np.linalg.norm(straight.at(places) - centres, axis=1)[1:-1] / radii[1:-1]) > BENT
        if not bent:
            return _spanning(straight, points_mm)
        line = _spanning(_bent_curve(places, centres, radii) or straight, points_mm)
    return line


def _bent_curve(places: np.ndarray, centres: np.ndarray, radii: np.ndarray) -> Curve | None:
    """The freest spline through the slabs' centres whose normal planes do not cross inside the body."""
    for count in CONTROL_COUNTS:
        curve = fit_curve(centres, places, Basis.uniform(count, degree=min(3, count - 1)), weight_ratio=1)
        _, first, second = curve.derivatives(places, order=2)
        curvatures = np.linalg.norm(np.cross(first, second), axis=1) / np.sum(first**2, axis=1) ** 1.5
        if np.max(radii * curvatures) < MOST_CURVATURE:
            return curve
    return None


def _spanning(curve: Curve, points_mm: np.ndarray) -> np.ndarray:
    """The curve, continued or cut back to reach as far as the points do."""
    line = curve.at(np.linspace(0, 1, STATIONS))
    first, last = (step / np.linalg.norm(step) for step in (line[0] - line[1], line[-1] - line[-2]))
    reach = np.linalg.norm(line[-1] - line[0]) * EXTENSION
    line = _resampled(np.r_[[line[0] + reach * first], line, [line[-1] + reach * last]], 0, 1, 4 * STATIONS)
    low, high = np.quantile(cKDTree(line).query(points_mm)[1], END_QUANTILES) / (len(line) - 1)
    return _resampled(line, low, high, STATIONS)


def _trimmed(line: np.ndarray, points_mm: np.ndarray) -> Spine:
    """A line from pole to pole, less the ends where plane layers would graze the surface."""
    places, _, radii = _slabs(line, points_mm)
    insets = INSET * radii / np.linalg.norm(np.diff(line, axis=0), axis=1).sum()
    low, high = (
        min(MOST_INSET, max([from_end.min(initial=1), *insets[from_end < insets + END_SLABS]]))
        for from_end in (places, 1 - places)
    )
    return Spine(_resampled(line, low, 1 - high, STATIONS))


def _resampled(line: np.ndarray, low: float, high: float, count: int) -> np.ndarray:
    lengths = np.r_[0, np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))]
    return np.column_stack([np.interp(np.linspace(low, high, count) * lengths[-1], lengths, axis) for axis in line.T])
