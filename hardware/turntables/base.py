"""What the serial drivers share."""

import re
from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass

from hardware.devices import Turntable
from hardware.errors import DeviceError
from hardware.turntables.link import SerialLink

REPLY_S = 3.0  # for an answer that waits for no motion
TRAILING_REPLY_S = 0.1  # for the message that follows an error
MAX_MESSAGES = 3  # of a controller's own, in one error
STEPS_PER_TURN = 3200  # a 200-step motor at 16 microsteps with no gears, which turns furthest for a step


@dataclass(frozen=True)
class Drive:
    """How to drive a table."""

    degrees_per_unit: float | None = None  # None leaves it to the driver's guess
    speed_deg_s: float = 20.0
    settle_s: float = 0.4  # for the fruit to stop rocking
    comxim_command: str = "TRUNSINGLE"


class SerialTable(Turntable):
    """A controller that has just greeted us on `link`. A protocol is a subclass that `connect.DRIVERS` lists."""

    title: str  # in lower case, its name in the settings
    bauds: tuple[int, ...] = (115200,)  # the factory's rates
    greeting: bytes  # a pattern that only this firmware prints
    prompt: bytes  # makes it print that, and moves nothing
    halt: bytes  # stops a move at once
    on_close = b""  # sent on closing, to undo what `_prepare` did
    message_pattern: str | None = None  # a pattern whose one group is a message of the firmware's, meant for people

    def __init__(self, link: SerialLink, drive: Drive) -> None:
        self.link, self.drive, self.name = link, drive, f"{self.title} on {link.url}"
        self._messages_from = 0
        try:
            self._prepare()
        except BaseException:
            self.close()
            raise
        self.degrees_per_unit = drive.degrees_per_unit or self.degrees_per_unit

    def move_to(self, position: float) -> float:
        self._forget_messages()
        try:
            self.position = self._move(position, self.drive.speed_deg_s / abs(self.degrees_per_unit))
        except BaseException:
            with suppress(DeviceError):
                self.link.send(self.halt)
                self._drop_move()
            raise
        self.link.clock.sleep(self.drive.settle_s)
        return self.position

    def close(self) -> None:
        if self.on_close:
            with suppress(DeviceError):
                self.link.send(self.on_close)
                self.link.drain(TRAILING_REPLY_S)
        self.link.close()

    @abstractmethod
    def _prepare(self) -> None:
        """Take the present place as zero, without writing a stored setting or shifting the machine's origin."""

    @abstractmethod
    def _move(self, position: float, units_per_s: float) -> float:
        """Return the reported position once the motion has ended."""

    def _drop_move(self) -> None:
        """After `halt`, see that the rest of the move can never run."""
        self.link.drain(TRAILING_REPLY_S)

    def _reply(self, to: str, deadline: float, *, end: bytes = b"\n") -> str:
        if (data := self.link.until(end, deadline)) is None:
            raise self._unanswered(to)
        return data.decode("ascii", errors="ignore").strip()

    def _unanswered(self, command: str) -> DeviceError:
        if self._messages():
            return self._fault(f"did not answer `{command}` in time.")
        return self._fault(f"fell silent: it did not answer `{command}` in time. Check its cable and power.")

    def _fault(self, what: str) -> DeviceError:
        """An error that ends with whatever the controller had to say."""
        with suppress(DeviceError):
            self.link.drain(TRAILING_REPLY_S)
        said = " ".join(f'"{message}"' for message in self._messages()[-MAX_MESSAGES:] if message not in what)
        return DeviceError(f"{self.name} {what}" + (f" It said: {said}." if said else ""))

    def _messages(self) -> list[str]:
        """The firmware's distinct messages since `_forget_messages`."""
        if self.message_pattern is None:
            return []
        exchanges = self.link.exchanges[self._messages_from :]
        received = b"".join(data for direction, data in exchanges if direction == "received")
        found = re.findall(self.message_pattern, received.decode("ascii", errors="ignore"), re.MULTILINE)
        return list(dict.fromkeys(filter(None, map(str.strip, found))))

    def _forget_messages(self) -> None:
        self._messages_from = len(self.link.exchanges)

    def _was_reset(self) -> DeviceError:
        return self._fault("was reset and has lost its position. A weak supply or a loose cable can do this.")
