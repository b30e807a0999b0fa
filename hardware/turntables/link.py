"""A serial port with its own buffer and deadlines, whose every failure names the port and the cause."""

import errno
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import serial
from serial.tools.list_ports import comports

from hardware.errors import DeviceError

POLL_S = 0.05  # the longest that one read blocks, so that deadlines are kept
WRITE_S = 2.0  # a write that takes longer means that the port is gone

serial.protocol_handler_packages.append("hardware.simulated")  # gives sim:// URLs


class SerialLink:
    """An open port. `exchanges` holds all that passed, as ("sent" or "received", bytes)."""

    def __init__(self, url: str, baud: int) -> None:
        self.url = url
        self.exchanges: list[tuple[str, bytes]] = []
        self._buffer = b""
        write_s = None if url.lower().startswith("rfc2217://") else WRITE_S  # pyserial refuses one there
        try:
            self.port = serial.serial_for_url(url, baudrate=baud, timeout=POLL_S, write_timeout=write_s, exclusive=True)
        except (OSError, ValueError, NotImplementedError) as error:
            raise DeviceError(f"The turntable's port {url} cannot be opened: {_explain(error)}") from error
        self.clock = getattr(self.port, "clock", time)  # a simulated port keeps its own time

    def set_baud(self, baud: int) -> bool:
        """Whether the adapter can run at this rate."""
        try:
            self.port.baudrate = baud
        except (OSError, ValueError, NotImplementedError):
            return False
        return True

    def send(self, data: bytes) -> None:
        self.exchanges.append(("sent", data))
        with self._connected():
            self.port.write(data)

    def until(self, pattern: bytes, deadline: float) -> bytes | None:
        """What arrives up to the end of the first match, or None if the deadline passes first."""
        while not (found := re.search(pattern, self._buffer)):
            if self.clock.monotonic() >= deadline:
                return None
            self._receive()
        data, self._buffer = self._buffer[: found.end()], self._buffer[found.end() :]
        return data

    def drain(self, seconds: float) -> bytes:
        """All that is unread, and all that arrives in this time."""
        deadline = self.deadline(seconds)
        while self.clock.monotonic() < deadline:
            self._receive()
        data, self._buffer = self._buffer, b""
        return data

    def deadline(self, seconds: float) -> float:
        return self.clock.monotonic() + seconds

    def close(self) -> None:
        with suppress(OSError):
            self.port.close()

    def _receive(self) -> None:
        with self._connected():
            data = self.port.read(max(self.port.in_waiting, 1))
        self._buffer += data
        if data:
            earlier = self.exchanges.pop()[1] if self.exchanges and self.exchanges[-1][0] == "received" else b""
            self.exchanges.append(("received", earlier + data))

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DeviceError(f"The turntable on {self.url} went away: check its cable and power ({error}).") from error


def list_ports() -> dict[str, str]:
    """Each serial port's name and description. Unidentified ones, such as a mainboard's spare UARTs, are left out."""
    return {port.device: port.description for port in sorted(comports()) if port.hwid != "n/a"}


def ports_here() -> str:
    return f"The serial ports here are {', '.join(ports)}." if (ports := list_ports()) else "No serial port is listed."


def _explain(error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number in (errno.EACCES, errno.EPERM):
        return "permission denied. Join the port's group (`sudo usermod -aG dialout $USER`, or uucp), and log in again."
    if number in (errno.EBUSY, errno.EAGAIN) or "PermissionError" in str(error):  # as Windows says that it is taken
        return "another program holds it. Close any G-code sender, slicer or serial monitor."
    if number == errno.ENOENT or "FileNotFoundError" in str(error):
        return f"there is no such port. {ports_here()}"
    return f"{error}."
