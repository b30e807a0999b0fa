"""A closed skin round a whole body, with every choice made from its shape."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.spatial import cKDTree

from modelling.errors import FitError
from modelling.layers.loop import Loop, close_loop
from modelling.layers.slicing import Layer, members
from modelling.nurbs.curve import Curve
from modelling.nurbs.surface import Surface
from modelling.parallel import THREADS
from modelling.skin.centre_line import LONG, SLENDER, central_spines, choose_spine
from modelling.skin.fitting import fit_curve
from modelling.skin.profile import Profile, measure_profile, section_levels
from modelling.skin.sections import Trace, is_sound, pooled_basis, trace_loop
from modelling.skin.skinning import Skin, skin_sections
from modelling.skin.spine import Spine, binned_medians

AROUND, SECTIONS = 24, 16  # with two rows at each pole, a net of 24 x 20
FEWEST, MOST, MOST_FOR_SPINE = 200, 30_000, 5000  # points
SECTORS, PER_SECTOR = 72, 4  # a layer takes, in each sector, the few points nearest to its level
ROUGHNESS = 0.006  # of a layer's radius: its conics need follow no finer than its section can
BLURS = (0, 0.5, 1, 2, 4, 8, 32)  # in sections
FEWEST_IN_SECTOR = 3  # raw points, for their median to survive an outlier
LEAST_RADIUS = 0.05  # of the profile's, so that no section collapses onto the spine
COPLANAR, COLLINEAR = 1e-5, 1e-8  # ratios of principal variances below which the points span no volume, or no area
DISC, THICKENED_DISC = 1.5 * SLENDER, 1.2 * SLENDER  # width over thickness: a flatter body is stretched to the second
NEIGHBOURS = 10  # whose distance measures how sparse the points are
SPARSE, SPARSE_QUANTILE = 1.8, 0.7  # a point may be an outlier where that distance is so many times this quantile
PLANAR = 0.01  # but not if its neighbours' two least variances are within this ratio: that is thinly covered surface
STRAY = 0.15  # of the body's radius. A sound skin keeps within 0.11 of points that cover the body
BETTER = 0.7  # another skin must stray less by this factor, since a gap in the points makes all of them stray


def closed_skin(points_mm: np.ndarray, *, up: np.ndarray | None = None) -> Skin:
    """A closed, outward bicubic skin that does not cross itself, from (N, 3) points in no order.

    They may hold outliers and gaps, and lack an underside. `up` is the axis of a body too round to show one. A body
    that is not all in sight of its centre line, such as one with limbs, gets a blurred skin.
    """
    inliers, sample = _inliers(points_mm)
    if (stretch := _disc_stretch(sample)) is not None:
        return _mapped(closed_skin(points_mm @ stretch), np.linalg.inv(stretch))
    skin = _skin_about(choose_spine(sample, up), points_mm, inliers)
    if (stray := _stray(skin, sample)) < STRAY:
        return skin
    least = BETTER * stray
    for spine in central_spines(sample):  # one that runs into a knob, or between two, leaves flaps where no body is
        with suppress(FitError):
            if (stray := _stray(other := _skin_about(spine, points_mm, inliers), sample)) < least:
                skin, least = other, stray
    return skin


def _stray(skin: Skin, points_mm: np.ndarray) -> float:
    """How far a skin gets from all the points, as a share of their radius."""
    places_mm = skin.surface.grid(skin.surface.u.samples(2), skin.surface.v.samples(2))[0]
    return float(cKDTree(points_mm).query(places_mm)[0].max() / np.sqrt(points_mm.var(axis=0).sum()))


def _skin_about(spine: Spine, points_mm: np.ndarray, inliers: np.ndarray) -> Skin:
    profile, levels, layers = _slice_along(spine, points_mm, inliers)
    loops = [_loop(layer) for layer in layers]
    table = _radius_table(spine, levels, profile, layers, loops)
    traces = [trace_loop(layer.points_mm, loop) if loop else None for layer, loop in zip(layers, loops, strict=True)]
    segmented = [(layer, loop.segments if loop else []) for layer, loop in zip(layers, loops, strict=True)]
    return Skin(*_unfolded_skin(spine, levels, table, traces), segmented)


def _inliers(points_mm: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The indices of the points to skin, and a smaller sample of the points themselves for the spine."""
    chosen = np.random.default_rng(0).permutation(len(points_mm))[:MOST]
    sample, reach_mm = dense_points(points_mm[chosen[:MOST_FOR_SPINE]])
    apart_mm = cKDTree(sample).query(points_mm[chosen], distance_upper_bound=reach_mm, workers=THREADS)[0]
    return chosen[np.isfinite(apart_mm)], sample


