"""Our own threads fill the cores. The libraries' idle ones would only spin beside them."""

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import cv2
from threadpoolctl import threadpool_limits

SWITCH_S = 2e-4  # a thread that returns from array work waits this long for one that runs Python

_lock, _restore, _callers = threading.Lock(), ExitStack(), 0


@contextmanager
def own_threads_only() -> Iterator[None]:
    """The limits hold for the whole process, so of calls that overlap the first sets them and the last lifts them."""
    global _callers
    with _lock:
        if not _callers:
            _restore.callback(cv2.setNumThreads, cv2.getNumThreads())
            cv2.setNumThreads(1)
            _restore.callback(sys.setswitchinterval, sys.getswitchinterval())
            sys.setswitchinterval(SWITCH_S)
            _restore.enter_context(threadpool_limits(limits=1, user_api="blas"))
        _callers += 1
    try:
        yield
    finally:
        with _lock:
            _callers -= 1
            if not _callers:
                _restore.close()
