"""A result that a command made has options that the sheet lacks. They go into it, so that new work keeps its scale."""

from typing import Any

from turnscan.bench.catalogue import Catalogue, Entry
from turnscan.bench.sheet import write_cells
from turnscan.methods.request import CALIPER_SIZES
from turnscan.report.revision import measured_by_hand
from turnscan.trials.headings import OPTIONS


def options_of(entry: Entry) -> dict[str, Any]:
    """The sheet's and, until the bench has adopted the fruit, its result's. A size in the sheet outranks all sizes."""
    own = entry.fruit.options
    if entry.is_ours or not entry.stored:
        return own
    used = entry.stored.get("source", {}).get("options", {}) | measured_by_hand(entry.stored)
    outranked = ("method", *(CALIPER_SIZES if own.keys() & {*CALIPER_SIZES} else ()))
    kept = {name: value for name, value in used.items() if name in OPTIONS and name not in outranked}
    return {name: ",".join(map(str, one)) if isinstance(one, list) else one for name, one in kept.items()} | own


def adopt(catalogue: Catalogue, entry: Entry) -> None:
    """And put it into the queue."""
    if inherited := {name: value for name, value in options_of(entry).items() if name not in entry.fruit.options}:
        write_cells(catalogue.folder.sheet, {entry.fruit.id: inherited})
    catalogue.ask(entry.fruit.name)
