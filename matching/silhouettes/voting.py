"""Which masks of posed photographs the others outvote.

A sight through one mask must somewhere pass a point that lies in all masks. Where only a few masks stand in its way,
they are to blame, and where many do, the first one is. So a view that alone shows a gap or a narrow side is never
outvoted, however much it carves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np

from matching.silhouettes.masks import bounding_box, grown
from matching.views.photo import Photo, projection
from modelling.vectors import length, unit

SIGHTS, DEPTHS = 3000, 64  # through all masks together, and the samples along each
SLACK_PX = 1  # by which masks are grown, and their sights kept from the border
MOST_OUTVOTED = 0.25  # of the views
BLOCKED, USUALLY = 0.002, 3  # a mask is outvoted if it blocks this share of the sights, plus so many times the usual
ECHO = 0.01  # and this share of what the worst mask blocks, whose fault drives sights on to the others' borders
STRAY = 0.015  # of its own sights may pass beside the body
LARGER_MASKS = 0.75  # the quantile of the masks' sizes that stands for the object's long side
REWEIGHTINGS = 8  # of the sights through their middles, so that those to another object count for little


class Votes(NamedTuple):
    """(V,) for each mask."""

    lacking: np.ndarray  # it lacks a part of the body that the others show
    excessive: np.ndarray  # it holds something that is no part of that body


def common_ball(frames: Sequence[Photo]) -> tuple[np.ndarray, float]:
    """The point that the sights through most masks' middles pass, and how far the masks reach from it."""
    boxes = np.array([bounding_box(np.asarray(frame.mask)) for frame in frames])
    sights = unit(np.array([frame.view.rays(box.mean(axis=0)) for frame, box in zip(frames, boxes, strict=True)]))
    centres = np.array([frame.view.centre_mm for frame in frames])
    angles = length(boxes[:, 1] - boxes[:, 0]) / 2 / [frame.view.camera.focal_px for frame in frames]
    across, weights = np.eye(3) - sights[:, :, None] * sights[:, None], np.ones(len(frames))
    for _ in range(REWEIGHTINGS):
        normal, right = np.einsum("n,nij->ij", weights, across), np.einsum("n,nij,nj->i", weights, across, centres)
        middle_mm = np.linalg.lstsq(normal, right, rcond=None)[0]
        reach_mm = float(np.quantile(angles * length(middle_mm - centres), LARGER_MASKS))
        weights = 1 / (reach_mm**2 + length(np.einsum("nij,nj->ni", across, middle_mm - centres)) ** 2 + 1e-12)
    return middle_mm, reach_mm


def vote(windows: Sequence[Photo], middle_mm: np.ndarray, reach_mm: float) -> Votes:
    """On the masks of some windows, for a body within this ball."""
    sights = [_sights(window, middle_mm, reach_mm, SIGHTS // len(windows)) for window in windows]
    points, most = np.concatenate(sights), int(MOST_OUTVOTED * len(windows))
    if not len(points):
        return Votes(*np.zeros((2, len(windows)), bool))
    blocks = np.array([_blocks(window, points) for window in windows])
    counts = blocks.sum(axis=0, dtype=np.int16)
    fewest = counts.min(axis=1, keepdims=True)
    is_stray, own = fewest[:, 0] > most, np.repeat(np.arange(len(windows)), [*map(len, sights)])
    blame = np.all(blocks | (counts > fewest), axis=2)[:, ~is_stray].sum(axis=1) / len(points)
    return Votes(
        lacking=blame > max(BLOCKED + USUALLY * np.median(blame), ECHO * blame.max(), np.sort(blame)[-most - 1]),
        excessive=np.bincount(own, is_stray, len(windows)) > STRAY * len(points) / len(windows),
    )


def _sights(window: Photo, middle_mm: np.ndarray, reach_mm: float, count: int) -> np.ndarray:
    """(sights, DEPTHS, 3) points along sights that are spread over a mask."""
    inside = np.argwhere(grown(window.silhouette, -SLACK_PX))[:, ::-1]
    pixels = inside[np.random.default_rng(0).integers(len(inside), size=count)] if len(inside) else inside
    distances = np.linalg.norm(middle_mm - window.view.centre_mm) + np.linspace(-reach_mm, reach_mm, DEPTHS)
    return (window.view.centre_mm + unit(window.view.rays(pixels))[:, None] * distances[:, None]).astype(np.float32)


def _blocks(window: Photo, points_mm: np.ndarray) -> np.ndarray:
    """Whether points lie outside a window's mask. What lies outside the window does not."""
    pixels = cv2.perspectiveTransform(points_mm, projection(window.view))
    return cv2.remap((~grown(window.silhouette, SLACK_PX)).view(np.uint8), pixels, None, cv2.INTER_NEAREST) > 0
