"""The rough body: the visual hull, less the space that the stereo points show to be empty."""

from collections.abc import Callable, Sequence

import cv2
import numpy as np

from calibration.geometry.camera import View
from matching.silhouettes.hull import Hull
from matching.views.depth import cover, depth_map
from matching.views.points import Points, sample
from modelling.parallel import parallel_map

ROUNDS = 4  # of cutting and removing outliers, at most
SLACK_VOXELS = 1.5  # by which a cut may shrink an outline
RASTER_VOXELS = 0.6  # added to that in an image, where outlines are rounded to pixels
FEWEST_GAP_VIEWS = 2  # a gap in one view alone may be an error of its mask
RAY_START_VOXELS, RAY_STEP_VOXELS = 2, 1.5  # where the ray from a point to its camera is sampled


def cut_within_outlines(hull: Hull, points: Points, views: Sequence[View], cut: Callable[[Hull, Points], Hull]) -> Hull:
    """`cut` the points into the hull, without the outliers that would leave a view's outline unfilled.

    On glossy skin every pair may agree on a highlight, which seems to lie deep inside.
    """
    views = [_in_voxels(view, hull) for view in views]
    outlines = parallel_map(lambda view: cover(hull.mesh, view), views)
    for _ in range(ROUNDS):
        rough = cut(hull, points)
        gaps = parallel_map(_unfilled, views, outlines, [rough] * len(views))
        if sum(gap.any() for gap in gaps) < FEWEST_GAP_VIEWS:
            break
        outliers = _points_behind(_overcut_voxels(hull, rough, views, gaps), points, hull)
        if not len(outliers):
            break
        points = points[np.delete(np.arange(len(points)), outliers)]
    return rough


def _overcut_voxels(hull: Hull, rough: Hull, views: Sequence[View], gaps: Sequence[np.ndarray]) -> np.ndarray:
    """A mask of the voxels that the cut removed and that project into a gap of some view."""
    grid = hull.grid
    emptied = np.argwhere((hull.inside_mm > 0) & (rough.inside_mm < 0))
    centres = grid.origin_mm + grid.voxel_mm * emptied
    votes = sum(sample(gap, view.project(centres), 0) for view, gap in zip(views, gaps, strict=True) if gap.any())
    overcut = np.zeros(grid.shape, bool)
    overcut[tuple(emptied[np.asarray(votes) > 0].T)] = True
    return overcut


def _points_behind(marked: np.ndarray, points: Points, hull: Hull) -> np.ndarray:
    """The indices of the points deep in the hull whose ray to the camera crosses a marked voxel."""
    grid = hull.grid
    steps = grid.voxel_mm * np.arange(RAY_START_VOXELS, max(grid.shape) / 2, RAY_STEP_VOXELS)
    deep = np.flatnonzero(hull.depth_inside(points.positions_mm) > SLACK_VOXELS * grid.voxel_mm)
    samples = points.positions_mm[deep, None] + steps[:, None] * points.sights[deep, None]
    voxels = np.clip(np.rint((samples - grid.origin_mm) / grid.voxel_mm), 0, np.subtract(grid.shape, 1)).astype(int)
    return deep[marked[*np.moveaxis(voxels, -1, 0)].any(axis=1)]


def _in_voxels(view: View, hull: Hull) -> View:
    """The view with pixels as large as the hull's voxels."""
    camera = view.camera
    distance = np.linalg.norm(view.centre_mm - hull.mesh.vertices_mm[::50].mean(axis=0))
    scale = distance / hull.grid.voxel_mm / camera.focal_px
    return View(camera.resized(round(camera.width * scale), round(camera.height * scale)), view.camera_from_object)


def _unfilled(view: View, outline: np.ndarray, rough: Hull) -> np.ndarray:
    """The gaps: a dilated mask of where the hull's image reaches well beyond the rough body's."""
    apart = cv2.distanceTransform(np.isinf(depth_map(rough.mesh, view)).view(np.uint8), cv2.DIST_L2, 3)
    return cv2.dilate((outline & (apart > SLACK_VOXELS + RASTER_VOXELS)).view(np.uint8), np.ones((5, 5), np.uint8))
