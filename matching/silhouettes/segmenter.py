"""The object's mask in one photograph. The finder looks at the frame and then closer, and the tracer draws the border.

A mask has the frame's size and 8 bits: how sure it is that a pixel shows the object, or how much of the pixel does. So
its border lies between pixels, where it crosses `HALF`, and a soft border is an unsure one.
"""

from typing import NamedTuple

import cv2
import numpy as np

from matching.silhouettes.inputs import FINDER_PX, brightened, finder_input, tracer_input
from matching.silhouettes.masks import bounding_box, grown, piece_under
from matching.silhouettes.networks import chances
from matching.views.photo import HALF

LOOK = FINDER_PX, FINDER_PX
CLOSE, MOST_STRETCH = 1.35, 1.7  # a close look's size over the object's, and its long side over its short one
LEAST_SIDE_PX = 24  # of what a close look takes for the object's box
WIDE = 2.0  # the same after a look that cut the object off
MOST_LOOKS, SETTLED = 4, 0.1  # a look is repeated while it moves a side of the box by more than this share
TRACED_PX, MOST_ENLARGED = 230, 2.0  # the object's size for the tracer, which is that of its training
TRACED_MARGIN_PX, TRACER_STRIDE = 12, 8  # the tracer moves a border by less than the first, and halves its input thrice
DECISIVE = 3  # times the finder's leaning, since the tracer takes any doubt in its guess for a border nearby
SURE, COLOUR_LEVELS, RARE = 0.98, 8, 3e-4  # the pixels that teach the colours; the bins; a share too rare to count
COLOUR_ODDS = 0.25, 200  # a colour counts little against a pixel: the object's shaded side looks like a dark room
UNMOVED = 0.7  # the least correlation of the detail along a border for it to be within the tracer's reach
CLICK_SHARES = 1.0, 0.4, 0.15  # of the frame: ever closer looks round a click, until one shows an object
MOST_HALVINGS = 2  # so up to 16 samples are averaged for one reduced pixel


class Box(NamedTuple):
    left: int
    top: int
    right: int
    bottom: int

    @staticmethod
    def within(image: np.ndarray, middle: np.ndarray, sides: np.ndarray) -> "Box":
        """As near to this middle and size as the frame allows."""
        frame = np.array(image.shape[1::-1])
        sides = np.clip(np.rint(sides), 1, frame)
        low = np.clip(np.rint(middle - sides / 2), 0, frame - sides)
        return Box(*np.r_[low, low + sides].astype(int).tolist())

    @property
    def size(self) -> tuple[int, int]:
        return self.right - self.left, self.bottom - self.top

    def cut(self, image: np.ndarray, size: tuple[int, int]) -> np.ndarray:
        return resampled(image[self.top : self.bottom, self.left : self.right], size)

    def pasted(self, shares: np.ndarray, image: np.ndarray) -> np.ndarray:
        """A mask of the whole image, from a picture of this box with values from 0 to 1."""
        mask, levels = np.zeros(image.shape[:2], np.uint8), cv2.convertScaleAbs(shares, alpha=255)
        mask[self.top : self.bottom, self.left : self.right] = resampled(levels, self.size)
        return mask


