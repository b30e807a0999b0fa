"""Decorators for the inner loops that numba compiles. Each takes further options, such as `fastmath`.

They leave out the entry points that nothing calls.
"""

from functools import partial
from typing import Any

import numba

_compiled: Any = partial(numba.njit, error_model="numpy", no_cfunc_wrapper=True)
kernel: Any = partial(_compiled, cache=True, nogil=True)
# A step is a part of a kernel, and Python cannot call it. It allocates nothing, so it need not count references.
step: Any = partial(_compiled, forceinline=True, no_cpython_wrapper=True, _nrt=False)


@kernel
def start() -> None:
    """Numba sets itself up at the first call of any kernel, which takes as long as a stage."""
