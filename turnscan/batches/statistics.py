"""A batch's measurements, summed up over the fruit that can be trusted: for all, and for each group."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

from turnscan.batches.fruit import Fruit, Status
from turnscan.batches.stored import Report, is_doubtful
from turnscan.report.tables import QUANTITIES
from turnscan.trials.groups import describe, variance_between

LAB = {"colour_l": ("Colour L*", ""), "colour_a": ("Colour a*", ""), "colour_b": ("Colour b*", "")}
TRAITS = {  # by column: its name and its unit
    **{key: (name, unit) for key, (name, unit, _) in QUANTITIES.items() if key != "centroid_mm"},
    "mass_g": ("Mass", "g"),
    **LAB,
    "hue_deg": ("Hue", "deg"),
    "blush_share": ("Blush, of the seen skin", ""),
    "blemish_area_mm2": ("Blemished area", "mm²"),
}

Figures = dict[str, float | None]


def traits_of(report: Report) -> dict[str, float]:
    """Those that were measured. A fruit with no scale has no sizes."""
    values = {**report, **dict(zip(LAB, report.get("colour_lab") or (), strict=False))}
    values["mass_g"] = report.get("mass_g") or report.get("source", {}).get("options", {}).get("mass_g")
    measured = [key for key, (_, unit) in TRAITS.items() if report["metric"] or "mm" not in unit]
    return {key: values[key] for key in measured if values.get(key) is not None}


def statistics(reports: Mapping[str, Report]) -> dict[str, Figures]:
    """By trait: `count`, `mean`, `sd`, `min` and `max`. Doubtful fruit are left out."""
    return {key: describe(values, circular=_is_angle(key)) for key, values in _trusted(reports.values()).items()}


def grouped(fruit: Sequence[Fruit], by: str) -> dict[str, dict[str, Report]]:
    """By each value of a column, the reports of its good fruit, by name."""
    groups: dict[str, dict[str, Report]] = {one.cells[by]: {} for one in fruit if one.cells.get(by)}
    for one in fruit:
        if one.cells.get(by) and one.report and one.status is Status.GOOD:
            groups[one.cells[by]][one.name] = one.report
    return groups


def variance(groups: Mapping[str, Mapping[str, Report]]) -> dict[str, Figures]:
    """By trait, as `variance_between` gives it."""
    values = [_trusted(reports.values()) for reports in groups.values()]
    measured = [key for key in TRAITS if any(key in group for group in values)]
    return {
        key: variance_between([group.get(key, []) for group in values], circular=_is_angle(key)) for key in measured
    }


def _trusted(reports: Iterable[Report]) -> dict[str, list[float]]:
    values = defaultdict(list)
    for report in reports:
        for key, value in () if is_doubtful(report) else traits_of(report).items():
            values[key].append(value)
    return {key: values[key] for key in TRAITS if key in values}


def _is_angle(key: str) -> bool:
    return key.endswith("_deg")
