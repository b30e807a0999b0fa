"""A batch's table and index page."""

import csv
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from turnscan.batches.stored import Report, is_doubtful
from turnscan.report.page import Drawing, Link, write_page
from turnscan.report.tables import COLOURS, LEGEND, QUANTITIES, measurement_rows, uncertainty_key
from turnscan.traits.shape import SHAPE_TRAITS

FILES = ("measurements.csv", "index.html")
WITH_UNCERTAINTY = ("volume_mm3", "area_mm2", "length_mm", "width_mm", "thickness_mm")
RELEASED = (  # scripts count on this order
    *(column for key in WITH_UNCERTAINTY for column in (key, uncertainty_key(key))),
    *("geometric_mean_diameter_mm", "sphericity_mohsenin", "sphericity_wadell", "aspect_ratio"),
    *("stem_cavity_depth_mm", "calyx_basin_depth_mm", "seen_share"),
    *("rests_on_unseen", "axis_from", "model", "metric", "simulated", "warnings"),
    "verdict",
    *SHAPE_TRAITS,
    *COLOURS,
)
UNTABULATED = ("density_kg_m3", "centroid_mm")  # a batch has no masses, and no common frame
COLUMNS = (*RELEASED, *(key for key in QUANTITIES if key not in RELEASED + UNTABULATED))
MOST_NAMED = 5  # odd fruit, in a sentence
ON_THE_PAGE = {"Volume": "volume_mm3", "Length": "length_mm", "Width": "width_mm", "Thickness": "thickness_mm"}


def write_table(folder: Path, reports: Mapping[str, Report]) -> None:
    # The byte-order mark is how spreadsheets know UTF-8.
    with (folder / FILES[0]).open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        table = csv.writer(file)
        table.writerow(["scan", *COLUMNS])
        table.writerows(map(_cell, [name, *map(report.get, COLUMNS)]) for name, report in reports.items())


def write_index(folder: Path, batch: Mapping[str, Any], drawings: Mapping[str, Drawing]) -> None:
    """`batch` is what `run_batch` gives."""
    reports, failures, mean = batch["reports"], batch["failures"], batch["mean"] or {}

    def link(text: str, target: Path) -> Link | str:
        try:
            return Link(text, Path(os.path.relpath(target.resolve(), Path(batch["folder"]).resolve())))
        except ValueError:  # on another drive
            return text

    def row(name: str, report: Report) -> dict[str, object]:
        return {"Scan": link(name, Path(report["folder"], "report.html")), **_figures(report)}

    write_page(
        folder / FILES[1],
        f"{len(reports)} of {len(reports) + len(failures)} scans measured",
        warnings=[
            *(f"{name} failed: {reason}" for name, reason in failures.items()),
            *(doubt(name, report) for name, report in reports.items() if is_doubtful(report)),
        ],
        summary=f"{batch['summary']} Every figure is in {FILES[0]}. {LEGEND}",
        tables={
            "Refused": [
                {"Scan": name, "The cause in pictures": link(Path(page).name, Path(page))}
                for name, page in batch["diagnoses"].items()
            ],
            "The mean fruit": [row(Path(mean["folder"]).name, mean)] if mean else [],
            "Statistics": [_statistics_row(key, figures) for key, figures in batch["statistics"].items()],
            "Scans": [row(name, report) | _beside_mean(name, mean) for name, report in reports.items()],
        },
        pictures=drawings,
    )


def doubt(name: str, report: Report) -> str:
    """A sentence on a doubtful result, with its first warning, which gives the cause."""
    return " ".join([f"{name} is doubtful.", *report["warnings"][:1]])


def statistics_note(reports: Mapping[str, Report]) -> str:
    doubtful = sum(map(is_doubtful, reports.values()))
    unscaled = sum(not report["metric"] for report in reports.values() if not is_doubtful(report))
    note = f"The statistics are of {len(reports) - doubtful} fruit, and leave out {doubtful} doubtful."
    return note + f" Those of sizes also leave out {unscaled} with no scale." * bool(unscaled)


def mean_note(mean: Report) -> str:
    folder = Path(mean["folder"]).name
    why_there = "" if folder == "mean" else ", since mean/ is taken"
    sentences = [f"The mean of {len(mean['mean_of'])} fruit is in {folder}/{why_there}."]
    if mean["left_out"]:
        sentences.append(f"It leaves out {len(mean['left_out'])}.")
    if odd := [name for name, fruit in mean["fruit"].items() if fruit["odd"]]:
        more = f" and {len(odd) - MOST_NAMED} more" if len(odd) > MOST_NAMED else ""
        sentences.append(f"Odd in shape or size: {', '.join(odd[:MOST_NAMED])}{more}.")
    return " ".join([*sentences, *mean["warnings"]])


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    match value:
        case list():
            return _cell(" ".join(f"{each:.7g}" if isinstance(each, float) else each for each in value))
        case bool():
            return str(value).lower()
        case float():
            return f"{value:.7g}"
        case str() if value.lstrip().startswith(("=", "+", "-", "@")):
            return "'" + value
    return value


def _figures(report: Report) -> dict[str, object]:
    values = {row["Quantity"]: row["Value"] for row in measurement_rows(report)}
    sizes = {heading: values.get(QUANTITIES[key][0]) for heading, key in ON_THE_PAGE.items()}
    seen, warnings = f"{report['seen_share']:.0%}", len(report["warnings"]) or None
    return {"Verdict": report.get("verdict"), **sizes, "Seen": seen, "Warnings": warnings}


def _beside_mean(name: str, mean: Report) -> dict[str, object]:
    if not mean:
        return {}
    notes = []
    if place := mean["fruit"].get(name):
        notes.append(f"{place['distance_mm']:.2f}\N{NO-BREAK SPACE}mm{', odd.' * place['odd']}")
    if reason := mean["left_out"].get(name):
        notes.append(f"Left out. {reason}")
    return {"From the mean": " ".join(notes)}


def _statistics_row(key: str, figures: Mapping[str, float | None]) -> dict[str, object]:
    name, unit, _ = QUANTITIES[key]
    headings = {"count": "Fruit", "mean": "Mean", "sd": "Standard deviation", "min": "Least", "max": "Most"}
    return {"Quantity": name, "Unit": unit, **{heading: figures[entry] for entry, heading in headings.items()}}
