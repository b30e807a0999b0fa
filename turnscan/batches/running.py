"""Run a batch: name its scans, reconstruct those that are out of date, and collect the results."""

import hashlib
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from turnscan.batches.jobs import Runner, on_cluster, on_this_machine
from turnscan.batches.ledger import LEDGER, ledger_entry, read_ledger, scan_fingerprint, write_ledger
from turnscan.batches.mean_folder import remove_mean
from turnscan.batches.outcome import write_summary
from turnscan.batches.stored import DIAGNOSIS, Report, is_mean, is_result, read_result
from turnscan.batches.summary import FILES
from turnscan.exchange.results import MANIFEST, PathLike, numbered
from turnscan.methods.request import Request

PROGRAM = ("-m", "turnscan", "reconstruct")

States = Iterator[tuple[str, str, str | None]]  # a scan's name; "kept", "done" or "failed"; and why it failed


def run_batch(
    folders: PathLike | Iterable[PathLike],
    *,
    out: PathLike | None = None,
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
) -> dict[str, Any]:
    """Reconstruct each folder into `out/NAME`, unless that is up to date, and write the table, the page and the mean.

    A folder that is a result already is taken as it is.
    The keywords are the flags of `turnscan batch`. `progress` hears each scan's name, and "kept", "done" or "failed".
    Gives `folder`, `statistics`, the `mean` fruit's report or None, and a `summary` in words; and by name the
    `reports`, as `reconstruct` gives them, the reasons of the `failures`, and the `diagnoses` of refused scans.
    A scan that fails raises nothing. `InputError` is for what would stop them all.
    """
    Request(mat=mat, support_mm=support_mm, tolerance_mm=tolerance_mm, unit_mm=unit_mm)  # validates them
    if workers is not None and scheduler:
        raise InputError("--workers is for this machine. With --scheduler the cluster decides.")
    if workers is not None and workers < 1:
        raise InputError(f"--workers must be 1 or more, not {workers}.")
    out, tell = Path(out) if out else numbered("batch"), progress or (lambda name, state: None)
    scans = _name_scans([Path(folders)] if isinstance(folders, str | os.PathLike) else map(Path, folders), out)
    files = {flag: _located(Path(path)) for flag, path in (("rig", rig), ("cameras", cameras)) if path}
    numbers = {"step": step_deg, "unit-mm": unit_mm, "tolerance-mm": tolerance_mm, "support-mm": support_mm}
    flags = _flags({"views": views, "mat": mat, **files}, numbers)

    runner = partial(on_cluster, scheduler=scheduler) if scheduler else partial(on_this_machine, workers=workers)
    named_files = [*filter(Path.is_absolute, files.values())]
    update = partial(_update, out=out, flags=flags, named_files=named_files, runner=runner)
    return write_summary(out, *_collect_results(scans, out, update, tell))


def _flags(options: dict[str, object], numbers: dict[str, float | None]) -> list[str]:
    """The flags of `reconstruct`. Numbers are written as floats, so that 5 and 5.0 give the same fingerprint."""
    given = options | {flag: float(number) for flag, number in numbers.items() if number is not None}
    return [f"--{flag}={value}" for flag, value in given.items() if value is not None]


def _collect_results(
    scans: dict[str, Path], out: Path, update: Callable[[dict[str, Path]], States], tell: Callable[[str, str], object]
) -> tuple[dict[str, Report], dict[str, str], dict[str, str]]:
    """By name: the reports, the reasons of the failures, and the diagnoses among those."""
    stored = {name: path for name, path in scans.items() if is_result(path)}
    results = {name: stored.get(name, out / name) for name in scans}
    photographed = {name: path for name, path in scans.items() if name not in stored}
    earlier = {name: _changed_at(out / name / DIAGNOSIS) for name in photographed}
    reports: dict[str, Report] = {}
    failures = {}
    for name, state, failure in chain(update(photographed), ((name, "kept", None) for name in stored)):
        if failure:
            failures[name] = failure
        else:
            try:
                reports[name] = read_result(results[name])
            except InputError as error:
                state, failures[name] = "failed", str(error)
        tell(name, state)
    pages = {name: results[name] / DIAGNOSIS for name in failures}
    diagnoses = {name: str(page) for name, page in pages.items() if _changed_at(page) not in (None, earlier.get(name))}
    return {name: reports[name] for name in scans if name in reports}, failures, diagnoses


def _changed_at(path: Path) -> int | None:
    """The modification time, if the file exists. It tells this run's diagnosis from an earlier one."""
    return path.stat().st_mtime_ns if path.is_file() else None


def _update(scans: dict[str, Path], out: Path, flags: list[str], named_files: list[Path], runner: Runner) -> States:
    """Each scan's name, state and reason of failure, as soon as they are known and the ledger has them."""
    ledger, pending = read_ledger(out), {}
    write_ledger(out, ledger)  # fails before any work if `out` cannot be written
    for name, folder in scans.items():
        try:
            fingerprint = scan_fingerprint(folder, flags, named_files)
        except OSError as error:
            yield name, "failed", f"{error.filename} cannot be read: {error.strerror}."
            continue
        if ledger.get(name) == ledger_entry(fingerprint, out / name):
            yield name, "kept", None
        else:
            pending[name] = fingerprint
            remove_mean(out / name)  # a scan that is called `mean` has the first claim to that name
    jobs = {name: [*PROGRAM, str(scans[name]), f"--out={out.resolve() / name}", *flags] for name in pending}
    for name, failure in runner(jobs) if jobs else ():
        if failure is None and (out / name / "report.json").is_file():
            ledger[name] = ledger_entry(pending[name], out / name)
            write_ledger(out, ledger)
            yield name, "done", None
        else:
            yield name, "failed", failure or f"{out / name} did not appear. The workers must share this folder."


def _name_scans(folders: Iterable[Path], out: Path) -> dict[str, Path]:
    """Each scan once, by its folder's name; where names would clash, with its parent's name and a hash of its path."""
    home = out.resolve()
    paths = [path for path in dict.fromkeys(folder.resolve() for folder in folders) if path != home]
    paths = [path for path in paths if not _is_batch_output(path)]
    if not paths:
        raise InputError("There is no scan to do. Give the scans' folders, and another for --out.")
    uses = Counter(name.casefold() for name in [*(path.name for path in paths), *FILES, LEDGER, ""])
    scans = {}
    for path in paths:
        path_hash = hashlib.sha256(bytes(path)).hexdigest()[:6]
        name = path.name if uses[path.name.casefold()] == 1 else f"{path.parent.name}-{path.name}-{path_hash}"
        if (home / name).is_relative_to(path) and not is_result(path):
            raise InputError(f"--out {out} would put results among the photographs of {path}. Give another folder.")
        scans[name] = path
    return scans


def _is_batch_output(path: Path) -> bool:
    """Whether it is a batch's mean, table, page or ledger, which a pattern such as `results/*` also matches."""
    return is_mean(path) or (path.name in (*FILES, LEDGER, MANIFEST) and path.with_name(LEDGER).is_file())


def _located(path: Path) -> Path:
    """The full path of a file in the working folder. Any other stays relative, and is sought in each scan's folder."""
    return path.resolve() if path.exists() else path
