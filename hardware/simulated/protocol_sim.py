"""pyserial's handler for `sim://FIRMWARE[?fault=NAME&move=N&baud=RATE]`. pyserial fixes this module's name."""

import itertools
from typing import Any
from urllib.parse import parse_qsl, urlsplit

import serial

from hardware.simulated.controller import FAULTS
from hardware.simulated.firmware import FIRMWARES

USAGE = f"a simulated port is sim://{'|'.join(FIRMWARES)}, optionally with ?fault={'|'.join(FAULTS)}&move=N or ?baud=N"
CHUNK_BYTES, READS_PER_PAUSE = 24, 7  # replies arrive in pieces, so that a driver cannot count on whole lines


class Serial(serial.SerialBase):
    """Delivers replies in pieces, with a pause now and then in mid-line. At a wrong baud rate both ends hear noise."""

    def open(self) -> None:
        url = urlsplit(self.portstr)
        options = dict(parse_qsl(url.query))
        fault, move, baud = options.pop("fault", None), options.pop("move", "0"), options.pop("baud", "0")
        firmware = FIRMWARES.get(url.netloc)
        if firmware is None or options or fault not in (None, *firmware.faults) or not (move + baud).isdecimal():
            raise ValueError(USAGE)
        self.controller = firmware(fault=fault, move=int(move))
        self.controller.baud = int(baud) or self.controller.baud
        self.controller.boot()
        self.clock, self._arrived, self._reads = self.controller.clock, b"", itertools.count(1)
        self.is_open = True

    def close(self) -> None:
        self.is_open = False

    @property
    def in_waiting(self) -> int:
        self._check_cable()
        said = self.controller.transmit()
        self._arrived += said if self.baudrate == self.controller.baud else bytes(byte | 0x80 for byte in said)
        return min(len(self._arrived), CHUNK_BYTES)

    def read(self, size: int = 1) -> bytes:
        if not self.in_waiting or next(self._reads) % READS_PER_PAUSE == 0:
            self.clock.sleep(self.timeout or 0.001)
            return b""
        data, self._arrived = self._arrived[:size], self._arrived[size:]
        return data

    def write(self, data: Any) -> int:
        self._check_cable()
        if self.baudrate == self.controller.baud:
            for byte in bytes(data):
                self.controller.receive(byte)
        return len(data)

    def _check_cable(self) -> None:
        if not self.is_open or self.clock.now >= self.controller.unplugged_at:
            raise serial.SerialException("device disconnected")

    def _reconfigure_port(self) -> None:
        """pyserial calls this when a setting changes. The settings are read as they are needed."""
