"""Points on the skin: from the normal pairs first, and then from all views through the body that those give."""

from dataclasses import dataclass

from matching.silhouettes.agreement import Silhouettes
from matching.silhouettes.hull import Hull
from matching.stereo.carving import cut_within_outlines
from matching.stereo.first_points import MatchedPair, confirmed_points, match_pair
from matching.stereo.multiview import measure
from matching.stereo.texture import Texture
from matching.views.photo import Photo
from matching.views.points import Points
from modelling.parallel import parallel_map, side_by_side
from modelling.solid.fusion import fuse
from turnscan.reconstruction.poses import Poses

MEASURING_PX = 700  # the object's size in the windows that measure it
SMALL_PX = 300  # a smaller window has little to show at half size, and gets a second pass at full size
MEASURING_MARGIN = 0.05  # of those windows, as a share of the object's size


@dataclass(frozen=True, eq=False)
class PairPoints:
    example: MatchedPair
    rough: Hull  # the hull with the pairs' points cut into it, and smoothed
    textures: list[Texture]  # of the larger windows, in which all views measure it next


@dataclass(frozen=True, eq=False)
class SkinPoints:
    windows: list[Photo]  # in which they were measured
    points: Points


def match_pairs(poses: Poses, silhouettes: Silhouettes) -> PairPoints:
    """Matching is many small steps in Python, and the textures a few large ones outside it. They go well together."""
    (example, rough), textures = side_by_side(
        lambda: _rough_body(poses, silhouettes), lambda: _measuring_textures(poses, silhouettes.hull)
    )
    return PairPoints(example, rough, textures)


def _rough_body(poses: Poses, silhouettes: Silhouettes) -> tuple[MatchedPair, Hull]:
    windows, hull = silhouettes.windows, silhouettes.hull
    firsts, seconds = zip(*poses.pairs, strict=True)
    matched = parallel_map(lambda a, b: match_pair(windows[a], windows[b], hull), firsts, seconds)
    views = [windows[first].view for first in firsts]
    points = confirmed_points(matched, hull)
    return matched[0], cut_within_outlines(hull, points, views, lambda *both: cut_into(*both).smoothed())


def _measuring_textures(poses: Poses, hull: Hull) -> list[Texture]:
    return parallel_map(Texture.of, poses.windows(hull.mesh, margin=MEASURING_MARGIN, object_px=MEASURING_PX))


def measure_points(poses: Poses, paired: PairPoints) -> SkinPoints:
    windows = [texture.photo for texture in paired.textures]
    levels = (1, 1, 0, 0) if max(windows[0].image.shape) < SMALL_PX else (1, 0, 0)
    references = [first for first, _ in poses.pairs]
    return SkinPoints(windows, measure(paired.textures, references, paired.rough.mesh, levels=levels))


def cut_into(hull: Hull, points: Points) -> Hull:
    """The visual hull less the space that the points show to be empty."""
    grid = hull.grid
    inside = fuse(
        hull.inside_mm / grid.voxel_mm,
        (points.positions_mm - grid.origin_mm) / grid.voxel_mm,
        points.normals,
        points.sights,
        points.sigma_mm / grid.voxel_mm,
    )
    return Hull(grid, inside * grid.voxel_mm)