def _disc_stretch(points_mm: np.ndarray) -> np.ndarray | None:
    """For a thin disc, the matrix that thickens it enough to be skinned. None for any other body."""
    variances, axes = np.linalg.eigh(np.cov(points_mm.T))
    if variances[0] <= COPLANAR * variances[2]:
        raise FitError("The points lie in one plane, so they enclose nothing.")
    flatness, length = np.sqrt(variances[1:] / variances[:-1])
    if length < LONG and flatness > DISC:
        return np.eye(3) + (flatness / THICKENED_DISC - 1) * np.outer(axes[:, 0], axes[:, 0])
    return None


def _slice_along(spine: Spine, points_mm: np.ndarray, chosen: np.ndarray) -> tuple[Profile, np.ndarray, list[Layer]]:
    """The body's profile, the levels of its poles and sections, and a layer of the chosen points for each section."""
    own_levels, angles, radii = spine.coordinates(points_mm[chosen])
    profile = measure_profile(spine, own_levels, radii)
    levels = section_levels(spine, profile, SECTIONS)
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, own_levels)
    radii = radii * profile.at(levels)[nearest] / profile.at(own_levels)  # slid along the surface into the level
    layers = []
    for level, indices in zip(levels[1:-1], members(nearest, len(levels))[1:-1], strict=True):
        indices = indices[_nearest_in_sectors(angles[indices], np.abs(own_levels[indices] - level))]
        apex, axes, rise = spine.place(level)
        origin = apex + profile.at(level) * np.sin(rise) * axes[2]
        layers.append(Layer(origin, axes, chosen[indices], _from_polar(angles[indices], radii[indices] * np.cos(rise))))
    return profile, levels, layers


def _mapped(skin: Skin, matrix: np.ndarray) -> Skin:
    """A skin stretched square to its layers."""
    return replace(
        skin,
        surface=replace(skin.surface, points=skin.surface.points @ matrix),
        sections=[replace(section, points=section.points @ matrix) for section in skin.sections],
        layers=[(replace(layer, origin_mm=layer.origin_mm @ matrix), segments) for layer, segments in skin.layers],
    )


def _unfolded_skin(
    spine: Spine, levels: np.ndarray, table: np.ndarray, traces: list[Trace | None]
) -> tuple[Surface, list[Curve], np.ndarray]:
    """The skin through the traces. If it folds, the table of radii takes over, ever more blurred about the fold."""
    blurred = np.exp([gaussian_filter(np.log(table), (blur, 2 * blur), mode=("nearest", "wrap")) for blur in BLURS])
    steps = np.zeros(len(levels), int)  # into BLURS
    for _ in range(4 * len(BLURS)):
        radii = blurred[steps, np.arange(len(levels))]
        filled = [
            trace or _ring(row * np.cos(spine.place(level)[2]))
            for trace, level, row in zip(traces, levels[1:-1], radii[1:-1], strict=True)
        ]
        basis = pooled_basis(filled, AROUND, degree=3, periodic=True)
        sections = [
            fit_curve(spine.lift(level, trace.points_mm), trace.parameters, basis)
            for level, trace in zip(levels[1:-1], filled, strict=True)
        ]
        tangents = spine.frames[[0, -1], 2]
        poles = spine.stations_mm[[0, -1]] + radii[[0, -1]].mean(axis=1)[:, None] * tangents * [[-1], [1]]
        surface, stations = skin_sections(sections, poles=poles)
        if not len(folds := _facing_spine(surface, spine)):
            return surface, sections, stations
        if not any(traces):
            after = np.searchsorted(stations, folds)
            reach = 1 + steps[after].max() // 2
            about = np.abs(np.arange(len(levels)) - after[:, None] - 0.5).min(axis=0) < reach
            steps = np.minimum(steps + about, len(BLURS) - 1)
        traces = [None] * len(traces)
    raise FitError("No closed skin fits these points: they do not surround a body.")


