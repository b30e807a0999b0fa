"""The libraries, imported without the parts that no scan uses. Those take a third of the time that scipy needs to load.

This changes the libraries for the whole process, so only the command line calls it, before it imports them.
"""

import sys
from contextlib import suppress
from functools import partialmethod
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType
from typing import Any

# Scipy imports all of numpy, and numba the readers for its settings and its plug-ins.
UNUSED = ("numpy.f2py", "numpy.testing", "yaml", "importlib.metadata")


def import_lightly() -> None:
    if "scipy" in sys.modules:
        return
    for name in UNUSED:
        if name not in sys.modules and find_spec(name):
            _defer(name)
    with suppress(ImportError):  # scipy parses and rewrites its docstrings. It now finds none, as under `python -OO`
        from scipy._lib._docscrape import FunctionDoc

        FunctionDoc.__init__ = partialmethod(FunctionDoc.__init__, doc="")


def _defer(name: str) -> None:
    """Put a stand-in in a module's place, which imports it when something in it is first wanted."""
    stand_in = sys.modules[name] = ModuleType(name)

    def load(attribute: str) -> Any:
        if attribute == "__file__":  # `inspect` asks every module for it
            raise AttributeError(attribute)
        if sys.modules.get(name) is stand_in:
            del sys.modules[name]
        return getattr(import_module(name), attribute)

    vars(stand_in)["__getattr__"] = load
    package, _, child = name.rpartition(".")
    if package:
        setattr(import_module(package), child, stand_in)
