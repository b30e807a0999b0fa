"""The masks of posed photographs as one body, and how far each of them agrees with the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from matching.silhouettes.hull import Hull
from matching.silhouettes.masks import grown
from matching.silhouettes.voting import Votes
from matching.views.depth import cover
from matching.views.photo import Photo
from modelling.parallel import parallel_map

WORSE_MASKS = 0.8  # the quantile that stands for the worse masks, and ignores a single bad one


@dataclass(frozen=True, eq=False)
class Silhouettes:
    windows: Sequence[Photo]  # with their masks
    hull: Hull
    votes: Votes  # the masks that lack a part did not carve it

    @cached_property
    def misfits(self) -> np.ndarray:
        """(V, 2) each mask's `misfit`."""
        return np.array(parallel_map(lambda window: misfit(window, self.hull), self.windows))

    @property
    def unexplained(self) -> float:
        """The share of their area by which the worse masks exceed the hull. True masks from true poses do not."""
        return float(np.quantile(self.misfits[:, 0], WORSE_MASKS))

    @cached_property
    def softness(self) -> float:
        """That of a usual mask."""
        return float(np.median([*map(softness, self.windows)]))


def softness(window: Photo) -> float:
    """The mean width of a mask's border, as a share of the object's radius. A user's mask has none."""
    shares = np.asarray(window.mask) / np.float32(255)
    return float(np.sum(shares * (1 - shares)) / (2 * shares.sum() + 1)) * (not window.mask_is_given)


def misfit(window: Photo, hull: Hull) -> tuple[float, float]:
    """What a mask has beyond the hull's image, and what it lacks of it, as shares of its area."""
    mask, image = window.silhouette, cover(hull.mesh, window.view)
    beyond, lacking = (cv2.countNonZero((a & ~grown(b, 1)).view(np.uint8)) for a, b in ((mask, image), (image, mask)))
    area = max(cv2.countNonZero(mask.view(np.uint8)), 1)
    return beyond / area, lacking / area
