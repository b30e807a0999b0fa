"""A skin's own colour (its albedo), separated from shading and highlights.

The model is dichromatic: a photograph shows the skin's colour times a shading that is smooth in the normal, plus a
white highlight. What fits neither, such as a cast shadow or a stalk in the way, is outvoted by the other photographs.
"""

from dataclasses import dataclass

import numpy as np

from matching.stereo.appearances import GRAZING, Appearances
from matching.views.colour_spaces import LINEAR

BLACK = 0.004  # in linear light: what noise and compression leave of nothing
CLIPPED = 252  # of 255: a brighter channel may be saturated
CLIPPED_WEIGHT = np.float32(0.1)  # of such a sighting, which is kept in case a place has no other
WHITENESS_NOISE = 0.02  # of the least channel over the greatest
WHITE = (0.5, 0.8)  # over this range of whiteness, colour ceases to tell a highlight from the skin
FAINT = 0.03  # a highlight of this share of the skin's brightness halves a sighting's weight
MISFITS = (0.4, 0.15, 0.06)  # so does this misfit of log brightness, in each round of the fit
RIDGE = 1e-4  # a ridge penalty on the terms of a shading that the photographs leave free
WELL_LIT = 0.7  # the skin is given the brightness that it has at this quantile of the shading
LIGHT_SAMPLES = 2000  # places that suffice to fit the light


@dataclass(frozen=True, eq=False)
class OwnColours:
    linear: np.ndarray  # (N, 3) RGB
    weights: np.ndarray  # (K, N) how far each sighting is trusted; all 0 at a place that has none
    lit: np.ndarray  # (N,) the light on those sightings, as a share of that on well-lit skin


def own_colours(appearances: Appearances, normals: np.ndarray, areas: np.ndarray, up: np.ndarray) -> OwnColours:
    light = LINEAR.take(appearances.colours)
    greatest = light.max(axis=0) + BLACK
    weights = np.maximum(appearances.facing - GRAZING, 0) * greatest  # the brighter, the less noise and shadow
    weights *= np.where(greatest < LINEAR[CLIPPED], np.float32(1), CLIPPED_WEIGHT)
    highlights = _highlights(light.min(axis=0), greatest, weights)
    weights /= 1 + (highlights / (FAINT * greatest)) ** 2
    light -= highlights
    shading, weights = _shading(np.log(greatest - highlights), weights, normals)
    linear = np.einsum("ckn,kn->nc", light, _shares(weights) * np.exp(-shading))
    sample = _sample(len(areas))
    if not weights[sample].any():
        return OwnColours(linear, weights, np.zeros(len(linear)))
    by_height = _shading_by_height(linear, normals @ up, areas * weights.any(axis=0))
    level = np.quantile(
        (shading + by_height)[sample], WELL_LIT, weights=(appearances.facing * areas)[sample], method="inverted_cdf"
    )
    lit = np.exp(np.sum(_shares(weights) * shading, axis=0) + by_height - level)
    return OwnColours(linear * np.exp(level - by_height)[:, None], weights, lit)


def _sample(count: int) -> tuple[slice, slice]:
    """The columns on which the light is fitted."""
    return np.s_[:, :: count // LIGHT_SAMPLES + 1]


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights / (weights.sum(axis=0) + 1e-30)


def _highlights(least: np.ndarray, greatest: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The white that each sighting has beyond the most saturated ones of its place.

    Whether a place is white is judged on all its appearances, since the most saturated may be of a stalk before it.
    """
    whiteness = least / greatest
    own = np.sum(_shares(weights * np.exp(-whiteness / WHITENESS_NOISE)) * whiteness, axis=0)
    usual = np.sum(_shares(weights / greatest) * whiteness, axis=0)
    separable = np.interp(usual, WHITE, (1, 0)).astype(np.float32)
    return np.maximum(least - own * greatest, 0) * (separable / (1 - np.minimum(own, WHITE[1])))


def _shading(brightness: np.ndarray, weights: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Split log brightness into the place's own and a quadratic in the normal for each photograph.

    Gives the latter, and the weights less those of appearances that do not fit.
    """
    x, y, z = normals.T
    terms = np.array([np.ones_like(x), x, y, z, x * y, y * z, z * x, x * x - y * y, 3 * z * z - 1])
    sample = _sample(len(x))
    robust, residuals = weights, brightness
    for misfit in MISFITS:
        own = np.sum(_shares(robust) * residuals, axis=0)
        weighted = robust[sample][:, None] * terms[sample]
        system = (weighted @ terms[sample].T).astype(float)
        system += (RIDGE * system[:, :1, :1] + 1e-20) * np.eye(len(terms))
        fitted = np.linalg.solve(system, weighted @ (brightness - own)[sample][..., None])
        shading = fitted[..., 0].astype(np.float32) @ terms
        residuals = brightness - shading
        robust = weights / (1 + ((residuals - np.sum(_shares(robust) * residuals, axis=0)) / misfit) ** 2)
    return shading, robust


def _shading_by_height(linear: np.ndarray, heights: np.ndarray, areas: np.ndarray) -> np.ndarray:
    """The log shading that turning does not change, since it depends only on how far the normal points up.

    No photograph tells it from a skin that darkens towards its base. So brightness that follows the normal's height is
    taken for shading, unless a change of colour goes with it, as with blush.
    """
    red, green, _ = linear.T + BLACK
    redness, brightness = (red - green) / (red + green), np.log(linear.max(axis=1) + BLACK)
    of_height = np.polynomial.legendre.legvander(heights, 4)
    terms = np.c_[of_height, np.polynomial.legendre.legvander(redness, 3)[:, 1:]]
    robust = areas
    for misfit in MISFITS:
        weighted = terms.T * (robust / robust.sum())
        fitted = np.linalg.solve(
            weighted @ terms + RIDGE * np.diag(np.arange(len(weighted)) > 0), weighted @ brightness
        )
        robust = areas / (1 + ((brightness - terms @ fitted) / misfit) ** 2)
    return (of_height @ fitted[: of_height.shape[1]]).astype(np.float32)
