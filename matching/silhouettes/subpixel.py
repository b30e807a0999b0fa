"""Where the object ends along some lines across its outline, to a fraction of a pixel, and how sure that is.

The mask says which edge is the object's, also on a busy mat or beside a shadow. Where the photograph has a clear edge
there, that edge is the finer measure.
"""

import cv2
import numpy as np

from matching.views.colour_spaces import LINEAR
from matching.views.photo import Photo
from modelling import compiled
from modelling.vectors import length

STEP_PX = 0.5  # between the samples across an edge
ALONG_PX = np.array([-3, -1.5, 0, 1.5, 3], np.float32)  # the samples along it, which are averaged
FLANK = 7  # samples on either side of an edge that belong to it
BEST_SIGMA_PX = 0.1  # of the surest edge
PEAK_SAMPLES, STEP_SAMPLES = 2, 4  # on either side: the differences that find an edge, and that give its full step
SHIFT_SIGMA_PX, SHIFT_ROUNDS = 0.7, 5  # of the mean shift that centres an edge. A wider one follows shadow and gloss
FLANK_NOISE = 0.01  # in the root of light: the least variation that the flanks are taken to have
NOISE_SIGMA_PX = 0.7  # of an edge whose flanks vary by as much as its step
MASK_REACHES = 2  # a mask has only one border, so it is safe to look so many times as far for it
SIGMA_PER_SOFTNESS = 0.6  # a mask's error, over the integral of p (1 - p) across its border
GIVEN_SIGMA_PX = 0.15  # of a user's mask, which overrides the photograph
EDGE_REACH_PX = 1.5  # how far from a mask's border the photograph's edge is looked for
FEWEST_CLEAR = 20  # clear edges that show by how much a mask is too wide or too narrow all round
SAME_EDGE = 3.0  # an edge within so many sigmas of a mask's border is the object's
EDGE_TRUST = 2.0  # and counts as so many times as sure, since a mask's errors are alike all round and do not cancel


def border_offsets(
    photo: Photo, pixels: np.ndarray, outward: np.ndarray, reach_px: float
) -> tuple[np.ndarray, np.ndarray]:
    """How far `outward` of (N, 2) pixels the object ends, and the standard deviation of that: infinite if not near."""
    offset, sigma = _mask_offsets(photo, pixels, outward, reach_px)
    if photo.mask_is_given:
        return offset, sigma
    further, edge_sigma = edge_offsets(photo, pixels + offset[:, None] * outward, outward, EDGE_REACH_PX)
    is_same = np.isfinite(sigma) & (np.abs(further) < SAME_EDGE * sigma)
    if (clear := is_same & (edge_sigma < sigma)).sum() >= FEWEST_CLEAR:
        bias = np.median(further[clear])
        offset, further = offset + bias, further - bias
    share = is_same / (1 + np.square(edge_sigma / sigma / EDGE_TRUST))
    return offset + share * further, np.where(is_same, np.minimum(sigma, edge_sigma), sigma)


def edge_offsets(
    photo: Photo, pixels: np.ndarray, outward: np.ndarray, reach_px: float
) -> tuple[np.ndarray, np.ndarray]:
    """Likewise for the strongest edge near each pixel, in the photograph alone."""
    return _edge(_profiles(photo.image, pixels, outward, reach_px), reach_px)


