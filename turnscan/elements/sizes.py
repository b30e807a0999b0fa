"""The mesh size field: the wanted edge length at each point."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

GRADING = 0.5  # by how much the size grows for each millimetre away from a fine place
CONTACT_REACH = 4  # elements of the contact size around a contact point
SEARCH_TOLERANCE = 0.1  # the nearest-neighbour search may overestimate a size by this share, for speed


@dataclass(frozen=True, eq=False)
class SizeField:
    size_mm: float
    fine: np.ndarray  # (N, 4): a place, and the smaller size there

    @staticmethod
    def around(contacts_mm: np.ndarray, contact_size_mm: float, size_mm: float) -> "SizeField":
        steps = np.indices((2 * CONTACT_REACH + 1,) * 3).reshape(3, -1).T - CONTACT_REACH
        places = contacts_mm[:, None] + contact_size_mm * steps[np.linalg.norm(steps, axis=1) <= CONTACT_REACH]
        return SizeField(size_mm, np.empty((0, 4))).at_most(places.reshape(-1, 3), contact_size_mm)

    def at_most(self, places_mm: np.ndarray, sizes_mm: np.ndarray | float) -> "SizeField":
        added = np.c_[places_mm, np.broadcast_to(sizes_mm, len(places_mm))]
        return replace(self, fine=np.r_[self.fine, added[added[:, 3] < self.size_mm]])

    def at(self, points_mm: np.ndarray) -> np.ndarray:
        """The least hypot(size, GRADING x distance) over the fine places, which is a distance in four dimensions."""
        queries = np.c_[GRADING * points_mm, np.zeros(len(points_mm))]
        bound_mm = (1 + SEARCH_TOLERANCE) * self.size_mm
        sizes_mm, _ = self._tree.query(queries, eps=SEARCH_TOLERANCE, distance_upper_bound=bound_mm)
        return np.minimum(sizes_mm, self.size_mm)

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.fine * [GRADING, GRADING, GRADING, 1])
