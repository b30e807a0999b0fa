"""Dense matching of a normal pair by the modified differential technique (Dimas et al., section 2).

A search over whole pixels, coarse to fine, finds each match. Linear least squares then measures it, with a gain and
an offset for each window and no prior value for either. docs/matching.md has the derivation.
"""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from matching.stereo import differential_kernels as kernels
from matching.stereo.differential_kernels import in_threads

MARGIN = 4  # zeros around every image, so that no window leaves it
SEARCH_CELLS = 8_000_000  # pixels times shifts of the largest full search; a larger one starts a level coarser
BAND_PX = 2  # searched either side of a coarser level's answer
STRAY_COST = 0.05  # of each pixel away from that answer, which stands where the finer level is mostly noise
SHADING_PX, CONTRAST_PX = 3.0, 1.5  # the Gaussians over which brightness and contrast are evened out
ROW_WINDOWS = 150  # sampled to find how well the rows correspond
ROW_ROUNDS, ROW_STEP_PX = 3, 0.5  # of that fit, and its longest step: the range over which it is linear
ROW_SETTLED_PX = 0.05  # after a shorter step, the next would move no match
LEAST_GAIN = 0.5  # a window whose fit has a lower gain does not match
FEWEST_ROW_WINDOWS = ROW_WINDOWS / 10  # that match, for their median to be used
LEAST_COVER = 0.1  # of a halved pixel, that must lie in the mask. It is low so that thin parts stay
FLAT_RATIO = 10  # texture with this many times less than the usual variance begins to fade
REWARPS = 2  # rounds of warping and fitting
SURE = 0.5  # a confidence above this passed both left-right checks, with windows that are more alike than by chance


@dataclass(frozen=True, eq=False)
class Disparities:
    """For each pixel of the left image."""

    disparity: np.ndarray  # float32, x_left - x_right; infinity where there is no match
    confidence: np.ndarray  # float32, 0 to 1: the fit's correlation, halved if the two images chose differently once


def match(
    left: np.ndarray,
    right: np.ndarray,
    *,
    min_disparity: float,
    max_disparity: float,
    left_mask: np.ndarray | None = None,
    right_mask: np.ndarray | None = None,
) -> Disparities:
    """Match two grey images of one shape whose rows correspond, inside their masks. Intensities may have any scale."""
    if left.ndim != 2 or left.shape != right.shape:
        raise ValueError(f"A normal pair is two grey images of one shape, not {left.shape} and {right.shape}.")
    if min_disparity > max_disparity:
        raise ValueError(f"The range of disparities from {min_disparity} to {max_disparity} is empty.")
    lowest, highest = max(min_disparity, -left.shape[1]), min(max_disparity, left.shape[1])
    one, other = _Image.of(left, left_mask), _Image.of(right, right_mask)
    if lowest > highest or not one.mask.any() or not other.mask.any():
        return Disparities(np.full(left.shape, np.inf, np.float32), np.zeros(left.shape, np.float32))
    guess, mutual_coarse = _guess(one, other, lowest, highest)
    other = other.raised(_row_offset(one, other, guess, mutual_coarse))
    disparity, mutual_fine = _search_near(one, other, guess)
    trust = np.add(mutual_coarse, mutual_fine, dtype=np.float32) / 2
    disparity, correlation = _measure(one, other, disparity, trust)
    confidence = correlation * trust * _warped(other.mask.view(np.uint8), disparity, cv2.INTER_NEAREST)
    confidence *= (disparity >= lowest - 1) & (disparity <= highest + 1)
    return Disparities(_inner(np.where(confidence > 0, disparity, np.float32(np.inf))), _inner(confidence))


