"""First points: match each pair's normal images, triangulate, and keep what another pair confirms."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from matching.silhouettes.hull import Hull
from matching.stereo.differential import match
from matching.stereo.normal_images import NormalPair, normal_pair, resample
from matching.views.photo import Photo, angles_between
from matching.views.points import Points, pixel_rays, sample, surface_normals
from modelling.parallel import parallel_map
from modelling.vectors import dot, unit

CONFIDENT = 0.55  # a little above `differential.SURE`
CLEAR_PX = 6  # nearer to the outline than this, a window on plain skin would match the outline
DISPARITY_SIGMA_PX = 0.25  # assumed at first, and then scaled by how well the pairs agree
DISPARITY_MARGIN_PX = 2  # searched beyond the hull's range, since the hull is coarse
FACING = 0.25  # the least cosine between a sight and the normal. Windows on steeper skin are too distorted
CHECK_DEG = (9.0, 50.0)  # a pair confirms another's points from between these angles away
FEWEST_CHECKS, MOST_CHECKS = 2, 4  # pairs that check each pair. The fewest are taken even from further away
INLIER_SIGMAS = 2  # a point may lie this far outside the hull, and from another pair's depth
MOST_SIGMAS = 4  # a larger residual counts as this when the noise is estimated
NOISE_PER_MEDIAN = 2  # a point's sigma, in median residuals of its pair


@dataclass(frozen=True, eq=False)
class MatchedPair:
    views: NormalPair
    photos: tuple[Photo, Photo]
    disparity: np.ndarray  # NaN where there is no confident match

    @cached_property
    def left(self) -> np.ndarray:
        """The normal image, BGR."""
        return resample(self.photos[0].image, self.photos[0].view, self.views.left, cv2.INTER_LINEAR)

    @cached_property
    def right(self) -> np.ndarray:
        return resample(self.photos[1].image, self.photos[1].view, self.views.right, cv2.INTER_LINEAR)


def match_pair(one: Photo, other: Photo, hull: Hull) -> MatchedPair:
    """Match two windows inside their masks, over the depths that the hull allows."""
    corners = hull.mesh.vertices_mm[::7]
    views = normal_pair(one.view, other.view, corners)
    sides = ((one, views.left), (other, views.right))
    left_mask, right_mask = (
        resample(photo.silhouette.view(np.uint8), photo.view, view, cv2.INTER_NEAREST) for photo, view in sides
    )
    span = views.left.project(corners)[:, 0] - views.right.project(corners)[:, 0]
    found = match(
        *(resample(photo.grey, photo.view, view) for photo, view in sides),
        min_disparity=span.min() - DISPARITY_MARGIN_PX,
        max_disparity=span.max() + DISPARITY_MARGIN_PX,
        left_mask=left_mask,
        right_mask=right_mask,
    )
    sure = (found.confidence > CONFIDENT) & (cv2.distanceTransform(left_mask, cv2.DIST_L2, 3) > CLEAR_PX)
    return MatchedPair(views, (one, other), np.where(sure, found.disparity, np.nan))


def confirmed_points(pairs: Sequence[MatchedPair], hull: Hull) -> Points:
    """The points inside the hull that another pair finds too.

    Highlights and shading stay with the lamps, so each pair puts them at a depth of its own, and they drop out here.
    """
    depths = [pair.views.depth_mm(pair.disparity) for pair in pairs]
    apart_deg = angles_between([pair.views.left for pair in pairs])

    def confirm(index: int) -> Points:
        points = _triangulate(pairs[index], depths[index])
        points = points[hull.depth_inside(points.positions_mm) > -hull.grid.voxel_mm - INLIER_SIGMAS * points.sigma_mm]
        residuals = _depth_residuals_mm(points, pairs, depths, apart_deg[index])
        inliers = residuals < INLIER_SIGMAS * points.sigma_mm
        # The pair's sigmas are scaled to its median residual.
        normalised = np.minimum(residuals / points.sigma_mm, MOST_SIGMAS)
        median = np.median(normalised[np.isfinite(residuals)]) if inliers.any() else 1
        return replace(points, sigma_mm=NOISE_PER_MEDIAN * median * points.sigma_mm)[inliers]

    return Points.joined(parallel_map(confirm, range(len(pairs))))


def _depth_residuals_mm(
    points: Points, pairs: Sequence[MatchedPair], depths: Sequence[np.ndarray], apart_deg: np.ndarray
) -> np.ndarray:
    """Each point's least difference from the depth maps of the nearby pairs; infinity where none has a depth."""
    others = [other for other in np.argsort(apart_deg) if apart_deg[other] > CHECK_DEG[0]]
    residuals = np.full(len(points), np.inf)
    for rank, other in enumerate(others[:MOST_CHECKS]):
        if rank < FEWEST_CHECKS or apart_deg[other] < CHECK_DEG[1]:
            view = pairs[other].views.left
            own = view.camera_from_object.apply(points.positions_mm)
            residuals = np.fmin(residuals, np.abs(sample(depths[other], view.camera.project(own)) - own[:, 2]))
    return residuals


def _triangulate(pair: MatchedPair, depth_mm: np.ndarray) -> Points:
    """Equations 1 to 3 of Dimas et al., at every second pixel."""
    view = pair.views.left
    rays, depth = pixel_rays(view)[::2, ::2], depth_mm[::2, ::2].astype(np.float32)
    positions = view.centre_mm.astype(np.float32) + rays * depth[..., None]
    normals, sights = surface_normals(positions), -unit(rays)
    kept = dot(normals, sights) > FACING
    sigma = DISPARITY_SIGMA_PX * depth**2 / (pair.views.baseline_mm * view.camera.focal_px)
    return Points.of_images(
        kept, positions, normals, sights, sigma, cv2.cvtColor(pair.left[::2, ::2], cv2.COLOR_BGR2RGB)
    )
