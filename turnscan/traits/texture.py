"""The skin's own colour over a whole body, and on a NURBS solid as an unwrapped picture.

Light is told from colour on coarse cells, where all photographs can be compared. The picture takes its fine detail
from the few that show each cell best, and its colour from the cells, so no seam shows between photographs.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from matching.stereo.appearances import Appearances, sample_photos
from matching.views.colour_spaces import encoded
from matching.views.photo import Photo, angles_between, thinned
from turnscan.reconstruction.body import Body
from turnscan.reconstruction.survey import IN_VIEW_DEG
from turnscan.traits.atlas import Atlas, bordered, enlarged, unwrap
from turnscan.traits.lighting import own_colours

UNSEEN_RGB = (190, 190, 190)
MOST_PHOTOS = 24  # more cost time, and show no more of the skin
ALIKE_DEG = 6.0  # the two photographs of a close pair show the same skin with the same highlights
ZOOMS = (3, 5)  # the fewest and the most texels along a cell's side; between them, a texel is a pixel
TILE = 24  # the side, in cells, of the parts that are blended one by one
SLIGHT = 0.3  # a photograph with less than this share of the best one's weight adds no detail
WELL_INSIDE = 0.85  # the share of shown cells round a texel that is shown, which rounds the ragged edge
PEDESTAL = 8.0  # of 255: added before colours are divided, so that a channel near 0 does not amplify noise
GREY_LEVELS = 1.0  # of 255: photographs whose channels differ by less on average have no colour


@dataclass(frozen=True, eq=False)
class Unwrapped:
    atlas: Atlas
    places: np.ndarray  # (V, 2) of the body's vertices in the picture; see `Atlas.places`
    picture: np.ndarray  # 8-bit RGB; UNSEEN_RGB where no photograph shows the skin
    shown: np.ndarray  # for each texel, whether one does

    @property
    def zoom(self) -> int:
        """Texels along a cell's side."""
        return len(self.picture) // self.atlas.shape[0]

    def at_cells(self, texels: np.ndarray) -> np.ndarray:
        """The mean over each cell."""
        return cv2.resize(texels.astype(np.float32), self.atlas.shape[::-1], interpolation=cv2.INTER_AREA)


@dataclass(frozen=True, eq=False)
class SkinColours:
    """At N places: the cells of the texture's atlas, row by row, or the vertices of a fused body, which has none."""

    linear: np.ndarray  # (N, 3) RGB
    areas_mm2: np.ndarray  # (N,)
    shown: np.ndarray  # (N,) in any photograph
    seen: np.ndarray  # (N,) and squarely enough to be measured
    lit: np.ndarray  # (N,) the light in which it was seen, as a share of that on well-lit skin
    grey: bool  # the photographs have no colour
    texture: Unwrapped | None

    @property
    def rgb(self) -> np.ndarray:
        """(N, 3) 8-bit sRGB, and UNSEEN_RGB where no photograph shows the skin."""
        return np.where(self.shown[:, None], np.rint(encoded(self.linear)), UNSEEN_RGB).astype(np.uint8)


def skin_colours(body: Body, photos: Sequence[Photo], up: np.ndarray) -> SkinColours:
    photos = _spread_out(photos)
    if atlas := body.surface and unwrap(body.surface):
        positions, normals = atlas.positions_mm.reshape(-1, 3), atlas.normals.reshape(-1, 3)
        areas, cell_mm = atlas.areas_mm2.ravel(), atlas.cell_mm
    else:
        positions, normals = body.vertices_mm.astype(np.float32), body.normals.astype(np.float32)
        areas, cell_mm = body.vertex_areas, np.sqrt(body.vertex_areas.mean())
    centroid_mm = body.moments.centroid_mm
    cell_px = cell_mm * np.median(
        [photo.view.camera.focal_px / np.linalg.norm(photo.view.centre_mm - centroid_mm) for photo in photos]
    )
    appearances = sample_photos(body, photos, positions, normals, blur_px=int(cell_px) | 1)
    own = own_colours(appearances, normals, areas, up)
    shown, texture = own.weights.sum(axis=0) > 0, None
    if atlas and body.uv is not None:
        zoom = int(np.clip(round(cell_px), *ZOOMS))
        picture = _picture(atlas, photos, appearances, own.weights * appearances.facing**2, encoded(own.linear), zoom)
        texture = Unwrapped(atlas, atlas.places(body.uv), *picture)
    seen = shown & (appearances.facing.max(axis=0) > np.cos(np.radians(IN_VIEW_DEG)))
    grey = all(np.ptp(photo.image[::16, ::16], axis=2).mean() < GREY_LEVELS for photo in photos)
    return SkinColours(own.linear, areas, shown, seen, own.lit, grey, texture)


