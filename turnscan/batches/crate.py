"""Which scans of a batch are still to do, and doing them."""

import hashlib
import json
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from turnscan.batches.jobs import on_cluster, on_this_machine
from turnscan.batches.summary import FILES, write_summary
from turnscan.report.stored import read_report
from turnscan.results import whole_folder

PROGRAM = ("-m", "turnscan", "reconstruct")
LEDGER = "batch.json"  # what each result was made from
LEDGER_VERSION = 1


@dataclass(frozen=True)
class Batch:
    """By the name of each scan, which is also that of its result folder."""

    reports: dict[str, dict[str, Any]]
    failures: dict[str, str]


def run_batch(
    folders: Sequence[Path],
    out: Path,
    *,
    options: Mapping[str, object] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[str, str], None] = lambda name, state: None,
) -> Batch:
    """Reconstruct each folder into `out/NAME`, unless that is up to date, and write measurements.csv and index.html.

    `options` are those of `reconstruct`, by keyword. `progress` hears "kept", "done" or "failed" for each scan.
    """
    if workers and scheduler:
        raise InputError("--workers is for this machine. With --scheduler the cluster decides.")
    scans, ledger = _named(folders, out), _read_ledger(out)
    given = {key: _located(value) for key, value in (options or {}).items() if value is not None}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in sorted(given.items())]
    named_files = [value for value in given.values() if isinstance(value, Path) and value.is_absolute()]
    failures: dict[str, str] = {}
    pending: dict[str, str] = {}
    for name, folder in scans.items():
        try:
            fingerprint = _fingerprint(folder, flags, named_files)
        except OSError as error:
            failures[name] = f"{error.filename} cannot be read: {error.strerror}."
            progress(name, "failed")
            continue
        if ledger.get(name) == _entry(fingerprint, out / name):
            progress(name, "kept")
        else:
            pending[name] = fingerprint
    _write_ledger(out, ledger)
    if names := list(pending):
        jobs = [[*PROGRAM, str(scans[name]), f"--out={out.resolve() / name}", *flags] for name in names]
        for number, failure in on_cluster(jobs, scheduler) if scheduler else on_this_machine(jobs, workers):
            name = names[number]
            if failure is None and (out / name).is_dir():
                ledger[name] = _entry(pending[name], out / name)
                _write_ledger(out, ledger)
            else:
                failures[name] = failure or f"{out / name} did not appear. The workers must share this folder."
            progress(name, "failed" if name in failures else "done")
    reports = {name: read_report(out / name) for name in scans if name not in failures}
    with whole_folder(out, keep_earlier=True) as staged:
        write_summary(staged, reports, failures)
    return Batch(reports, failures)


def _named(folders: Sequence[Path], out: Path) -> dict[str, Path]:
    """Each scan once, by its folder's name; where names would clash, with its parent's and a mark of its path."""
    home = out.resolve()
    paths = [path for path in dict.fromkeys(folder.resolve() for folder in folders) if path != home]
    if not paths:
        raise InputError("There is no scan to do. Give the scans' folders, and another for --out.")
    uses = Counter(name.casefold() for name in [*(path.name for path in paths), *FILES, LEDGER, ""])
    scans = {}
    for path in paths:
        mark = hashlib.sha256(bytes(path)).hexdigest()[:6]
        name = path.name if uses[path.name.casefold()] == 1 else f"{path.parent.name}-{path.name}-{mark}"
        if (home / name).is_relative_to(path):
            raise InputError(f"--out {out} would put results among the photographs of {path}. Give another folder.")
        scans[name] = path
    return scans


def _located(value: object) -> object:
    """A file that is where the user stands goes by its full path. Another is looked for in each scan's folder."""
    return value.resolve() if isinstance(value, Path) and value.exists() else value


def _fingerprint(folder: Path, flags: list[str], named_files: list[Path]) -> str:
    """Of all that a result depends on: the contents of the scan, the options and their files, and our version."""
    try:
        release = version("turnscan")
    except PackageNotFoundError:
        release = ""
    folder.stat()
    digest = hashlib.sha256(ascii([release, flags]).encode())
    for root in (folder, *named_files):
        for path in sorted([root, *root.rglob("*")]):
            if path.is_file() and not path.name.startswith("."):
                with path.open("rb") as file:
                    digest.update(bytes(path.relative_to(root)) + hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def _entry(fingerprint: str, result: Path) -> dict[str, Any]:
    """A result is up to date while this stays the same. Files that other commands add to it do not count."""
    ours = [*result.glob("model.*"), *result.glob("report.*"), *result.glob("points.ply")]
    return {"fingerprint": fingerprint, "sizes": {path.name: path.stat().st_size for path in sorted(ours)}}


def _read_ledger(out: Path) -> dict[str, Any]:
    try:
        stored = json.loads((out / LEDGER).read_bytes())
        if stored["version"] <= LEDGER_VERSION:
            return dict(stored["scans"])
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    raise InputError(f"{out / LEDGER} is from a newer turnscan. Upgrade, or give another --out.")


def _write_ledger(out: Path, ledger: dict[str, Any]) -> None:
    with whole_folder(out, keep_earlier=True) as staged:
        (staged / LEDGER).write_text(json.dumps({"version": LEDGER_VERSION, "scans": ledger}), encoding="utf-8")
