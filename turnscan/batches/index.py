"""A batch's index.html: a card for each fruit, and then the groups, the mean and the statistics."""

import html
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from turnscan.batches.fruit import Fruit, Status
from turnscan.batches.plots import strip_plot
from turnscan.batches.previews import preview_url
from turnscan.batches.statistics import TRAITS, grouped, traits_of
from turnscan.batches.stored import Report
from turnscan.batches.table import BREEDBASE, GROUPS, INDEX, TABLE, VARIANCE
from turnscan.report.gallery import Card, gallery
from turnscan.report.page import Drawing, Link, Markup, address, write_page
from turnscan.report.tables import LEGEND, QUANTITIES, measurement_rows

IN_TABLES = {"Volume": "volume_mm3", "Length": "length_mm", "Width": "width_mm", "Thickness": "thickness_mm"}
PLOTTED = ("volume_mm3", "density_kg_m3", "length_mm", "aspect_ratio", "colour_l", "colour_a")
LINKED = {"STEP": "model.step", "STL": "model.stl", "JSON": "report.json"}


def write_index(
    folder: Path, fruit: Sequence[Fruit], batch: Mapping[str, Any], by: str | None, drawings: Mapping[str, Drawing]
) -> None:
    """`batch` is what `run_batch` gives."""
    home, mean = Path(batch["folder"]).resolve(), batch["mean"] or {}
    ranked = sorted(fruit, key=lambda one: [*Status].index(one.status))
    cards = [_card(one, home, by, mean) for one in ranked]
    names = {key: f"{name}, {unit}" if unit else name for key, (name, unit) in TRAITS.items()}
    files = [TABLE, BREEDBASE, *([GROUPS, VARIANCE] if by else [])]
    links = " · ".join(f'<a href="{address(Path(file))}">{html.escape(file)}</a>' for file in files)
    lead = f"<p>{links}</p>{gallery(cards, names, by).html}<p>{html.escape(batch['summary'])} {LEGEND}</p>"
    write_page(
        folder / INDEX,
        f"{len(batch['reports'])} of {len(fruit)} fruit measured",
        warnings=batch["notes"],
        lead=Markup(lead),
        tables={
            "Groups": [_group_row(by, value, group, home) for value, group in batch["groups"].items() if by],
            "The mean fruit": [{"Result": _mean_link(mean, home), **_sizes(mean)}] if mean else [],
            "Statistics": [_statistics_row(key, batch) for key in batch["statistics"]],
        },
        pictures={**(_group_plots(fruit, by, names) if by else {}), **drawings},
    )


def _link(text: str, target: Path, home: Path) -> Link | None:
    try:
        return Link(text, Path(os.path.relpath(target.resolve(), home)))
    except ValueError:  # on another drive
        return None


def _mean_link(mean: Report, home: Path) -> Link | None:
    return _link(Path(mean["folder"]).name, Path(mean["folder"], "report.html"), home)


def _card(fruit: Fruit, home: Path, by: str | None, mean: Report) -> Card:
    values = traits_of(fruit.report) if fruit.report else {}
    if fruit.report:
        result = Path(fruit.report["folder"])
        page = _link(fruit.id, result / "report.html", home)
        links = [_link(text, result / file, home) for text, file in LINKED.items() if (result / file).is_file()]
    else:
        page = _link(fruit.id, fruit.diagnosis, home) if fruit.diagnosis else None
        links = [Link("The cause in pictures", page.target)] if page else []
    lines = [*_figures(values), *(["No scale."] if fruit.report and not fruit.report["metric"] else [])]
    return Card(
        title=page or fruit.id,
        status=fruit.status,
        picture=preview_url(fruit),
        group=fruit.cells.get(by, "") if by else "",
        lines=[*lines, fruit.cause, _beside_mean(fruit, mean)],
        links=[*filter(None, links)],
        values=values,
        keywords=" ".join(fruit.cells.values()),
    )


def _figures(values: Mapping[str, float]) -> list[str]:
    forms = {
        "volume_mm3": "{volume_mm3:.0f} mm³",
        "length_mm": "{length_mm:.1f} x {width_mm:.1f} x {thickness_mm:.1f} mm",
        "density_kg_m3": "{mass_g:g} g, {density_kg_m3:.0f} kg/m³",
    }
    return [form.format_map(values) for key, form in forms.items() if key in values]


def _beside_mean(fruit: Fruit, mean: Report) -> str:
    if not mean or fruit.status is not Status.GOOD:
        return ""
    if reason := mean["left_out"].get(fruit.name):
        return f"Not in the mean fruit. {reason}"
    place = mean["fruit"][fruit.name]
    return f"Odd: {place['distance_mm']:.1f} mm from the mean fruit." if place["odd"] else ""


def _sizes(report: Report) -> dict[str, object]:
    values = {row["Quantity"]: row["Value"] for row in measurement_rows(report)}
    return {heading: values.get(QUANTITIES[key][0]) for heading, key in IN_TABLES.items()}


def _group_row(by: str, value: str, group: Mapping[str, Any], home: Path) -> dict[str, object]:
    def mean_and_deviation(key: str) -> str | None:
        if not (found := group["statistics"].get(key)):
            return None
        places = 0 if key == "volume_mm3" else 1
        return f"{found['mean']:.{places}f}" + (f" ({found['sd']:.{places}f})" if found["sd"] is not None else "")

    figures = {f"{heading}, {TRAITS[key][1]} (SD)": mean_and_deviation(key) for heading, key in IN_TABLES.items()}
    solid = _mean_link(group["mean"], home) if group["mean"] else group["why_no_mean"]
    return {by.capitalize(): value, "Fruit": group["count"], **figures, "Its mean fruit": solid}


def _group_plots(fruit: Sequence[Fruit], by: str, names: Mapping[str, str]) -> dict[str, Drawing]:
    traits = {
        value: {name: traits_of(report) for name, report in reports.items()}
        for value, reports in grouped(fruit, by).items()
    }
    plots = {}
    for key in PLOTTED:
        rows = {value: {name: one[key] for name, one in group.items() if key in one} for value, group in traits.items()}
        if rows := {value: dots for value, dots in rows.items() if dots}:
            plots[f"{TRAITS[key][0]}, by {by}: each good fruit, and their mean."] = strip_plot(names[key], rows)
    return plots


def _statistics_row(key: str, batch: Mapping[str, Any]) -> dict[str, object]:
    name, unit = TRAITS[key]
    headings = {"count": "Fruit", "mean": "Mean", "sd": "Standard deviation", "min": "Least", "max": "Most"}
    row = {"Quantity": name, "Unit": unit} | {text: batch["statistics"][key][entry] for entry, text in headings.items()}
    share = batch["variance"].get(key, {}).get("between_share")
    return row if share is None else row | {"Variance between groups": f"{share:.0%}"}