def _mask_offsets(
    photo: Photo, pixels: np.ndarray, outward: np.ndarray, reach_px: float
) -> tuple[np.ndarray, np.ndarray]:
    """Likewise for the nearest place where the mask falls through a half."""
    assert photo.mask is not None
    half, rows = round(MASK_REACHES * reach_px / STEP_PX) + FLANK, np.arange(len(pixels))
    across = np.arange(-half, half + 1, dtype=np.float32) * STEP_PX
    x, y, dx, dy = np.hstack([pixels, outward]).astype(np.float32).T[..., None]
    x, y, shares = x + across * dx, y + across * dy, np.zeros((len(pixels), len(across)), np.float32)
    for along in ALONG_PX[1:-1]:
        shares += cv2.remap(photo.mask, x + along * dy, y - along * dx, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
    shares /= 255 * len(ALONG_PX[1:-1])
    falls = (shares[:, :-1] >= 0.5) & (shares[:, 1:] < 0.5) & (np.abs(across[1:]) <= MASK_REACHES * reach_px)
    last = np.where(falls, np.abs(across[1:]), np.inf).argmin(axis=1)
    inside, outside, found = shares[rows, last], shares[rows, last + 1], falls[rows, last]
    offset = across[last] + STEP_PX * (inside - 0.5) / np.maximum(inside - outside, 1e-6)
    softness_px = np.sum(shares * (1 - shares), axis=1) * STEP_PX
    sigma = GIVEN_SIGMA_PX if photo.mask_is_given else np.hypot(BEST_SIGMA_PX, SIGMA_PER_SOFTNESS * softness_px)
    return np.where(found, offset, 0.0), np.where(found, sigma, np.inf)


def _profiles(image: np.ndarray, pixels: np.ndarray, outward: np.ndarray, reach_px: float) -> np.ndarray:
    """(N, samples, 3) linear light, in which an edge blurs evenly, across the outline from inside to outside."""
    half = round(reach_px / STEP_PX) + FLANK
    profiles = np.zeros((len(pixels), 2 * half + 1, 3), np.float32)
    _sample_light(np.ascontiguousarray(image), LINEAR, np.hstack([pixels, outward]).astype(float), ALONG_PX, profiles)
    return profiles


@compiled.kernel(fastmath=True)
def _sample_light(
    image: np.ndarray, light: np.ndarray, lines: np.ndarray, steps: np.ndarray, means: np.ndarray
) -> None:
    """Bilinear in light, without converting the whole image. A line is a pixel and a direction. Outside is black."""
    flat, stride, three = image.reshape(image.size), np.uint32(3 * image.shape[1]), np.uint32(3)
    for n in range(len(lines)):
        dx, dy = lines[n, 2], lines[n, 3]
        for k in range(means.shape[1]):
            across, blue, green, red = (k - means.shape[1] // 2) * STEP_PX, 0.0, 0.0, 0.0
            for along in steps:
                x, y = lines[n, 0] + across * dx + along * dy, lines[n, 1] + across * dy - along * dx
                if 0 <= x < image.shape[1] - 1 and 0 <= y < image.shape[0] - 1:
                    at, s, t = np.uint32(y) * stride + np.uint32(x) * three, x - np.floor(x), y - np.floor(y)
                    for corner, share in (
                        (at, (1 - s) * (1 - t)),
                        (at + three, s * (1 - t)),
                        (at + stride, (1 - s) * t),
                        (at + stride + three, s * t),
                    ):
                        blue += share * light[flat[corner]]
                        green += share * light[flat[corner + np.uint32(1)]]
                        red += share * light[flat[corner + np.uint32(2)]]
            means[n, k, 0], means[n, k, 1], means[n, k, 2] = blue / len(steps), green / len(steps), red / len(steps)


def _edge(profiles: np.ndarray, reach_px: float) -> tuple[np.ndarray, np.ndarray]:
    """Each profile's edge, in pixels from its middle, and the standard deviation of that."""
    peak, rows = _strongest_step(profiles, reach_px), np.arange(len(profiles))[:, None]
    near = peak[:, None] + np.arange(-FLANK, FLANK + 1)
    light = profiles.reshape(-1, 3).take(rows * profiles.shape[1] + near, axis=0)
    return (peak - profiles.shape[1] // 2) * STEP_PX + _gradient_centre_px(light), _edge_sigma_px(light)


def _strongest_step(profiles: np.ndarray, reach_px: float) -> np.ndarray:
    """The sample of each profile with the most contrast, weighted towards the middle."""
    middle, places = profiles.shape[1] // 2, np.arange(FLANK, profiles.shape[1] - FLANK)
    root = np.sqrt(profiles)  # in which the camera's noise is about even
    outer = root[:, FLANK + PEAK_SAMPLES : PEAK_SAMPLES - FLANK]
    inner = root[:, FLANK - PEAK_SAMPLES : -PEAK_SAMPLES - FLANK]
    prior = np.exp(-0.5 * ((places - middle) * STEP_PX / reach_px) ** 2)
    return places[np.argmax(length(outer - inner) * prior, axis=1)]


def _gradient_centre_px(light: np.ndarray) -> np.ndarray:
    """The sub-pixel offset of each edge in (N, 2 FLANK + 1, 3) samples round it, by mean shift on the gradient."""
    step = light[:, FLANK + STEP_SAMPLES] - light[:, FLANK - STEP_SAMPLES]
    slope = np.maximum(np.einsum("nsc,nc->ns", np.diff(light, axis=1), step), 0)
    at, offset = (np.arange(2 * FLANK) - FLANK + 0.5) * STEP_PX, np.zeros(len(light))
    for _ in range(SHIFT_ROUNDS):
        weight = slope * np.exp(-0.5 * ((at - offset[:, None]) / SHIFT_SIGMA_PX) ** 2) + 1e-20
        offset = weight @ at / weight.sum(axis=1)
    return offset


def _edge_sigma_px(light: np.ndarray) -> np.ndarray:
    """From the same samples: the sigma grows with the variation on an edge's two flanks, relative to its step."""
    root, flank = np.sqrt(light), FLANK - STEP_SAMPLES
    strength = length(root[:, FLANK + STEP_SAMPLES] - root[:, flank])
    variation = length(root[:, [0, -1]] - root[:, [flank, -1 - flank]]).sum(axis=1) + FLANK_NOISE
    return np.hypot(BEST_SIGMA_PX, NOISE_SIGMA_PX * variation / (strength + 1e-6))
