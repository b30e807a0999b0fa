"""Where the poses start: from a rig, a camera file, a mat, or the motion itself."""

from dataclasses import replace
from functools import partial

import numpy as np

from acquisition.recorded import Scan
from calibration.boards.board import Board
from calibration.boards.corners import find_corners, measured_marker_mm
from calibration.boards.mat import calibrate_on_mat
from calibration.bundle.adjust import Evidence, Priors, adjust
from calibration.bundle.model_choice import FREE_DEG
from calibration.bundle.rig_check import turns_backwards
from calibration.geometry.camera import TABLE_TOP, Z_UP, Rig
from calibration.geometry.lens import TAGGED_FOCAL_SIGMA, USUAL_FOCAL_SIGMA, Lens
from calibration.geometry.motion import Motion
from calibration.geometry.table import is_upside_down, supporting_plane
from calibration.geometry.tangents import Contours
from calibration.initial.joining import join_rings
from calibration.initial.steps import Matches, measure_steps
from matching.silhouettes.contours import convex_contours
from matching.silhouettes.masks import bounding_box
from matching.sparse.features import scene_points
from matching.sparse.tracks import match_neighbours
from matching.views.pairs import common_aim, stereo_pairs
from matching.views.photo import windows_round_boxes
from modelling.parallel import parallel_map
from turnscan.reconstruction.findings import Finding, Kind, notes
from turnscan.reconstruction.photos import Photos, Source, left_out_notes
from turnscan.reconstruction.poses import Poses, on_table

RECORDED_DEG = 0.5  # the sigma of a rig's recorded angles
SCALE_SIGMAS = {Source.RIG: 0.0005, Source.FILE: 0.0005, Source.MAT: 0.001}  # as shares
MARKER_PHOTOS = 4  # in which the markers are measured: enough for a median
MARKER_TOLERANCE = 0.013  # of a marker's side: twice what blur, print and curl leave
WINDOW_PX, WINDOW_MARGIN = 260, 0.2  # windows that show the motion: the object's size, and their margin as a share
SENSE_PX = 480  # frames of this size show which way the table turns


def first_poses(scan: Scan, photos: Photos, mat: Board | None) -> Poses:
    if mat:
        return _on_mat(scan, photos, mat)
    if scan.rig:
        return _of_rig(scan, scan.rig, photos)
    return _of_file(scan, photos) if scan.views else _of_motion(scan, photos)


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
        corners=found.evidence,
        findings=(*(Finding(Kind.CAUSE, text) for text in misfits[:1]), *notes(*unused)),
    )


def _marker_mismatch(photos: Photos, mat: Board) -> list[str]:
    """No photograph shows a mat's size. But if one of its two lengths is wrong, their ratio shows it."""
    some = photos.frames[:: -(-len(photos.frames) // MARKER_PHOTOS)]
    sides_mm = [
        side for side in parallel_map(lambda frame: measured_marker_mm(frame.image, mat), some) if np.isfinite(side)
    ]
    if not sides_mm or abs(np.median(sides_mm) / mat.marker_mm - 1) < MARKER_TOLERANCE:
        return []
    return [
        f"The mat in the photographs is not {mat}, so the scale may be wrong: at that spacing its markers are "
        f"{np.median(sides_mm):.1f} mm wide. Measure the print, and correct --mat."
    ]


def _of_file(scan: Scan, photos: Photos) -> Poses:
    """Up is the table's, or else the axis of the ring of cameras, towards the side that they look from."""
    assert scan.views
    sizes = (frame.image.shape[1::-1] for frame in photos.frames)
    views = [
        replace(scan.views[at], camera=scan.views[at].camera.resized(*size))
        for at, size in zip(photos.numbers, sizes, strict=True)
    ]
    photos, centres = photos.posed(views), np.array([view.centre_mm for view in views])
    table = supporting_plane(scene_points(photos.frames), centres)
    axis = np.linalg.svd(centres - centres.mean(axis=0), full_matrices=False)[2][2]
    up = table.up if table else axis * np.copysign(1, (centres.mean(axis=0) - common_aim(views)) @ axis)
    return Poses(photos, table, SCALE_SIGMAS[Source.FILE] if scan.metric else None, up=up)


def _of_rig(scan: Scan, rig: Rig, photos: Photos) -> Poses:
    rig, remarks = replace(rig, camera=photos.camera), []
    if scan.views is None or scan.angles_deg is None:
        found = _of_motion(scan, photos).motion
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


def _of_motion(scan: Scan, photos: Photos) -> Poses:
    """Each ring is calibrated by itself. Their outlines then join them."""
    recorded = scan.angles_deg is not None and not scan.angles_guessed
    priors = Priors(
        angles_deg=_even_angles(scan, photos) if scan.angles_deg is None else scan.angles_deg[photos.numbers],
        angle_sigma_deg=FREE_DEG,
        lens=Lens.HELD if scan.camera else Lens.PLAIN,
        focal_px=photos.camera.focal_px,
        focal_sigma=TAGGED_FOCAL_SIGMA if photos.tagged_focal_px else USUAL_FOCAL_SIGMA,
    )
    of_ring = partial(_of_ring, photos, priors=priors, recorded=recorded)
    motions, contours, matches = zip(*parallel_map(of_ring, photos.rings), strict=True)
    motion, ties = motions[0], Matches.joined(matches)
    if len(motions) > 1:
        motion, evidence = join_rings(motions, contours), Evidence(ties.observations, Contours.joined(contours))
        motion = adjust(evidence, motion, replace(priors, angles_deg=motion.angles_deg)).motion
    motion = motion.reframed(upside_down=is_upside_down(motion))
    stated = replace(motion, angles_deg=priors.angles_deg) if recorded else None
    poses = Poses(photos.posed(motion.views), None, None, Z_UP, motion, priors, stated=stated)
    return on_table(poses, ties[~ties.on_object].observations)


def _of_ring(photos: Photos, ring: list[int], priors: Priors, *, recorded: bool) -> tuple[Motion, Contours, Matches]:
    """A ring's motion and contours, and its matches between views of the whole scan."""
    from calibration.initial.self_calibration import self_calibrate  # its optimiser is slow to import

    frames = photos[ring].frames
    boxes = np.array([bounding_box(np.asarray(frame.mask)) for frame in frames])
    windows = windows_round_boxes(frames, boxes, margin=WINDOW_MARGIN, object_px=WINDOW_PX)
    contours = convex_contours(windows, photos.camera)
    steps = measure_steps(match_neighbours(frames, windows), contours, len(ring))
    expected_deg = priors.angles_deg[ring] - priors.angles_deg[ring[0]]
    expected_deg *= np.copysign(1, expected_deg.sum())
    guesses_deg = [expected_deg] if steps.angles_deg is None else [expected_deg, steps.angles_deg]
    if np.isfinite(steps.by_table).any() and not recorded:
        guesses_deg.reverse()
    motion = self_calibrate(steps, contours, guesses_deg, photos.camera, replace(priors, angles_deg=expected_deg))
    matches = steps.fitting(motion.angles_deg)
    return motion, contours, replace(matches, views=np.array(ring)[matches.views])


def _even_angles(scan: Scan, photos: Photos) -> np.ndarray:
    """As if each ring were one full turn in equal steps."""
    angles_deg = np.empty(len(photos.frames))
    for ring in photos.rings:
        numbers = photos.numbers[ring]
        period = len(scan.images) if len(ring) == len(angles_deg) else np.ptp(numbers) + np.median(np.diff(numbers))
        angles_deg[ring] = 360 * (numbers - numbers[0]) / period
    return angles_deg
