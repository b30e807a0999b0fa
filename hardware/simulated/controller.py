"""What the simulated controllers share: a clock, a motor with its table, an output queue and faults."""

import bisect
from abc import ABC, abstractmethod

FAULTS = ("silent", "alarm", "reset", "stall", "slip", "unplug")
STEPS_PER_TURN = 3200  # a 200-step motor at 16 microsteps
BACKLASH_DEG = 0.3  # the play between motor and table, each way
LATENCY_S = 0.002  # before any reply
RAMP_S = 0.1  # that accelerating and braking add to a move
TRAVEL_SHARES = {"stall": 0, "slip": 0.6}  # of a move that the table makes under these faults


class Clock:
    """Time that passes only when someone waits, so that a minute's scan takes none."""

    def __init__(self) -> None:
        self.now = 0.0

    def monotonic(self) -> float:
        return self.now

    def sleep(self, seconds: float) -> None:
        self.now += seconds


class Controller(ABC):
    """A firmware and its mechanics. `fault` strikes half way through move number `move`, or from the start if 0."""

    baud = 115200
    faults: tuple[str, ...] = FAULTS
    line_ends: bytes
    degrees_per_step = 360 / STEPS_PER_TURN  # negative if counting up turns the table clockwise
    alarm_text: str
    reset_text: str

    def __init__(self, *, fault: str | None = None, move: int = 0) -> None:
        self.clock = Clock()
        self.steps = 0  # where the present move ends
        self.still_at = 0.0  # and when
        self.halted = fault == "silent" and move == 0
        self.unplugged_at = 0.0 if fault == "unplug" and move == 0 else float("inf")
        self._fault, self._moves_to_fault = fault, move
        self._motor_deg = self._from_deg = self._table_deg = self._started_at = 0.0
        self._from_steps, self._deg_per_step = 0, 0.0  # of the present move
        self._output: list[tuple[float, bytes]] = []
        self._line = b""

    @property
    def table_deg(self) -> float:
        """The table's true angle at this moment."""
        return self._table_deg + self._share_left(self.clock.now) * (self._from_deg - self._table_deg)

    def steps_at(self, time: float) -> int:
        return round(self.steps + self._share_left(time) * (self._from_steps - self.steps))

    def _share_left(self, time: float) -> float:
        return min(max(self.still_at - time, 0) / max(self.still_at - self._started_at, 1e-9), 1)

    @abstractmethod
    def boot(self) -> None:
        """Start, as when the port is opened."""

    @abstractmethod
    def execute(self, line: str) -> None:
        """Act on one line, without its end."""

    def receive(self, byte: int) -> None:
        if byte not in self.line_ends:
            self._line += bytes([byte])
            return
        line, self._line = self._line, b""
        if not self.halted:
            self.execute(line.decode("latin-1").strip())

    def transmit(self) -> bytes:
        """All that has been said by now."""
        due = bisect.bisect(self._output, self.clock.now, key=lambda entry: entry[0])
        said, self._output = self._output[:due], self._output[due:]
        return b"".join(data for _, data in said)

    def say(self, text: str, *, at: float = 0.0) -> None:
        if not self.halted:
            entry = max(at, self.clock.now + LATENCY_S), text.encode("latin-1")
            bisect.insort(self._output, entry, key=lambda entry: entry[0])

    def run_to(self, steps: int, steps_per_s: float) -> None:
        """Start a move, after any that is under way."""
        self._moves_to_fault -= 1
        strikes = self._moves_to_fault == 0 or (self._fault == "stall" and self._moves_to_fault < 0)
        fault = self._fault if strikes else None
        cut_short = fault in ("silent", "alarm", "reset", "unplug")
        count = (steps - self.steps) // 2 if cut_short else steps - self.steps
        self._started_at, self._from_deg = max(self.clock.now, self.still_at), self._table_deg
        self.still_at = self._started_at + abs(count) / steps_per_s + RAMP_S
        self._from_steps = self.steps
        self._deg_per_step = self.degrees_per_step * TRAVEL_SHARES.get(fault or "", 1)
        self._end_at(self.steps + count)
        if cut_short:
            self.say({"alarm": self.alarm_text, "reset": self.reset_text}.get(fault or "", ""), at=self.still_at)
            self.halted = True
        if fault == "unplug":
            self.unplugged_at = self.still_at

    def stop(self, *, braking_s: float = 0.0) -> None:
        """End the present move early. What was to be said at its end is never said."""
        if (at := self.clock.now + braking_s) < self.still_at and not self.halted:
            self._output = [entry for entry in self._output if entry[0] < at]
            self._end_at(self.steps_at(at))
            self.still_at = at

    def _end_at(self, steps: int) -> None:
        self._motor_deg += (steps - self.steps) * self._deg_per_step
        self._table_deg = min(max(self._from_deg, self._motor_deg - BACKLASH_DEG), self._motor_deg + BACKLASH_DEG)
        self.steps = steps
