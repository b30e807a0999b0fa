"""A worker ends when the process that started it has, even if that one was killed and could not tell it to."""

import os
import signal
import sys
import threading
import time

VARIABLE = "TURNSCAN_PARENT"  # in a worker's environment: the number of that process
POLL_S = 0.2
GRACE_S = 2.0  # for the worker to tidy up, as after a Ctrl-C
SYNCHRONIZE, INFINITE = 0x00100000, -1  # of Windows


def end_with_parent() -> None:
    if (parent := os.environ.pop(VARIABLE, "")).isdecimal():
        threading.Thread(target=_follow, args=[int(parent)], daemon=True).start()


def _follow(parent: int) -> None:
    if sys.platform == "win32":  # where a process keeps the number of a parent that has ended
        import ctypes

        if handle := ctypes.windll.kernel32.OpenProcess(SYNCHRONIZE, False, parent):
            ctypes.windll.kernel32.WaitForSingleObject(handle, INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(POLL_S)
    signal.raise_signal(signal.SIGINT)
    time.sleep(GRACE_S)
    os._exit(1)