@dataclass(frozen=True, eq=False)
class _Image:
    """An image prepared for matching. All but `grey` have the margin."""

    grey: np.ndarray  # from 0 to 1 inside the mask, and 0 outside
    texture: np.ndarray
    mask: np.ndarray
    spans: np.ndarray  # (rows, 2): the columns between which each row's mask lies

    @staticmethod
    def of(grey: np.ndarray, mask: np.ndarray | None) -> "_Image":
        mask = np.isfinite(grey) if mask is None else np.isfinite(grey) & (mask > 0)
        darkest, brightest = (float(end(grey[mask])) if mask.any() else 0.0 for end in (np.min, np.max))
        grey = np.where(mask, (grey - darkest) / (brightest - darkest or 1.0), 0).astype(np.float32, copy=False)
        texture, mask = np.pad(_texture(grey, mask), MARGIN), np.pad(mask, MARGIN)
        spans = np.column_stack([mask.argmax(axis=1), mask.shape[1] - mask[:, ::-1].argmax(axis=1)])
        return _Image(grey, texture, mask, np.where(np.any(mask, axis=1, keepdims=True), spans, MARGIN))

    def halved(self) -> "_Image":
        share = cv2.pyrDown(_inner(self.mask).astype(np.float32))
        return _Image.of(cv2.pyrDown(self.grey) / (share + 1e-9), share > LEAST_COVER)

    def raised(self, rows_px: float) -> "_Image":
        """With its texture shifted up by a fraction of a row, by Lanczos interpolation."""
        taps = np.arange(-MARGIN, MARGIN + 1) - rows_px
        lanczos = np.sinc(taps) * np.sinc(taps / 3) * (abs(taps) < 3)
        return replace(self, texture=cv2.filter2D(self.texture, -1, lanczos[:, None] / lanczos.sum()))


