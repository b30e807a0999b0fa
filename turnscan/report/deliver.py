"""The files of a scan's result folder, and the summary on the terminal."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.errors import InputError
from acquisition.frames import frame_of
from acquisition.recorded import Scan
from matching.views.photo import thinned
from modelling.parallel import side_by_side
from turnscan.exchange.cad import write_stages, write_surfaces
from turnscan.exchange.colmap_text import write_colmap
from turnscan.exchange.ply import write_ply
from turnscan.exchange.results import DIAGNOSIS
from turnscan.exchange.stl import write_stl
from turnscan.exchange.stored import REPORT_VERSION
from turnscan.reconstruction.scale import Ruler
from turnscan.reconstruction.solid import Solid
from turnscan.reconstruction.survey import Survey
from turnscan.reconstruction.verdict import Verdict
from turnscan.report.calipers import with_calipers, with_density_note
from turnscan.report.diagnosis import write_doubts
from turnscan.report.page import jpeg
from turnscan.report.scan_page import residual_range, write_scan_page
from turnscan.report.skin import write_skin
from turnscan.report.source import stamped
from turnscan.report.stages import outline_pictures, pair_pictures, preview, skin_pictures
from turnscan.report.tables import subject, terminal_table
from turnscan.traits.chart import Correction, chart_correction
from turnscan.traits.colours import ColourTraits, colour_traits
from turnscan.traits.measurements import Measurements, measure
from turnscan.traits.sides import seen_by_side
from turnscan.traits.texture import SkinColours, skin_colours

PREVIEW = "preview.jpg"
OUTLINED = 6  # photographs in the report: one row
Pictures = dict[str, np.ndarray]  # by their captions


@dataclass(frozen=True, eq=False)
class Reconstruction:
    survey: Survey
    solid: Solid
    verdict: Verdict
    scan: Scan
    seconds: dict[str, float]
    chart: Correction | None = None


def deliver(
    result: Reconstruction,
    folder: Path,
    *,
    name: str,
    ruler: Ruler | None,
    mass_g: float | None,
    source: Mapping[str, Any],
) -> dict[str, Any]:
    """Fill a folder, and give the content of its report.json."""
    survey, solid = result.survey, result.solid
    body, mass = solid.body, mass_g if survey.metric else None

    def describe() -> dict[str, Any]:
        skin, sizes, pictures, outlines = side_by_side(
            lambda: _skin(result),
            lambda: measure(body, scale_sigma=survey.size_sigma, cubed_sigma=survey.volume_sigma, mass_g=mass),
            lambda: pair_pictures(survey.example, survey.up) | skin_pictures(solid.skin),
            lambda: outline_pictures(body, thinned(survey.photos, OUTLINED)),
        )
        return side_by_side(
            lambda: write_report(skin, sizes, pictures, outlines), lambda: write_skin(folder, body, skin, up=survey.up)
        )[0]

    def write_report(skin: SkinColours, sizes: Measurements, pictures: Pictures, outlines: Pictures) -> dict[str, Any]:
        traits = colour_traits(skin, body, sizes, metric=survey.metric)
        report = _report(result, sizes, traits, result.chart, mass_g) | {"source": stamped(source)}
        if ruler:
            report = with_calipers(report, ruler.given_mm, solid.sizes, sets_scale=ruler.sets_scale)
        if (report := with_density_note(report))["verdict"] != "good":
            write_doubts(folder / DIAGNOSIS, name, report["warnings"], body, survey)
        (folder / "report.json").write_text(json.dumps(report, indent=2) + "\n", encoding="utf-8")
        (folder / PREVIEW).write_bytes(jpeg(preview(body, survey.photos[0], survey.up)))
        write_scan_page(
            folder / "report.html",
            name,
            report,
            body,
            skin=skin,
            traits=traits,
            residuals_mm=solid.residual_mm,
            outlines=outlines,
            pictures=pictures,
            up=survey.up,
        )
        return report

    # The CAD files are mostly text, and the rest mostly array work, so the two share the interpreter well.
    return side_by_side(describe, lambda: _write_geometry(folder, name, survey, solid))[0]


def _skin(result: Reconstruction) -> SkinColours:
    """A chart corrects the photographs themselves, so that their highlights are white."""
    photos = result.survey.photos
    if chart := result.chart:
        photos = [replace(photo, image=chart(photo.image)) for photo in photos]
    return skin_colours(result.solid.body, photos, result.survey.up)


def find_chart(scan: Scan) -> Correction | None:
    return chart_correction(len(scan.images), partial(_frame, scan))


def _frame(scan: Scan, at: int) -> np.ndarray | None:
    with suppress(InputError):  # a long scan may have a damaged photograph among those that it did not use
        return frame_of(scan, at)[0]
    return None


def _write_geometry(folder: Path, name: str, survey: Survey, solid: Solid) -> None:
    points, body = survey.points, solid.body
    write_surfaces(folder, [solid.surface], name=name)
    write_stages(folder, solid.skin)
    write_cameras(folder, survey)
    write_stl(folder / "model.stl", body.vertices_mm, body.faces)
    write_ply(folder / "points.ply", points.positions_mm, normals=points.normals, colours=points.colours)


def write_cameras(folder: Path, survey: Survey) -> None:
    """A flipped scan's files may have the same names as the first one's, so it gets a model of its own."""
    for name, views in zip(("cameras", "cameras-flipped"), survey.cameras, strict=False):
        write_colmap(folder / name, views)


def _report(
    result: Reconstruction, sizes: Measurements, traits: ColourTraits, chart: Correction | None, mass_g: float | None
) -> dict[str, Any]:
    survey, solid, warnings = result.survey, result.solid, result.verdict.warnings
    if mass_g and not survey.metric:
        warnings = [*warnings, "There is no density without a scale, so --mass-g was not used."]
    return {
        "version": REPORT_VERSION,
        "verdict": result.verdict.word,
        "simulated": result.scan.simulated,
        "metric": survey.metric,
        "model": "nurbs" if solid.body.surface else "fused",
        **asdict(sizes),
        "seen_by_side": seen_by_side(solid.body, survey.up, survey.photos[0].view),
        **traits.entries,
        "colour_chart": chart and chart.entry,
        "residual_range_mm": residual_range(solid.residual_mm),
        "nurbs_gap_mm": solid.nurbs_gap_mm,
        "support_mm": solid.support_mm,
        "checks": result.verdict.figures,
        "seconds": {stage: round(spent, 3) for stage, spent in result.seconds.items()},
        "warnings": warnings,
    }


def summary(report: dict[str, Any], out: Path) -> str:
    """What the terminal says at the end."""
    figures = [subject(report), terminal_table(report)] if "seen_share" in report else [report["summary"]]
    warnings = [f"Warning: {warning}" for warning in report["warnings"]]
    where = f"The result is in {out}. Open {out / 'report.html'} to see it."
    return "\n".join([f"Verdict: {report['verdict']}", *warnings, *figures, where])
