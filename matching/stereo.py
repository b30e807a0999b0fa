"""First points: match each pair's normal images, triangulate, and keep what another pair confirms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from matching.differential import match
from matching.hull import Hull
from matching.normal_images import NormalPair, normal_pair, resample
from matching.photo import Photo, angles_between
from matching.points import Points, pixel_rays, sample, surface_normals
from modelling.parallel import parallel_map
from modelling.vectors import dot, unit

CONFIDENT = 0.55
CLEAR_PX = 6  # nearer to the outline than this, a window on plain skin would match the outline
DISPARITY_SIGMA_PX = 0.25
WITNESS_DEG = (9.0, 50.0)  # a pair confirms another's points from between these angles away


@dataclass(frozen=True, eq=False)
class MatchedPair:
    views: NormalPair
    left: np.ndarray  # the normal images, BGR
    right: np.ndarray
    disparity: np.ndarray  # NaN where there is no confident match


def match_pair(one: Photo, other: Photo, masks: tuple[np.ndarray, np.ndarray], hull: Hull) -> MatchedPair:
    """Match two windows inside their masks, over the depths that the hull allows."""
    corners = hull.mesh.vertices_mm[::7]
    views = normal_pair(one.view, other.view, corners)
    sides = ((one, masks[0], views.left), (other, masks[1], views.right))
    left, right = (resample(photo.image, photo.view, view, cv2.INTER_LINEAR) for photo, _, view in sides)
    left_mask, right_mask = (
        resample(mask.view(np.uint8), photo.view, view, cv2.INTER_NEAREST) for photo, mask, view in sides
    )
    span = views.left.project(corners)[:, 0] - views.right.project(corners)[:, 0]
    found = match(
        *(resample(photo.grey, photo.view, view) for photo, _, view in sides),
        min_disparity=span.min() - 2,
        max_disparity=span.max() + 2,
        left_mask=left_mask,
        right_mask=right_mask,
    )
    sure = (found.confidence > CONFIDENT) & (cv2.distanceTransform(left_mask, cv2.DIST_L2, 3) > CLEAR_PX)
    return MatchedPair(views, left, right, np.where(sure, found.disparity, np.nan))


def confirmed_points(pairs: Sequence[MatchedPair], hull: Hull) -> Points:
    """The points inside the hull that another pair finds too.

    Highlights and shading stay with the lamps, so each pair puts them at a depth of its own, and they drop out here.
    """
    depths = [pair.views.depth_mm(pair.disparity) for pair in pairs]
    apart_deg = angles_between([pair.views.left for pair in pairs])

    def confirm(index: int) -> Points:
        points = _triangulate(pairs[index], depths[index])
        points = points[hull.depth_inside(points.positions_mm) > -hull.grid.voxel_mm - 2 * points.sigma_mm]
        others = [other for other in np.argsort(apart_deg[index]) if apart_deg[index, other] > WITNESS_DEG[0]]
        gaps = np.full(len(points), np.inf)
        for rank, other in enumerate(others[:4]):
            if rank < 2 or apart_deg[index, other] < WITNESS_DEG[1]:
                view = pairs[other].views.left
                own = view.camera_from_object.apply(points.positions_mm)
                gaps = np.fmin(gaps, np.abs(sample(depths[other], view.camera.project(own)) - own[:, 2]))
        agreed = gaps < 2 * points.sigma_mm
        # A pair is as sure as its points agree with the others'.
        doubt = np.median(np.minimum(gaps / points.sigma_mm, 4)[np.isfinite(gaps)]) if agreed.any() else 1
        return replace(points, sigma_mm=2 * doubt * points.sigma_mm)[agreed]

    return Points.joined(parallel_map(confirm, range(len(pairs))))


def _triangulate(pair: MatchedPair, depth_mm: np.ndarray) -> Points:
    """Equations 1 to 3 of Dimas et al., at every second pixel."""
    view = pair.views.left
    rays, depth = pixel_rays(view)[::2, ::2], depth_mm[::2, ::2].astype(np.float32)
    positions = view.centre_mm.astype(np.float32) + rays * depth[..., None]
    normals, sights = surface_normals(positions), -unit(rays)
    kept = dot(normals, sights) > 0.25
    sigma = DISPARITY_SIGMA_PX * depth**2 / (pair.views.baseline_mm * view.camera.focal_px)
    return Points.of_images(
        kept, positions, normals, sights, sigma, cv2.cvtColor(pair.left[::2, ::2], cv2.COLOR_BGR2RGB)
    )
