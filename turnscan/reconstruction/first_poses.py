"""Where the poses start: from a rig, a camera file, a mat, or the motion itself."""

from dataclasses import replace

import numpy as np

from acquisition.recorded import Scan
from calibration.boards.board import Board
from calibration.boards.corners import find_corners, measured_marker_mm
from calibration.boards.mat import calibrate_on_mat
from calibration.bundle.adjust import Priors
from calibration.bundle.model_choice import FREE_DEG
from calibration.bundle.rig_check import turns_backwards
from calibration.geometry.camera import TABLE_TOP, Z_UP, Rig
from calibration.geometry.motion import Motion
from calibration.geometry.table import supporting_plane
from calibration.initial.levelling import ring_axis
from matching.sparse.features import scene_points
from matching.sparse.tracks import match_neighbours
from matching.views.pairs import common_aim, stereo_pairs
from matching.views.resampling import moved_view
from modelling.parallel import parallel_map
from turnscan.reconstruction.findings import Finding, Kind, notes
from turnscan.reconstruction.photos import Photos, Source, left_out_notes
from turnscan.reconstruction.poses import Poses
from turnscan.reconstruction.self_posed import of_turntable, self_posed
from turnscan.reconstruction.stances import stances_of

RECORDED_DEG = 0.5  # the sigma of a rig's recorded angles
SCALE_SIGMAS = {Source.RIG: 0.0005, Source.FILE: 0.0005, Source.MAT: 0.001}  # as shares
MARKER_PHOTOS = 4  # in which the markers are measured: enough for a median
MARKER_TOLERANCE = 0.013  # of a marker's side: twice what print and curl leave
SENSE_PX = 480  # frames of this size show which way the table turns


def first_poses(scan: Scan, photos: Photos, mat: Board | None) -> list[Poses]:
    """Of each stance of the object."""
    if mat:
        return stances_of(_on_mat(scan, photos, mat))
    if scan.rig:
        return [_of_rig(scan, scan.rig, photos)]
    return [_of_file(scan, photos)] if scan.views else self_posed(scan, photos)


def _on_mat(scan: Scan, photos: Photos, mat: Board) -> Poses:
    sights = parallel_map(lambda frame: find_corners(frame.image, mat), photos.frames)
    found = calibrate_on_mat(sights, mat, camera=scan.camera and photos.camera, focal_px=photos.tagged_focal_px)
    misfits = [*_marker_mismatch(photos[found.used], mat), *found.notes]
    troubles = zip(photos.names, (sight.trouble for sight in sights), strict=True)
    unused = left_out_notes(
        {name: trouble[0].upper() + trouble[1:].rstrip(".") for name, trouble in troubles if trouble}
    )
    return Poses(
        photos[found.used].posed(found.motion.views),
        table=TABLE_TOP,
        scale_sigma=SCALE_SIGMAS[Source.MAT],
        motion=found.motion,
        priors=found.priors,
        evidence=found.evidence,
        findings=(*(Finding(Kind.CAUSE, text) for text in misfits[:1]), *notes(*unused)),
    )


def _marker_mismatch(photos: Photos, mat: Board) -> list[str]:
    """No photograph shows a mat's size. But if one of its two lengths is wrong, their ratio shows it."""
    some = photos.frames[:: -(-len(photos.frames) // MARKER_PHOTOS)]
    measured = np.array(parallel_map(lambda frame: measured_marker_mm(frame.image, mat), some))
    if np.isnan(measured).all():
        return []
    side_mm, unsure_mm = np.nanmedian(measured, axis=0)
    most_mm = MARKER_TOLERANCE * mat.marker_mm
    if -most_mm - unsure_mm < side_mm - mat.marker_mm < most_mm:  # blur only makes them seem smaller
        return []
    return [
        f"The mat in the photographs is not {mat}, so the scale may be wrong: at that spacing its markers are "
        f"{side_mm:.1f} mm wide. Measure the print, and correct --mat."
    ]


def _of_file(scan: Scan, photos: Photos) -> Poses:
    """Up is the table's, or else the axis of the ring of cameras, towards the side that they look from."""
    assert scan.views
    sizes = [frame.image.shape[1::-1] for frame in photos.frames]
    views = [*map(moved_view, (scan.views[at] for at in photos.numbers), np.linalg.inv(photos.to_files), sizes)]
    photos, centres = photos.posed(views), np.array([view.centre_mm for view in views])
    table = supporting_plane(scene_points(photos.frames), centres)
    up = table.up if table else ring_axis(views, common_aim(views))
    return Poses(photos, table, SCALE_SIGMAS[Source.FILE] if scan.metric else None, up=up)


def _of_rig(scan: Scan, rig: Rig, photos: Photos) -> Poses:
    rig, remarks = replace(rig, camera=photos.camera), []
    if scan.views is None or scan.angles_deg is None:
        found = of_turntable(scan, photos).motion
        assert found
        agreement = found.rig.camera_from_table.rotation[:, 2] @ rig.camera_from_table.rotation[:, 2]
        priors = Priors(np.copysign(1, agreement) * found.angles_deg, FREE_DEG)
    elif _turns_backwards(photos, rig, angles_deg := scan.angles_deg[photos.numbers]):
        remarks.append("The table turns the other way than the angles say, so their signs were changed.")
        priors = Priors(-angles_deg, RECORDED_DEG)
    else:
        priors = Priors(angles_deg, RECORDED_DEG)
    motion, table = Motion.of_rig(rig, priors.angles_deg), TABLE_TOP if scan.table_known else None
    return Poses(
        photos.posed(motion.views),
        table,
        SCALE_SIGMAS[Source.RIG],
        motion=motion,
        priors=priors,
        stated=motion,
        findings=notes(*remarks),
    )


def _turns_backwards(photos: Photos, rig: Rig, angles_deg: np.ndarray) -> bool:
    """With the wrong sense the object could not be found at all, so three pairs are tested first."""
    views = Motion.of_rig(rig, angles_deg).views
    pairs = stereo_pairs(views, Z_UP)
    some = np.ravel(pairs[:: max(len(pairs) // 3, 1)])
    if not len(some):
        return False
    matches = match_neighbours([photos.frames[at] for at in some], None, frame_px=SENSE_PX, every=2)
    return len(matches) > 0 and turns_backwards(matches.observations, rig, angles_deg[some])