def _inner(image: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(image[MARGIN:-MARGIN, MARGIN:-MARGIN])


def _texture(grey: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """What turns with the object, at about unit contrast: the lamps stay put, so shading goes and highlights fade."""
    weight = mask.astype(np.float32)

    def local_mean(image: np.ndarray, sigma_px: float) -> np.ndarray:
        size = (2 * round(2 * sigma_px) + 1,) * 2
        return cv2.GaussianBlur(image, size, sigma_px) / (cv2.GaussianBlur(weight, size, sigma_px) + 1e-9)

    detail = (grey - local_mean(grey, SHADING_PX)) * weight
    variance = local_mean(detail * detail, CONTRAST_PX)
    usual = float(np.median(variance[mask][::7])) if mask.any() else 0.0
    return detail / np.sqrt(variance + usual / FLAT_RATIO + 1e-9)


def _guess(left: _Image, right: _Image, lowest: float, highest: float) -> tuple[np.ndarray, np.ndarray]:
    """Disparities from the images at half their size, and where both images choose the same."""
    one, other = left.halved(), right.halved()
    if one.mask.size * (highest - lowest) / 2 <= SEARCH_CELLS or highest - lowest <= 4 * BAND_PX:
        shifts = np.arange(int(np.floor(lowest / 2)), int(np.ceil(highest / 2)) + 1)
        coarse, mutual = _best_shift(one, other.texture, shifts, stray_cost=0)
    else:
        guess, mutual = _guess(one, other, lowest / 2, highest / 2)
        coarse = _search_near(one, other, guess)[0]
    rows, columns = ((np.arange(size) + MARGIN) // 2 for size in left.mask.shape)
    return (2 * cv2.medianBlur(coarse, 5))[:, columns][rows].copy(), mutual[:, columns][rows] & left.mask


def _search_near(left: _Image, right: _Image, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    warped, shifts = _warped(right.texture, guess, cv2.INTER_LINEAR), np.arange(-BAND_PX, BAND_PX + 1)
    shift, mutual = _best_shift(left, warped, shifts, stray_cost=STRAY_COST)
    return shift + _warped(guess, shift, cv2.INTER_NEAREST), mutual


def _best_shift(
    left: _Image, right: np.ndarray, shifts: np.ndarray, stray_cost: float
) -> tuple[np.ndarray, np.ndarray]:
    """Semi-global matching along the columns: each pixel's best shift, and whether it passes the left-right check."""
    height, width = right.shape
    cost = np.empty((height, len(shifts), width), np.float32)
    support = np.empty((2, *cost.shape), np.float32)
    best, mutual = np.zeros(right.shape, np.float32), np.zeros(right.shape, bool)
    in_threads(kernels.mismatch, height, left.spans, _windows(left.texture), _windows(right), int(shifts[0]), cost)
    if stray_cost:
        cost += stray_cost * np.abs(shifts[:, None], dtype=np.float32)
    in_threads(kernels.sweep, 2, left.spans, cost, support)
    in_threads(kernels.choose, height, left.spans, cost, support, best, mutual)
    return best + int(shifts[0]), mutual & left.mask


def _windows(texture: np.ndarray) -> np.ndarray:
    """The texture, with the mean and the inverse standard deviation of the window round each pixel."""
    size = (2 * kernels.SEARCH_RADIUS + 1,) * 2
    mean = cv2.blur(texture, size)
    return np.stack([texture, mean, 1 / np.sqrt(cv2.blur(texture * texture, size) - mean * mean + kernels.FLAT)])


def _warped(image: np.ndarray, disparity: np.ndarray, interpolation: int) -> np.ndarray:
    grid = np.indices(image.shape, np.float32)
    return cv2.remap(image, grid[1] - disparity, grid[0], interpolation)


def _row_offset(left: _Image, right: _Image, disparity: np.ndarray, found: np.ndarray) -> float:
    """How far below its own row the right image shows a left pixel, since no calibration is perfect.

    It is the linear fit of `kernels.fit` with one more term, on a sample of windows: the median of the better half.
    """
    sample = np.flatnonzero(found)
    if len(sample) < ROW_WINDOWS:
        return 0.0
    rows, columns = np.unravel_index(sample[:: len(sample) // ROW_WINDOWS], found.shape)
    down, across = np.indices((2 * MARGIN + 1,) * 2).reshape(2, 1, -1) - MARGIN
    own = left.texture[rows[:, None] + down, columns[:, None] + across]
    x, y = (columns - disparity[rows, columns])[:, None] + across, rows[:, None] + down
    offset = 0.0
    for _ in range(ROW_ROUNDS):
        r0, r1, r2, r3 = (
            cv2.remap(right.texture, (x + dx).astype(np.float32), (y + offset + dy).astype(np.float32), cv2.INTER_CUBIC)
            for dx, dy in ((-0.5, 0), (0.5, 0), (0, -0.5), (0, 0.5))
        )
        terms = np.stack([(r0 + r1 + r2 + r3) / 4, r1 - r0, r3 - r2, np.ones_like(r0)], axis=1)
        normal = terms @ terms.mT + kernels.FLAT * np.eye(4)
        gain, sideways, downwards, _ = np.linalg.solve(normal, terms @ own[..., None])[..., 0].T
        good = gain > max(np.median(gain), LEAST_GAIN)
        if good.sum() < FEWEST_ROW_WINDOWS:
            return 0.0
        x = x + np.clip(sideways / np.maximum(gain, LEAST_GAIN), -ROW_STEP_PX, ROW_STEP_PX)[:, None]
        step = float(np.clip(np.median(downwards[good] / gain[good]), -ROW_STEP_PX, ROW_STEP_PX))
        offset += step
        if abs(step) < ROW_SETTLED_PX:
            break
    return offset


def _measure(left: _Image, right: _Image, disparity: np.ndarray, trust: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Warp the right image by the smoothed disparities, which gives each window its slant, fit, and repeat."""
    height, warped = len(disparity), np.zeros((2, *disparity.shape), np.float32)
    smoothed, step, correlation = np.zeros((3, *disparity.shape), np.float32)
    in_threads(kernels.smooth, height, left.spans, cv2.medianBlur(disparity, 3), trust, smoothed)
    for _ in range(REWARPS):
        in_threads(kernels.warp, height, left.spans, right.texture, smoothed, warped)
        in_threads(kernels.fit, height, left.spans, left.texture, warped, step, correlation)
        in_threads(kernels.smooth, height, left.spans, smoothed + step, trust, smoothed)
    return smoothed, correlation