def resampled(image: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """A reduction ends in halvings, which is several times as fast as averaging over fractions of pixels."""
    ratio = max(image.shape[1] / size[0], image.shape[0] / size[1])
    if ratio <= 1:
        return cv2.resize(image, size, interpolation=cv2.INTER_CUBIC)
    halvings = min(int(np.log2(ratio * 4 / 3)), MOST_HALVINGS)
    image = cv2.resize(image, (size[0] << halvings, size[1] << halvings))
    for _ in range(halvings):
        image = cv2.resize(image, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA)
    return image


def overview(image: np.ndarray, guess: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """Small square pictures of a whole frame, from 0 to 1: the likeliest object, and all objects."""
    likeliest, every = _look(resampled(image, LOOK), None, None if guess is None else resampled(guess, LOOK))
    return likeliest, every


def mask_at(image: np.ndarray, pixel: np.ndarray) -> np.ndarray | None:
    """The mask of the object that an (x, y) pixel shows, or None if it shows none."""
    for share in CLICK_SHARES:
        box = Box.within(image, pixel, np.full(2, share * max(image.shape)))
        click_px = (pixel + 0.5 - box[:2]) / box.size * FINDER_PX - 0.5
        found = box.pasted(_look(box.cut(image, LOOK), click_px, None)[0], image)
        if found[int(pixel[1]), int(pixel[0])] > HALF:
            dot = cv2.circle(np.zeros_like(found), pixel.astype(int).tolist(), 1, (255,), -1)
            return mask_near(image, found * piece_under(found > HALF, dot))
    return None


def mask_near(image: np.ndarray, guess: np.ndarray) -> np.ndarray | None:
    """The mask of the object that a rough mask stands for, or None if there is no object there."""
    corners, room = bounding_box(guess), CLOSE
    for _ in range(MOST_LOOKS):
        if (before := corners) is None:
            break
        sides = np.maximum(before[1] - before[0], max(np.ptp(before, axis=0).max() / MOST_STRETCH, LEAST_SIDE_PX))
        box = Box.within(image, before.mean(axis=0), room * sides)
        picture, hint = box.cut(image, LOOK), box.cut(guess, LOOK)
        guess = box.pasted(_one_piece(_with_colours(_look(picture, None, hint)[0], picture), hint), image)
        if (corners := bounding_box(guess)) is None or np.all(np.abs(corners - before) < SETTLED * sides):
            break
        room = WIDE if np.any(corners.ravel() == box) else CLOSE
    return None if corners is None else _traced(image, guess, corners)


def retraced(image: np.ndarray, other: np.ndarray, its_mask: np.ndarray) -> np.ndarray | None:
    """The mask of an object whose border has hardly moved since another image, as in a pair. It needs no finder."""
    if image.shape != other.shape or (corners := bounding_box(its_mask)) is None:
        return None
    box, size = Box.within(image, corners.mean(axis=0), CLOSE * (corners[1] - corners[0])), (FINDER_PX // 2,) * 2
    border = cv2.morphologyEx((box.cut(its_mask, size) > HALF).view(np.uint8), cv2.MORPH_GRADIENT, np.ones((3, 3))) > 0
    now, before = (cv2.Laplacian(box.cut(one, size), cv2.CV_32F)[border].ravel() for one in (image, other))
    is_alike = now @ before > UNMOVED * np.linalg.norm(now) * np.linalg.norm(before)
    return _traced(image, its_mask, corners) if is_alike else None


def _look(picture: np.ndarray, click_px: np.ndarray | None, guess: np.ndarray | None) -> np.ndarray:
    hint = None if guess is None else guess / np.float32(255)
    return chances("finder", finder_input(brightened(picture), click_px, hint))


def _with_colours(found: np.ndarray, picture: np.ndarray) -> np.ndarray:
    """The finder's chances, updated by the colours of the pixels that it is sure of.

    It knows objects, but not this one. Among thin limbs and gaps it may waver where the colours leave no doubt.
    """
    found = cv2.resize(found, picture.shape[1::-1])
    bins = (picture // (256 // COLOUR_LEVELS)).astype(np.intp) @ COLOUR_LEVELS ** np.arange(3)
    inside, outside = (
        np.bincount(bins[sure], minlength=COLOUR_LEVELS**3) / (sure.sum() + 1) + RARE
        for sure in (found > SURE, found < 1 - SURE)
    )
    likelier = found * np.clip(inside / outside, *COLOUR_ODDS).astype(np.float32)[bins]
    return likelier / (likelier + 1 - found)


def _traced(image: np.ndarray, guess: np.ndarray, corners: np.ndarray) -> np.ndarray | None:
    sides = corners[1] - corners[0]
    scale = min(TRACED_PX / np.sqrt(sides.prod()), MOST_ENLARGED)
    box = Box.within(image, corners.mean(axis=0), sides + 2 * TRACED_MARGIN_PX / scale)
    width, height = (TRACER_STRIDE * max(round(side * scale / TRACER_STRIDE), 1) for side in box.size)
    rough = box.cut(guess, (width, height))
    decided = np.clip(0.5 + DECISIVE * (rough / np.float32(255) - 0.5), 0, 1)
    shown = tracer_input(brightened(box.cut(image, (width, height))), decided)
    found = _one_piece(chances("tracer", shown)[0], rough)
    return box.pasted(found, image) if (found > 0.5).any() else None


def _one_piece(shares: np.ndarray, guess: np.ndarray) -> np.ndarray:
    """Without the pieces that lie apart from the one that the guess means. That one keeps its soft border."""
    piece = piece_under(shares > 0.5, guess)
    return shares * ~grown((shares > 0.5) & ~piece, 1) * piece.any()
