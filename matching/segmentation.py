"""Find the object in the photographs, with no help from the user.

Its colours are learnt from a seed that moves with the table, stands above it and does not look like the frame's
border. The hull of the masks then says which pixels to learn from next, so that the views correct each other.
Where colour tells nothing, as in grey photographs, the same is done with texture.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import cv2
import numpy as np
from scipy import ndimage

from calibration.camera import Plane, View
from matching.classifying import border_colours, classified
from matching.cues import Cues, Palette, colour_density, cues
from matching.depth import cover
from matching.errors import NoObjectError
from matching.hull import Grid, Hull, carve
from matching.masks import grown
from matching.outlines import edge_share
from matching.pairs import common_aim
from matching.photo import Photo, angles_between, projection
from modelling.parallel import parallel_map

THUMBNAIL_PX = 320
MOVING = 0.4  # of the motion cue. A small object's colours may be rare in the frame, but not among what moves
NOTHING = "The photographs show no object that turns with the table. Is the table empty, or the rig file another rig's?"


@dataclass(frozen=True, eq=False)
class Silhouettes:
    windows: Sequence[Photo]
    masks: list[np.ndarray]  # boolean, one for each window
    hull: Hull
    surroundings: np.ndarray  # density of the colours that are surely not the object's
    palette: Palette

    @cached_property
    def edges(self) -> float:
        """How much of the hull's outline lies on a clear edge."""
        return edge_share(self.windows[:: max(len(self.windows) // 5, 1)], self.hull.mesh)

    @cached_property
    def unexplained(self) -> float:
        """The share of their area by which the worse masks exceed the hull. True masks from true poses do not."""
        body = self.hull.mesh

        def share(window: Photo, mask: np.ndarray) -> float:
            image = grown(cover(body, window.view), 1)
            return cv2.countNonZero((mask & ~image).view(np.uint8)) / max(int(mask.sum()), 1)

        some = slice(None, None, max(len(self.windows) // 12, 1))
        return float(np.quantile(parallel_map(share, self.windows[some], self.masks[some]), 0.8))


def locate(
    photos: Sequence[Photo],
    pairs: Sequence[tuple[int, int]],
    space_mm: np.ndarray,
    *,
    table: Plane | None,
    by_texture: bool,
) -> Silhouettes:
    """Rough silhouettes, from thumbnails of a dozen whole frames. The object lies among the points `space_mm`."""
    reduced = parallel_map(
        lambda pair: [photos[at].reduced(THUMBNAIL_PX) for at in pair], pairs[:: max(len(pairs) // 12, 1)]
    )
    palette = replace(Palette.of([first.image for first, _ in reduced[::3]]), by_texture=by_texture)
    thumbs = parallel_map(lambda pair: cues(*pair, table=table, palette=palette), reduced)
    surroundings = border_colours(thumbs)
    space = Grid.around(space_mm, margin=0, voxels=48)
    seed = _seed(thumbs, np.maximum(surroundings, _table_colours(thumbs)), space, table=table)
    return _converged(thumbs, Silhouettes([], [], seed, surroundings, palette), table=table, doubt=0.5, within=0.05)


def sharpen(windows: Sequence[Photo], rough: Silhouettes, *, table: Plane | None, voxels: int) -> Silhouettes:
    """Masks to about a pixel in windows round the object, and their hull of about `voxels` cubed voxels."""
    apart = angles_between([window.view for window in windows])
    partners = [windows[at] for at in np.where(apart > 1.5, apart, np.inf).argmin(axis=1)]
    all_cues = parallel_map(partial(cues, table=table, palette=rough.palette), windows, partners)
    found = rough
    if rough.palette.by_texture:  # which looks different at this size, so it is learnt anew
        found = replace(rough, surroundings=np.zeros_like(rough.surroundings))
        found = _converged(all_cues[::2], found, table=table, doubt=0.3, within=0.01)
    for _ in range(3 if rough.palette.by_texture else 1):
        grid = Grid.around(found.hull.mesh.vertices_mm, margin=0.1, voxels=voxels)
        found = _relearn(all_cues, found, grid, table=table, doubt=0.1, contour=rough.palette.by_texture)
    return found


def _converged(
    all_cues: Sequence[Cues], found: Silhouettes, *, table: Plane | None, doubt: float, within: float
) -> Silhouettes:
    """Learn and carve in turn, coarsely, until the hull's volume changes by less than the share `within`."""
    for _ in range(6):
        before = found.hull.volume_mm3
        grid = Grid.around(found.hull.mesh.vertices_mm, margin=0.5, voxels=48)
        found = _relearn(all_cues, found, grid, table=table, doubt=doubt)
        if abs(found.hull.volume_mm3 / before - 1) < within:
            break
    return found


def _table_colours(thumbs: Sequence[Cues]) -> np.ndarray:
    """The density of the table top's colours, or nothing where too little of its texture shows to be sure."""
    marks = [grown(grown(thumb.on_table, -1), 1) for thumb in thumbs]
    moving = _moving(thumbs)
    # The low rim of a flat object moves as the table does, but more of its colours move otherwise.
    density = colour_density(thumbs, marks)
    return (
        density
        * (density * np.mean(marks) > colour_density(thumbs, moving) * np.mean(moving))
        * (np.mean(marks) > 0.02)
    )


def _moving(thumbs: Sequence[Cues]) -> list[np.ndarray]:
    return [grown(grown(thumb.motion > MOVING, -1), 1) for thumb in thumbs]


def common_space(views: Sequence[View]) -> np.ndarray:
    """Two corners of a cube as wide as the frames, round the point that they all look at."""
    middle, centres = common_aim(views), np.array([view.centre_mm for view in views])
    longest_px = max(max(view.camera.width, view.camera.height) for view in views)
    half = np.linalg.norm(centres - middle, axis=1).mean() * min(longest_px / 2 / views[0].camera.focal_px, 0.5)
    return np.array([middle - half, middle + half])


def _seed(thumbs: Sequence[Cues], surroundings: np.ndarray, grid: Grid, *, table: Plane | None) -> Hull:
    """The blob of voxels that looks most like an object in three views out of four."""
    everywhere = colour_density(thumbs, [np.ones_like(thumb.on_table) for thumb in thumbs])
    moving = colour_density(thumbs, _moving(thumbs))
    novelty = np.clip(np.log((np.maximum(everywhere, moving) + 1e-6) / (surroundings + 1e-6)) / 4, 0, 1)
    centres = grid.centres().astype(np.float32)

    def votes(thumb: Cues) -> np.ndarray:
        given = thumb.photo.given_mask
        score = cv2.blur(novelty[thumb.colours] + thumb.motion, (3, 3)) if given is None else given / np.float32(255)
        pixels = cv2.perspectiveTransform(centres.reshape(len(centres), -1, 3), projection(thumb.photo.view))
        return cv2.remap(score, pixels, None, cv2.INTER_LINEAR).reshape(grid.shape)

    score = np.sort(parallel_map(votes, thumbs), axis=0)[len(thumbs) // 4]
    score = ndimage.gaussian_filter(np.where(grid.heights(table) > 0, score, 0) if table else score, 0.7)
    if score.max() < 0.3:
        raise NoObjectError(NOTHING)
    score -= 0.6 * score.max()
    pieces, count = ndimage.label(score > 0)
    best = 1 + np.argmax(ndimage.sum_labels(score, pieces, range(1, count + 1)))
    return Hull(grid, np.where(pieces == best, score, -np.abs(score)))


def _relearn(
    all_cues: Sequence[Cues],
    known: Silhouettes,
    grid: Grid,
    *,
    table: Plane | None,
    doubt: float,
    contour: bool = False,
) -> Silhouettes:
    """Classify every pixel by what lies inside and outside a hull's image, and carve anew."""
    body = known.hull.mesh
    covers = parallel_map(lambda one: cover(body, one.photo.view), all_cues)
    masks = classified(
        all_cues, covers, known.surroundings, by_texture=known.palette.by_texture, doubt=doubt, contour=contour
    )
    hull = carve([one.photo.view for one in all_cues], masks, grid, table=table)
    if hull is None:
        raise NoObjectError(NOTHING)
    return replace(known, windows=[one.photo for one in all_cues], masks=masks, hull=hull)
