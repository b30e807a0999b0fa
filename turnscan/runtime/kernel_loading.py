"""Cached kernels, loaded without starting the compiler.

Before numba reads a kernel from its cache, it imports and registers all that it can compile. That takes longer than
any one stage of a scan, and machine code needs none of it. A kernel that has to be compiled still starts the compiler.
"""

import sys
from types import ModuleType, SimpleNamespace
from typing import Any

from numba.core import environment
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys


def load_kernels_directly() -> None:
    """This changes numba for the whole process, so only the command line calls it. Another numba is left as it is."""
    if hasattr(FunctionCache, "_load_overload") and hasattr(FunctionCache, "_guard_against_spurious_io_errors"):
        FunctionCache.load_overload = _load  # type: ignore[method-assign]
        # A kernel names the compiler's modules that it was made from, but never looks into them.
        vars(environment)["importlib"] = SimpleNamespace(
            import_module=lambda name: sys.modules.get(name) or ModuleType(name)
        )


def _load(self: Any, sig: Any, target_context: Any) -> Any:
    rtsys.initialize(target_context)  # the allocator that kernels call
    with self._guard_against_spurious_io_errors():
        return self._load_overload(sig, target_context)
