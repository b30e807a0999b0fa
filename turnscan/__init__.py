"""Photographs of a fruit on a turntable go in; a closed NURBS solid in millimetres comes out."""

from typing import TYPE_CHECKING, Any

from acquisition.errors import InputError
from calibration.errors import CalibrationError
from modelling.errors import FitError

if TYPE_CHECKING:
    from turnscan.api import reconstruct

__all__ = ["CalibrationError", "FitError", "InputError", "reconstruct"]


def __getattr__(name: str) -> Any:
    """The numerics load on first use, so that the command line starts at once."""
    if name in __all__:
        from turnscan import api

        return getattr(api, name)
    raise AttributeError(f"module 'turnscan' has no attribute {name!r}")
