"""A function as a command: each parameter is annotated with its type and with an `Argument` or an `Option`."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin

import click


@dataclass(frozen=True)
class Argument:
    help: str
    metavar: str | None = None


@dataclass(frozen=True)
class Option:
    """Its flag is the parameter's name, with hyphens. A boolean one is a switch, and a list may be repeated."""

    help: str
    metavar: str | None = None
    within: tuple[float, float] | None = None


def command(function: Callable[..., None]) -> click.Command:
    parameters = inspect.signature(function).parameters.values()
    marks = {each.name: get_args(each.annotation)[1] for each in parameters}
    arguments = [
        f"{mark.metavar or name.upper()}: {mark.help}" for name, mark in marks.items() if isinstance(mark, Argument)
    ]
    text = "\n\n".join([inspect.getdoc(function) or "", *arguments])
    return click.Command(function.__name__, callback=function, params=[*map(_parameter, parameters)], help=text)


def _parameter(parameter: inspect.Parameter) -> click.Parameter:
    kind, mark = get_args(parameter.annotation)
    kind = get_args(kind)[0] if isinstance(kind, UnionType) else kind
    several = get_origin(kind) is list
    kind = get_args(kind)[0] if several else kind
    common: dict[str, Any] = {"metavar": mark.metavar, "required": parameter.default is parameter.empty}
    if not common["required"] and parameter.default is not None:
        common["default"] = parameter.default
    if isinstance(mark, Argument):
        return click.Argument([parameter.name], type=_type(kind), nargs=-1 if several else 1, **common)
    flag, common["help"] = "--" + parameter.name.replace("_", "-"), mark.help
    if kind is bool:
        return click.Option([flag], is_flag=True, **common)
    kind = click.FloatRange(*mark.within) if mark.within else _type(kind)
    return click.Option([flag], type=kind, multiple=several, show_default=True, **common)


def _type(kind: Any) -> Any:
    if issubclass(kind, Enum):
        return click.Choice(kind, case_sensitive=False)
    return {Path: click.Path(path_type=Path), int: integer}.get(kind, kind)


def integer(text: str) -> int:
    """Scripts write 12.0 as well as 12."""
    with suppress(ValueError):
        if (value := float(text)).is_integer():
            return int(value)
    raise ValueError(f"{text!r} is not a whole number.")
