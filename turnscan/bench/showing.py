"""The bench as the page shows it, in JSON."""

from functools import partial
from typing import Any

from acquisition.recorded import child
from turnscan.batches.stored import Report
from turnscan.bench import uploads
from turnscan.bench.actions import Bench
from turnscan.bench.catalogue import Entry, key_for
from turnscan.bench.details import TYPED
from turnscan.bench.downloads import result_files
from turnscan.bench.inheritance import options_of
from turnscan.bench.rolls import list_rolls
from turnscan.bench.wording import for_page
from turnscan.exchange.results import DIAGNOSIS
from turnscan.report.calipers import caliper_rows
from turnscan.report.tables import LEGEND, colour_rows, measurement_rows, subject
from turnscan.trials.filing import CONTACT_SHEET

Json = dict[str, Any]

HEADLINE = ("volume_mm3", "length_mm", "width_mm", "thickness_mm", "density_kg_m3")


def state(bench: Bench, known_revision: str | None) -> Json:
    """The list of `fruit` is left out if the page has it."""
    listing, job, rig = bench.catalogue.listing, bench.worker.job, bench.rig
    say = partial(for_page, root=bench.folder.root)
    shown: Json = {
        "folder": str(bench.folder.root),
        "limits": {"files": uploads.MOST_FILES, "bytes": uploads.MOST_FILE_BYTES},
        "revision": listing.revision,
        "faults": [say(fault) for fault in (listing.fault, bench.worker.fault) if fault],
        "job": job and {"key": job.name and key_for(job.name), "stage": job.stage, "share": job.share},
        "first_run": bool(job and job.is_first_run),
        "roll": _last_roll(bench),
        "rig": {"simulator": rig.is_simulator, "gives_scale": rig.gives_scale, "turn": None},
    }
    shown["rig"]["fault"] = rig.camera_fault and say(rig.camera_fault)
    if turn := rig.turn:
        plain = {name: getattr(turn, name) for name in ("id", "done", "total", "phase", "question", "notes")}
        shown["rig"]["turn"] = plain | {"fault": turn.fault and say(turn.fault), "kept_in": say(str(turn.path))}
    if known_revision != listing.revision:
        shown["fruit"] = [*map(_card, sorted(listing.entries.values(), key=_place_in_list))]
    return shown


def details(bench: Bench, entry: Entry) -> Json:
    fruit, folder, say = entry.fruit, bench.folder, partial(for_page, root=bench.folder.root)
    photographs, files = bench.photographs(entry), result_files(folder, entry)
    shown = _card(entry) | {
        "failure": fruit.failure and say(fruit.failure),
        "note": fruit.note if fruit.excluded or not fruit.scan else None,
        "cells": {name: cell for name, cell in fruit.cells.items() if cell and name != "exclude"},
        "photographs": [path.name for path in photographs],
        "marked": bool(photographs and ("at" in fruit.options or child(photographs[0].parent, "masks"))),
        "has_rig": bool(photographs and child(photographs[0].parent, "rig.json")),
        "earlier": [say(str(path)) for path in folder.earlier_takes(fruit.name)],
        "files": {name: path.stat().st_size for name, path in files.items()} if fruit.report else {},
        "diagnosis": DIAGNOSIS in files and (not fruit.failure or DIAGNOSIS in fruit.failure),  # not an earlier one
    }
    if report := fruit.report:
        shown["result"] = _result(report) | {"warnings": [*map(say, report["warnings"])]}
    return shown


def _place_in_list(entry: Entry) -> tuple[bool, bool, int]:
    """The queue in its order, then the newest first, and then the sheet's rows that have no photographs."""
    newest = entry.changed_ns or entry.result_ns or 0
    return not entry.is_due, not entry.fruit.scan, entry.place_in_queue if entry.is_due else -newest


def _card(entry: Entry) -> Json:
    fruit, options = entry.fruit, options_of(entry)
    report = fruit.report or {}
    return {
        "key": entry.key,
        "id": fruit.id,
        "status": "waiting" if entry.is_due else fruit.status,
        "version": f"{entry.stamp}-{entry.result_ns}",
        "has_photographs": fruit.scan is not None,
        "given": {name: options[name] for name in TYPED if name in options},
        "figures": {key: report[key] for key in HEADLINE if report.get("metric") and report.get(key)},
    }


def _result(report: Report) -> Json:
    rows = measurement_rows(report, short=True) + caliper_rows(report) + colour_rows(report)
    return {
        "subject": subject(report),
        "rows": [[row["Quantity"], row["Value"]] for row in rows],
        "legend": LEGEND,
        "intervals": {key: report.get(key.replace("_mm", "_uncertainty_mm")) for key in HEADLINE if "_mm" in key},
        **{key: report.get(key) for key in ("metric", "simulated", "seen_share", "seen_by_side")},
    }


def _last_roll(bench: Bench) -> Json | None:
    if not (rolls := list_rolls(bench.folder)):
        return None
    roll, say = rolls[-1], partial(for_page, root=bench.folder.root)
    shown: Json = {"number": int(roll.path.name), "has_contact_sheet": (roll.fruit / CONTACT_SHEET).is_file()}
    if outcome := roll.outcome:
        shown |= outcome | {"summary": say(outcome["summary"]), "warnings": [*map(say, outcome["warnings"])]}
    return shown
