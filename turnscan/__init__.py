"""Photographs of a fruit on a turntable go in; a closed NURBS solid in millimetres comes out."""

import importlib
from typing import TYPE_CHECKING, Any

from acquisition.errors import InputError
from calibration.errors import CalibrationError
from modelling.errors import FitError
from turnscan.runtime.kernel_cache import ensure_kernel_cache

if TYPE_CHECKING:
    from turnscan.api import model, reconstruct, register
    from turnscan.batches.running import run_batch as batch
    from turnscan.elements.clumps.clumping import clump_result as clump
    from turnscan.elements.meshing import mesh_result as mesh
    from turnscan.exchange.stored import geomdl_surface as surface
    from turnscan.trials.labels import write_labels as labels
    from turnscan.trials.splitting import split_roll as split

__all__ = [
    "CalibrationError",
    "FitError",
    "InputError",
    "batch",
    "clump",
    "labels",
    "mesh",
    "model",
    "reconstruct",
    "register",
    "split",
    "surface",
]

_FUNCTIONS = {
    "reconstruct": ("turnscan.api", "reconstruct"),
    "model": ("turnscan.api", "model"),
    "register": ("turnscan.api", "register"),
    "batch": ("turnscan.batches.running", "run_batch"),
    "labels": ("turnscan.trials.labels", "write_labels"),
    "split": ("turnscan.trials.splitting", "split_roll"),
    "mesh": ("turnscan.elements.meshing", "mesh_result"),
    "clump": ("turnscan.elements.clumps.clumping", "clump_result"),
    "surface": ("turnscan.exchange.stored", "geomdl_surface"),
}

ensure_kernel_cache()


def __getattr__(name: str) -> Any:
    """The numerics load on first use, so that the command line starts at once."""
    if name not in _FUNCTIONS:
        raise AttributeError(f"module 'turnscan' has no attribute {name!r}")
    module, function = _FUNCTIONS[name]
    return getattr(importlib.import_module(module), function)


def __dir__() -> list[str]:
    return __all__
