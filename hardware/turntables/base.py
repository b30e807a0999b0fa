"""What the serial drivers share."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass

from hardware.devices import Turntable
from hardware.errors import DeviceError
from hardware.turntables.link import Link

REPLY_S = 3.0  # for an answer that waits for no motion
STEPS_PER_TURN = 3200  # a 200-step motor at 16 microsteps with no gears, which turns furthest for a step


@dataclass(frozen=True)
class Drive:
    """How to drive a table."""

    degrees_per_unit: float | None = None  # None leaves it to the driver's guess
    speed_deg_s: float = 20.0
    settle_s: float = 0.4  # for the fruit to stop rocking
    comxim_command: str = "TRUNSINGLE"


class SerialTable(Turntable):
    """A controller that has just greeted us on `link`."""

    title: str
    bauds: tuple[int, ...] = (115200,)  # the factory's rates
    greeting: bytes  # a pattern that only this firmware prints
    prompt: bytes  # makes it print that, and moves nothing
    farewell = b""  # sent on closing
    counts_degrees = False  # whether the firmware fixes its unit as one degree, one way or the other

    def __init__(self, link: Link, drive: Drive) -> None:
        self.link, self.drive, self.name = link, drive, f"{self.title} on {link.url}"
        self._prepare()
        self.degrees_per_unit = drive.degrees_per_unit or self.degrees_per_unit

    def move_to(self, position: float) -> float:
        self.position = self._move(position, self.drive.speed_deg_s / abs(self.degrees_per_unit))
        self.link.clock.sleep(self.drive.settle_s)
        return self.position

    def close(self) -> None:
        if self.farewell:
            with suppress(DeviceError):
                self.link.send(self.farewell)
                self.link.drain(0.1)
        self.link.close()

    @abstractmethod
    def _prepare(self) -> None:
        """Make the present place zero, without writing any stored setting."""

    @abstractmethod
    def _move(self, position: float, units_per_s: float) -> float:
        """Return the reported position once the motion has ended."""

    def _reply(self, to: str, deadline: float, *, end: bytes = b"\n") -> str:
        if (data := self.link.until(end, deadline)) is None:
            raise self._fault(f"fell silent: it did not answer `{to}` in time. Check its cable and power.")
        return data.decode("ascii", errors="ignore").strip()

    def _fault(self, what: str) -> DeviceError:
        return DeviceError(f"{self.name} {what}")

    def _was_reset(self) -> DeviceError:
        return self._fault("was reset and has lost its position. A weak supply or a loose cable can do this.")
