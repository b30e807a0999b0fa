"""The modelling methods, which `model` and `reconstruct --method` share.

Each is a module of this package with one function, `fit(cloud, folder, *, its_flags) -> Outcome`. That fits the cloud
and writes the method's own files into the folder. Its keywords are the command's flags.
"""

from __future__ import annotations

import importlib
import inspect
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Any

from acquisition.errors import InputError
from modelling.errors import FitError

if TYPE_CHECKING:
    import numpy as np

    from turnscan.exchange.cloud import Cloud

TEXT_OPTIONS = ("region", "direction", "planes", "section_degree", "section_points")  # a script may give numbers


class Method(StrEnum):
    SKIN = "skin"
    QUADRICS = "quadrics"
    REGIONS = "regions"
    PATCH = "patch"
    GRID = "grid"
    POLYNOMIALS = "polynomials"


class Scheme(StrEnum):
    """The ways in which `grid` gets from points to depths."""

    TRIANGULAR = "triangular"
    BILINEAR = "bilinear"
    MEDIAN = "median"
    REGRESSION = "regression"
    VARIATIONAL = "variational"
    WEIGHTED = "weighted"


@dataclass(frozen=True, eq=False)
class Outcome:
    """What a method found."""

    summary: str  # a sentence or two, for the terminal and the page
    surfaces: list[dict[str, Any]]  # one a face, with at least type, points and rms_mm
    fields: dict[str, Any] = field(default_factory=dict)  # further entries of report.json
    warnings: list[str] = field(default_factory=list)
    pictures: dict[str, np.ndarray] = field(default_factory=dict)  # 8-bit RGB, by caption
    doubts: list[str] = field(default_factory=list)  # warnings that make the verdict doubtful, the cause first


def check_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that were given. One that the method does not take is refused rather than ignored."""
    if method not in list(Method):
        raise InputError(f"--method is one of {', '.join(Method)}, not {method!r}.")
    given = {name: value for name, value in options.items() if value is not None}
    taken = list(inspect.signature(_fit_of(method)).parameters)[2:]
    if unknown := [name for name in given if name not in taken]:
        flags = ", ".join(map(_flag, taken)) or "none"
        raise InputError(f"{_flag(unknown[0])} does not apply to --method {method}, whose own options are: {flags}.")
    for name, value in given.items():
        if name.endswith("_mm") and isinstance(value, float | int) and not 0 < value < float("inf"):
            raise InputError(f"{_flag(name)} must be a positive length, not {value:g}.")
    return given | {name: _text(given[name]) for name in TEXT_OPTIONS if name in given}


def _text(value: Any) -> str:
    """As on the command line, where a list has commas."""
    return ",".join(map(str, value)) if isinstance(value, Iterable) and not isinstance(value, str) else str(value)


def write_model(
    method: str,
    cloud: Cloud,
    folder: Path,
    *,
    options: Mapping[str, Any] | None = None,
    simulated: bool = False,
    seconds: Mapping[str, float] | None = None,
    source: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Fill `folder` with the method's files and the reports, and give the content of report.json.

    `seconds` holds the earlier stages.
    """
    from turnscan.methods.reporting import unscaled, write_reports

    given = check_options(method, options or {})
    start = time.perf_counter()
    try:
        outcome = _fit_of(method)(cloud, folder, **given)
    except (FitError, InputError) as error:
        error.args = error.args if cloud.metric else (unscaled(str(error)),)
        raise
    doubts = list(cloud.doubts) or outcome.doubts  # a method's doubts follow from those of its points
    outcome = replace(
        outcome,
        fields={
            "verdict": "doubtful" if doubts else "good",
            "method": str(method),
            "input_points": len(cloud.points_mm),
            **({"read_as": cloud.read_as} if cloud.columns else {}),
            **outcome.fields,
        },
        doubts=doubts,
        warnings=[*cloud.warnings, *outcome.warnings, *_rounding_warnings(cloud, folder)],
    )
    stages = {**(seconds or {}), str(method): time.perf_counter() - start}
    title = f"{cloud.name}: {method}"
    return write_reports(
        folder, title, outcome, simulated=simulated, metric=cloud.metric, seconds=stages, source=source
    )


def _rounding_warnings(cloud: Cloud, folder: Path) -> list[str]:
    step_mm = abs(cloud.points_mm).max() * 2.0**-23
    if step_mm < 0.01 or not (folder / "model.stl").exists():
        return []
    return [f"This far from the origin, STL rounds positions by up to {step_mm:.2g} mm. The other files do not."]


def _fit_of(method: str) -> Callable[..., Outcome]:
    return importlib.import_module(f"{__name__}.{Method(method)}").fit


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
