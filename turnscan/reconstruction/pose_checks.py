"""Whether the poses and the silhouettes hold together, before anything is measured with them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calibration.bundle.model_choice import FREE_DEG
from calibration.geometry.motion import Motion
from matching.errors import NoObjectError
from matching.silhouettes.agreement import Silhouettes
from turnscan.reconstruction.findings import POINT_IT_OUT, Finding, Kind, notes
from turnscan.reconstruction.masks import no_one_body
from turnscan.reconstruction.photos import Source
from turnscan.reconstruction.poses import WIDEST_GAP_DEG, Poses
from turnscan.reconstruction.silhouettes import UNEXPLAINED

LEAST_TURN_DEG = 60  # over less, outlines bound no body
NO_BODY = 0.15  # where the hull leaves this share of the masks unexplained, they are not of one turning object
HOPELESS = 0.22  # and this share is more than any adjustment removes
CONTRADICTED_DEG = 3.0  # a recorded angle that is off by more is named
NOTABLE_DEG, NOTABLE_AIM_DEG, NOTABLE_ZOOM = 1.0, 0.15, 0.02  # smaller corrections of a rig are routine
NOTABLE_ROCK_DEG, NOTABLE_SLIDE = 1.0, 0.1  # the second is of the radius. Any plate that is turned by hand does less
UNSURE_ELEVATION_DEG = 0.7  # a standard deviation that moves the proportions by about a percent
SOFT = 0.012  # of the object's radius: a border that is softer on average is unsure
UNSURE_FOCAL = 0.01  # likewise, where a mat gives the scale
KNOCK = 5  # times the usual slide from one photograph to the next is no slide
SLIPPED = "The fruit rolled or the camera was knocked just before {}. Scan it again."
NOT_ONE_OBJECT = (
    "The photographs cannot be joined into one object. Check that they are of one thing, and take one at least every "
    "20 degrees, with patterned paper under it. " + POINT_IT_OUT
)


def is_hopeless(poses: Poses, silhouettes: Silhouettes) -> bool:
    """Whether time spent on adjusting the poses would be lost."""
    return poses.source is Source.MOTION and silhouettes.unexplained > HOPELESS


def check_poses(poses: Poses, silhouettes: Silhouettes) -> tuple[Finding, ...]:
    """Refuse poses that explain nothing, and say what is amiss with others."""
    if poses.source is Source.MOTION and silhouettes.unexplained > NO_BODY:
        raise no_one_body(poses.photos, NOT_ONE_OBJECT)
    gap_deg = poses.gap_deg(silhouettes.hull.mesh.vertices_mm.mean(axis=0))
    if poses.source is Source.MOTION and 360 - gap_deg < LEAST_TURN_DEG:
        raise NoObjectError(f"The object turns by only {360 - gap_deg:.0f} degrees. Photograph a full turn.")
    unseen = f"No photograph was taken over {gap_deg:.0f} degrees, so that side is a guess. Photograph a full turn."
    return (
        *notes(*poses.photos.warnings),
        *poses.findings,
        *[Finding(Kind.CAUSE, unseen)] * (gap_deg > WIDEST_GAP_DEG),
        *_against_stated_poses(poses),
        *_of_wobble(poses, silhouettes),
        *_of_covariance(poses),
        *_of_outlines(poses, silhouettes),
    )


def _against_stated_poses(poses: Poses) -> Iterator[Finding]:
    if not (poses.stated and poses.motion and poses.fit):
        return
    if poses.source is Source.RIG:
        are_recorded = poses.fit.priors.angle_sigma_deg < FREE_DEG
        stated = poses.stated if are_recorded else replace(poses.stated, angles_deg=poses.motion.angles_deg)
        yield from _of_rig(poses.photos.names, stated, poses.motion)
        return
    off_deg = _contradiction_deg(poses.stated.angles_deg, poses.motion.azimuths_deg, poses.photos.rings)
    if off_deg > CONTRADICTED_DEG:
        yield from notes(f"The photographs show angles up to {off_deg:.0f} degrees from the given ones, and prevail.")


def _of_rig(names: list[str], stated: Motion, adjusted: Motion) -> Iterator[Finding]:
    """A slip of the object or the camera spoils the aim and the angles too, so only the first that holds is named."""
    zoom = abs(adjusted.camera.focal_px / stated.camera.focal_px - 1)
    turn = adjusted.rig.camera_from_table.rotation @ stated.rig.camera_from_table.rotation.T
    aim_deg = np.degrees(np.arccos(np.clip((np.trace(turn) - 1) / 2, -1, 1)))
    slips_deg = np.diff(adjusted.angles_deg - stated.angles_deg)
    worst = int(np.abs(slips_deg).argmax())
    if (loose := adjusted.wobble.any(axis=1)).any():
        yield Finding(Kind.CAUSE, SLIPPED.format(names[int(loose.argmax())]))
    elif zoom > NOTABLE_ZOOM or aim_deg > NOTABLE_AIM_DEG:
        yield Finding(
            Kind.CAUSE,
            f"The rig file does not fit, so the size may be wrong: the camera's aim is off by {aim_deg:.1f} degrees "
            f"and its focal length by {zoom:.1%}. Run `turnscan calibrate` again.",
        )
    elif abs(slips_deg[worst]) > NOTABLE_DEG:
        sense = "more" if slips_deg[worst] * np.diff(stated.angles_deg)[worst] > 0 else "less"
        yield from notes(
            f"Before {names[worst + 1]} the table turned {abs(slips_deg[worst]):.1f} degrees {sense} than recorded, "
            "so the angles were taken from the photographs. If the motor lost steps, turn more slowly."
        )


def _of_wobble(poses: Poses, silhouettes: Silhouettes) -> Iterator[Finding]:
    """The residuals of a turntable that the photographs themselves gave."""
    if poses.motion is None or poses.source is not Source.MOTION:
        return
    rock_deg = np.degrees(np.linalg.norm(poses.motion.wobble[:, :2], axis=1))
    slide = np.linalg.norm(poses.motion.wobble[:, 3:], axis=1) / silhouettes.hull.radius_mm
    if (excess := np.maximum(rock_deg / NOTABLE_ROCK_DEG, slide / NOTABLE_SLIDE)).max() <= 1:
        return
    jumps = np.linalg.norm(np.diff(poses.motion.wobble[:, 3:], axis=0), axis=1)
    if jumps.max() > KNOCK * np.median(jumps):
        yield Finding(Kind.CAUSE, SLIPPED.format(poses.photos.names[int(jumps.argmax()) + 1]))
    else:
        yield from notes(
            f"The plate rocked by up to {rock_deg.max():.1f} degrees and slid by up to {slide.max() / 2:.0%} of the "
            f"object's size, most in {poses.photos.names[int(excess.argmax())]}. The poses allow for that."
        )


def _of_covariance(poses: Poses) -> Iterator[Finding]:
    """What the adjustment's covariance says that the photographs did not fix."""
    if poses.fit is None:
        return
    uncertainty = poses.fit.uncertainty
    if poses.source is Source.MAT and uncertainty.focal > UNSURE_FOCAL:
        yield Finding(
            Kind.CAUSE,
            f"The mat fixes the focal length, and so heights, only to {uncertainty.focal:.1%}. Look down at it by 20 "
            "to 50 degrees.",
        )
    if poses.source is Source.MOTION and uncertainty.elevation_deg > UNSURE_ELEVATION_DEG:
        yield Finding(
            Kind.CAUSE,
            "The photographs hardly fix the camera's elevation, so the proportions may be wrong. Put patterned paper "
            "under the object.",
        )
    elif poses.source is Source.MOTION and not poses.fit.is_textured and not poses.stated:
        yield Finding(
            Kind.HINT,
            "No texture could be followed, so the poses rest on the outlines, which hardly show uneven steps. Put "
            "patterned paper under the object.",
        )


def _of_outlines(poses: Poses, silhouettes: Silhouettes) -> Iterator[Finding]:
    if silhouettes.unexplained > UNEXPLAINED:
        suspect = {Source.RIG: "the rig file and the angles are", Source.FILE: "the cameras are"}.get(poses.source)
        advice = f"Check that {suspect} this scan's." if suspect else "Scan it alone, and keep it from slipping."
        yield Finding(
            Kind.SUSPICION,
            f"The photographs disagree about the object's shape, as if it had moved, or as if a shadow or a second "
            f"thing were outlined with it. {advice} {POINT_IT_OUT}",
        )
    elif silhouettes.softness > SOFT:
        yield Finding(
            Kind.HINT,
            "The object is hard to tell from its background, so its outlines are less sure. Photograph it before "
            "another colour, or give masks.",
        )


def _contradiction_deg(stated_deg: np.ndarray, found_deg: np.ndarray, rings: list[list[int]]) -> float:
    """Whichever way each ring turned, and wherever it started."""
    return max(min(float(np.ptp(found_deg[ring] - sign * stated_deg[ring])) for sign in (1, -1)) for ring in rings)
