"""What a survey may still lack: its scale, and its underside."""

from dataclasses import replace

import numpy as np

from calibration.camera import Pose, turn
from turnscan.progress import Stopwatch
from turnscan.solid import fit_solid
from turnscan.survey import Survey


def with_height(survey: Survey, height_mm: float, watch: Stopwatch) -> Survey:
    """The survey scaled until its highest point is this far above the table."""
    with watch.stage("scale"):
        heights = fit_solid(survey).body.vertices_mm @ survey.up
        top = (survey.rough.body.vertices_mm @ survey.up).max()
        measured = (survey.points.positions_mm @ survey.up > top - 0.02 * np.ptp(heights)).sum() > 10
        top = top if measured and top > heights.max() + 0.01 * np.ptp(heights) else heights.max()  # a stalk counts
        scaled = survey.moved(turn(0), height_mm / (top - (0 if survey.table else heights.min())))
    if survey.table:
        return replace(scaled, metric=True)
    warning = (
        "The table top shows no texture, so --height-mm is taken from the object's unseen underside. A mat is surer."
    )
    return replace(scaled, metric=True, scale_sigma=0.02, warnings=(*survey.warnings, warning))


def with_flipped(survey: Survey, flipped: Survey, watch: Stopwatch) -> Survey:
    """One survey of both attitudes, in the first one's frame."""
    from modelling.registration.search import register  # few scans need it
    from turnscan.alignment import doubts

    with watch.stage("registering"):
        moving, fixed = flipped.points, survey.points
        found = register(
            moving.positions_mm, fixed.positions_mm, moving_colours=moving.colours, fixed_colours=fixed.colours
        )
        joined = survey.joined(flipped, Pose(found.fixed_from_moving[:3, :3], found.fixed_from_moving[:3, 3]))
    return replace(joined, warnings=(*joined.warnings, *doubts(found)))
