"""A second process for OpenCascade, the CAD kernel, which prints as it works and on some surfaces crashes or hangs."""

import atexit
import faulthandler
import importlib
import os
import pickle
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from modelling.errors import FitError

PATIENCE_S = 20.0  # for one call. A part takes under a second


class Kernel:
    """Calls the functions of one module in a process that is kept for the next call, and replaced if it dies."""

    def __init__(self, module: str) -> None:
        self._module, self._lock = module, threading.RLock()
        self._process: subprocess.Popen[bytes] | None = None
        atexit.register(self.stop)

    def start(self) -> subprocess.Popen[bytes]:
        """Returns at once, so the module can load while the caller works on."""
        with self._lock:
            if self._process is None:
                paths = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, self._module],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.DEVNULL,
                    env={**os.environ, "PYTHONPATH": paths, "OPENBLAS_NUM_THREADS": "1"},
                )
            return self._process

    def call(self, function: str, *arguments: Any, patience_s: float = PATIENCE_S) -> Any:
        """What the function returns or raises; or a `FitError`, if it crashes or runs out of time."""
        with self._lock:
            process = self.start()
            assert process.stdin and process.stdout
            try:
                pickle.dump((function, arguments, patience_s), process.stdin)
                process.stdin.flush()
                answer = pickle.load(process.stdout)
            except (OSError, EOFError, pickle.UnpicklingError):
                self.stop()
                raise FitError(f"OpenCascade crashed on these surfaces, or took over {patience_s:g} s.") from None
            except KeyboardInterrupt:
                self.stop()
                raise
        if isinstance(answer, Exception):
            raise answer
        return answer

    def stop(self) -> None:
        if process := self._process:
            self._process = None
            with suppress(OSError), process:
                process.kill()


def _serve(name: str) -> None:
    with os.fdopen(os.dup(1), "wb") as answers, suppress(EOFError):
        os.dup2(2, 1)
        module = importlib.import_module(name)
        while True:
            function, arguments, patience_s = pickle.load(sys.stdin.buffer)
            faulthandler.dump_traceback_later(patience_s, exit=True)  # a watchdog that compiled code cannot block
            try:
                answer = getattr(module, function)(*arguments)
            except Exception as error:
                answer = error
            faulthandler.cancel_dump_traceback_later()
            pickle.dump(answer, answers)
            answers.flush()


if __name__ == "__main__":
    _serve(sys.argv[1])
