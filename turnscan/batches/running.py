"""Run a batch: name its scans, join them to the sheet, bring their results up to date, and sum them up."""

import os
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from turnscan.batches.jobs import on_cluster, on_this_machine
from turnscan.batches.joining import join, located
from turnscan.batches.naming import name_scans
from turnscan.batches.outcome import write_summary
from turnscan.batches.table import dropped_note
from turnscan.batches.updating import update
from turnscan.exchange.results import PathLike, numbered
from turnscan.methods.request import Request
from turnscan.trials.sheet import read_sheet


def run_batch(
    folders: PathLike | Iterable[PathLike],
    *,
    out: PathLike | None = None,
    sheet: PathLike | None = None,
    by: str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    views: int | None = None,
    rig: PathLike | None = None,
    step_deg: float | None = None,
    cameras: PathLike | None = None,
    unit_mm: float | None = None,
    mat: str | None = None,
    tolerance_mm: float | None = None,
    support_mm: float | None = None,
    progress: Callable[[str, str], object] | None = None,
    notice: Callable[[str], object] | None = None,
) -> dict[str, Any]:
    """Reconstruct each folder into `out/NAME`, unless that is up to date, and write the table, the page and the mean.

    A folder that is a result already stands for its scan. The keywords are the flags of `turnscan batch`.
    `progress` hears each scan's name, and "kept", "updated", "done" or "failed". `notice` hears each of the `notes`
    on the sheet and on an earlier table, before any work.
    Gives `folder`, the table's `rows`, `statistics`, the `mean` fruit's report or None, `notes` and a `summary` in
    words; by name the `reports`, as `reconstruct` gives them, the reasons of the `failures`, and the `diagnoses` of
    refused scans; and with `by`, the `groups` by value, each with `count`, `statistics` and `mean`, and by trait the
    `variance` between them. A scan that fails raises nothing. `InputError` is for what would stop them all.
    """
    Request(mat=mat, support_mm=support_mm, tolerance_mm=tolerance_mm, unit_mm=unit_mm)  # validates them
    if workers is not None and scheduler:
        raise InputError("--workers is for this machine. With --scheduler the cluster decides.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be 1 or more, not {workers}.")
    if by is not None and sheet is None:
        raise InputError("--by names a column of the sheet, so it needs --sheet.")
    out = Path(out) if out else numbered("batch")
    paths = [Path(folders)] if isinstance(folders, str | os.PathLike) else map(Path, folders)
    scans = name_scans((path for path in paths if not sheet or path.resolve() != Path(sheet).resolve()), out)
    rows = read_sheet(Path(sheet), expected=scans) if sheet is not None else None
    by = rows.column(by) if rows and by is not None else None
    common = {"views": views, "mat": mat, "step_deg": step_deg, "unit_mm": unit_mm}
    common |= {"tolerance_mm": tolerance_mm, "support_mm": support_mm}
    files = {name: located(Path(path)) for name, path in (("rig", rig), ("cameras", cameras)) if path}
    joined = join(scans, rows, {name: value for name, value in common.items() if value is not None} | files)
    notes = [*(rows.notes if rows else []), *filter(None, [dropped_note(out, joined)])]
    if notice:
        for note in notes:
            notice(note)

    runner = partial(on_cluster, scheduler=scheduler) if scheduler else partial(on_this_machine, workers=workers)
    fruit = {one.name: one for one in joined}
    for one, state in update([one for one in joined if one.scan and not one.excluded], out, runner):
        fruit[one.name] = one
        if progress:
            progress(one.name, state)
    return write_summary(out, [*fruit.values()], by, notes)
