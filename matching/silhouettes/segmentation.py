"""Find the object in the photographs, with no help from the user.

Its colours are learnt from a seed that moves with the table, stands above it and does not look like the frame's
border. The hull of the masks then selects the pixels to learn from next, so that the views correct each other.
Where colour does not set the object apart, as in grey photographs, the same is done with texture.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import cv2
import numpy as np
from scipy import ndimage

from calibration.camera import Plane, View
from matching.errors import NoObjectError
from matching.silhouettes.classifying import border_colours, classify_pixels
from matching.silhouettes.cues import Cues, Palette, colour_density, cues
from matching.silhouettes.hull import Grid, Hull, carve
from matching.silhouettes.masks import grown
from matching.silhouettes.outlines import edge_share
from matching.views.depth import cover
from matching.views.pairs import common_aim
from matching.views.photo import Photo, angles_between, projection
from modelling.parallel import parallel_map

THUMBNAIL_PX = 320
MOVING = 0.4  # of the motion cue. A small object's colours may be rare in the frame, but not among what moves
COARSE_VOXELS = 48  # along each side of the grid in which the object is located
COARSE_PADDING, FINE_PADDING = 0.5, 0.1  # of a hull's extent: the room that the next grid leaves it to grow
# How far the object may reach beyond the hull's image, as a share of its radius. Each stage starts from a better hull.
LOCATE_MARGIN, TEXTURE_MARGIN, SHARPEN_MARGIN = 0.5, 0.3, 0.1
LOCATE_TOLERANCE, TEXTURE_TOLERANCE = 0.05, 0.01  # of the hull's volume. A smaller change ends the rounds
MOST_ROUNDS, TEXTURE_ROUNDS = 6, 3  # of learning and carving: until convergence, and for sharp masks from texture
NEAREST_DEG = 1.5  # a nearer view shows too little motion to be a partner
LEAST_TABLE = 0.02  # of the frame. Less that moves as the table does may be chance
FULL_ODDS = 4  # the log odds at which a colour's score reaches 1
SEED_SIGMA_VOXELS = 0.7  # the blur that keeps one voxel from being the seed
LEAST_SEED_SCORE = 0.3  # colour and motion give up to 1 each. If no voxel scores this, there is no object
SEED_LEVEL = 0.6  # of the best score: the seed's boundary
WORSE_MASKS = 0.8  # the quantile that stands for the worse masks, and ignores a single bad one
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
        return float(np.quantile(parallel_map(share, self.windows[some], self.masks[some]), WORSE_MASKS))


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
    space = Grid.around(space_mm, margin=0, voxels=COARSE_VOXELS)
    seed = _seed(thumbs, np.maximum(surroundings, _table_colours(thumbs)), space, table=table)
    start = Silhouettes([], [], seed, surroundings, palette)
    return _converged(thumbs, start, table=table, margin=LOCATE_MARGIN, tolerance=LOCATE_TOLERANCE)


def sharpen(windows: Sequence[Photo], rough: Silhouettes, *, table: Plane | None, voxels: int) -> Silhouettes:
    """Masks to about a pixel in windows round the object, and their hull of about `voxels` cubed voxels."""
    apart = angles_between([window.view for window in windows])
    partners = [windows[at] for at in np.where(apart > NEAREST_DEG, apart, np.inf).argmin(axis=1)]
    all_cues = parallel_map(partial(cues, table=table, palette=rough.palette), windows, partners)
    found = rough
    if rough.palette.by_texture:  # texture looks different at this size, so it is learnt anew
        found = replace(rough, surroundings=np.zeros_like(rough.surroundings))
        found = _converged(all_cues[::2], found, table=table, margin=TEXTURE_MARGIN, tolerance=TEXTURE_TOLERANCE)
    for _ in range(TEXTURE_ROUNDS if rough.palette.by_texture else 1):
        grid = Grid.around(found.hull.mesh.vertices_mm, margin=FINE_PADDING, voxels=voxels)
        found = _relearn(all_cues, found, grid, table=table, margin=SHARPEN_MARGIN, contour=rough.palette.by_texture)
    return found


def _converged(
    all_cues: Sequence[Cues], found: Silhouettes, *, table: Plane | None, margin: float, tolerance: float
) -> Silhouettes:
    """Learn and carve in turn, coarsely, until the hull's volume changes by less than the share `tolerance`."""
    for _ in range(MOST_ROUNDS):
        before = found.hull.volume_mm3
        grid = Grid.around(found.hull.mesh.vertices_mm, margin=COARSE_PADDING, voxels=COARSE_VOXELS)
        found = _relearn(all_cues, found, grid, table=table, margin=margin)
        if abs(found.hull.volume_mm3 / before - 1) < tolerance:
            break
    return found


def _table_colours(thumbs: Sequence[Cues]) -> np.ndarray:
    """The density of the table top's colours, or nothing where too little of its texture shows to be sure."""
    marks = [grown(grown(thumb.on_table, -1), 1) for thumb in thumbs]
    moving = _moving(thumbs)
    density = colour_density(thumbs, marks)
    # The low rim of a flat object moves as the table does, but more of its colours move otherwise.
    mostly_table = density * np.mean(marks) > colour_density(thumbs, moving) * np.mean(moving)
    return density * mostly_table * (np.mean(marks) > LEAST_TABLE)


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
    colour_score = np.clip(np.log((np.maximum(everywhere, moving) + 1e-6) / (surroundings + 1e-6)) / FULL_ODDS, 0, 1)
    centres = grid.centres().astype(np.float32)

    def votes(thumb: Cues) -> np.ndarray:
        given = thumb.photo.given_mask
        if given is None:
            score = cv2.blur(colour_score[thumb.colours] + thumb.motion, (3, 3))
        else:
            score = given / np.float32(255)
        pixels = cv2.perspectiveTransform(centres.reshape(len(centres), -1, 3), projection(thumb.photo.view))
        return cv2.remap(score, pixels, None, cv2.INTER_LINEAR).reshape(grid.shape)

    score = np.sort(np.stack(parallel_map(votes, thumbs), axis=-1))[..., len(thumbs) // 4]
    score = ndimage.gaussian_filter(np.where(grid.heights(table) > 0, score, 0) if table else score, SEED_SIGMA_VOXELS)
    if score.max() < LEAST_SEED_SCORE:
        raise NoObjectError(NOTHING)
    score -= SEED_LEVEL * score.max()
    pieces, count = ndimage.label(score > 0)
    best = 1 + np.argmax(ndimage.sum_labels(score, pieces, range(1, count + 1)))
    return Hull(grid, np.where(pieces == best, score, -np.abs(score)))


def _relearn(
    all_cues: Sequence[Cues],
    known: Silhouettes,
    grid: Grid,
    *,
    table: Plane | None,
    margin: float,
    contour: bool = False,
) -> Silhouettes:
    """Classify every pixel by what lies inside and outside a hull's image, and carve anew."""
    body = known.hull.mesh
    covers = parallel_map(lambda one: cover(body, one.photo.view), all_cues)
    masks = classify_pixels(
        all_cues, covers, known.surroundings, by_texture=known.palette.by_texture, margin=margin, contour=contour
    )
    hull = carve([one.photo.view for one in all_cues], masks, grid, table=table)
    if hull is None:
        raise NoObjectError(NOTHING)
    return replace(known, windows=[one.photo for one in all_cues], masks=masks, hull=hull)
