"""The same object in every photograph, before any pose is known.

A few photographs are searched whole. Of the objects in them, the one is chosen that the finder favours, that changes
from one photograph to the next, and that all of them show. Each other photograph starts from its neighbour's mask.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from matching.silhouettes.masks import grown
from matching.silhouettes.segmenter import mask_near, overview, resampled, retraced
from matching.views.colour_spaces import DARK
from matching.views.photo import HALF
from modelling.parallel import parallel_map

SEARCHED = 6  # photographs, at least
MOST_FOLLOWED = 6  # one in so many is searched, so that a wrong mask is not handed on for long
THUMBNAIL_PX = 80  # the side of the finder's answers
FEWEST_PIXELS = 4  # of those: a smaller blob is noise
LEAST_FAVOUR = 0.1  # of an object that the finder takes for a neighbour, so that motion can outvote it
STILL = 0.03  # the change of contrast, in its logarithm, that noise and passing shadows give a thing that stands still
# How one object's blobs usually differ: in place, as a share of their size, and in the logarithms of size and colour.
PLACE_SPREAD, SIZE_SPREAD, COLOUR_SPREAD = 0.8, 0.5, 0.4
SECOND = 0.45  # of an object's size: a smaller blob that turns beside it may be its own tip
ALIKE = 0.4  # a mask that is less like its neighbour's may be of something else


@dataclass(frozen=True, eq=False)
class Blob:
    """An object in a thumbnail."""

    mask: np.ndarray  # boolean
    middle_px: np.ndarray
    size_px: float
    colour: np.ndarray  # the logarithms of its mean blue, green and red

    @staticmethod
    def of(mask: np.ndarray, thumbnail: np.ndarray) -> "Blob":
        colour = np.log(thumbnail[mask].mean(axis=0) + DARK)
        return Blob(mask, np.argwhere(mask).mean(axis=0), float(np.sqrt(mask.sum())), colour)

    def likeness(self, other: "Blob") -> float:
        """From 0 to 1. It falls slowly, since a camera in the hand moves the object about the frame."""
        apart = np.linalg.norm(self.middle_px - other.middle_px) / max(self.size_px, other.size_px) / PLACE_SPREAD
        larger = np.log(self.size_px / other.size_px) / SIZE_SPREAD
        tinted = np.linalg.norm(self.colour - other.colour) / COLOUR_SPREAD
        return float(1 / (1 + apart**2) ** 0.5 / (1 + larger**2) / (1 + tinted**2) ** 0.5)


def find_masks(images: Sequence[np.ndarray], given: Mapping[int, np.ndarray]) -> list[np.ndarray | None]:
    """The mask of each image, or None where it shows no object. `given` masks are kept, and say which object it is."""
    masks: dict[int, np.ndarray | None] = dict(given) if given else _searched(images)
    while len(masks) < len(images) and (known := {at: mask for at, mask in masks.items() if mask is not None}):
        nearest = {at: min(known, key=lambda one: abs(one - at)) for at in range(len(images)) if at not in masks}
        step = min(abs(at - start) for at, start in nearest.items())
        wave = {at: start for at, start in nearest.items() if abs(at - start) == step}
        found = parallel_map(lambda at, start: followed(images[at], images[start], known[start]), wave, wave.values())
        masks.update(zip(wave, found, strict=True))
    return [masks.get(at) for at in range(len(images))]


def followed(image: np.ndarray, other: np.ndarray, its_mask: np.ndarray) -> np.ndarray | None:
    """The mask in one image of the object that has this mask in another."""
    if (mask := retraced(image, other, its_mask)) is not None:
        return mask
    guess = its_mask if its_mask.shape == image.shape[:2] else resampled(its_mask, image.shape[1::-1])
    thumbnail, meant = _thumbnail(image), _blob(its_mask, _thumbnail(other))
    mask = mask_near(image, guess)
    likeness = 0.0 if mask is None else meant.likeness(_blob(mask, thumbnail))
    if likeness > ALIKE:
        return mask
    best = max(_candidates(image), key=meant.likeness, default=None)
    return _mask_of(best, image) if best and meant.likeness(best) > likeness else mask


def several_turn(images: Sequence[np.ndarray]) -> bool:
    """Whether two objects turn, in at least a third of some images. In the others, one may hide the other."""
    some = list(images[:: len(images) // SEARCHED + 1])
    found, changes = parallel_map(_candidates, some), _changes(parallel_map(_thumbnail, some))
    sizes = (
        sorted(blob.size_px for blob in own if _turning(blob, change) > 0.5)
        for own, change in zip(found, changes, strict=True)
    )
    return bool(np.mean([len(own) > 1 and own[-2] > SECOND * own[-1] for own in sizes]) >= 1 / 3)


def _searched(images: Sequence[np.ndarray]) -> dict[int, np.ndarray | None]:
    """The masks of a few of the images, by their numbers."""
    count = max(SEARCHED, len(images) // MOST_FOLLOWED)
    numbers = np.unique((2 * np.arange(count) + 1) * len(images) // (2 * count)).tolist()
    some = [images[at] for at in numbers]
    found, changes = parallel_map(_candidates, some), _changes(parallel_map(_thumbnail, some))
    merits = [
        {blob: favour * np.sqrt(blob.size_px) * _turning(blob, change) for blob, favour in own.items()}
        for own, change in zip(found, changes, strict=True)
    ]

    def alike(meant: Blob) -> list[tuple[float, Blob | None]]:
        scored = ([(merit * meant.likeness(blob), blob) for blob, merit in own.items()] for own in merits)
        return [max(own, key=lambda pair: pair[0], default=(0.0, None)) for own in scored]

    chosen = max((alike(blob) for own in found for blob in own), key=lambda row: sum(one[0] for one in row), default=[])
    masks = parallel_map(lambda pair, image: pair[1] and _mask_of(pair[1], image), chosen, some)
    return {at: mask for at, mask in zip(numbers, masks, strict=False) if mask is not None}


def _candidates(image: np.ndarray) -> dict[Blob, float]:
    """The objects in a whole frame, and how much the finder favours each."""
    (likeliest, every), thumbnail, found = overview(image), _thumbnail(image), {}
    for layer in (likeliest > 0.5, (every > 0.5) & ~grown(likeliest > 0.5, 1)):
        count, pieces = cv2.connectedComponents(layer.view(np.uint8))
        for mask in (pieces == piece for piece in range(1, count)):
            if mask.sum() >= FEWEST_PIXELS:
                found[Blob.of(mask, thumbnail)] = max(float(likeliest[mask].mean()), LEAST_FAVOUR)
    return found


def _changes(thumbnails: Sequence[np.ndarray]) -> list[np.ndarray]:
    """How much each pixel's local contrast usually differs from that in the other thumbnails, whatever the exposure."""
    logs = [np.log(thumbnail + np.float32(DARK)) for thumbnail in thumbnails]
    contrasts = np.array([cv2.split(log - cv2.blur(log, (5, 5))) for log in logs])
    return [np.median(np.abs(contrasts - own).max(axis=1), axis=0) for own in contrasts]


def _turning(blob: Blob, change: np.ndarray) -> float:
    """From 0 for an object that stands still in the frame, to 1. A plain one shows its motion only at its border."""
    amount = np.sqrt(np.mean(change[grown(blob.mask, 1)] ** 2))
    return float((amount**4 + 1e-10) / (amount**4 + STILL**4))


def _thumbnail(image: np.ndarray) -> np.ndarray:
    return resampled(image, (THUMBNAIL_PX, THUMBNAIL_PX))


def _blob(mask: np.ndarray, thumbnail: np.ndarray) -> Blob:
    small = _thumbnail(mask)
    return Blob.of(small >= min(small.max(), HALF), thumbnail)


def _mask_of(blob: Blob, image: np.ndarray) -> np.ndarray | None:
    return mask_near(image, cv2.resize(blob.mask * np.uint8(255), image.shape[1::-1]))
