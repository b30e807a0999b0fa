"""A user's own program that works a device. No shell runs it, and it never outlasts its time or a Ctrl-C."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from hardware.addresses import without_secrets
from hardware.errors import DeviceError

GRACE_S = 1.0  # for a program to release its motor after each signal
TASKKILL_S = 10  # for Windows to end a tree of processes
TAIL_BYTES, SHOWN_CHARACTERS = 65_536, 400  # of its output, the end of which holds the cause


class Program:
    """The first word of `command`, found on the PATH, and the words after it. `role` is "camera" or "turntable"."""

    def __init__(self, role: str, command: str) -> None:
        try:
            words = shlex.split(command.replace("\\", "\\\\") if os.name == "nt" else command)
        except ValueError as error:
            raise DeviceError(f"The {role} command cannot be read: {error}.") from error
        self.word, *self.arguments = map(_from_home, words)
        self.name = f"The {role} command {without_secrets(self.word)}"
        if not (path := shutil.which(self.word)):
            if os.path.isfile(self.word):  # noqa: PTH113
                raise DeviceError(
                    f"{self.name} is a file, but no program on the PATH. Put its interpreter before it, such as "
                    "python3, or make it executable and give its folder, such as ./ for this one."
                )
            raise DeviceError(f"{self.name} is not installed, or not on the PATH.")
        self._path = path

    def run(self, arguments: Sequence[str], *, limit_s: float, if_late: str) -> str:
        """Run it to its end. Returns its last words as a sentence to add to an error, or raises one with them."""
        with tempfile.TemporaryFile() as output:  # a pipe would stay open as long as any daemon that it starts
            status = self._status(arguments, output.fileno(), limit_s)
            output.seek(max(output.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
            words = without_secrets(" ".join(output.read().decode(errors="replace").split()))
        said = f" It said: {words[-SHOWN_CHARACTERS:]}" if words else ""
        if status is None:
            raise DeviceError(f"{self.name} did not finish in {limit_s:.0f} s, and was stopped. {if_late}{said}")
        if status:
            raise DeviceError(f"{self.name} failed with status {status}.{said}")
        return said

    def _status(self, arguments: Sequence[str], output: int, limit_s: float) -> int | None:
        """The exit status, or None if time ran out."""
        try:
            process = subprocess.Popen(
                [self._path, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                process_group=None if os.name == "nt" else 0,
            )
        except (OSError, ValueError) as error:
            raise DeviceError(f"{self.name} cannot be run: {getattr(error, 'strerror', error)}.") from error
        try:
            return process.wait(limit_s)
        except subprocess.TimeoutExpired:
            _stop(process, interrupted=False)
            return None
        finally:
            if process.returncode is None:
                _stop(process, interrupted=True)


def _from_home(word: str) -> str:
    """A path from ~/ as a shell would give it, if it exists here: it may be meant for the far end of ssh."""
    return str(path) if word.startswith("~/") and (path := Path(word).expanduser()).exists() else word


def _stop(process: subprocess.Popen, *, interrupted: bool) -> None:
    """End it and all that it started. A Ctrl-C comes first, which lets a script tidy up."""
    if sys.platform == "win32":
        with suppress(subprocess.TimeoutExpired):
            process.wait(GRACE_S if interrupted else 0)  # the console has passed a Ctrl-C on to them all
        with suppress(OSError, subprocess.TimeoutExpired):  # this finds the children by their parent, so it comes first
            taskkill = Path(os.environ.get("SYSTEMROOT", "C:/Windows"), "System32", "taskkill.exe")
            subprocess.run([taskkill, "/T", "/F", "/PID", str(process.pid)], capture_output=True, timeout=TASKKILL_S)
        process.kill()
        process.wait()
    else:
        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGKILL):
            with suppress(OSError, subprocess.TimeoutExpired):
                os.killpg(process.pid, number)
                process.wait(GRACE_S)
