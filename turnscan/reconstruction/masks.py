"""Each photograph's mask, before any pose is known. The user may have said which object is meant."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acquisition.errors import InputError
from acquisition.frames import frame_of
from acquisition.motion import has_moved
from acquisition.recorded import Scan
from matching.errors import NoObjectError
from matching.silhouettes.choosing import find_masks, followed, several_turn
from matching.silhouettes.masks import bounding_box
from matching.silhouettes.segmenter import mask_at
from matching.views.photo import Photo
from matching.views.resampling import placing, resampled
from turnscan.reconstruction.findings import POINT_IT_OUT
from turnscan.reconstruction.photos import MOST_FAULTY, Photos, without

RESHAPED = 0.2  # of its area: a mask that changes by more has moved, though a fine pattern all round passes for noise
NO_OBJECT = (
    "The photographs show no object that could be modelled. Is the table empty? If not, point out the object with "
    "--at X,Y or a mask in masks/."
)
NOTHING_TURNS = "Nothing in the photographs turns. Is the table empty, or did it stand still?"
TWO_THINGS = f"The photographs show two things that move, and no one body. Scan one at a time. {POINT_IT_OUT}"
POINTED_AT_NOTHING = "What --at points at does not turn. Give it a pixel on the object."


def mask_photos(scan: Scan, photos: Photos) -> Photos:
    """The photographs that show the object, each with its mask."""
    frames = photos.frames
    given = {at: frame.mask for at, frame in enumerate(frames) if frame.mask is not None and frame.silhouette.any()}
    found = find_masks([frame.image for frame in frames], _pointed_out(scan, photos, has_masks=bool(given)) | given)
    empty = [at for at, mask in enumerate(found) if mask is None]
    if len(empty) > MOST_FAULTY * len(frames):
        raise NoObjectError(NO_OBJECT)
    photos = photos.masked({at: mask for at, mask in enumerate(found) if mask is not None and at not in given})
    photos = without(photos, dict.fromkeys(empty, "It does not show the object"), scan)
    if not _moves(photos.frames):
        raise NoObjectError(POINTED_AT_NOTHING if scan.click else NOTHING_TURNS)
    return photos


def no_one_body(photos: Photos, otherwise: str) -> NoObjectError:
    """The error for masks that make no body, which names a second object if there is one."""
    return NoObjectError(TWO_THINGS if several_turn([frame.image for frame in photos.frames]) else otherwise)


def _pointed_out(scan: Scan, photos: Photos, *, has_masks: bool) -> dict[int, np.ndarray]:
    """One mask to start from: of the object under a click, or in the mask of a photograph that is not used."""
    unused = [at for at, path in enumerate(scan.masks) if path and at not in photos.numbers and not has_masks]
    if not (scan.click or unused):
        return {}
    number = scan.click[0] if scan.click else unused[0]
    image, mask = frame_of(scan, number)
    if scan.click:
        x, y = scan.click[1]
        mask = mask_at(image, np.array([x, y]) * image.shape[1::-1] / scan.sizes[number])
        if mask is None:
            raise InputError(
                f"{scan.names[number]} shows no object at the pixel {x:g},{y:g}. Give --at one nearer to the object's "
                "middle, or put a mask in masks/."
            )
    nearest = int(np.abs(photos.numbers - number).argmin())
    if mask is None:
        return {}
    if photos.numbers[nearest] == number:
        to_picture = placing(scan.sizes[number], image.shape[1::-1]) @ photos.to_files[nearest]
        return {
            nearest: np.asarray(resampled(replace(photos.frames[nearest], image=image, mask=mask), to_picture).mask)
        }
    if (own := followed(photos.frames[nearest].image, image, mask)) is None:
        return {}
    return {nearest: own}


def _moves(frames: Sequence[Photo]) -> bool:
    """Whether the object looks different a quarter, a half or three quarters of a turn after the first frame."""
    first, *others = frames
    (left, top), (right, bottom) = np.asarray(bounding_box(np.asarray(first.mask)))
    box, quarter = (
        np.s_[max(2 * top - bottom, 0) : 2 * bottom - top, max(2 * left - right, 0) : 2 * right - left],
        max(len(others) // 4, 1),
    )
    return any(
        one.image.shape != first.image.shape
        or has_moved(first.image[box], one.image[box])
        or np.count_nonzero(one.silhouette != first.silhouette) > RESHAPED * np.count_nonzero(first.silhouette)
        for one in others[quarter::quarter]
    )
