"""From a cloud to surfaces: slice it, split the layers into conics, group those, select surfaces, and refit.

A cloud that does not lie in layers is sliced in three directions.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
from scipy.spatial import KDTree

from modelling.errors import FitError
from modelling.layers.segments import Segment, split_layer
from modelling.layers.slicing import Layer, members, slice_parallel
from modelling.primitives.fitting import refit, rms_mm
from modelling.primitives.shapes import Plane, Primitive
from modelling.quadrics.corrections import drop_tiles, prefer_circular, sharpen_edges, with_strips, without_general
from modelling.quadrics.groups import coherent_groups
from modelling.quadrics.growing import add_groups, add_leftovers, add_patches
from modelling.quadrics.layering import Layering, find_layering
from modelling.quadrics.noise import local_normals, roughness_mm, subsample
from modelling.quadrics.partition import BAND_SIGMAS, FEWEST_INLIERS, MOST_GENERAL, MOST_SURFACES, Partition
from modelling.quadrics.relations import relate
from modelling.quadrics.selection import FORM_VARIANCE, MOST_SIGMAS, MOST_TESTED, leaves_only_noise
from modelling.quadrics.tiles import find_tiles

FEWEST_POINTS = 200
MOST_SEARCHED = 30_000  # points. The rest only join the last fit
LABEL_NEIGHBOURS = 4  # searched points, whose surfaces are the candidates for another point
FINAL_STEPS = 4  # Levenberg-Marquardt steps of the last fit, which starts very near
LOOSE = 4  # times the noise: what `loosened` allows a relation
FLAT_COSINE = np.cos(np.radians(1))  # a blend turns further than this from its mean plane, however narrow it is

# The noise.
SIZE_PERCENTILES = (99, 1)  # of the coordinates, so that outliers do not add to the cloud's size
LEAST_NOISE, MOST_NOISE = 2e-5, 0.025  # of that size: exact points need a tolerance too, and more hides every face
PATCH_NEIGHBOURS, CURVE_NEIGHBOURS = 40, 9  # points that it is measured on, across the layers and within one
MEASURED_LAYERS, LAYER_PROBES = 12, 60  # at most so many layers, at so many places each, for speed
MOST_WITHIN_LAYERS = 2  # times the noise across them. In a sparse layer, most stretches turn a corner

# Slicing.
FIRST_LAYERS = 24  # about so many are split first. The others are split only where points are left over
MOST_SLICES = 10 * FIRST_LAYERS  # in the later passes, of a cloud that has no layers
FIRST_SPAN, LAST_SPAN = 3, 2  # layers that a group must span, in the first passes and in the last
NORMAL_NEIGHBOURS = 16
SLICE_SPACINGS = 1.5  # a slice's thickness: enough for an unbroken curve of points
HEIGHT_PERCENTILES = (0.1, 99.9)  # the slices leave outliers out
MOST_SLICED_COSINE = 0.85  # of a normal with the slices' own. A flatter face gives a band, not a curve
SLICE_NOISE, SLICE_BLUR = 1.3, 0.02  # times the noise, and of the thickness: projection into a slice adds error

# Further searches.
EXACT_FORM_VARIANCE = 0.4  # the share of the noise's variance that the form error of a true face stays below
COMPLETE = 0.93  # of the points lie on the faces of a search that found the whole part
MOST_FREE = 0.2  # of a part's points. With more, its general quadrics are not worth replacing
FRESH_TRIALS = 150  # groups that a second search, without general quadrics, may try
PATCH_ROUNDS = 2  # of growing from patches. In the second, these no longer reach onto the faces that the first found
WIDENINGS = (2, 4)  # times the roughness: the noises that are tried where residuals are correlated
WIDE_PASSES = 3  # of slicing at each, for speed
WIDE_FORM_ERROR = 1.2  # times the roughness: the form error stays below this, however wide the tolerance

SplitLayers = list[tuple[Layer, list[Segment]]]


@dataclass(frozen=True, eq=False)
class Recognition:
    """The planes and quadrics in a cloud."""

    points_mm: np.ndarray  # (N, 3): the cloud, or samples of a coarse mesh
    labels: np.ndarray  # (N,) each point's surface, or -1
    surfaces: list[Primitive]
    noise_mm: float  # that the tolerances follow
    roughness_mm: float  # the noise within small patches. It is less, if neighbouring points share their errors
    spacing_mm: float  # between the points that were searched
    layering: Layering | None  # if the cloud came in layers
    layers: SplitLayers  # of the first pass

    @cached_property
    def inliers_mm(self) -> list[np.ndarray]:
        """Each surface's points."""
        return [self.points_mm[indices] for indices in members(self.labels, len(self.surfaces))]

    @cached_property
    def exact_share(self) -> float:
        """Of the points, on surfaces that leave nothing but noise, and do not merely tile a curved shape."""
        widened = self.noise_mm > self.roughness_mm  # `_widened` has tested the form error already
        exact = np.ones(len(self.surfaces), bool) if widened else _exact(self, EXACT_FORM_VARIANCE)
        few = subsample(np.arange(len(self.labels)), MOST_SEARCHED)
        tiles = find_tiles(self.surfaces, self.points_mm[few], self.labels[few], self.spacing_mm)
        return _share(self.labels, exact & ~tiles)

    def label(self, points_mm: np.ndarray) -> np.ndarray:
        """The surface of each of some other points of the same object, or -1."""
        choices = self.labels[KDTree(self.points_mm).query(points_mm, LABEL_NEIGHBOURS)[1]]
        return _nearest_surface(self.surfaces, points_mm, choices, BAND_SIGMAS * self.noise_mm)

    def refitted(self, inliers_mm: list[np.ndarray]) -> "Recognition":
        """With each surface fitted to these inliers, and near relations between the surfaces made exact."""
        surfaces = [
            refit(surface, points, steps=FINAL_STEPS) for surface, points in zip(self.surfaces, inliers_mm, strict=True)
        ]
        return replace(self, surfaces=relate(surfaces, inliers_mm, self.noise_mm, self.layering))

    def loosened(self) -> "Recognition":
        """With what the points narrowly reject: a real fillet may not be quite tangent, nor a real side quite flat."""
        surfaces = [_flattened(*each, self.noise_mm) for each in zip(self.surfaces, self.inliers_mm, strict=True)]
        return replace(self, surfaces=relate(surfaces, self.inliers_mm, LOOSE * self.noise_mm, self.layering))


