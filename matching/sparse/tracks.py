"""Points tracked into the next photograph of a ring, with nothing known of the camera."""

from collections.abc import Sequence

import cv2
import numpy as np

from calibration.initial.steps import Matches
from matching.silhouettes.masks import grown
from matching.sparse.features import STATIC_PX, Features
from matching.views.photo import Photo
from matching.views.points import sample
from modelling.parallel import parallel_map

WINDOW_PX = 15  # the side of the windows that are compared
CONTRAST = 40  # grey levels of a texture's standard deviation
DIFFERENT = 25  # the mean difference of two windows that correlate by 0.7
FAINT = 0.64 * CONTRAST  # a window with a smaller mean deviation must differ less in proportion
SEEDS = 200  # in each photograph
FRAME_PX = 800  # whole frames are reduced to this
ENOUGH_ON_SKIN = 20  # where fewer windows survive a step, features are matched too
SHADING_BOX = (9, 9)  # pixels. What varies more slowly is shading
NOISE_VARIANCE = 0.25  # grey levels squared, added so that the noise of a blank area is not raised to full contrast
CORNER_QUALITY, CORNER_BLOCK_PX = 0.05, 9  # a seed's least strength as a share of the best, and over what it is taken
ROUND_TRIP_PX = 0.5  # a point that is tracked there and back must return this near to its start
FLOW_CRITERIA = (cv2.TERM_CRITERIA_COUNT | cv2.TERM_CRITERIA_EPS, 15, 0.02)  # iterations, and the last step in pixels


def match_neighbours(
    photos: Sequence[Photo], windows: Sequence[Photo] | None, *, frame_px: int = FRAME_PX, every: int = 1
) -> Matches:
    """What moves from each photo into the next: beside the object in the whole frames, and on it in its windows.

    What stands still is left out, so the room cannot outvote the object. Some matches will be wrong. With `every` 2,
    the photos are taken as pairs.
    """
    frames = parallel_map(lambda photo: photo.colourless().reduced(frame_px), photos)
    everywhere = np.ones(frames[0].image.shape[:2], bool)
    if windows is None:
        return _matches(photos, [(frames, _tracked(frames, [everywhere] * len(frames), every), False)])
    masks = [window.silhouette for window in windows]
    beside = parallel_map(
        lambda mask, frame, window: ~grown(frame.shown(mask, window), WINDOW_PX), masks, frames, windows
    )
    inside = [grown(mask, -WINDOW_PX / 3) for mask in masks]
    on_skin = _with_features(_tracked(windows, inside), windows, inside)
    return _matches(photos, [(frames, _tracked(frames, beside), False), (windows, on_skin, True)])


def _matches(photos: Sequence[Photo], parts: Sequence[tuple[Sequence[Photo], list[np.ndarray], bool]]) -> Matches:
    """From windows of the photos, the (K, 2, 2) pixels of each step in those, and whether they are on the object."""
    views, pixels, on_object = [], [], []
    for windows, steps, on_skin in parts:
        for at, found in enumerate(steps):
            views.append(np.tile([at, (at + 1) % len(photos)], (len(found), 1)))
            pixels.append(photos[at].view.camera.project(windows[at].view.camera.rays(found.astype(float))))
            on_object.append(np.full(len(found), on_skin))
    return Matches(*map(np.concatenate, (views, pixels, on_object)))


def _tracked(windows: Sequence[Photo], allowed: Sequence[np.ndarray], every: int = 1) -> list[np.ndarray]:
    """For each step, the (K, 2, 2) pixels of the corners that were tracked within the `allowed` masks."""
    pyramids = parallel_map(lambda window: texture_pyramid(window.grey), windows)

    def step(at: int) -> np.ndarray:
        if at % every:
            return np.zeros((0, 2, 2))
        after = (at + 1) % len(windows)
        seeds = _seeds(pyramids[at][0], pyramids[after][0], allowed[at])
        places = moved(seeds, follow(pyramids[at], pyramids[after], seeds)) if len(seeds) else seeds
        return np.stack([seeds, places], axis=1)[sample(allowed[after], places, False)]

    return parallel_map(step, range(len(windows)))


