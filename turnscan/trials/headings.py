"""What a sheet's headings mean: the id, an option of `reconstruct` in some unit, or the user's own column."""

import re
import unicodedata
from dataclasses import dataclass

IDS = ("id", "fruit_id", "sample_id", "unique_id", "plot_id", "observationunit_name", "scan", "sample", "label")
EXCLUDE = ("exclude", "excluded")
LENGTHS = {"mm": 1.0, "cm": 10.0, "m": 1000.0, "in": 25.4, "inch": 25.4, "inches": 25.4}
MASSES = {"g": 1.0, "gram": 1.0, "grams": 1.0, "mg": 0.001, "kg": 1000.0, "oz": 28.349523125, "lb": 453.59237}
UNITS = {"mm": LENGTHS, "g": MASSES, "deg": {"deg": 1.0, "degrees": 1.0}}  # by a keyword's ending
# The keywords of `reconstruct`.
NUMBERS = (
    *("length_mm", "width_mm", "thickness_mm", "widest_mm", "height_mm", "mass_g"),
    *("support_mm", "tolerance_mm", "unit_mm", "step_deg", "views"),
)
PATHS = ("rig", "cameras", "flipped")
OPTIONS = (*NUMBERS, *PATHS, "mat", "at", "method")
QUANTITIES = {key.partition("_")[0]: key for key in NUMBERS if "_" in key} | {"weight": "mass_g"}
NEED_A_UNIT = ("unit", "support", "tolerance", "step")  # alone, these words head other things in a trial


@dataclass(frozen=True)
class SheetHeading:
    text: str  # as typed
    key: str  # one of OPTIONS, or else the text in lower case, with `_` between its words
    factor: float = 1.0  # to the option's unit
    doubt: str | None = None  # what was assumed in reading it


def key_of(text: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", unicodedata.normalize("NFKC", text).casefold()))


def units_of(option: str) -> dict[str, float]:
    return UNITS.get(option.partition("_")[2], {})


def read_heading(text: str) -> SheetHeading:
    key = key_of(text)
    word, _, unit = key.partition("_")
    unit = unit.removeprefix("in_")
    if key in OPTIONS or (option := QUANTITIES.get(word)) is None or key in NEED_A_UNIT:
        return SheetHeading(text, key)
    if not unit:
        return SheetHeading(text, option, doubt=f'The column "{text}" names no unit, and is taken as {option}.')
    if unit in (units := units_of(option)):
        return SheetHeading(text, option, units[unit])
    return SheetHeading(text, key, doubt=f'The column "{text}" is only copied. To have it used, call it {option}.')


def is_unit(text: str) -> bool:
    return any(key_of(text) in units for units in UNITS.values())
