"""The underside, from a second scan of the object turned over."""

from calibration.geometry.camera import Pose
from turnscan.reconstruction.findings import Finding, Kind
from turnscan.reconstruction.survey import Survey


def with_flipped(survey: Survey, flipped: Survey) -> Survey:
    """One survey of both attitudes, in the first one's frame."""
    from modelling.registration.search import register  # few scans need it

    moving, fixed = flipped.points, survey.points
    found = register(
        moving.positions_mm, fixed.positions_mm, moving_colours=moving.colours, fixed_colours=fixed.colours
    )
    joined = survey.joined(flipped, Pose(found.fixed_from_moving[:3, :3], found.fixed_from_moving[:3, 3]))
    return joined.with_findings(*(Finding(Kind.SYMPTOM, text) for text in found.warnings))
