"""A place for numba's compiled kernels where neither of its own two can be written, which it would refuse."""

import atexit
import os
import shutil
import sys
import tempfile
from pathlib import Path


def ensure_kernel_cache() -> None:
    """Numba tries the install folder, then the user's cache folder. Failing both, compile anew in every run."""
    if "NUMBA_CACHE_DIR" in os.environ or sys.platform != "linux" or _writable(Path(__file__).with_name("__pycache__")):
        return
    if not _writable(Path(os.environ.get("XDG_CACHE_HOME", "~/.cache"), "numba").expanduser()):
        os.environ["NUMBA_CACHE_DIR"] = folder = tempfile.mkdtemp(prefix="turnscan-")
        atexit.register(shutil.rmtree, folder, ignore_errors=True)


def _writable(folder: Path) -> bool:
    """Whether this folder can be written to, or made."""
    existing = next((place for place in (folder, *folder.parents) if os.access(place, os.F_OK)), folder)
    return os.access(existing, os.W_OK)
