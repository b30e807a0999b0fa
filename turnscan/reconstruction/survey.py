"""All that was measured of one object, before any model is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.camera import Pose, View
from matching.hull import Grid, Hull
from matching.outlines import Outlines
from matching.photo import Photo
from matching.points import Points, dot
from matching.stereo import MatchedPair
from modelling.solid.fusion import fuse, one_piece

IN_VIEW_DEG = 70  # from head-on


@dataclass(frozen=True, eq=False)
class Survey:
    photos: Sequence[Photo]  # windows round the object, with their final poses
    points: Points
    outlines: Outlines
    hull: Hull  # of the masks
    rough: Hull  # the hull with the points cut into it
    example: MatchedPair
    up: np.ndarray
    table: bool  # whether the object stands on z = 0
    metric: bool
    scale_sigma: float  # relative
    warnings: tuple[str, ...]

    def shows(self, positions_mm: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Which places face at least two of the cameras."""
        centres, along = np.array([photo.view.centre_mm for photo in self.photos]), dot(positions_mm, normals)
        apart = np.sqrt(dot(centres, centres)[:, None] - 2 * centres @ positions_mm.T + dot(positions_mm, positions_mm))
        return np.count_nonzero(centres @ normals.T - along > np.cos(np.radians(IN_VIEW_DEG)) * apart, axis=0) >= 2

    def moved(self, pose: Pose, scale: float = 1.0) -> "Survey":
        """Scaled, and then moved. The hulls are only scaled: they keep their own axes."""

        def view(old: View) -> View:
            return View(
                old.camera,
                replace(old.camera_from_object, translation_mm=scale * old.camera_from_object.translation_mm)
                @ pose.inverse(),
            )

        def hull(old: Hull) -> Hull:
            return Hull(
                Grid(scale * old.grid.origin_mm, scale * old.grid.voxel_mm, old.grid.shape), scale * old.inside_mm
            )

        points, rays = self.points, self.outlines
        normals, sights, along = (each @ pose.rotation.T for each in (points.normals, points.sights, rays.directions))
        return replace(
            self,
            photos=[replace(photo, view=view(photo.view)) for photo in self.photos],
            points=Points(
                pose.apply(scale * points.positions_mm), normals, sights, scale * points.sigma_mm, points.colours
            ),
            outlines=Outlines(pose.apply(scale * rays.touches_mm), along, scale * rays.sigma_mm, rays.photo),
            hull=hull(self.hull),
            rough=hull(self.rough),
        )

    def joined(self, other: "Survey", self_from_other: Pose) -> "Survey":
        """With a second survey of the object in another attitude, in this one's frame."""
        other = other.moved(self_from_other)
        centres = self_from_other.inverse().apply(self.hull.grid.centres().reshape(-1, 3))

        def common(own: Hull, theirs: Hull) -> Hull:
            inside = np.maximum(theirs.depth_inside(centres), own.inside_mm.min()).reshape(own.grid.shape)
            return Hull(own.grid, one_piece(np.minimum(own.inside_mm, inside)))

        rays = self.outlines, replace(other.outlines, photo=other.outlines.photo + len(self.photos))
        return replace(
            self,
            photos=[*self.photos, *other.photos],
            points=Points.joined([self.points, other.points]),
            outlines=Outlines(
                *(np.concatenate(parts) for parts in zip(*(vars(one).values() for one in rays), strict=True))
            ),
            hull=common(self.hull, other.hull),
            rough=common(self.rough, other.rough),
            warnings=(*self.warnings, *(f"In the flipped scan: {warning}" for warning in other.warnings)),
        )


def cut_into(hull: Hull, points: Points) -> Hull:
    """The hull less the space that the points show to be empty."""
    grid = hull.grid
    inside = fuse(
        hull.inside_mm / grid.voxel_mm,
        (points.positions_mm - grid.origin_mm) / grid.voxel_mm,
        points.normals,
        points.sights,
        points.sigma_mm / grid.voxel_mm,
    )
    return Hull(grid, inside * grid.voxel_mm)
