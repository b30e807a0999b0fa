"""All that was measured of one object, before any model is fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from calibration.geometry.camera import Pose, View
from matching.silhouettes.hull import Grid, Hull
from matching.silhouettes.outlines import Outlines
from matching.stereo.first_points import MatchedPair
from matching.stereo.texture import CELL_PX
from matching.views.photo import Photo
from matching.views.points import Points
from modelling.solid.fusion import one_piece
from modelling.vectors import dot, unit
from turnscan.reconstruction.findings import Finding

IN_VIEW_DEG = 70  # from head-on: skin that is seen more obliquely is too foreshortened to measure
COVARIANCE_INFLATION = 1.5  # a covariance takes errors as independent, and neighbouring windows share theirs
CHANCE = 0.04  # of the cells: on simulated skin with no texture up to 0.027 match, and with a faint one over 0.1


@dataclass(frozen=True, eq=False)
class Survey:
    photos: Sequence[Photo]  # windows round the object, with their final poses
    cameras: tuple[Mapping[str, View], ...]  # of each scan's files, by name
    points: Points
    outlines: Outlines
    hull: Hull  # the visual hull of the masks
    rough: Hull  # the hull with the points cut into it
    example: MatchedPair
    up: np.ndarray
    table_mm: float | None  # the height of the table top along `up`, if it is known
    scale_sigma: float | None  # as a share; None where there is no scale
    height_sigma: float  # as a share: the stretch along `up` that the poses' covariance leaves open
    scale_flag: str  # that would give a scale
    findings: tuple[Finding, ...]

    @property
    def metric(self) -> bool:
        return self.scale_sigma is not None

    @property
    def size_sigma(self) -> float:
        """Of any length, as a share: from the scale and from the poses."""
        return float(np.hypot(self.scale_sigma or 0, COVARIANCE_INFLATION * self.height_sigma))

    @property
    def volume_sigma(self) -> float:
        """Likewise. A stretch along `up` counts once, or twice where it is a height that gives the scale."""
        return float(np.hypot(3 * (self.scale_sigma or 0), 2 * COVARIANCE_INFLATION * self.height_sigma))

    @property
    def skin_points(self) -> Points:
        return unless_chance(self.points, self.photos, self.hull)

    @property
    def pixel_mm(self) -> float:
        """What a pixel of the windows spans on the object."""
        return self.photos[0].pixel_mm(self.rough.mesh.vertices_mm.mean(axis=0))

    @property
    def stored_pixel_mm(self) -> float:
        """What a pixel of the stored photographs spans on the object. The windows in `photos` may be coarser."""
        stored = replace(self.photos[0], view=next(iter(self.cameras[0].values())))
        return stored.pixel_mm(self.rough.mesh.vertices_mm.mean(axis=0))

    def with_findings(self, *findings: Finding) -> "Survey":
        return replace(self, findings=(*self.findings, *findings))

    def shows(self, positions_mm: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Which places face at least two of the cameras."""
        centres, along = np.array([photo.view.centre_mm for photo in self.photos]), dot(positions_mm, normals)
        apart = np.sqrt(dot(centres, centres)[:, None] - 2 * centres @ positions_mm.T + dot(positions_mm, positions_mm))
        return np.count_nonzero(centres @ normals.T - along > np.cos(np.radians(IN_VIEW_DEG)) * apart, axis=0) >= 2

    def measured_in(self, points: Points) -> np.ndarray:
        """Which photograph each of some points was measured in."""
        facing = [dot(unit(photo.view.centre_mm - points.positions_mm), points.sights) for photo in self.photos]
        return np.argmax(facing, axis=0)

    def scaled(self, scale: float, *, origin_mm: np.ndarray | None = None) -> "Survey":
        """In another unit, and from another origin."""
        shift_mm = np.zeros(3) if origin_mm is None else -scale * origin_mm

        def hull(old: Hull) -> Hull:
            grid = Grid(scale * old.grid.origin_mm + shift_mm, scale * old.grid.voxel_mm, old.grid.shape)
            return Hull(grid, scale * old.inside_mm)

        table_mm = None if self.table_mm is None else scale * self.table_mm + float(shift_mm @ self.up)
        moved = self._moved(Pose(np.eye(3), shift_mm), scale)
        return replace(moved, hull=hull(self.hull), rough=hull(self.rough), table_mm=table_mm)

    def _moved(self, pose: Pose, scale: float = 1.0) -> "Survey":
        """With its views, points and rays scaled, and then moved."""

        def view(old: View) -> View:
            scaled = replace(old.camera_from_object, translation_mm=scale * old.camera_from_object.translation_mm)
            return View(old.camera, scaled @ pose.inverse())

        points, rays = self.points, self.outlines
        normals, sights, along = (each @ pose.rotation.T for each in (points.normals, points.sights, rays.directions))
        return replace(
            self,
            photos=[replace(photo, view=view(photo.view)) for photo in self.photos],
            cameras=tuple({name: view(old) for name, old in scan.items()} for scan in self.cameras),
            points=Points(
                pose.apply(scale * points.positions_mm), normals, sights, scale * points.sigma_mm, points.colours
            ),
            outlines=Outlines(pose.apply(scale * rays.touches_mm), along, scale * rays.sigma_mm, rays.photo),
        )

    def joined(self, other: "Survey", self_from_other: Pose) -> "Survey":
        """With a second survey of the object in another attitude, in this one's frame."""
        other = other._moved(self_from_other)
        centres = self_from_other.inverse().apply(self.hull.grid.centres().reshape(-1, 3))

        def intersection(own: Hull, theirs: Hull) -> Hull:
            inside = np.maximum(theirs.depth_inside(centres), own.inside_mm.min()).reshape(own.grid.shape)
            return Hull(own.grid, one_piece(np.minimum(own.inside_mm, inside)))

        rays = self.outlines, replace(other.outlines, photo=other.outlines.photo + len(self.photos))
        return replace(
            self,
            photos=[*self.photos, *other.photos],
            cameras=self.cameras + other.cameras,
            points=Points.joined([self.points, other.points]),
            outlines=Outlines(
                *(np.concatenate(parts) for parts in zip(*(vars(one).values() for one in rays), strict=True))
            ),
            hull=intersection(self.hull, other.hull),
            rough=intersection(self.rough, other.rough),
            findings=tuple(dict.fromkeys(self.findings + other.findings)),
        )


def unless_chance(points: Points, photos: Sequence[Photo], hull: Hull) -> Points:
    """None of them where hardly any cell was matched. Those are then of shading, and lie millimetres off the skin.

    Round the axis, a hollow's shading looks the same from every side, so all views agree on a wrong depth.
    """
    cell_mm = CELL_PX * photos[0].pixel_mm(hull.grid.origin_mm + hull.grid.voxel_mm * np.divide(hull.grid.shape, 2))
    cells = len(photos) / 2 * np.pi * (hull.radius_mm / cell_mm) ** 2  # in the first photograph of each pair
    return points if len(points) > CHANCE * cells else points[:0]
