"""What a batch makes of its results: the table, the mean fruit, the statistics and the page."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from modelling.errors import FitError
from turnscan.batches.mean import mean_fruit
from turnscan.batches.mean_folder import mean_folder, remove_mean, write_mean
from turnscan.batches.plots import fruit_plots, mode_drawings
from turnscan.batches.statistics import statistics
from turnscan.batches.stored import Report
from turnscan.batches.summary import mean_note, statistics_note, write_index, write_table
from turnscan.exchange.results import whole_folder
from turnscan.report.page import Drawing
from turnscan.runtime.threads import own_threads_only


def write_summary(
    out: Path, reports: Mapping[str, Report], failures: dict[str, str], diagnoses: dict[str, str]
) -> dict[str, Any]:
    """The table comes first, so that it is there even if the mean is interrupted."""
    with whole_folder(out, keep_earlier=True) as staged:
        write_table(staged, reports)
    mean, note, drawings = _mean(mean_folder(out, [*reports, *failures]), reports)
    batch = {"folder": str(out), "reports": reports, "failures": failures, "diagnoses": diagnoses, "mean": mean}
    batch |= {"statistics": statistics(reports), "summary": f"{statistics_note(reports)} {note}"}
    with whole_folder(out, keep_earlier=True) as staged:
        write_index(staged, batch, drawings)
    return batch


@own_threads_only()
def _mean(folder: Path, reports: Mapping[str, Report]) -> tuple[Report | None, str, dict[str, Drawing]]:
    """Write the mean fruit if there is one. Gives its report, a sentence, and the drawings for the batch's page."""
    try:
        mean = mean_fruit(reports)
    except FitError as error:
        remove_mean(folder)
        return None, f"There is no mean fruit. {error}", {}
    report = write_mean(folder, mean, reports)
    return report, mean_note(report), fruit_plots(mean.variation, mean.compared) | mode_drawings(mean.variation)
