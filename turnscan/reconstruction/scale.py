"""What a survey may still lack: its scale, and its underside."""

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from calibration.camera import Pose, turn
from turnscan.reconstruction.solid import fit_solid
from turnscan.reconstruction.survey import Survey
from turnscan.runtime.progress import Stopwatch


def with_height(survey: Survey, height_mm: float, watch: Stopwatch) -> Survey:
    """The survey scaled until its highest point is this far above the table."""
    with watch.stage("scale"):
        vertices = fit_solid(survey).body.vertices_mm
        heights = vertices @ survey.up
        size = np.ptp(heights)
        points = survey.points.positions_mm[survey.hull.depth_inside(survey.points.positions_mm) > 0]
        # A filled-in cavity may bulge, so the skin counts where it was matched, unless its whole top is plain.
        matched = np.isfinite(cKDTree(points).query(vertices, distance_upper_bound=0.01 * size)[0])
        top = heights[matched].max(initial=-np.inf)
        top = top if top > heights.max() - 0.06 * size else heights.max()
        stalk = np.sort(np.r_[np.full(10, top), points @ survey.up])[-10]
        top = stalk if stalk > top + 0.02 * size else top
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
