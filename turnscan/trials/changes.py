"""Where the fruit changes in a run of photographs, judged by their colours and by the pauses between them."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.ndimage import gaussian_filter

FEWEST = 8  # photographs make a scan
MIDDLE = 0.2  # of the frame's shorter side: the sigma of the weight about its centre, where the fruit is
PEDESTAL = 12.0  # of 255: added before the logarithm, so that noise in the dark is no colour
BINS, RANGES = (10, 24, 24), ((-2.0, 1.5), (-1.2, 1.2), (-1.6, 1.6))  # log brightness, redness and yellowness
BIN_BLUR = 0.6  # in bins, so that a colour on the border of two does not jump
LAYOUT_PX = (24, 24)
BESIDE = 4  # photographs on each side must bear out a change of colour, so that a hand or a stray shot makes none
A_TURN = 36  # photographs before it are searched for the new colours, since a fruit has several sides
# Colours have changed beyond this Hellinger distance, if that is also so many times a large step beside it.
OTHER_COLOURS, OTHER_STEPS = 0.2, 1.6
PAUSE_S, PAUSE_STEPS = 12.0, 4.0  # a pause is longer than this, and than so many usual waits
NEXT_STEP = 1.5  # usual steps: a photograph no further than this from another may follow it in a turn


class Appearance(NamedTuple):
    """With exposure and white balance taken out."""

    colours: np.ndarray  # the square root of half their histogram, which turning hardly changes
    layout: np.ndarray  # a tiny picture, which it does


def appearance(picture: np.ndarray) -> Appearance:
    """Of a small RGB picture."""
    log = np.log(picture.astype(np.float32) + PEDESTAL)
    red, green, blue = cv2.split(log := log - np.mean(log, axis=(0, 1)))
    down, across = (cv2.getGaussianKernel(side, MIDDLE * min(red.shape)) for side in red.shape)
    colours = np.dstack([(red + green + blue) / 3, red - green, (red + green) / 2 - blue]).reshape(-1, 3)
    counts = np.histogramdd(colours.clip(*np.transpose(RANGES)), BINS, RANGES, weights=(down @ across.T).ravel())[0]
    parts = np.sqrt(gaussian_filter(counts, BIN_BLUR) / 2), cv2.resize(log, LAYOUT_PX, interpolation=cv2.INTER_AREA)
    return Appearance(*(part.astype(np.float16).ravel() for part in parts))


def changes(appearances: Sequence[Appearance], times_s: Sequence[float | None]) -> list[int]:
    """The places of the photographs that begin another fruit, or the same one again."""
    waits = np.diff(np.array(times_s, float))
    pause_s = max(PAUSE_S, PAUSE_STEPS * np.nanmedian(waits)) if np.isfinite(waits).any() else np.inf
    starts = [0]
    for at in range(1, len(appearances)):
        before, after = appearances[starts[-1] : at], appearances[at : at + FEWEST]
        if _colours_change(before[-A_TURN:], after) or (waits[at - 1] > pause_s and not _goes_on(before, after[0])):
            starts.append(at)
    return starts[1:]


def _colours_change(before: Sequence[Appearance], after: Sequence[Appearance]) -> bool:
    if min(len(before), len(after)) < BESIDE:
        return False
    one, other = (np.array([each.colours for each in side], np.float32) for side in (before, after))
    steps = [_distances(side[:-1], side[1:]) for side in (one[-BESIDE:], other[:BESIDE])]
    usual = np.sort(steps, axis=None)[-2]  # the largest may be from a stray shot
    return bool(_distances(one[:, None], other).min() > max(OTHER_COLOURS, OTHER_STEPS * usual))


def _goes_on(turn: Sequence[Appearance], following: Appearance) -> bool:
    """Whether a photograph is the next step of a turn that has not yet come round."""
    if len(turn) < 2:
        return False
    layouts = np.array([each.layout for each in (*turn, following)], np.float32)
    *steps, step = _distances(layouts[:-1], layouts[1:])
    to_last, to_following = _distances(layouts[0], layouts[-2:])
    near = NEXT_STEP * np.median(steps)
    return bool(step < min(near, to_following) and (len(turn) < FEWEST or to_last > near))


def _distances(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.linalg.norm(one - other, axis=-1)
