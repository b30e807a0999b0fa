"""Bring a batch's results up to date: keep each, give it a corrected size or mass, or reconstruct it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from turnscan.batches.fruit import BY_HAND, Fruit
from turnscan.batches.jobs import Runner
from turnscan.batches.ledger import ledger_entry, read_ledger, scan_fingerprint, write_ledger
from turnscan.batches.mean_folder import remove_mean
from turnscan.batches.stored import is_result, read_result
from turnscan.exchange.results import DIAGNOSIS
from turnscan.exchange.stored import read_report
from turnscan.report.revision import measured_by_hand, revise

PROGRAM = ("-m", "turnscan", "reconstruct")
# The order is that of the released fingerprints.
FINGERPRINTED = (
    *("views", "mat", "rig", "cameras", "step_deg", "unit_mm", "tolerance_mm", "support_mm"),
    *("flipped", "at", "method"),
)

Outcome = tuple[Fruit, str]  # with its report or its failure; and "kept", "updated", "done" or "failed"


def update(fruit: Sequence[Fruit], out: Path, runner: Runner) -> Iterator[Outcome]:
    """Of fruit that have a folder, each as soon as it is known."""
    ledger, pending = read_ledger(out), {}
    write_ledger(out, ledger)  # fails before any work if `out` cannot be written
    for one in fruit:
        assert one.scan
        try:
            if is_result(one.scan):
                yield _given_result(one, one.scan, out / one.name, ledger)
                continue
            named = [value for value in one.options.values() if isinstance(value, Path) and value.is_absolute()]
            fingerprint = scan_fingerprint(one.scan, _flags(one.options, FINGERPRINTED), named)
        except OSError as error:
            yield _failed(one, f"{error.filename} cannot be read: {error.strerror}.")
            continue
        result = out / one.name
        if ledger.get(one.name) == ledger_entry(fingerprint, result) and (state := _with_corrections(one, result)):
            ledger[one.name] = ledger_entry(fingerprint, result)
            yield _read(one, result, state)
        else:
            pending[one.name] = one, fingerprint, _changed_at(result / DIAGNOSIS)
            remove_mean(result)  # a scan that is called `mean` has the first claim to that name
    write_ledger(out, ledger)
    jobs = {name: _job(one, out.resolve() / name) for name, (one, *_) in pending.items()}
    for name, failure in runner(jobs) if jobs else ():
        (one, fingerprint, diagnosed_at), result = pending[name], out / name
        if failure is None and (result / "report.json").is_file():
            ledger[name] = ledger_entry(fingerprint, result)
            write_ledger(out, ledger)
            yield _read(one, result, "done")
        else:
            page = result / DIAGNOSIS if _changed_at(result / DIAGNOSIS) not in (None, diagnosed_at) else None
            yield _failed(one, failure or f"{result} did not appear. The workers must share this folder.", page)


def _job(fruit: Fruit, result: Path) -> list[str]:
    flags = _flags(fruit.options, FINGERPRINTED + BY_HAND)
    return [*PROGRAM, str(fruit.scan), f"--out={result}", *flags]


def _flags(options: Mapping[str, Any], names: Sequence[str]) -> list[str]:
    """Of `reconstruct`. Numbers are written as floats, so that 5 and 5.0 give the same fingerprint."""
    given = {name: options[name] for name in names if name in options}
    given |= {name: float(value) for name, value in given.items() if name.endswith(("_mm", "_deg", "_g"))}
    return [f"--{name.removesuffix('_deg').replace('_', '-')}={value}" for name, value in given.items()]


def _with_corrections(fruit: Fruit, result: Path) -> str | None:
    """Give a result its fruit's sizes and mass. None if that takes the photographs, as its first scale does."""
    with suppress(InputError):
        report = read_report(result)
        if measured_by_hand(report) == fruit.by_hand:
            return "kept"
        if report["metric"] or fruit.by_hand.keys() <= {"mass_g"}:
            revise(result, result, fruit.by_hand)
            return "updated"
    return None


def _given_result(fruit: Fruit, given: Path, own: Path, ledger: dict[str, Any]) -> Outcome:
    """A finished result that the sheet corrects is written to the batch's `own` folder for it."""
    fruit, state = _read(fruit, given, "kept")
    if not fruit.report or (had := measured_by_hand(fruit.report)) == (wanted := had | fruit.by_hand):
        return fruit, state
    fingerprint = scan_fingerprint(given, _flags(wanted, BY_HAND), [])
    if ledger.get(fruit.name) == ledger_entry(fingerprint, own):
        return _read(fruit, own, "kept")
    try:
        revise(given, own, wanted)
        ledger[fruit.name] = ledger_entry(fingerprint, own)
        return _read(fruit, own, "updated")
    except InputError as error:
        mass = {name: value for name, value in fruit.by_hand.items() if name == "mass_g"}
        if mass == fruit.by_hand:
            return _failed(fruit, str(error))
        note = f"The sheet's sizes are not used. {error}"
        return _given_result(replace(fruit, options=mass, note=note), given, own, ledger)


def _read(fruit: Fruit, result: Path, state: str) -> Outcome:
    try:
        return replace(fruit, report=read_result(result)), state
    except InputError as error:
        return _failed(fruit, str(error), result / DIAGNOSIS if (result / DIAGNOSIS).is_file() else None)


def _failed(fruit: Fruit, reason: str, diagnosis: Path | None = None) -> Outcome:
    return replace(fruit, report=None, failure=reason, diagnosis=diagnosis), "failed"


def _changed_at(path: Path) -> int | None:
    """The modification time, if the file exists. It tells this run's diagnosis from an earlier one."""
    return path.stat().st_mtime_ns if path.is_file() else None