def recognise(points_mm: np.ndarray, *, noise_mm: float | None = None) -> Recognition:
    """Find the surfaces of (N, 3) points in any order. The noise is measured, unless it is given."""
    few = subsample(points_mm, MOST_SEARCHED)
    found = search(few, find_layering(few) if len(few) >= FEWEST_POINTS else None, noise_mm=noise_mm)
    if len(few) < len(points_mm):
        found = replace(found, points_mm=points_mm, labels=found.label(points_mm))
    return found.refitted(found.inliers_mm)


def search(
    points_mm: np.ndarray, layering: Layering | None, *, noise_mm: float | None, least_noise_mm: float = 0.0
) -> Recognition:
    """Search at the measured noise, then search again for a simpler description where the result suggests one."""
    if len(points_mm) < FEWEST_POINTS:
        raise FitError(f"Quadrics need at least {FEWEST_POINTS} points, and there are {len(points_mm)}.")
    size_mm = float(np.linalg.norm(np.subtract(*np.percentile(points_mm, SIZE_PERCENTILES, axis=0))))
    roughness = noise_mm or max(_noise_mm(points_mm, layering), least_noise_mm, LEAST_NOISE * size_mm)
    if roughness > MOST_NOISE * size_mm:
        raise FitError(f"Noise of {roughness:.2g} mm hides any face of an object {size_mm:.3g} mm across.")
    partition = Partition(points_mm, roughness)
    layers = _fill(partition, layering)
    _replace_general(partition, layering)
    if not (noise_mm or least_noise_mm) and partition.correlated:
        partition = _widened(partition, layering)
    else:
        partition = _searched_afresh(partition, layering)
        drop_tiles(partition)
        if partition.assigned_share >= COMPLETE:
            partition = with_strips(partition)
    labels, surfaces = partition.labels, partition.surfaces
    return Recognition(
        points_mm, labels, surfaces, partition.noise_mm, roughness, partition.spacing_mm, layering, layers
    )


