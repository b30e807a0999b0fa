"""`source` in a report: the program, the date, the input and the options that made a result."""

import os
from collections.abc import Iterable, Mapping
from datetime import date
from functools import cache
from typing import Any


@cache
def program_version() -> str:
    from importlib.metadata import PackageNotFoundError, version  # slow to import

    try:
        return version("turnscan")
    except PackageNotFoundError:
        return "unknown"


def asked(inputs: os.PathLike | Iterable[os.PathLike], options: Mapping[str, object]) -> dict[str, Any]:
    """The full path of the input, or of each, and the options that were given, as JSON holds them."""
    paths = _full(inputs) if isinstance(inputs, os.PathLike) else [*map(_full, inputs)]
    return {"input": paths, "options": {name: _plain(value) for name, value in options.items() if value is not None}}


def stamped(source: Mapping[str, Any]) -> dict[str, Any]:
    """What was `asked`, with the program's version and today's date."""
    return {"program": "turnscan", **source, "version": program_version(), "date": today()}


def today() -> str:
    return date.today().isoformat()


def source_rows(source: Mapping[str, Any]) -> list[dict[str, str]]:
    options = ", ".join(f"{name} = {value}" for name, value in source["options"].items())
    row = {"Version": source["version"], "Date": source["date"], "Input": source["input"], "Options": options}
    return [row | ({"Revised": source["revised"]} if "revised" in source else {})]


def _full(path: os.PathLike) -> str:
    return os.path.realpath(path)


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):  # of numpy
        return value.tolist()
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [*map(_plain, value)]
    return value if isinstance(value, int | float) else str(value)
