"""Freed memory is kept for the next array. The system clears each page that it gives, which costs a tenth of a scan."""

import ctypes
import platform

M_TOP_PAD, M_MMAP_THRESHOLD = -2, -3  # as mallopt(3) numbers them
KEPT, LARGEST_KEPT = 64 << 20, 32 << 20  # bytes: one thread's heap, and the most that glibc allows


def keep_freed_memory() -> None:
    """For the rest of the process, so only our own processes call it. Other C libraries have no such setting."""
    if platform.libc_ver()[0] == "glibc":
        libc = ctypes.CDLL(None)
        libc.mallopt(M_TOP_PAD, KEPT)
        libc.mallopt(M_MMAP_THRESHOLD, LARGEST_KEPT)
