"""A batch's scans, joined to the rows of its sheet."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from turnscan.batches.fruit import Fruit
from turnscan.batches.naming import free_name, spellings
from turnscan.methods.request import Request
from turnscan.trials.headings import PATHS, key_of
from turnscan.trials.ids import folder_name, id_of
from turnscan.trials.sheet import Row, Sheet, refuse

NO_ROW, NO_FOLDER = "The sheet has no row for it.", "No folder has its name."


def join(scans: Mapping[str, Path], sheet: Sheet | None, common: Mapping[str, Any]) -> list[Fruit]:
    """The sheet's rows in their order, and then the scans that have none. A row's options outrank the `common` ones."""
    if sheet is None:
        return [Fruit(name, id_of(name), path, dict(common)) for name, path in scans.items()]
    meant = _scans_by_id(scans, sheet)
    names = {id: found[0] for id, found in meant.items() if len(found) == 1}
    listed = {*names.values()}
    unlisted = {name: path for name, path in scans.items() if name not in listed}
    alike = {_loosely(id_of(name)): name for name in unlisted}
    fruit, faults = [], []
    for row in sheet.rows:
        name = names.get(row.id) or free_name(row.id, scans)
        options = {**common, **_options(row, sheet.path.parent, scans.get(name))}
        try:
            Request(**{each.name: options[each.name] for each in fields(Request) if each.name in options})
        except InputError as error:
            faults.append(f"row {row.number}: {error}")
        note = f"The sheet excludes it: {row.excluded}" if row.excluded else ""
        note = note or ("" if name in scans else _why_missing(row.id, meant.get(row.id, []), alike))
        fruit.append(Fruit(name, row.id, scans.get(name), options, row.cells, bool(row.excluded), note))
    refuse(sheet.path, faults)
    flipped = {one.options.get("flipped") for one in fruit}
    others = {name: path for name, path in unlisted.items() if path not in flipped}
    return fruit + [Fruit(name, id_of(name), path, dict(common), note=NO_ROW) for name, path in others.items()]


def located(path: Path, *folders: Path) -> Path:
    """The full path of a file in these folders or the working one. Any other is left to be sought in the scan's."""
    for place in (*(folder / path for folder in folders), path):
        with suppress(OSError, ValueError):  # a cell may be no path at all
            if place.exists():
                return place.resolve()
    return path


def _scans_by_id(scans: Mapping[str, Path], sheet: Sheet) -> dict[str, list[str]]:
    """Each scan goes to the first of its spellings that the sheet has."""
    ids, meant = {row.id for row in sheet.rows}, defaultdict(list)
    for name, path in scans.items():
        if id := next((id for id in spellings(name, path) if id in ids), None):
            meant[id].append(name)
    return meant


def _options(row: Row, home: Path, scan: Path | None) -> dict[str, Any]:
    """A file is sought beside the sheet. A flipped scan may also be named by its own id."""
    paths = {name: located(Path(row.options[name]), home) for name in PATHS if name in row.options}
    if scan and "flipped" in paths and not paths["flipped"].is_absolute():
        beside = located(Path(folder_name(row.options["flipped"])), scan.parent)
        paths["flipped"] = beside if beside.is_absolute() else scan / paths["flipped"]
    return row.options | paths


def _why_missing(id: str, meant: list[str], alike: Mapping[str, str]) -> str:
    if meant:
        return f"It may be {' or '.join(meant[:2])}. Write its id so."
    near = alike.get(_loosely(id))
    return f"{NO_FOLDER} If it is {near}, write its id so, as text." if near else NO_FOLDER


def _loosely(id: str) -> str:
    """Without case, punctuation and leading zeros, which a spreadsheet drops."""
    return "_".join(word.lstrip("0") for word in key_of(id).split("_"))
