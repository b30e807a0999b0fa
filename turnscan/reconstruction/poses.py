"""The photographs' poses, and their adjustment to all that the photographs show once the object's hull is known."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from calibration.bundle.adjust import Adjustment, Correspondences, Priors, adjust
from calibration.bundle.model_choice import adjust_simplest
from calibration.bundle.rig_check import adjust_rig, is_confirmed
from calibration.geometry.axis import widest_gap_deg
from calibration.geometry.camera import TABLE_TOP, Z_UP, Plane, View
from calibration.geometry.motion import Motion
from calibration.geometry.observations import NOTHING_SEEN, Observations, triangulate
from calibration.geometry.table import table_height_mm
from calibration.initial.levelling import ground_plane, levelled
from calibration.initial.stances import Sights
from matching.silhouettes.agreement import Silhouettes
from matching.silhouettes.hull import Hull
from matching.silhouettes.voting import common_ball
from matching.sparse.ties import tie_points
from matching.stereo.multiview import neighbours
from matching.views.photo import Photo, angles_between, windows_round
from modelling.layers.slicing import frame
from modelling.mesh import Mesh
from modelling.parallel import parallel_map
from turnscan.reconstruction.choice import enough_pairs
from turnscan.reconstruction.findings import Finding
from turnscan.reconstruction.photos import OBJECT_PX, Photos, Source

WIDEST_GAP_DEG = 70  # between the photographs. Over a wider one, some skin faces no camera
TIE_MARGIN = 0.45  # of the object's size: the table that shows beside it in the windows that find a turntable's poses
WIDEST_TIE_DEG = 48.0  # next to no window survives a wider step, even warped
MOST_REPROJECTION = 0.002  # a point counts towards the table if its error is below this share of the frame
OFF_HULL_VOXELS = 3  # and lies this far outside the visual hull
TABLE_REACH = 0.8  # and is nearer to the axis than this share of the camera's distance: the rest is background
FEWEST_TIE_VIEWS = 3  # a chance match lies on the table that the warp supposed, but is in only two views
BASE_QUANTILE = 0.01  # of the hull's heights, where a table would be: the hull ends in a cone that reaches lower


@dataclass(frozen=True, eq=False)
class Poses:
    photos: Photos  # with their views
    table: Plane | None  # its top, if that is known
    scale_sigma: float | None  # as a share; None where there is no scale
    up: np.ndarray = field(default_factory=Z_UP.copy)
    motion: Motion | None = None  # None for those of a camera file, which are held
    priors: Priors | None = None
    evidence: Correspondences = field(default_factory=Correspondences)  # that gave the first poses
    stated: Motion | None = None  # what was recorded, to name what the photographs contradict
    fit: Adjustment | None = None  # the last one
    findings: tuple[Finding, ...] = ()

    @property
    def source(self) -> Source:
        return self.photos.source

    @property
    def views(self) -> list[View]:
        return [frame.view for frame in self.photos.frames]

    @property
    def rest_on_outlines(self) -> bool:
        return self.source is Source.MOTION and not len(self.evidence.features)

    @property
    def have_given_frame(self) -> bool:
        """Whether a rig, a mat or a file says where the origin is."""
        return self.source is not Source.MOTION

    @property
    def scale_flag(self) -> str:
        return "--unit-mm" if self.source is Source.FILE else "--widest-mm"

    @cached_property
    def pairs(self) -> list[tuple[int, int]]:
        return enough_pairs(self.views, self.up)

    @cached_property
    def sights(self) -> Sights:
        return Sights.of(self.photos.contours, self.views)

    def __getitem__(self, chosen: np.ndarray) -> "Poses":
        """Those of one stance, without what was said of all."""
        assert self.motion and self.priors
        return replace(
            self,
            photos=self.photos[chosen.tolist()],
            motion=self.motion[chosen],
            priors=replace(self.priors, angles_deg=self.priors.angles_deg[chosen]),
            evidence=self.evidence[chosen],
            stated=self.stated and self.stated[chosen],
            findings=(),
        )

    def gap_deg(self, middle_mm: np.ndarray) -> float:
        """The widest angle round a point from which there is no view."""
        x, y, _ = frame(self.up) @ np.transpose([view.centre_mm - middle_mm for view in self.views])
        return widest_gap_deg(np.degrees(np.arctan2(y, x)))

    def windows(self, body: Mesh, *, margin: float, object_px: float, grey: bool = False) -> list[Photo]:
        """Round a body. A camera that stays in its place keeps its window."""
        places = np.arange(len(self.views)) if self.motion is None else self.motion.ring
        frames = parallel_map(Photo.colourless, self.photos.frames) if grey else self.photos.frames
        return windows_round(frames, body.vertices_mm, margin=margin, object_px=object_px, places=places)

    def moved(self, motion: Motion) -> "Poses":
        return replace(self, photos=self.photos.posed(motion.views), motion=motion)


def adjust_poses(poses: Poses, silhouettes: Silhouettes) -> Poses | None:
    """Better poses, from texture and outlines; or None if these are held, or fit as they are."""
    if poses.motion is None or poses.priors is None:
        return None
    ties = _ties(poses, poses.motion, silhouettes)
    if poses.source is Source.RIG and is_confirmed(ties, poses.motion, poses.priors):
        return None
    evidence = replace(poses.evidence, ties=ties, contours=poses.photos.contours)
    if poses.source is Source.MOTION and poses.motion.is_free:
        return _levelled(poses, adjust(evidence, poses.motion, poses.priors))
    if poses.source is Source.MOTION:
        fit = _adjust_unposed(evidence, poses.motion, poses.priors, poses.fit)
        adjusted = replace(poses.moved(_recentred(fit.motion, poses.views, silhouettes.hull)), table=None, fit=fit)
        return on_table(adjusted, _confirmed(evidence.ties, fit), silhouettes.hull)
    given = evidence, poses.motion, poses.priors
    found = adjust_rig(*given, poses.stated) if poses.stated and poses.source is Source.RIG else adjust(*given)
    return replace(poses.moved(found.motion), priors=found.priors, fit=found) if found else None


def _levelled(poses: Poses, fit: Adjustment) -> Poses:
    """Free views tilt and drift as they are adjusted. The ground brings them back."""
    views = fit.motion.views
    middle_mm, reach_mm = common_ball(poses.photos.posed(views).frames)
    ground = ground_plane(views, middle_mm, reach_mm, fit.features.points_mm) if poses.table else None
    return replace(poses.moved(levelled(views, middle_mm, ground)), table=ground and TABLE_TOP, fit=fit)


def _adjust_unposed(evidence: Correspondences, motion: Motion, priors: Priors, last: Adjustment | None) -> Adjustment:
    """With the simplest model that fits. Once the last one allowed for wobble, there is no richer one to try."""
    if last and np.any(last.priors.wobble_sigma):
        return adjust(evidence, motion, last.priors)
    return adjust_simplest(evidence, motion, priors)


def on_table(poses: Poses, ties: Observations, hull: Hull | None = None) -> Poses:
    """With the table top, if the ties beside the object show one. Before there is a hull, it also says where up is."""
    assert poses.motion
    points_mm = triangulate(ties, poses.views)
    outliers = ties.point[ties.errors_px(poses.views, points_mm) > MOST_REPROJECTION * poses.motion.camera.width]
    points_mm = np.delete(points_mm, outliers, axis=0)
    if hull:
        points_mm = points_mm[hull.depth_inside(points_mm) < -OFF_HULL_VOXELS * hull.grid.voxel_mm]
    centre_mm = poses.views[0].centre_mm
    points_mm = points_mm[np.hypot(*points_mm[:, :2].T) < TABLE_REACH * np.linalg.norm(centre_mm)]
    for sign in (1,) if hull else (1, -1):
        height_mm = table_height_mm(points_mm * [sign, 1, sign])
        if height_mm is not None and height_mm < sign * centre_mm[2]:
            return replace(poses.moved(poses.motion.reframed(upside_down=sign < 0)), table=Plane(Z_UP, height_mm))
    return poses


def _confirmed(ties: Observations, fit: Adjustment) -> Observations:
    """The ties that are inliers in enough views."""
    if not len(fit.ties.errors_px):
        return NOTHING_SEEN
    ties = ties[fit.ties.inliers]
    ties = ties[np.bincount(ties.point)[ties.point] >= FEWEST_TIE_VIEWS]
    return replace(ties, point=np.unique(ties.point, return_inverse=True)[1])


def _recentred(motion: Motion, before: Sequence[View], hull: Hull) -> Motion:
    """A change of elevation slides the object along the axis. This is the motion in a frame that slides with it."""
    middle_mm = hull.mesh.vertices_mm.mean(axis=0)
    seen = Observations.of_tracks(np.array([[view.project(middle_mm) for view in before]]))
    return motion.reframed(height_mm=triangulate(seen, motion.views)[0, 2] - middle_mm[2])


def _ties(poses: Poses, motion: Motion, silhouettes: Silhouettes) -> Observations:
    body, views = silhouettes.hull.mesh, poses.views
    if poses.source is not Source.MOTION or motion.is_free:
        partners = {first: neighbours(views, first) for first, _ in poses.pairs}
        # A mat's pattern repeats, and its corners tie it better. The table does not follow a fruit that has rolled.
        table = poses.table if poses.source is not Source.MAT and not motion.wobble.any() else None
        return tie_points(silhouettes.windows, motion.camera, partners, body, table=table)
    table = poses.table if poses.fit else poses.table or _guessed_table(body)
    windows = poses.windows(body, margin=TIE_MARGIN, object_px=OBJECT_PX, grey=True) if table else silhouettes.windows
    partners = {first: _in_all_rings(views, poses.photos.rings, first) for first, _ in poses.pairs}
    return tie_points(windows, motion.camera, partners, body, table=table)


def _in_all_rings(views: Sequence[View], rings: Sequence[list[int]], index: int) -> list[int]:
    """A view's neighbours in its own ring, and the nearest view of each other ring."""
    apart_deg = angles_between(views)[index]
    own = next(ring for ring in rings if index in ring)
    nearest = [ring[apart_deg[ring].argmin()] for ring in rings if ring is not own]
    beside = [own[at] for at in neighbours([views[at] for at in own], own.index(index))]
    return [other for other in beside + nearest if apart_deg[other] < WIDEST_TIE_DEG]


def _guessed_table(body: Mesh) -> Plane:
    """Where a table would be."""
    return Plane(Z_UP, float(np.quantile(body.vertices_mm[:, 2], BASE_QUANTILE)))
