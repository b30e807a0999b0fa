"""What a batch makes of its results: the tables, the mean fruit, the groups, the statistics and the page."""

import json
import shutil
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from modelling.errors import FitError
from turnscan.batches.fruit import Fruit, Status
from turnscan.batches.index import write_index
from turnscan.batches.mean import mean_fruit
from turnscan.batches.mean_folder import mean_folder, remove_mean, write_mean
from turnscan.batches.plots import fruit_plots, mode_drawings
from turnscan.batches.statistics import grouped, statistics, variance
from turnscan.batches.stored import Report, is_doubtful
from turnscan.batches.table import (
    EARLIER,
    GROUPS,
    TABLE,
    VARIANCE,
    dropped_note,
    listed,
    table_rows,
    write_groups,
    write_table,
)
from turnscan.exchange.results import MANIFEST, whole_folder
from turnscan.report.page import Drawing
from turnscan.runtime.threads import own_threads_only
from turnscan.trials.headings import key_of
from turnscan.trials.ids import folder_name

Nodes = dict[str, np.ndarray]


@own_threads_only()
def write_summary(out: Path, fruit: Sequence[Fruit], by: str | None, notes: list[str]) -> dict[str, Any]:
    """The tables come first, so that they are there even if the means are interrupted."""
    reports, members = {one.name: one.report for one in fruit if one.report}, grouped(fruit, by) if by else {}
    groups = {value: {"count": len(group), "statistics": statistics(group)} for value, group in members.items()}
    batch: dict[str, Any] = {
        "folder": str(out),
        "rows": table_rows(fruit),
        "reports": reports,
        "failures": {one.name: one.failure for one in fruit if one.failure},
        "diagnoses": {one.name: str(one.diagnosis) for one in fruit if one.diagnosis},
        "statistics": statistics(reports),
        "groups": groups,
        "variance": variance(members),
        "notes": notes,
    }
    _write_tables(out, fruit, batch, by)
    taken, nodes = [one.name for one in fruit if one.scan], Nodes()
    batch["mean"], note, drawings = _mean(mean_folder(out, taken), reports, nodes)
    for value, means in _group_means(out, by or "", members, taken, nodes).items():
        groups[value] |= means
    sentences = [_statistics_note(reports), _colour_note(reports), note, _groups_note(fruit, by, groups) if by else ""]
    batch["summary"] = " ".join(filter(None, sentences))
    with whole_folder(out, keep_earlier=True) as staged:
        write_index(staged, fruit, batch, by, drawings)
    return batch


def _write_tables(out: Path, fruit: Sequence[Fruit], batch: Mapping[str, Any], by: str | None) -> None:
    with whole_folder(out, keep_earlier=True) as staged:
        if dropped_note(out, fruit):
            shutil.copyfile(out / TABLE, staged / EARLIER)
        write_table(staged, batch["rows"])
        if by:
            write_groups(staged, by, batch["groups"], batch["variance"])
    if not by:  # an earlier run's would be taken for this one's
        for name in {GROUPS, VARIANCE} & {*json.loads((out / MANIFEST).read_bytes())["files"]}:
            (out / name).unlink()


def _mean(folder: Path, reports: Mapping[str, Report], nodes: Nodes) -> tuple[Report | None, str, dict[str, Drawing]]:
    """Write the mean fruit if there is one. Gives its report, a sentence, and the drawings for the batch's page."""
    try:
        mean = mean_fruit(reports, nodes)
    except FitError as error:
        remove_mean(folder)
        return None, f"There is no mean fruit. {error}", {}
    report = write_mean(folder, mean, reports, {})
    return report, _mean_note(report), fruit_plots(mean.variation, mean.compared) | mode_drawings(mean.variation)


def _group_means(
    out: Path, by: str, members: Mapping[str, Mapping[str, Report]], scans: list[str], nodes: Nodes
) -> dict[str, dict[str, Any]]:
    """Write each group's mean fruit, and remove those of groups that are gone. Gives `mean` and `why_no_mean`."""
    means: dict[str, dict[str, Any]] = {}
    written: list[str] = []
    for value, reports in members.items():
        folder = mean_folder(out, scans + written, folder_name(f"mean-{by}-{value}"))
        try:
            mean = write_mean(folder, mean_fruit(reports, nodes), reports, {by: value})
            means[value] = {"mean": mean, "why_no_mean": None}
            written.append(folder.name)
        except FitError as error:
            means[value] = {"mean": None, "why_no_mean": str(error)}
    for folder in {*out.glob("mean-*-*")} - {out / name for name in written}:
        remove_mean(folder)
    return means


def _statistics_note(reports: Mapping[str, Report]) -> str:
    doubtful = sum(map(is_doubtful, reports.values()))
    unscaled = sum(not report["metric"] for report in reports.values() if not is_doubtful(report))
    note = f"The statistics are of {len(reports) - doubtful} fruit, and leave out {doubtful} doubtful."
    return note + f" Those of sizes also leave out {unscaled} with no scale." * bool(unscaled)


def _colour_note(reports: Mapping[str, Report]) -> str:
    charts = [bool(report.get("colour_chart")) for report in reports.values() if report.get("colour_lab")]
    if all(charts):
        return "A chart corrects all colours." * bool(charts)
    if any(charts):
        return f"A chart corrects the colours of only {sum(charts)} fruit, so do not compare those with the others."
    return "No colour chart was seen, so colours cannot be compared between days."


def _mean_note(mean: Report) -> str:
    folder = Path(mean["folder"]).name
    why_there = "" if folder == "mean" else ", since mean/ is taken"
    sentences = [f"The mean of {len(mean['mean_of'])} fruit is in {folder}/{why_there}."]
    if mean["left_out"]:
        sentences.append(f"It leaves out {len(mean['left_out'])}.")
    if odd := [name for name, fruit in mean["fruit"].items() if fruit["odd"]]:
        sentences.append(f"Odd in shape or size: {listed(odd)}.")
    return " ".join([*sentences, *mean["warnings"]])


def _groups_note(fruit: Sequence[Fruit], by: str, groups: Mapping[str, Mapping[str, Any]]) -> str:
    means = sum(bool(group["mean"]) for group in groups.values())
    note = f"The groups are in {GROUPS}, and {means} of {len(groups)} have a mean fruit."
    loose = [one.name for one in fruit if one.status is Status.GOOD and not one.cells.get(by)]
    spellings = Counter(map(key_of, groups))
    if alike := sorted((value for value in groups if spellings[key_of(value)] > 1), key=key_of):
        note += f" These are kept apart, but differ only in case or punctuation: {listed(alike)}."
    return note + f" These have no {by}, and are in none: {listed(loose)}." * bool(loose)
