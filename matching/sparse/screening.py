"""Photographs that would harm a reconstruction: black, blurred, or with something in them that the others lack."""

from collections.abc import Sequence

import cv2
import numpy as np

from matching.views.colour_spaces import DARK
from modelling.parallel import parallel_map

THUMBNAIL_PX, DETAIL_PX = 64, 800  # the sizes at which colours and sharpness are compared
SAMPLES = 4  # each way, for one pixel of a thumbnail
BLURRED, SHARP_QUANTILE = 0.6, 0.3  # a blurred photo has less than this share of the sharpness at this quantile
TOO_BRIGHT = 0.25  # of the usual photo's distance from white: an overexposed one is nearer
TOO_DARK = 0.3  # of the usual brightness
OUTLIER_DISTANCE = 1.5  # between two colours, in roots of grey levels, beyond which they differ by more than noise
OUTLIER_SHARE, OUTLIER_FACTOR = 0.01, 4  # a suspect photo's outliers exceed this share of it, plus so many usual shares
STILL_RIM = 0.5  # in the same unit: the usual change of the frame's rim, at most, where the camera stands still
SWEPT_RATIO = 3  # the object sweeps the pixels whose change is within this factor of the greatest
COVERED = 0.02  # of the space that the object sweeps. An intruder that hides less does no harm


def spoilt_photos(images: Sequence[np.ndarray]) -> dict[int, str]:
    """What is wrong with each BGR image that stands out from the rest of its scan."""
    thumbs, details = map(np.array, zip(*parallel_map(_summary, images), strict=True))
    brightness = thumbs.mean(axis=(1, 2, 3))
    usual = np.median(brightness)
    thumbs = _equalised(thumbs)
    sharpness = details[:, 0] / (details[:, 1] + 1e-9)
    faults = {  # of several faults, the last is reported
        "shows something over the object that the others do not, such as a hand": _occluded(thumbs),
        "repeats the one before it": np.r_[False, np.all(thumbs[1:] == thumbs[:-1], axis=(1, 2, 3))],
        "is blurred": sharpness < BLURRED * np.quantile(sharpness, SHARP_QUANTILE),
        "is far too bright": 255 - brightness < TOO_BRIGHT * (255 - usual),
        "is black, or far too dark": brightness < TOO_DARK * usual,
    }
    return {int(index): fault for fault, found in faults.items() for index in np.flatnonzero(found)}


def _equalised(thumbs: np.ndarray) -> np.ndarray:
    """The thumbnails at one exposure, as square roots, in which noise is about even."""
    exposures = np.median((thumbs + DARK) / (np.median(thumbs, axis=0) + DARK), axis=(1, 2, 3))
    return np.sqrt(thumbs / np.maximum(exposures, 0.01)[:, None, None, None])


def _occluded(thumbs: np.ndarray) -> np.ndarray:
    """(V,) whether something that the other photos lack reaches over the object. It takes a still camera to tell."""
    rims = np.concatenate([thumbs[:, 0], thumbs[:, -1], thumbs[:, :, 0], thumbs[:, :, -1]], axis=1)
    if np.median(np.linalg.norm(rims - np.median(rims, axis=0), axis=2)) > STILL_RIM:
        return np.zeros(len(thumbs), bool)
    outliers = np.array(parallel_map(lambda index: _outlier_pixels(thumbs, index), range(len(thumbs))))
    shares = outliers.mean(axis=(1, 2))
    suspect = shares > OUTLIER_SHARE + OUTLIER_FACTOR * np.median(shares)
    suspect[suspect] = [_reaches_in(one, _swept(thumbs[~suspect])) for one in outliers[suspect]]
    return suspect


def _summary(image: np.ndarray) -> tuple[np.ndarray, tuple[float, float]]:
    """A thumbnail; and the strength of the strongest fine and coarse detail, which the noise does not reach."""
    grey = cv2.cvtColor(image, cv2.COLOR_BGR2GRAY)
    while max(grey.shape) > DETAIL_PX:
        grey = cv2.resize(grey[: len(grey) // 2 * 2], None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    fine, coarse = (_strongest_detail(level) for level in (grey, cv2.pyrDown(cv2.pyrDown(grey))))
    sampled = cv2.resize(image, (SAMPLES * THUMBNAIL_PX,) * 2)
    thumb = cv2.resize(sampled, (THUMBNAIL_PX, THUMBNAIL_PX), interpolation=cv2.INTER_AREA).astype(np.float32)
    return cv2.blur(thumb, (3, 3)), (fine, coarse)


def _strongest_detail(grey: np.ndarray) -> float:
    """The fourth root of the Laplacian's mean fourth power."""
    detail = cv2.Laplacian(grey, cv2.CV_32F)
    return float(cv2.norm(np.square(detail, out=detail), cv2.NORM_L2SQR) / detail.size) ** 0.25


def _outlier_pixels(thumbs: np.ndarray, index: int) -> np.ndarray:
    """Where a frame has a colour that no other frame has in that place."""
    differences = np.square(np.delete(thumbs, index, axis=0) - thumbs[index]) @ np.ones(3, np.float32)
    return differences.min(axis=0) > OUTLIER_DISTANCE**2


def _swept(thumbs: np.ndarray) -> np.ndarray:
    """Roughly where the object is: within the places that change most during the turn."""
    change = np.median(np.linalg.norm(thumbs - np.median(thumbs, axis=0), axis=3), axis=0)
    corners = cv2.convexHull(cv2.findNonZero((change >= change.max() / SWEPT_RATIO).view(np.uint8)))
    return cv2.fillConvexPoly(np.zeros(change.shape, np.uint8), corners, (1,)) > 0


def _reaches_in(outliers: np.ndarray, swept: np.ndarray) -> bool:
    """Whether a region of outliers reaches from the frame's border over the object. One beside it does no harm."""
    pieces = cv2.connectedComponents(np.pad(outliers, 1, constant_values=True).view(np.uint8))[1]
    return bool(np.mean((pieces[1:-1, 1:-1] == pieces[0, 0])[swept]) > COVERED)
