"""One camera roll to a folder for each fruit."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from acquisition.scratch import scratch_folder
from turnscan.exchange.results import PathLike, numbered
from turnscan.runtime.threads import own_threads_only
from turnscan.trials.contact_sheet import write_contact_sheet
from turnscan.trials.filing import ASIDE, CONTACT_SHEET, RECORD, file_shots, read_record
from turnscan.trials.ids import escaped, folder_name
from turnscan.trials.missed_labels import with_missed_labels
from turnscan.trials.shots import Shot, read_roll
from turnscan.trials.takes import Take, cut_roll

NO_LABELS = "The roll has no labels, so it is cut where the fruit changes. Check that on the contact sheet."


def split_roll(
    roll: PathLike | Iterable[PathLike],
    *,
    out: PathLike | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> dict[str, Any]:
    """Copy a camera roll's photographs into `out/ID`, one folder for each label, and write a contact sheet.

    The roll is one folder or several, with all below them. `progress` hears how many photographs are read, of how many.
    Gives `folder`, `contact_sheet`, a `summary` and `warnings` in words; by id the `fruit`, each with its `folder`
    and the originals of its `photographs`; and the takes kept `aside`, which also have an `id` and a `reason`.
    Raises `InputError` for bad input.
    """
    rolls = [Path(roll)] if isinstance(roll, str | os.PathLike) else [*map(Path, roll)]
    out = Path(out) if out else numbered("fruit")
    _check(rolls, out)
    with own_threads_only():
        shots, warnings = read_roll(rolls, progress or (lambda done, total: None))
        shots = with_missed_labels(shots)
    folders = _folders(takes := cut_roll(shots))
    fruit = [take for take in takes if not take.aside]
    copies = {f"{folders[take]}/{name}": shot for take in takes for name, shot in _named(take.shots).items()}
    replaced = file_shots(out, copies, {folders[take] for take in fruit})
    warnings += _warnings(takes, folders)
    warnings += [f"{name} held photographs that are not in this roll. They are now in {ASIDE}." for name in replaced]
    summary = f"{sum(len(take.shots) for take in fruit)} of {len(shots)} photographs show {len(fruit)} fruit."
    with scratch_folder(out) as scratch:
        write_contact_sheet(scratch / CONTACT_SHEET, folders, summary, warnings)
        (scratch / CONTACT_SHEET).replace(out / CONTACT_SHEET)

    def entry(take: Take) -> dict[str, Any]:
        return {"folder": str(out / folders[take]), "photographs": [str(shot.path) for shot in take.shots]}

    return {
        "folder": str(out),
        "contact_sheet": str(out / CONTACT_SHEET),
        "summary": summary,
        "warnings": warnings,
        "fruit": {take.id: entry(take) for take in fruit},
        "aside": [{"id": take.id, "reason": take.aside, **entry(take)} for take in takes if take.aside and take.shots],
    }


def _check(rolls: Sequence[Path], out: Path) -> None:
    if not rolls:
        raise InputError("There is no roll to split. Give the camera's folder.")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file. Give --out a folder.")
    for roll in rolls:
        if out.resolve().is_relative_to(roll.resolve()) or roll.resolve().is_relative_to(out.resolve()):
            raise InputError(f"--out {out} and the roll {roll} lie one in the other. Give a folder beside the roll.")
    if (out / CONTACT_SHEET).exists() and not (out / RECORD).exists():
        raise InputError(f"{out / CONTACT_SHEET} is not from an earlier split, so it stays. Give another --out.")
    read_record(out)


def _folders(takes: Sequence[Take]) -> dict[Take, str]:
    """As paths from `out`. They differ in more than case, since Windows and macOS do not tell that."""
    folders, taken, aside = {}, {RECORD, CONTACT_SHEET}, Counter[str]()
    for take in takes:
        name = folder_name(take.id)
        if take.aside:
            aside[name.casefold()] += bool(take.shots)
            folders[take] = f"{ASIDE}/{name}-take-{aside[name.casefold()]}"
        else:
            folders[take] = name if name.casefold() not in taken else escaped(take.id)
            taken.add(folders[take].casefold())
    return folders


def _named(shots: Sequence[Shot]) -> dict[str, Shot]:
    """By their own names, or where two share one, by those after their place in the take."""
    if len({shot.path.name.casefold() for shot in shots}) == len(shots):
        return {shot.path.name: shot for shot in shots}
    return {f"{number:03}-{shot.path.name}": shot for number, shot in enumerate(shots, 1)}


def _warnings(takes: Sequence[Take], folders: dict[Take, str]) -> list[str]:
    counted = {take.id: take for take in takes if not take.aside}
    warnings = [NO_LABELS] if any(take.is_numbered for take in takes) else []
    for take in takes:
        if take.aside and take.shots:
            warnings.append(f"{take.id}: {take.aside} {len(take.shots)} photographs are kept in {folders[take]}.")
        elif take.doubt or take.id not in counted:
            warnings.append(f"{take.id}: {take.aside or take.doubt}")
    return warnings
