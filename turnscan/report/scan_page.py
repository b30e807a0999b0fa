"""A scan's report.html."""

import html
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from modelling.vectors import length
from turnscan.exchange.results import DIAGNOSIS
from turnscan.reconstruction.body import Body
from turnscan.report.calipers import caliper_rows
from turnscan.report.drawing import scale_colours
from turnscan.report.page import Link, Markup, anchor, read_page, write_page
from turnscan.report.skin import skin_colourings, unwrapped_pictures
from turnscan.report.source import source_rows
from turnscan.report.stages import OUTLINE_LEGEND
from turnscan.report.tables import LEGEND, colour_rows, loading_rows, measurement_rows, subject
from turnscan.report.viewer import Colouring, viewer_page
from turnscan.traits.colours import ColourTraits
from turnscan.traits.texture import SkinColours

SEEN, FILLED_IN = (110, 180, 225), (240, 150, 40)
FILES = {"model.step": "for CAD", "model.stl": "for printing", "report.json": "all figures"}
Pictures = Mapping[str, np.ndarray] | Markup


def write_scan_page(
    path: Path,
    name: str,
    report: Mapping[str, Any],
    body: Body,
    *,
    skin: SkinColours,
    traits: ColourTraits,
    residuals_mm: np.ndarray,
    outlines: Mapping[str, np.ndarray],
    pictures: Mapping[str, np.ndarray],
    up: np.ndarray,
) -> None:
    """`residuals_mm` belong to the body's vertices."""
    of_skin, most = skin_colourings(skin, traits), report["residual_range_mm"]
    residuals = scale_colours(np.where(body.seen, residuals_mm, np.nan), -most, most)
    colourings = [
        *of_skin,
        Colouring("Residual", residuals, _residual_legend(report)),
        _curvature(body),
        Colouring("Seen", np.where(body.seen[:, None], SEEN, FILLED_IN), "Blue was measured; orange is filled in."),
    ]
    places = skin.texture.places if skin.texture else None
    viewer = viewer_page(body.vertices_mm, body.faces, colourings, up=up, places=places)
    _write(path, name, report, outlines, {**unwrapped_pictures(of_skin), **pictures}, viewer)


def rewrite_scan_page(page: Path, path: Path, name: str, earlier: Mapping[str, Any], report: Mapping[str, Any]) -> None:
    """With the figures of a new report, and the pictures and the view of the earlier page, which have no scale."""
    viewer, outlines, pictures = read_page(page) if page.is_file() else (None, Markup(""), Markup(""))
    if viewer and "residual_range_mm" in earlier:
        viewer = viewer.replace(_residual_legend(earlier), _residual_legend(report))
    _write(path, name, report, outlines, pictures, viewer)


def residual_range(residuals_mm: np.ndarray) -> float:
    """What nearly all of those that are known stay within."""
    known = abs(residuals_mm[np.isfinite(residuals_mm)])
    return float(np.percentile(known, 98)) if known.size else 0.0


def _write(
    path: Path, name: str, report: Mapping[str, Any], outlines: Pictures, pictures: Pictures, viewer: str | None
) -> None:
    files = FILES | ({DIAGNOSIS: "every photograph"} if (path.parent / DIAGNOSIS).exists() else {})
    links = ", ".join(f"{anchor(Link(file, Path(file)))} ({use})" for file, use in files.items())
    patch = f"fitted within {report['curvature_patch_radius_mm']:.2g} {_unit(report)}"
    write_page(
        path,
        name,
        verdict=report.get("verdict"),
        summary=f"{subject(report)} The stem axis is the {report['axis_from']}. {LEGEND}",
        warnings=report["warnings"],
        tables={
            "Measurements": measurement_rows(report) + caliper_rows(report) + colour_rows(report),
            f"Curvature where parallel plates would touch, {patch}": loading_rows(report),
            "Time": [{"Stage": stage, "Seconds": spent} for stage, spent in report.get("seconds", {}).items()],
            "Source": source_rows(report["source"]),
        },
        lead=Markup(f"<p>Files: {links}.</p><p>{html.escape(OUTLINE_LEGEND)}</p>"),
        thumbnails=outlines,
        pictures=pictures,
        viewer=viewer,
    )


def _residual_legend(report: Mapping[str, Any]) -> str:
    most = f"{report['residual_range_mm']:.2g} {_unit(report)}"
    return f"The points lie {most} inside (blue) to as far outside (red). Grey has none."


def _unit(report: Mapping[str, Any]) -> str:
    return "mm" if report["metric"] else "units"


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
