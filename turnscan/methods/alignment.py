"""Two clouds brought into one frame: the result folder of `register`."""

import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from modelling.registration.icp import transformed
from modelling.registration.search import register
from turnscan.exchange.cloud import Cloud
from turnscan.exchange.ply import write_ply
from turnscan.methods import Outcome
from turnscan.methods.reporting import write_reports
from turnscan.report.drawing import draw, label_colours


def write_alignment(
    moving: Cloud, fixed: Cloud, folder: Path, *, to_planes: bool, seconds: dict[str, float], source: dict[str, Any]
) -> dict[str, Any]:
    """Write the reports, and points.ply with both clouds in the fixed one's frame. Gives report.json's content."""
    start = time.perf_counter()
    found = register(
        moving.points_mm,
        fixed.points_mm,
        moving_colours=moving.colours,
        fixed_colours=fixed.colours,
        to_planes=to_planes,
    )
    seconds = {**seconds, "registration": time.perf_counter() - start}
    pose = found.fixed_from_moving
    points = np.vstack([fixed.points_mm, transformed(pose, moving.points_mm)])
    moved = np.repeat([0, 1], [len(fixed.points_mm), len(moving.points_mm)])
    colours = None if fixed.colours is None or moving.colours is None else np.vstack([fixed.colours, moving.colours])
    write_ply(folder / "points.ply", points, colours=colours, scalars={"moved": moved})

    angle_deg = float(np.degrees(Rotation.from_matrix(pose[:3, :3]).magnitude()))
    read_as = " ".join(cloud.read_as for cloud in (moving, fixed) if cloud.columns)
    outcome = Outcome(
        f"{moving.name} turns by {angle_deg:.2f} degrees onto {fixed.name}. "
        f"They overlap by {found.overlap:.0%}, and are {found.rms_mm:.3g} mm apart there (rms).",
        surfaces=[],
        fields={**vars(found), "angle_deg": angle_deg, **({"read_as": read_as} if read_as else {})},
        warnings=[*moving.warnings, *fixed.warnings, *found.warnings],
        pictures={"Both clouds. Where they agree, their colours mingle.": draw(points, label_colours(moved))},
    )
    title = f"{moving.name} on {fixed.name}"
    metric = moving.metric and fixed.metric
    return write_reports(folder, title, outcome, simulated=False, metric=metric, seconds=seconds, source=source)
