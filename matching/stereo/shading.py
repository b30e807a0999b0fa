"""Normals from shading, by photometric stereo that calibrates itself.

The lamps and the camera stand still while the skin turns. So a place's brightness is its own albedo times one
reflectance map, a function of its normal in the camera's frame. A body that is nearly right gives that map. Each place
then gets the normal that best explains its brightness over the turn. Where the camera moves and the skin does not, the
map comes out flat and says nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, sparse

from calibration.geometry.camera import View
from matching.stereo.appearances import Appearances
from matching.views.colour_spaces import LINEAR
from modelling.nurbs.basis import Basis, sparse_rows
from modelling.nurbs.surface import Surface
from modelling.robust import cauchy_weights, robust_scale
from modelling.vectors import cross, length, unit

KNOTS = 24  # of the map each way: fine enough for a soft highlight
MAP = Surface(Basis.uniform(KNOTS), Basis.uniform(KNOTS), np.zeros((KNOTS, KNOTS, 3)), np.ones((KNOTS, KNOTS)))
FACING = 0.24  # the least cosine between a sight and the normal. Nearer the outline, the background mixes in
CLIPPED = 250  # of 255: a brighter channel may be saturated
BLACK = 0.003  # in linear light: what noise and compression leave of nothing
RIDGE = 0.01  # holds the parts of the map that no normal reaches
MAP_PLACES, MAP_ROUNDS = 2000, 2  # that suffice to fit the map, and of reweighting
QUIETEST = 0.7  # of the usual noise: no part of the map is trusted beyond this
PRIOR_SAMPLES = 3  # of the usual noise, that are added to those of a place or of a part of the map
PRIOR_RAD = 0.15  # how far the body's normals may be off
STEPS, NUDGE_RAD = 2, 0.02  # of Gauss-Newton, and of the map's finite differences
FEWEST_SAMPLES = 10 * KNOTS**2  # with fewer, the map would follow the noise


@dataclass(frozen=True, eq=False)
class ShadedNormals:
    """Shading fixes a normal better one way than the other, so each has its own two directions."""

    normals: np.ndarray  # (N, 3)
    tangents: np.ndarray  # (N, 2, 3) in which its errors are independent
    sigmas: np.ndarray  # (N, 2) of its tilt towards them, in radians


@dataclass(frozen=True, eq=False)
class _Samples:
    """One for each place and each photograph that shows it well."""

    photo: np.ndarray
    place: np.ndarray
    brightness: np.ndarray  # its logarithm
    trust: np.ndarray
    vectors: np.ndarray  # (S, 3, 3) in the camera's frame: two tangents and the normal
    place_count: int

    @cached_property
    def by_place(self) -> sparse.csr_array:
        """Sums over each place's samples."""
        return _indicators(self.place, self.place_count).T.tocsr()

    def centred(self, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Less their place's mean, which its albedo accounts for."""
        return values - (self.by_place @ (weights * values) / (self.by_place @ weights + 1e-9))[self.place]


def shaded_normals(views: Sequence[View], appearances: Appearances, normals: np.ndarray) -> ShadedNormals | None:
    """Better (N, 3) normals for places of a body, from how they look to one camera. None if those are too few."""
    photo, place = np.nonzero((appearances.facing > FACING) & (appearances.colours.max(axis=0) < CLIPPED))
    if len(place) < FEWEST_SAMPLES:
        return None
    light = LINEAR.take(appearances.colours[:, photo, place]).sum(axis=0, dtype=float) + BLACK
    trust = appearances.facing[photo, place] * np.sqrt(np.minimum(light / np.median(light), 1))
    across = unit(cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)]))
    vectors = np.stack([across, cross(normals, across), normals], axis=1)
    turned = [
        vectors[place[photo == at]].reshape(-1, 3) @ view.camera_from_object.rotation.T for at, view in enumerate(views)
    ]
    samples = _Samples(photo, place, np.log(light), trust, np.concatenate(turned).reshape(-1, 3, 3), len(normals))
    tilts, information = _tilts(samples, *_fit_map(samples))
    precisions, axes = np.linalg.eigh(information)
    tangents = vectors[:, :2]
    sigmas = 1 / np.sqrt(np.maximum(precisions, 1e-9))
    return ShadedNormals(unit(normals + (tilts[:, None] @ tangents)[:, 0]), axes.mT @ tangents, sigmas)


