"""A scan's report.html."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from modelling.vectors import length
from turnscan.reconstruction.body import Body
from turnscan.report.drawing import scale_colours
from turnscan.report.page import write_page
from turnscan.report.skin import skin_colourings, unwrapped_pictures
from turnscan.report.tables import LEGEND, colour_rows, loading_rows, measurement_rows, subject
from turnscan.report.viewer import Colouring, viewer_page
from turnscan.traits.colours import ColourTraits
from turnscan.traits.texture import SkinColours

SEEN, FILLED_IN = (110, 180, 225), (240, 150, 40)


def write_scan_page(
    path: Path,
    name: str,
    report: Mapping[str, Any],
    body: Body,
    *,
    skin: SkinColours,
    traits: ColourTraits,
    residuals_mm: np.ndarray,
    pictures: Mapping[str, np.ndarray],
    up: np.ndarray,
) -> None:
    """`residuals_mm` belong to the body's vertices."""
    patch = f"fitted within {report['curvature_patch_radius_mm']:.2g} {'mm' if report['metric'] else 'units'}"
    of_skin = skin_colourings(skin, traits)
    colourings = [
        *of_skin,
        _residuals(np.where(body.seen, residuals_mm, np.nan), "mm" if report["metric"] else "units"),
        _curvature(body),
        Colouring("Seen", np.where(body.seen[:, None], SEEN, FILLED_IN), "Blue was measured; orange is filled in."),
    ]
    places = skin.texture.places if skin.texture else None
    write_page(
        path,
        name,
        verdict=report["verdict"],
        summary=f"{subject(report)} The stem axis is the {report['axis_from']}. {LEGEND}",
        warnings=report["warnings"],
        tables={
            "Measurements": measurement_rows(report) + colour_rows(report),
            f"Curvature where parallel plates would touch, {patch}": loading_rows(report),
            "Time": [{"Stage": stage, "Seconds": spent} for stage, spent in report["seconds"].items()],
        },
        pictures={**unwrapped_pictures(of_skin), **pictures},
        viewer=viewer_page(body.vertices_mm, body.faces, colourings, up=up, places=places),
    )


def _residuals(residuals: np.ndarray, unit: str) -> Colouring:
    known = abs(residuals[np.isfinite(residuals)])
    most = float(np.percentile(known, 98)) if known.size else 0.0
    legend = f"The points lie {most:.2g} {unit} inside (blue) to as far outside (red). Grey has none."
    return Colouring("Residual", scale_colours(residuals, -most, most), legend)


def _curvature(body: Body) -> Colouring:
    """Mean curvature, as half the divergence of the normals."""
    corners, normals = body.vertices_mm[body.faces.T], body.normals[body.faces.T]
    areas = length(body.face_areas)
    spread = np.cross(normals[1] - normals[0], corners[2] - corners[0])
    spread += np.cross(corners[1] - corners[0], normals[2] - normals[0])
    swelling = np.einsum("ij,ij->i", spread, body.face_areas) / (2 * areas + 1e-300)  # of each face, by unit offset
    mean = body.to_vertices(swelling / 3) / (2 * body.vertex_areas + 1e-300)
    legend = "Mean curvature: flat or hollow (blue), as a ball of this volume (green), twice that or more (red)."
    return Colouring("Curvature", scale_colours(mean, 0, 4 / body.size_mm), legend)
