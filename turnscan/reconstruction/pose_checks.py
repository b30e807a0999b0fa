"""Whether the poses and the silhouettes hold together, before anything is measured with them."""

import numpy as np

from acquisition.pairs import widest_gap_deg
from calibration.mending import findings
from matching.errors import NoObjectError
from matching.segmentation import Silhouettes
from modelling.layers.slicing import frame
from turnscan.reconstruction.poses import Poses, Source
from turnscan.reconstruction.silhouettes import DOUBTFUL_EDGES, UNEXPLAINED

WIDEST_GAP_DEG = 70
LEAST_TURN_DEG = 60  # over less, outlines bound no body
NO_BODY = 0.15  # where the hull leaves this share of the masks unexplained, they are not of one turning object
CONTRADICTED_DEG = 3.0  # a recorded angle that is off by more is named
UNSURE_ELEVATION_DEG = 0.7  # a standard deviation that moves the proportions by about a percent


def check_poses(poses: Poses, silhouettes: Silhouettes) -> None:
    """Refuse poses that were found from the motion and explain nothing."""
    if poses.source is not Source.MOTION:
        return
    if silhouettes.unexplained > NO_BODY:
        raise NoObjectError(
            "The photographs do not show one object that turns before a fixed camera. Check that they are of one "
            "thing, and that their names are in the order of the turn. A camera in the hand needs --mat or --cameras."
        )
    if (turned_deg := 360 - _gap_deg(poses, silhouettes)) < LEAST_TURN_DEG:
        raise NoObjectError(f"The object turns by only {turned_deg:.0f} degrees. Photograph a full turn.")


def pose_doubts(poses: Poses, silhouettes: Silhouettes) -> list[str]:
    warnings = [*poses.photos.warnings, *poses.notes]
    if poses.stated and poses.motion and poses.fit:
        if poses.source is Source.RIG:
            warnings += findings(poses.photos.names, poses.stated, poses.motion)
        elif (
            off_deg := _contradiction_deg(poses.stated.angles_deg, poses.motion.angles_deg, poses.photos.rings)
        ) > CONTRADICTED_DEG:
            warnings.append(
                f"The photographs show angles up to {off_deg:.0f} degrees from the given ones, which were not used."
            )
    if (gap_deg := _gap_deg(poses, silhouettes)) > WIDEST_GAP_DEG:
        warnings.append(f"No photograph was taken over {gap_deg:.0f} degrees of the turn, so that side is a guess.")
    if poses.source is Source.MOTION and poses.uncertainty and poses.uncertainty.elevation_deg > UNSURE_ELEVATION_DEG:
        warnings.append(
            "The photographs hardly fix the camera's elevation, so the proportions may be wrong. Put patterned paper "
            "under the object, or set it off the centre."
        )
    if poses.source is Source.MOTION and poses.fit and not poses.fit.is_textured and not poses.stated:
        warnings.append(
            "No texture could be followed, so the poses rest on the outlines, which hardly show uneven steps. Turn "
            "in equal steps through a full turn, or put patterned paper under the object."
        )
    if silhouettes.unexplained > UNEXPLAINED:
        checks = "Check the rig file and the angles, and give" if poses.source is Source.RIG else "Give"
        warnings.append(
            f"The outlines do not agree: {silhouettes.unexplained:.0%} of several is left outside the body, which may "
            f"be too small. {checks} the object a background of another colour."
        )
    elif silhouettes.windows[0].given_mask is None and (
        silhouettes.palette.by_texture or silhouettes.edges < DOUBTFUL_EDGES
    ):
        warnings.append(
            "The object is hard to tell from its background, so its outlines are less sure. Check them in "
            "report.html. Colour photographs against another colour are best; masks also help."
        )
    return warnings


def _gap_deg(poses: Poses, silhouettes: Silhouettes) -> float:
    middle_mm = silhouettes.hull.body.vertices_mm.mean(axis=0)
    x, y, _ = frame(poses.up) @ np.transpose([view.centre_mm - middle_mm for view in poses.views])
    return widest_gap_deg(np.degrees(np.arctan2(y, x)))


def _contradiction_deg(stated_deg: np.ndarray, found_deg: np.ndarray, rings: list[list[int]]) -> float:
    """Whichever way each ring turned, and wherever it started."""
    return max(min(float(np.ptp(found_deg[ring] - sign * stated_deg[ring])) for sign in (1, -1)) for ring in rings)
