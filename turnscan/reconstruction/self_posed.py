"""First poses of photographs that come with none: from whatever moves with the object, or else from its outlines."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import cv2
import numpy as np

from acquisition.errors import InputError
from acquisition.recorded import Scan
from calibration.bundle.adjust import Correspondences, Priors, adjust
from calibration.bundle.model_choice import FREE_DEG
from calibration.errors import CalibrationError
from calibration.geometry.camera import TABLE_TOP, Z_UP, View
from calibration.geometry.lens import TAGGED_FOCAL_SIGMA, USUAL_FOCAL_SIGMA, Lens
from calibration.geometry.motion import Motion
from calibration.geometry.observations import Observations, triangulate
from calibration.geometry.table import is_upside_down
from calibration.geometry.tangents import Contours
from calibration.initial.joining import join_rings
from calibration.initial.levelling import as_turntable, ground_plane, levelled
from calibration.initial.stances import likeliest_cut
from calibration.initial.steps import Matches, measure_steps
from calibration.initial.structure_from_motion import FEWEST_VIEWS, NEARLY_ALL, structure_from_motion
from matching.silhouettes.voting import common_ball
from matching.sparse.rings import distances_between
from matching.sparse.sorting import turning_order
from matching.sparse.tracks import match_neighbours
from matching.sparse.view_graph import ground_tracks, skin_tracks
from modelling.parallel import parallel_map, side_by_side
from turnscan.reconstruction.choice import FEWEST_UNPOSED
from turnscan.reconstruction.photos import Photos, left_out_notes
from turnscan.reconstruction.poses import Poses, on_table
from turnscan.reconstruction.stances import goes_round, stances_of

# The usual miss of the outlines' tangents, as a share of the object's radius:
FITTING, NOT_A_TURN = 0.006, 0.014  # of poses that need no rival, and of those that are wrong
APART = 2  # turns are stances of their own if that makes the misses so many times smaller
NO_POSES = (
    "The photographs do not show where the camera was. Put patterned paper under the object, keep it in focus, and "
    "take a photograph at least every 20 degrees."
)
UNJOINED = "It has too little in common with the other photographs"


def self_posed(scan: Scan, photos: Photos) -> list[Poses]:
    """The poses of each stance.

    A patterned ground poses any way of taking the photographs. On a plain one a turntable is supposed, since outlines
    and skin alone leave free poses unsure. Where the outlines deny that, the skin has to do.
    """
    priors = _priors(scan, photos)
    for ground in ground_tracks(photos.frames):
        # Posing leaves a core idle, which traces the contours that will judge the poses.
        tracked, _ = side_by_side(partial(_of_tracks, scan, photos, priors, ground), lambda: photos.contours)
        on_ground = _share(tracked, photos) >= NEARLY_ALL and all(poses.table for poses in tracked)
        if on_ground and _misfit(stances := _stances(tracked, photos)) < NOT_A_TURN:
            return stances
    try:
        turned = _of_turns(scan, photos)
    except CalibrationError:
        turned = []
    if _misfit(turned) < FITTING:
        return turned
    skin = skin_tracks(photos.frames)
    if not on_ground:
        tracked = _of_tracks(scan, photos, priors, Observations.joined([ground, skin]))
    if tracked and len(ground) and _misfit(_stances(tracked, photos)) > NOT_A_TURN:  # a check matches one repeat off
        by_skin = _of_tracks(scan, photos, priors, skin)
        tracked = by_skin if _share(by_skin, photos) >= NEARLY_ALL else tracked
    if not (tracked or turned):
        raise CalibrationError(NO_POSES)
    if not tracked or _misfit(stances := _stances(tracked, photos)) > _misfit(turned):
        return turned
    if _share(tracked, photos) >= NEARLY_ALL:
        return stances
    if _misfit(turned) < NOT_A_TURN:
        return turned
    if not goes_round(tracked[0]):
        raise InputError(_gap(tracked[0], photos))
    return stances


def _misfit(stances: Sequence[Poses]) -> float:
    return max((poses.sights.misfit for poses in stances), default=np.inf)


def _priors(scan: Scan, photos: Photos) -> Priors:
    return Priors(
        angles_deg=_even_angles(scan, photos) if scan.angles_deg is None else scan.angles_deg[photos.numbers],
        angle_sigma_deg=FREE_DEG,
        lens=Lens.HELD if scan.camera else Lens.PLAIN,
        focal_px=photos.camera.focal_px,
        focal_sigma=TAGGED_FOCAL_SIGMA if photos.tagged_focal_px else USUAL_FOCAL_SIGMA,
    )


def _of_tracks(scan: Scan, photos: Photos, priors: Priors, tracks: Observations) -> list[Poses]:
    """The largest group of photographs that the tracks join, and any others that go round the object too."""
    groups: list[Poses] = []
    left = list(range(len(photos.frames)))
    while len(left) >= FEWEST_VIEWS and (
        views := structure_from_motion(tracks.renumbered(left), photos.camera, priors)
    ):
        own = [left[at] for at in sorted(views)]
        left = [at for at in left if at not in own]
        own_priors = replace(priors, angles_deg=priors.angles_deg[own])
        groups.append(_free(scan, photos[own], [views[at] for at in sorted(views)], tracks.renumbered(own), own_priors))
    groups.sort(key=lambda poses: -len(poses.views))
    return groups[:1] + [poses for poses in groups[1:] if goes_round(poses)]


def _free(scan: Scan, photos: Photos, views: Sequence[View], tracks: Observations, priors: Priors) -> Poses:
    """Levelled, and with the turntable as their prior if they fit one."""
    photos = replace(photos, ring=0 * photos.ring)
    middle_mm, reach_mm = common_ball(photos.posed(views).frames)
    ground = ground_plane(views, middle_mm, reach_mm, triangulate(tracks, views))
    free = levelled(views, middle_mm, ground)
    evidence = Correspondences(features=tracks)
    motion = as_turntable(free, evidence, priors) or free
    return Poses(
        photos.posed(motion.views),
        ground and TABLE_TOP,
        None,
        motion=motion,
        priors=replace(priors, angles_deg=motion.angles_deg, angle_sigma_deg=0.0) if motion is free else priors,
        evidence=evidence,
        stated=_stated(scan, photos, motion),
    )


def _stated(scan: Scan, photos: Photos, motion: Motion) -> Motion | None:
    is_recorded = scan.angles_deg is not None and not scan.angles_guessed
    return replace(motion, angles_deg=np.asarray(scan.angles_deg)[photos.numbers]) if is_recorded else None


def _share(groups: Sequence[Poses], photos: Photos) -> float:
    return sum(len(poses.views) for poses in groups) / len(photos.frames)


def _stances(groups: Sequence[Poses], photos: Photos) -> list[Poses]:
    """The groups' stances in the order of their first photographs, with a note on those that none has."""
    posed = {name for poses in groups for name in poses.photos.names}
    first, *others = sorted(
        (one for poses in groups for one in stances_of(poses)), key=lambda one: one.photos.numbers.min()
    )
    if unjoined := left_out_notes({name: UNJOINED for name in photos.names if name not in posed}):
        first = replace(first, photos=replace(first.photos, warnings=(*first.photos.warnings, *unjoined)))
    return [first, *others]