def _spread_out(photos: Sequence[Photo]) -> list[Photo]:
    """At most MOST_PHOTOS of them, and no two from nearly the same side."""
    apart_deg, kept = angles_between([photo.view for photo in photos]), [0]
    for at in range(1, len(photos)):
        kept += [at] * bool(apart_deg[at, kept].min() > ALIKE_DEG)
    return thinned([photos[at] for at in kept], MOST_PHOTOS)


def _picture(
    atlas: Atlas, photos: Sequence[Photo], appearances: Appearances, weights: np.ndarray, colours: np.ndarray, zoom: int
) -> tuple[np.ndarray, np.ndarray]:
    """Blend the photographs by (K, N) weights, and bring each cell of the blend to its colour in (N, 3) sRGB.

    Also gives which texels are shown.
    """
    weights = np.maximum(weights - SLIGHT * weights.max(axis=0), 0)
    weights /= weights.sum(axis=0) + 1e-30
    mixed = np.einsum("ckn,kn->nc", appearances.colours.astype(np.float32), weights)
    gains = ((colours + PEDESTAL) / (mixed + PEDESTAL)).reshape(*atlas.shape, 3)
    covered = weights.sum(axis=0).reshape(atlas.shape)
    shown = (enlarged(covered, zoom) > 0.999) & (enlarged(cv2.GaussianBlur(covered, (0, 0), 1), zoom) > WELL_INSIDE)
    blend = _blend(photos, appearances.pixels.reshape(-1, *atlas.shape, 2), weights.reshape(-1, *atlas.shape), zoom)
    picture = cv2.convertScaleAbs(cv2.max((blend + PEDESTAL) * enlarged(gains, zoom) - PEDESTAL, 0))
    picture[~shown] = UNSEEN_RGB
    return picture, shown


def _blend(photos: Sequence[Photo], pixels: np.ndarray, weights: np.ndarray, zoom: int) -> np.ndarray:
    """The weighted sum as RGB, from each photograph's pixels and weights at the cells."""
    rows, columns = weights.shape[1:]
    blend = np.zeros((zoom * rows, zoom * columns, 4), np.float32)
    for photo, places, weight in zip(photos, map(bordered, pixels), map(bordered, weights), strict=True):
        image = cv2.cvtColor(photo.image, cv2.COLOR_BGR2BGRA)  # OpenCV samples four channels faster than three
        for top in range(0, rows, TILE):
            for left in range(0, columns, TILE):
                cells = np.s_[top : top + TILE + 2, left : left + TILE + 2]
                if not weight[cells].any():
                    continue
                at, share = (
                    cv2.resize(each[cells], None, fx=zoom, fy=zoom)[zoom:-zoom, zoom:-zoom] for each in (places, weight)
                )
                sampled = cv2.remap(image, at, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
                tile = blend[zoom * top :, zoom * left :][: zoom * TILE, : zoom * TILE]
                cv2.accumulateProduct(sampled.astype(np.float32), cv2.merge([share] * 4), tile)
    return cv2.cvtColor(blend, cv2.COLOR_BGRA2RGB)