def _fill(partition: Partition, layering: Layering | None, *, most_passes: int | None = None) -> SplitLayers:
    """Find surfaces for the free points, in passes over those that are left. Gives the layers of the first pass."""
    first: SplitLayers = []
    passes = _passes(partition.points_mm, layering, partition.noise_mm, partition.spacing_mm)
    for layers, noise_mm, fewest_layers in islice(passes, most_passes):
        free = [_free(layer, partition.labels) for layer in layers]
        split = [(layer, split_layer(layer.points_mm, noise_mm)) for layer in free]
        first = first or split
        add_groups(partition, coherent_groups(split, noise_mm), fewest_layers)
        if partition.finished:
            break
    add_leftovers(partition)
    return first


def _replace_general(partition: Partition, layering: Layering | None) -> None:
    """Search the general quadrics' points again for circular surfaces, and take those that fit as well."""
    if 0 < sum(partition.general) <= MOST_GENERAL and np.mean(partition.labels < 0) < MOST_FREE:
        circular = without_general(partition)
        _fill(circular, layering)
        prefer_circular(partition, circular)


def _searched_afresh(partition: Partition, layering: Layering | None) -> Partition:
    """General quadrics may have misled the whole search, so try one that allows none from its start."""
    if not any(partition.general) or len(partition.surfaces) <= 1:
        return partition
    fresh = Partition(partition.points_mm, partition.noise_mm, circular=True, trials=FRESH_TRIALS)
    for _ in range(PATCH_ROUNDS):
        add_patches(fresh)
    _fill(fresh, layering)
    if not _is_complete(fresh, EXACT_FORM_VARIANCE):
        return partition
    prefer_circular(partition, fresh)
    drop_tiles(partition)
    are_faces = _exact(partition, FORM_VARIANCE)[partition.general].all()  # one that spans two fillets fits less well
    likelier = _is_complete(partition, EXACT_FORM_VARIANCE) and partition.information() < fresh.information()
    return partition if are_faces and likelier else fresh


def _widened(partition: Partition, layering: Layering | None) -> Partition:
    """For correlated noise: take a wider tolerance, if it shows the same part in fewer, circular faces."""
    best, fewest = partition, len(partition.surfaces) if partition.assigned_share >= COMPLETE else MOST_SURFACES
    drop_tiles(partition)
    for factor in WIDENINGS:
        wider = Partition(partition.points_mm, factor * partition.noise_mm, circular=True)
        _fill(wider, layering, most_passes=WIDE_PASSES)
        if _is_complete(wider, (WIDE_FORM_ERROR / factor) ** 2):
            sharpen_edges(wider)
            if len(wider.surfaces) < fewest:
                best, fewest = wider, len(wider.surfaces)
    return best


def _flattened(surface: Primitive, points_mm: np.ndarray, noise_mm: float) -> Primitive:
    """A plane in place of a surface that hardly bends, since no fillet can be tangent to that all along."""
    if isinstance(surface, Plane) or len(points_mm) < FEWEST_INLIERS:
        return surface
    plane = Plane.estimate(points_mm, points_mm)
    hardly_bends = np.abs(surface.normals(points_mm) @ plane.axis).min() > FLAT_COSINE
    return plane if hardly_bends and rms_mm(plane, points_mm) <= MOST_SIGMAS * noise_mm else surface