def _gap(joined: Poses, photos: Photos) -> str:
    is_posed = np.isin(photos.names, joined.photos.names)
    at = int(np.diff(is_posed).argmax())
    return (
        f"The photographs cannot be joined between {photos.names[at]} and {photos.names[at + 1]}, which have too "
        f"little in common: only {is_posed.sum()} of {len(is_posed)} hang together. Take one at least every "
        "20 degrees, with patterned paper under the object."
    )


def _of_turns(scan: Scan, photos: Photos) -> list[Poses]:
    """As one stance on a turntable. If the outlines deny that, each turn may be a stance of its own."""
    together, turns = [of_turntable(scan, photos)], photos.rings
    if scan.angles_deg is None and (ordered := _in_turning_order(photos)):
        together = min(together, [of_turntable(scan, ordered)], key=_misfit)
    if _misfit(together) < FITTING or len(photos.frames) < 2 * FEWEST_UNPOSED:
        return together
    if len(turns) == 1:
        turns = [part.tolist() for part in np.split(turns[0], [likeliest_cut(photos.contours, FEWEST_UNPOSED)])]
    apart = [of_turntable(scan, photos[turn]) for turn in turns]
    return apart if APART * _misfit(apart) < _misfit(together) and all(map(goes_round, apart)) else together


def _in_turning_order(photos: Photos) -> Photos | None:
    """By how alike the object looks in them; or None if their names are in that order."""
    cut_out = [cv2.bitwise_and(one.image, one.image, mask=one.silhouette.view(np.uint8)) for one in photos.windows]
    distances = distances_between(cut_out)
    order = np.concatenate([np.array(ring)[turning_order(distances[np.ix_(ring, ring)])] for ring in photos.rings])
    return replace(photos[order.tolist()], places=np.arange(len(order))) if np.any(np.diff(order) < 0) else None


def of_turntable(scan: Scan, photos: Photos) -> Poses:
    """Each ring is calibrated by itself. Their outlines then join them."""
    priors, recorded = _priors(scan, photos), scan.angles_deg is not None and not scan.angles_guessed
    of_ring = partial(_of_ring, photos, priors=priors, recorded=recorded)
    motions, contours, matches = zip(*parallel_map(of_ring, photos.rings), strict=True)
    motion, ties = motions[0], Matches.joined(matches)
    if len(motions) > 1:
        motion, evidence = join_rings(motions, contours), Correspondences(ties.observations, Contours.joined(contours))
        motion = adjust(evidence, motion, replace(priors, angles_deg=motion.angles_deg)).motion
    motion = motion.reframed(upside_down=is_upside_down(motion))
    poses = Poses(photos.posed(motion.views), None, None, Z_UP, motion, priors, stated=_stated(scan, photos, motion))
    return on_table(poses, ties[~ties.on_object].observations)


def _of_ring(photos: Photos, ring: list[int], priors: Priors, *, recorded: bool) -> tuple[Motion, Contours, Matches]:
    """A ring's motion and contours, and its matches between views of the whole scan."""
    from calibration.initial.self_calibration import self_calibrate  # its optimiser is slow to import

    own = photos[ring]
    steps = measure_steps(match_neighbours(own.frames, own.windows), own.contours, len(ring))
    expected_deg = priors.angles_deg[ring] - priors.angles_deg[ring[0]]
    expected_deg *= np.copysign(1, expected_deg.sum())
    guesses_deg = [expected_deg] if steps.angles_deg is None else [expected_deg, steps.angles_deg]
    if np.isfinite(steps.by_table).any() and not recorded:
        guesses_deg.reverse()
    motion = self_calibrate(steps, own.contours, guesses_deg, photos.camera, replace(priors, angles_deg=expected_deg))
    matches = steps.fitting(motion.angles_deg)
    return motion, own.contours, replace(matches, views=np.array(ring)[matches.views])


def _even_angles(scan: Scan, photos: Photos) -> np.ndarray:
    """As if each ring were one full turn in equal steps."""
    angles_deg = np.empty(len(photos.frames))
    for ring in photos.rings:
        places = photos.places[ring]
        angles_deg[ring] = 360 * (places - places[0]) / (np.ptp(places) + np.median(np.diff(places)))
    return angles_deg
