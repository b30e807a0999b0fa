"""Where the object is in each photograph: by its colours or, where they fail, by its texture."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from matching.errors import NoObjectError
from matching.hull import Hull
from matching.outlines import edge_share
from matching.photo import Photo, windows_round
from matching.segmentation import Silhouettes, locate, sharpen, unexplained
from turnscan.reconstruction.photos import Shots

PAIR_PX = 260  # the object's size in the windows that find it
VOXELS = 76, 100  # across the hull of a ball, and at most
MARGIN = 0.15  # of a window, as a share of the object's size
UNEXPLAINED = 0.03  # of a mask's area: beyond this, masks and poses disagree
SURE_EDGES, DOUBTFUL_EDGES = 0.8, 0.6  # shares of the outline that lie on a clear edge


@dataclass(frozen=True, eq=False)
class Found:
    windows: list[Photo]
    silhouettes: Silhouettes

    @cached_property
    def edges(self) -> float:
        return edge_share(self.windows[:: max(len(self.windows) // 5, 1)], self.silhouettes.hull.body)

    @cached_property
    def unexplained(self) -> float:
        return unexplained(self.windows, self.silhouettes)

    @property
    def warnings(self) -> list[str]:
        if self.unexplained > UNEXPLAINED:
            return [
                f"The outlines do not agree: {self.unexplained:.0%} of several is left outside the body, which may be "
                "too small. Check the rig file and the angles, and give the object a background of another colour."
            ]
        if self.windows[0].given_mask is None and (self.silhouettes.by_texture or self.edges < DOUBTFUL_EDGES):
            return [
                "The object is hard to tell from its background, so its outlines are less sure. Check them in "
                "report.html. Colour photographs against another colour are best; masks also help."
            ]
        return []


def find(shots: Shots) -> Found:
    try:
        first = _find_by(shots, texture=False)
    except NoObjectError:
        if (only := _find_by(shots, texture=True)).edges < DOUBTFUL_EDGES:
            raise
        return only
    sure = first.edges > SURE_EDGES and first.unexplained < UNEXPLAINED and not _colourless(first.windows[0].image)
    if sure or first.windows[0].given_mask is not None:
        return first
    try:
        second = _find_by(shots, texture=True)
    except NoObjectError:
        return first
    return second if 1 - second.edges < 0.6 * (1 - first.edges) else first


def find_again(shots: Shots, before: Found) -> Found:
    """After a small change of the poses."""
    return _find_by(shots, texture=before.silhouettes.by_texture, rough=before.silhouettes)


def _find_by(shots: Shots, *, texture: bool, rough: Silhouettes | None = None) -> Found:
    found = rough or locate(shots.photos, shots.pairs, table=shots.table, by_texture=texture)
    for _ in range(4):  # again, as long as the object outgrows its windows
        before = found.hull.body.vertices_mm
        windows = windows_round(shots.photos, before, margin=MARGIN, object_px=PAIR_PX)
        found = sharpen(windows, found, table=shots.table, voxels=_voxels(found.hull))
        after = found.hull.body.vertices_mm
        growth = np.maximum(after.max(axis=0) - before.max(axis=0), before.min(axis=0) - after.min(axis=0)).max()
        if growth < MARGIN * found.hull.radius_mm * 4 / 3:
            break
    return Found(windows, found)


def _voxels(hull: Hull) -> int:
    """A body with limbs or a bend fills less of its box than a ball does, and needs more."""
    filled = hull.volume_mm3 / np.ptp(hull.body.vertices_mm, axis=0).prod()
    return round(np.interp(filled, [0.3, 0.42], VOXELS[::-1]))


def _colourless(image: np.ndarray) -> bool:
    blue, green, red = cv2.split(image[::8, ::8].astype(np.int16))
    return bool(np.quantile(np.abs(red - green) + np.abs(blue - green), 0.99) < 3)