def _with_features(steps: list[np.ndarray], windows: Sequence[Photo], masks: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Add SIFT matches to the steps with few tracks. Windows cannot be tracked across 30 degrees."""
    count = len(windows)
    wide = [at for at in range(count) if len(steps[at]) < ENOUGH_ON_SKIN]
    needed = sorted({*wide, *((at + 1) % count for at in wide)})
    found = dict(zip(needed, parallel_map(lambda at: Features.of(windows[at].image, masks[at]), needed), strict=True))
    more = dict(zip(wide, parallel_map(lambda at: found[at].matched(found[(at + 1) % count]), wide), strict=True))
    return [np.concatenate([step, more[at]]) if at in more else step for at, step in enumerate(steps)]


def texture_pyramid(grey: np.ndarray, levels: int = 6) -> list[np.ndarray]:
    """Texture at each scale of a float image, with even contrast and without the shading, which does not turn."""
    pyramid: list[np.ndarray] = []
    while not pyramid or (min(grey.shape) > 2 * WINDOW_PX and len(pyramid) < levels):
        detail = grey - cv2.blur(grey, SHADING_BOX)
        contrast = cv2.sqrt(cv2.blur(detail * detail, (WINDOW_PX, WINDOW_PX)) + NOISE_VARIANCE)
        pyramid.append(cv2.add(cv2.divide(detail, contrast, scale=CONTRAST), 128, dtype=cv2.CV_8U))
        grey = cv2.pyrDown(grey)
    return pyramid


def _seeds(texture: np.ndarray, other: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    """(N, 2) corners where the two photographs differ."""
    moving = cv2.blur(cv2.absdiff(texture, other), (WINDOW_PX, WINDOW_PX)) > DIFFERENT
    smooth = cv2.GaussianBlur(texture, (0, 0), 1)
    corners = cv2.goodFeaturesToTrack(
        smooth, SEEDS, CORNER_QUALITY, WINDOW_PX / 2, mask=(moving & allowed).view(np.uint8), blockSize=CORNER_BLOCK_PX
    )
    return np.zeros((0, 2), np.float32) if corners is None else corners.reshape(-1, 2)


def follow(source: list[np.ndarray], target: list[np.ndarray], seeds: np.ndarray) -> np.ndarray:
    """Where (N, 2) seeds go from one pyramid to another, or NaN if they do not lead back or look different there."""
    there, difference = _flow(source, target, seeds)
    # Two blank windows differ little, and match nothing.
    deviation = cv2.blur(cv2.convertScaleAbs(source[0], beta=-128), (WINDOW_PX, WINDOW_PX))
    good = difference < DIFFERENT * np.minimum(sample(deviation, seeds, 0) / FAINT, 1)
    if good.any():
        good[good] = np.linalg.norm(_flow(target, source, there[good])[0] - seeds[good], axis=1) < ROUND_TRIP_PX
    return np.where(good[:, None], there, np.nan)


def moved(seeds: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The places, with NaN for those that stand still in the frame, as the room and the lamps do."""
    return np.where(np.linalg.norm(places - seeds, axis=1, keepdims=True) > STATIC_PX, places, np.nan)


def _flow(source: list[np.ndarray], target: list[np.ndarray], seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Lucas and Kanade's differential matching, from coarse to fine: the places, and the windows' mean differences."""
    shifts = np.zeros_like(seeds)
    for level in reversed(range(len(source))):
        start = seeds / 2**level
        end, inside, difference = cv2.calcOpticalFlowPyrLK(
            source[level],
            target[level],
            start,
            start + 2 * shifts,
            winSize=(WINDOW_PX + 1,) * 2,  # nearly three times as fast, as a multiple of 8
            maxLevel=0,
            criteria=FLOW_CRITERIA,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        shifts = end - start
    return seeds + shifts, np.where(inside, difference, np.inf).ravel()
