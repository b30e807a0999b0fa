"""The reports of `model` and `register`: for programs, for people, and on the terminal."""

import json
import re
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from turnscan.exchange.stored import REPORT_VERSION
from turnscan.methods import Outcome
from turnscan.report.page import write_page
from turnscan.report.source import stamped

SIMULATED = "The points come from the simulator, not from a real object."


def unscaled(text: str) -> str:
    """With `units` for the mm after a number, or at the end of a key. A flag keeps its name."""
    return re.sub(r"(?:(?<=\d )|(?<=_))mm(?=[23²³]?\b)", "units", text)


def write_reports(
    folder: Path,
    title: str,
    outcome: Outcome,
    *,
    simulated: bool,
    metric: bool,
    seconds: dict[str, float],
    source: Mapping[str, Any] | None,
) -> dict[str, Any]:
    """Write report.json and report.html, and give the content of the first."""
    worded = str if metric else unscaled
    report = {
        "version": REPORT_VERSION,
        "simulated": simulated,
        "metric": metric,
        "summary": worded(outcome.summary),
        **outcome.fields,
        "surfaces": outcome.surfaces,
        "source": stamped(source or {}),
        "seconds": {stage: round(spent, 3) for stage, spent in seconds.items()},
        "warnings": list(dict.fromkeys(map(worded, [*outcome.doubts, *outcome.warnings]))),
    }
    plain = json.loads(json.dumps(report, default=lambda array: array.tolist()), parse_constant=lambda _: None)
    (folder / "report.json").write_text(json.dumps(plain, indent=2) + "\n", encoding="utf-8")
    _write_html(folder / "report.html", title, plain, outcome, worded)
    return plain


def _write_html(path: Path, title: str, report: dict[str, Any], outcome: Outcome, worded: Callable[[str], str]) -> None:
    figures = [
        {"figure": worded(name), "value": value}
        for name, value in report.items()
        if isinstance(value, str | float | int) and name not in ("summary", "verdict")
    ]
    surfaces = [{worded(name): value for name, value in surface.items()} for surface in report["surfaces"]]
    write_page(
        path,
        title,
        verdict=report.get("verdict"),
        summary=report["summary"],
        warnings=[*report["warnings"], *([SIMULATED] if report["simulated"] else [])],
        tables={"Figures": figures, "Surfaces": surfaces},
        pictures={worded(caption): picture for caption, picture in outcome.pictures.items()},
    )


def announce(report: Mapping[str, Any]) -> None:
    if "verdict" in report:
        print(f"Verdict: {report['verdict']}", flush=True)
    for warning in report["warnings"]:
        print(f"Warning: {warning}", file=sys.stderr)
    if "read_as" in report:
        print(report["read_as"])
    out = Path(report["folder"])
    print(f"{report['summary']}\nThe result is in {out}. Open {out / 'report.html'} to see it.")