def _fit_map(samples: _Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The map's coefficients; the samples' brightness without each photograph's own gain; and their weights.

    Samples count for less where the map misses them all, as in a sharp highlight.
    """
    functions = _map_functions(samples.vectors[:, 2])
    flicker = _indicators(samples.photo, samples.photo.max() + 1)
    design, every = sparse.hstack([functions, flicker], format="csr"), samples.place_count // MAP_PLACES + 1
    some, weights = np.flatnonzero(samples.place % every == 0), samples.trust
    for _ in range(MAP_ROUNDS):
        fitted = _without_albedos(design[some], samples.brightness[some], weights[some], samples.place[some] // every)
        residuals = samples.centred(samples.brightness - design @ fitted, weights)
        noise = robust_scale(residuals)
        nearby = (functions.T @ np.abs(residuals / noise) + PRIOR_SAMPLES) / (functions.sum(axis=0) + PRIOR_SAMPLES)
        trust = samples.trust / np.maximum(functions @ nearby, QUIETEST) ** 2
        weights = trust * cauchy_weights(residuals, noise)
    return fitted[: KNOTS**2], samples.brightness - flicker @ fitted[KNOTS**2 :], trust


def _without_albedos(
    design: sparse.csr_array, targets: np.ndarray, weights: np.ndarray, place: np.ndarray
) -> np.ndarray:
    """Weighted least squares with a free constant for each place, which the Schur complement eliminates."""
    weighted, totals = design.T * weights, np.bincount(place, weights) + 1e-9
    mixed = (weighted @ _indicators(place, len(totals))).toarray() / np.sqrt(totals)
    matrix = (weighted @ design).toarray() - mixed @ mixed.T + RIDGE * np.eye(len(mixed))
    right = weighted @ targets - mixed @ (np.bincount(place, weights * targets) / np.sqrt(totals))
    return linalg.cho_solve(linalg.cho_factor(matrix), right)


def _tilts(
    samples: _Samples, reflectance: np.ndarray, brightness: np.ndarray, trust: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each place's (N, 2) tilt towards its tangents, and the (N, 2, 2) information that its samples have on that."""
    first, second, normals = samples.vectors.swapaxes(0, 1)
    tilts, weights, sums = np.zeros((samples.place_count, 2)), trust, samples.by_place
    for _ in range(STEPS):
        tilted = normals + tilts[samples.place, :1] * first + tilts[samples.place, 1:] * second
        shade, *nudged = (_map_functions(tilted + NUDGE_RAD * way) @ reflectance for way in (0, first, second))
        residuals = samples.centred(brightness - shade, weights)
        slopes = np.column_stack([samples.centred((one - shade) / NUDGE_RAD, weights) for one in nudged])
        noise = robust_scale(residuals)
        weights = trust * cauchy_weights(residuals, noise)
        variances = (sums @ (weights * residuals**2) + PRIOR_SAMPLES * noise**2) / (sums @ weights + 1)
        weighted = slopes * (weights / variances[samples.place])[:, None]
        information = np.stack([sums @ (weighted * slope[:, None]) for slope in slopes.T], axis=1)
        pull = sums @ (weighted * residuals[:, None]) - tilts / PRIOR_RAD**2
        tilts += np.linalg.solve(information + np.eye(2) / PRIOR_RAD**2, pull[..., None])[..., 0]
    return tilts, information


def _map_functions(normals: np.ndarray) -> sparse.csr_array:
    """The map's basis at normals in the camera's frame, which a stereographic projection lays on a disc."""
    return MAP.matrix((1 + normals[:, :2] / (length(normals) - normals[:, 2])[:, None]) / 2)


def _indicators(labels: np.ndarray, count: int) -> sparse.csr_array:
    return sparse_rows(labels[:, None], np.ones((len(labels), 1)), count)
