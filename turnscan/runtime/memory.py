"""Freed memory is kept for the next array. The system clears each page that it gives, which costs a tenth of a scan."""

import ctypes
import platform

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD, M_ARENA_MAX = -1, -3, -8  # as mallopt(3) numbers them
SETTINGS = {
    M_TRIM_THRESHOLD: 256 << 20,  # bytes that may lie unused: more than any stage frees
    M_MMAP_THRESHOLD: 32 << 20,  # the largest array that is kept, which is the most that glibc allows
    M_ARENA_MAX: 1,  # so that one thread can take what another freed
}


def keep_freed_memory() -> None:
    """For the rest of the process, so only our own processes call it. Other C libraries have no such settings."""
    if platform.libc_ver()[0] == "glibc":
        for setting, value in SETTINGS.items():
            ctypes.CDLL(None).mallopt(setting, value)
