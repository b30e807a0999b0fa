"""The commands and functions as plain data. `interface.json` is what this gave for release c219510."""

import inspect
from enum import Enum
from types import UnionType
from typing import get_args, get_origin, get_type_hints

import turnscan
from turnscan.commands import app


def interface():
    commands = app.commands
    public = {name: getattr(turnscan, name) for name in turnscan.__all__}
    return {
        "commands": {name: _command(command) for name, command in commands.items()},
        "functions": {name: _function(each) for name, each in public.items() if not inspect.isclass(each)},
        "errors": {name: each.__base__.__name__ for name, each in public.items() if inspect.isclass(each)},
    }


def _command(command):
    """By flag, or by an argument's place."""
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    options = [each for each in command.params if each not in arguments]
    named = {flag: each for each in options for flag in (*each.opts, *each.secondary_opts)}
    hints = get_type_hints(inspect.unwrap(command.callback))
    return {str(key): _parameter(each, hints[each.name]) for key, each in (dict(enumerate(arguments)) | named).items()}


def _parameter(parameter, hint):
    kind = get_args(hint)[0] if isinstance(hint, UnionType) else hint
    several = get_origin(kind) is list
    kind = get_args(kind)[0] if several else kind
    default = parameter.to_info_dict()["default"]
    return {
        "takes": ("choice" if issubclass(kind, Enum) else kind.__name__) + "..." * several,
        "required": parameter.required,
        "default": None if default is None else str(default),
        "choices": [choice.value for choice in kind] if issubclass(kind, Enum) else [],
    }


def _function(function):
    """By name; a positional parameter has its place as well."""
    return {
        name: {
            "takes": "keyword" if each.kind is each.KEYWORD_ONLY else f"{each.kind.description} {place}",
            "required": each.default is each.empty,
            "default": None if each.default is each.empty else repr(each.default),
            "choices": [],
        }
        for place, (name, each) in enumerate(inspect.signature(function).parameters.items())
    }
