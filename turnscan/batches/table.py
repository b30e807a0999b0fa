"""A batch's CSV files: the measurements, the same for Breedbase, and the groups."""

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from turnscan.batches.fruit import Fruit, Status
from turnscan.batches.statistics import LAB, TRAITS, traits_of
from turnscan.methods.request import CALIPER_SIZES
from turnscan.report.revision import measured_by_hand
from turnscan.report.tables import COLOURS, uncertainty_key
from turnscan.traits.shape import SHAPE_TRAITS
from turnscan.trials.cells import read_grids

TABLE, EARLIER, BREEDBASE = "measurements.csv", "measurements-earlier.csv", "breedbase.csv"
GROUPS, VARIANCE, INDEX = "groups.csv", "variance.csv", "index.html"
FILES = (TABLE, EARLIER, BREEDBASE, GROUPS, VARIANCE, INDEX)
WITH_UNCERTAINTY = ("volume_mm3", "area_mm2", "length_mm", "width_mm", "thickness_mm")
RELEASED = (  # scripts count on this order
    "scan",
    *(column for key in WITH_UNCERTAINTY for column in (key, uncertainty_key(key))),
    *("geometric_mean_diameter_mm", "sphericity_mohsenin", "sphericity_wadell", "aspect_ratio"),
    *("stem_cavity_depth_mm", "calyx_basin_depth_mm", "seen_share"),
    *("rests_on_unseen", "axis_from", "model", "metric", "simulated", "warnings"),
    "verdict",
    *SHAPE_TRAITS,
    *COLOURS,
    *("status", "cause", "mass_g", "density_kg_m3", *LAB, "colour_corrected"),
    *(f"caliper_{name}" for name in CALIPER_SIZES),
    "id",
)
COLUMNS = (*RELEASED, *(key for key in TRAITS if key not in RELEASED))
UNIT_NAME = "observationunit_name"  # Breedbase's id
MOST_NAMED = 5  # in a sentence

Row = dict[str, Any]


def table_rows(fruit: Sequence[Fruit]) -> list[Row]:
    """With the same keys: COLUMNS, and then the sheet's own. One of those that has a name of ours gets `sheet_`."""
    own = {key: f"sheet_{key}" if key in COLUMNS else key for one in fruit for key in one.cells}
    return [_row(one) | {column: one.cells.get(key) for key, column in own.items()} for one in fruit]


def write_table(folder: Path, rows: Sequence[Row]) -> None:
    """And the good fruit's traits for Breedbase, which takes every column for a trait and `.` for a gap."""
    _write(folder / TABLE, [*rows[0]], (row.values() for row in rows))
    good = [row for row in rows if row["status"] == Status.GOOD]
    traits = [key for key in TRAITS if any(row[key] is not None for row in good)]
    lines = (
        [row.get(UNIT_NAME) or row["id"], *("." if row[key] is None else row[key] for key in traits)] for row in good
    )
    _write(folder / BREEDBASE, [UNIT_NAME, *traits], lines, encoding="utf-8")


def write_groups(folder: Path, by: str, groups: Mapping[str, Any], variance: Mapping[str, Any]) -> None:
    """From what `run_batch` gives. A trait's count is less than its group's where a fruit lacks it."""
    figures = [(key, part) for key in TRAITS for part in ("mean", "sd")] + [(key, "count") for key in TRAITS]
    empty = {"count": 0}
    lines = (
        [value, group["count"], *(group["statistics"].get(key, empty).get(part) for key, part in figures)]
        for value, group in groups.items()
    )
    _write(folder / GROUPS, [f"sheet_{by}" if by == "count" else by, "count", *map("_".join, figures)], lines)
    parts = ("between_share", "repeatability", "groups", "count")
    _write(folder / VARIANCE, ["trait", *parts], ([key, *map(found.get, parts)] for key, found in variance.items()))


def dropped_note(out: Path, fruit: Sequence[Fruit]) -> str | None:
    """A sentence, if the table in `out` has rows that this batch's will not."""
    earlier, names = [], {one.name.strip() for one in fruit}
    with suppress(InputError):  # a spreadsheet may have saved it with another separator
        grid = next((grid for grid in read_grids(out / TABLE) if grid.rows[:1] and grid.rows[0][:1] == ["scan"]), None)
        earlier = [row[0] for row in grid.rows[1:] if row] if grid else []
    if not (dropped := [name for name in earlier if name not in names]):
        return None
    return (
        f"This run drops {len(dropped)} of the {len(earlier)} rows of {out / TABLE}: {listed(dropped)}. "
        f"Their results stay, and that table is kept as {EARLIER}. Give all folders to have all rows."
    )


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if names[MOST_NAMED:] else ""
    return ", ".join(names[:MOST_NAMED]) + more


def _row(fruit: Fruit) -> Row:
    values: Row = {"scan": fruit.name, "id": fruit.id, "status": str(fruit.status), "cause": fruit.cause or None}
    by_hand = fruit.by_hand
    if report := fruit.report:
        by_hand = measured_by_hand(report)
        measured = {key: value for key, value in report.items() if report["metric"] or not re.search(r"_mm\d?$", key)}
        corrected = bool(report.get("colour_chart")) if report.get("colour_lab") else None
        values = measured | traits_of(report) | values | {"colour_corrected": corrected}
    values |= {name if name == "mass_g" else f"caliper_{name}": value for name, value in by_hand.items()}
    return {column: values.get(column) for column in COLUMNS}


def _write(path: Path, headings: list[str], lines: Iterable[Iterable[object]], encoding: str = "utf-8-sig") -> None:
    """The byte-order mark is how spreadsheets know UTF-8."""
    with path.open("w", encoding=encoding, errors="replace", newline="") as file:
        csv.writer(file).writerows(map(_cell, line) for line in (headings, *lines))


def _cell(value: object) -> object:
    """Text that a spreadsheet would run as a formula gets the apostrophe that keeps it text."""
    match value:
        case list():
            return _cell(" ".join(f"{each:.7g}" if isinstance(each, float) else each for each in value))
        case bool():
            return str(value).lower()
        case float():
            return f"{value:.7g}"
        case str() if value.lstrip().startswith(("=", "+", "-", "@")) and not re.fullmatch(r"-\d+(\.\d+)?", value):
            return "'" + value
    return value
