"""Which photographs were taken from one place: a folder may hold several turns, each from another height."""

from collections.abc import Sequence

import cv2
import numpy as np

from matching.views.colour_spaces import DARK

THUMBNAIL_PX = (64, 48)
JUMP = 1.6  # a change this many times that of a usual step may be a move of the camera
FEWEST_IN_RING = 6  # a smaller group is a few odd photographs of another ring
USUAL_QUANTILE = 0.75  # of the distances between images. It is above the median, which near-duplicates would lower
FINE_PX, COARSE_PX = 0.8, 6  # sigmas of the Gaussians that remove noise and that give the local brightness


def find_rings(distances: np.ndarray) -> np.ndarray:
    """(V,) the ring of each image, from the distances between them, numbered in the order in which they appear."""
    order, links = _spanning_tree(distances)
    step = float(np.quantile(links, USUAL_QUANTILE)) + 1e-6
    groups = sorted(map(np.sort, np.split(order, 1 + np.flatnonzero(links >= JUMP * step))), key=min)
    large = [group for group in groups if len(group) >= FEWEST_IN_RING] or [np.arange(len(distances))]
    rings: list[np.ndarray] = []
    for group in large:
        rings = _joined(rings, group, distances, step)
    return np.argmin([distances[ring].min(axis=0) for ring in rings], axis=0)


def _spanning_tree(distances: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Prim's order of the images, and the link by which each joins. Those that short links join come in one run.

    scipy has such a tree, but this runs while scipy is still loading.
    """
    order, links, nearest = [0], [], distances[0]
    for _ in distances[1:]:
        nearest = np.minimum(nearest, distances[order[-1]])
        nearest[order] = np.inf
        order.append(int(nearest.argmin()))
        links.append(nearest.min())
    return np.array(order), np.array(links)


def _joined(rings: list[np.ndarray], group: np.ndarray, distances: np.ndarray, step: float) -> list[np.ndarray]:
    """The rings with one more group, which is a ring of its own unless it is an arc that a long step cut off."""

    def closes(arc: np.ndarray) -> bool:
        """Whether the arc's last third comes back to its first image."""
        return bool(distances[arc[0], arc[len(arc) * 2 // 3 :]].min() < JUMP * step)

    for at, ring in enumerate(rings):
        within_ring = max(np.quantile(distances[np.ix_(arc, arc)], USUAL_QUANTILE) for arc in (ring, group))
        if distances[np.ix_(ring, group)].min() < within_ring and not (closes(ring) and closes(group)):
            return [*rings[:at], np.union1d(ring, group), *rings[at + 1 :]]
    return [*rings, group]


def distances_between(images: Sequence[np.ndarray]) -> np.ndarray:
    """(V, V) how unlike some BGR images are."""
    contrasts = np.array([*map(contrast_of, images)])
    return np.array([np.abs(contrasts - own).mean(axis=1) for own in contrasts], float)


def contrast_of(image: np.ndarray) -> np.ndarray:
    """A thumbnail's local contrast at an even strength, which exposure, white balance and tone leave alone."""
    thumbnail = cv2.resize(image, THUMBNAIL_PX, interpolation=cv2.INTER_AREA)
    log = np.log(cv2.GaussianBlur(thumbnail.astype(np.float32), (0, 0), FINE_PX) + DARK)
    contrast = (log - cv2.GaussianBlur(log, (0, 0), COARSE_PX)).ravel()
    return contrast / (np.abs(contrast).mean() + 1e-3)
