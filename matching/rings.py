"""Which photographs were taken from one place: a folder may hold several turns, each from another height."""

from collections.abc import Sequence

import cv2
import numpy as np
from scipy.sparse.csgraph import connected_components, minimum_spanning_tree

THUMBNAIL_PX = (64, 48)
JUMP = 1.6  # a change this many times that of a usual step may be a move of the camera
FEWEST_IN_RING = 6  # a smaller group is a few odd photographs of another ring


def find_rings(images: Sequence[np.ndarray]) -> np.ndarray:
    """(V,) the ring of each BGR image, numbered from 0 in the order in which they appear."""
    distances = _distances(images)
    tree = minimum_spanning_tree(distances + 1e-9).toarray()
    step = float(np.quantile(tree[tree > 0], 0.75))
    count, labels = connected_components((tree > 0) & (tree < JUMP * step), directed=False)
    groups = [np.flatnonzero(labels == label) for label in range(count)]
    large = [group for group in groups if len(group) >= FEWEST_IN_RING] or [np.arange(len(images))]
    rings: list[np.ndarray] = []
    for group in large:
        rings = _joined(rings, group, distances, step)
    return np.argmin([distances[ring].min(axis=0) for ring in rings], axis=0)


def _joined(rings: list[np.ndarray], group: np.ndarray, distances: np.ndarray, step: float) -> list[np.ndarray]:
    """The rings with one more group, which is a ring of its own unless it is an arc that a long step cut off."""

    def closes(arc: np.ndarray) -> bool:
        return bool(distances[arc[0], arc[len(arc) * 2 // 3 :]].min() < JUMP * step)

    for at, ring in enumerate(rings):
        turning = max(np.quantile(distances[np.ix_(arc, arc)], 0.75) for arc in (ring, group))
        if distances[np.ix_(ring, group)].min() < turning and not (closes(ring) and closes(group)):
            return [*rings[:at], np.union1d(ring, group), *rings[at + 1 :]]
    return [*rings, group]


def _distances(images: Sequence[np.ndarray]) -> np.ndarray:
    """(V, V) how unlike the images are in their local contrast, which exposure and white balance leave alone."""

    def contrast(image: np.ndarray) -> np.ndarray:
        every = max(len(image) // 240, 1)
        thumbnail = cv2.resize(image[::every, ::every], THUMBNAIL_PX, interpolation=cv2.INTER_AREA)
        log = np.log(cv2.GaussianBlur(thumbnail.astype(np.float32), (0, 0), 0.8) + 10)
        return (log - cv2.GaussianBlur(log, (0, 0), 6)).ravel()

    looks = np.array([contrast(image) for image in images])
    return np.array([np.abs(looks - look).mean(axis=1) for look in looks])
