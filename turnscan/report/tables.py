"""The measurements as rows for people, on the terminal and on the page."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from turnscan.report.calipers import caliper_rows
from turnscan.traits.measurements import Measurements

UNSEEN = "*"
LEGEND = f"± is a 95% interval. {UNSEEN}\N{NO-BREAK SPACE}rests in part on surface that the camera did not see."
NO_CHART = "none, so colours cannot be compared between days"
ASCII = str.maketrans({"±": "+/-", "²": "^2", "³": "^3", "\N{NO-BREAK SPACE}": " "})

# key in report.json: its name, its unit, and whether the terminal shows it
QUANTITIES = {one.name: one.metadata["shown"] for one in fields(Measurements) if one.metadata}
COLOURS = {
    "colour_lab": ("Mean colour, CIELAB", "{0[0]:.1f}, {0[1]:z.1f}, {0[2]:z.1f}"),
    "hue_deg": ("Hue", "{:.1f}\N{NO-BREAK SPACE}deg"),
    "blush_share": ("Blush, of the seen skin", "{:.0%}"),
    "blemish_area_mm2": ("Blemished area", "{:.0f}\N{NO-BREAK SPACE}mm²"),
}


def uncertainty_key(key: str) -> str:
    name, _, unit = key.rpartition("_")
    return f"{name}_uncertainty_{unit}"


def subject(report: Mapping[str, Any]) -> str:
    """What was measured."""
    what = "NURBS solid, with a thin stalk left out" if report["model"] == "nurbs" else "fused mesh, with all its parts"
    return f"Measured on the {what}" + (", from simulated photographs." if report["simulated"] else ".")


def measurement_rows(report: Mapping[str, Any], *, short: bool = False) -> list[dict[str, str]]:
    rows = []
    for key, (name, unit, on_terminal) in QUANTITIES.items():
        unseen = key in report["rests_on_unseen"]
        if (short and not on_terminal) or (report.get(key) is None and not unseen):
            continue
        value = "not seen"
        if report[key] is not None:
            value = _number(report[key], report.get(uncertainty_key(key)))
            value = f"at least {value}" if unseen and key.endswith("_depth_mm") else value
            value = "\N{NO-BREAK SPACE}".join(filter(None, [value, _unit(report, unit), UNSEEN * unseen]))
        rows.append({"Quantity": name, "Value": value})
    return [*rows, {"Quantity": "Surface seen", "Value": f"{report['seen_share']:.0%}"}]


def colour_rows(report: Mapping[str, Any]) -> list[dict[str, str]]:
    """Each trait, or why it is missing. A result that was not made from photographs has none."""
    rows = []
    for key, (name, form) in COLOURS.items():
        if report.get(key) is not None:
            rows.append({"Quantity": name, "Value": form.format(report[key])})
        elif reason := report.get("not_measured", {}).get(key):
            rows.append({"Quantity": name, "Value": f"not measured: {reason}"})
    if report.get("colour_lab"):
        chart = report.get("colour_chart")
        found = f"corrects the colours, to {chart['delta_e_after']:.1f} Delta E on its patches" if chart else NO_CHART
        rows.append({"Quantity": "Colour chart", "Value": found})
    return rows


def loading_rows(report: Mapping[str, Any]) -> list[dict[str, Any]]:
    unit = _unit(report, "mm")
    return [
        {
            "Plates across": point["along"],
            f"Point, {unit}": _number(point["point_mm"]),
            f"Least radius, {unit}": _number(point["min_radius_mm"]) if point["min_radius_mm"] else "not convex",
            f"Greatest radius, {unit}": _number(point["max_radius_mm"]) if point["convex"] else "not convex",
            "Seen": point["seen"],
        }
        for point in report["loading_points"]
    ]


def terminal_table(report: Mapping[str, Any]) -> str:
    """In ASCII, which every console shows."""
    rows = measurement_rows(report, short=True) + caliper_rows(report) + colour_rows(report)
    lines = [f"  {row['Quantity']:32}{row['Value']}" for row in rows]
    return "\n".join([*lines, LEGEND]).translate(ASCII)


def _unit(report: Mapping[str, Any], unit: str) -> str:
    return unit if report["metric"] else unit.replace("mm", "units")


def _number(value: float | list[float], uncertainty: float | None = None) -> str:
    """An uncertainty is given to two digits, and its value to the same place."""
    if isinstance(value, list):
        return ", ".join(f"{each:z.2f}" for each in value)
    if not uncertainty:
        return f"{value:.{3 if 0 < abs(value) < 2 else 1 if abs(value) < 500 else 0}f}"
    places = 1 - math.floor(math.log10(float(f"{uncertainty:.2g}")))
    return "\N{NO-BREAK SPACE}±\N{NO-BREAK SPACE}".join(
        f"{round(each, places):.{max(places, 0)}f}" for each in (value, uncertainty)
    )