def dense_points(points_mm: np.ndarray) -> tuple[np.ndarray, float]:
    """The points without isolated outliers, shuffled; and the median radius that holds NEIGHBOURS of them."""
    points_mm = np.unique(points_mm, axis=0)
    if len(points_mm) < FEWEST:
        raise FitError(f"A skin needs {FEWEST} distinct points, and there are {len(points_mm)}.")
    _, across, along = np.linalg.eigvalsh(np.cov(points_mm.T))
    if across <= COLLINEAR * along:
        raise FitError("The points lie on a line, so they form no surface.")
    distances, neighbours = cKDTree(points_mm).query(points_mm, NEIGHBOURS, workers=THREADS)
    isolated = distances[:, -1] > SPARSE * np.quantile(distances[:, -1], SPARSE_QUANTILE)
    arms = points_mm[neighbours[isolated]] - points_mm[isolated, None]
    spreads = np.linalg.eigvalsh(arms.mT @ arms)
    isolated[isolated] = spreads[:, 0] > PLANAR * spreads[:, 1]
    dense = points_mm[~isolated]
    return dense[np.random.default_rng(0).permutation(len(dense))], float(np.median(distances[:, -1]))


def _nearest_in_sectors(angles: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    sectors = (angles * SECTORS).astype(int)
    order = np.lexsort((offsets, sectors))
    return order[np.arange(len(order)) - np.searchsorted(sectors[order], sectors[order]) < PER_SECTOR]


def _loop(layer: Layer) -> Loop | None:
    """The layer's loop, if it is sound and goes once round the spine."""
    try:
        loop = close_loop(layer.points_mm, roughness=ROUGHNESS)
    except FitError:
        return None
    spokes = loop.curve_mm @ [1, 1j]
    monotonic = np.angle(np.roll(spokes, -1) * spokes.conj()).min() > 0
    return loop if monotonic and is_sound(loop) else None


def _radius_table(
    spine: Spine, levels: np.ndarray, profile: Profile, layers: list[Layer], loops: list[Loop | None]
) -> np.ndarray:
    """The radius at each level and sector: from the loop, or else from the points, or else from the other levels."""
    shares = np.full((len(levels), SECTORS), np.nan)  # of the profile's radius
    shares[[0, -1]] = 1
    for row, level, layer, loop in zip(shares[1:-1], levels[1:-1], layers, loops, strict=True):
        spokes = (loop.curve_mm if loop else layer.points_mm) @ [1, 1j]
        if len(spokes):
            sectors = np.rint(np.angle(spokes) / (2 * np.pi) * SECTORS).astype(int) % SECTORS
            usual = profile.at(level) * np.cos(spine.place(level)[2])
            row[:] = binned_medians(sectors, np.abs(spokes), SECTORS, fewest=1 if loop else FEWEST_IN_SECTOR) / usual
            row[np.convolve(np.pad(np.isnan(row), 2, "wrap"), np.ones(5), "valid") > 2] = np.nan  # lone outliers
    for column in shares.T:
        column[:] = np.interp(levels, levels[~np.isnan(column)], column[~np.isnan(column)])
    return np.maximum(shares, LEAST_RADIUS) * profile.at(levels)[:, None]


def _ring(radii_mm: np.ndarray) -> Trace:
    angles = np.arange(len(radii_mm)) / len(radii_mm)
    return Trace(_from_polar(angles, radii_mm), angles)


def _from_polar(angles: np.ndarray, radii_mm: np.ndarray) -> np.ndarray:
    return radii_mm[:, None] * np.c_[np.cos(2 * np.pi * angles), np.sin(2 * np.pi * angles)]


def _facing_spine(surface: Surface, spine: Spine) -> np.ndarray:
    """The v at which the surface somewhere faces the spine. One that nowhere does cannot cross itself."""
    v = surface.v.quadrature(5)[0]
    points, along_u, along_v = surface.grid(surface.u.samples(4), v, order=1)
    rays = points - spine.stations_mm[cKDTree(spine.stations_mm).query(points)[1]]
    return v[np.sum(np.cross(along_u, along_v) * rays, axis=2).min(axis=0) <= 0]