def _is_complete(partition: Partition, form_variance: float) -> bool:
    return _share(partition.labels, _exact(partition, form_variance)) >= COMPLETE


def _exact(found: Partition | Recognition, form_variance: float) -> np.ndarray:
    """For each surface, whether its form error is below this share of the noise's variance."""
    exact = [
        leaves_only_noise(surface, found.points_mm[subsample(inliers, MOST_TESTED)], found.noise_mm, form_variance)
        for surface, inliers in zip(found.surfaces, members(found.labels, len(found.surfaces)), strict=True)
    ]
    return np.array(exact, bool)


def _share(labels: np.ndarray, chosen: np.ndarray) -> float:
    """Of the points, on the chosen surfaces."""
    return float(np.append(chosen, False)[labels].mean())


def _nearest_surface(
    surfaces: list[Primitive], points_mm: np.ndarray, choices: np.ndarray, band_mm: float
) -> np.ndarray:
    """For each point, the nearest of its (N, K) choices of surface, or -1 if none is within the band."""
    least, labels = np.full(len(points_mm), band_mm), np.full(len(points_mm), -1)
    for label, surface in enumerate(surfaces):
        indices = np.flatnonzero((choices == label).any(axis=1))
        distances = np.abs(surface.distances(points_mm[indices]))
        wins = distances < least[indices]
        least[indices[wins]], labels[indices[wins]] = distances[wins], label
    return labels


def _noise_mm(points_mm: np.ndarray, layering: Layering | None) -> float:
    across_mm = roughness_mm(points_mm, PATCH_NEIGHBOURS)
    if layering is None:
        return across_mm
    layers = [layer for layer in layering.layers(points_mm) if len(layer.indices) >= FEWEST_INLIERS]
    measured = layers[:: len(layers) // MEASURED_LAYERS + 1]
    within_mm = [roughness_mm(layer.points_mm, CURVE_NEIGHBOURS, LAYER_PROBES) for layer in measured]
    return min(float(np.median(within_mm)), MOST_WITHIN_LAYERS * across_mm)


def _passes(
    points_mm: np.ndarray, layering: Layering | None, noise_mm: float, spacing_mm: float
) -> Iterator[tuple[list[Layer], float, int]]:
    """Sets of layers, the noise within them, and how many layers a group must span.

    A cloud without layers is sliced in three directions, since a face shows in no slice that is parallel to it.
    """
    if layering:
        layers = layering.layers(points_mm)
        yield layers[:: max(len(layers) // FIRST_LAYERS, 1)], noise_mm, FIRST_SPAN
        yield layers, noise_mm, FIRST_SPAN
        yield layers, noise_mm, LAST_SPAN
        return
    normals, thickness_mm = local_normals(points_mm, NORMAL_NEIGHBOURS), SLICE_SPACINGS * spacing_mm
    for most, fewest_layers in ((FIRST_LAYERS, FIRST_SPAN), (MOST_SLICES, LAST_SPAN)):
        for direction in np.eye(3)[::-1]:
            low, high = np.percentile(points_mm @ direction, HEIGHT_PERCENTILES)
            heights = np.arange(low + thickness_mm / 2, high + thickness_mm, max(thickness_mm, (high - low) / most))
            steep = np.flatnonzero(np.abs(normals @ direction) < MOST_SLICED_COSINE)
            layers = slice_parallel(
                points_mm[steep], direction, heights, thickness_mm=thickness_mm, normals=normals[steep]
            )
            layers = [replace(layer, indices=steep[layer.indices]) for layer in layers]
            yield layers, float(np.hypot(SLICE_NOISE * noise_mm, SLICE_BLUR * thickness_mm)), fewest_layers


def _free(layer: Layer, labels: np.ndarray) -> Layer:
    free = labels[layer.indices] < 0
    return Layer(layer.origin_mm, layer.axes, layer.indices[free], layer.points_mm[free])
