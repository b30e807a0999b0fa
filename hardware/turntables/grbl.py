"""GRBL 0.9 and 1.1 and their descendants grblHAL and Horus, with the table on the X axis."""

import re

from hardware.errors import DeviceError
from hardware.turntables.base import REPLY_S, STEPS_PER_TURN, SerialTable

STATUS = r"<(\w+(?::\d+)?).*?[MW]Pos:(-?\d+\.?\d*)"
STATUS_S = 0.25  # between requests for it: GRBL asks for five a second at most
BRAKING_S = 2.0  # a hold that takes longer is cut short by the reset
GREETING_S = 0.3  # for the lines that follow the greeting

# GRBL's settings, by their $ numbers, and the factory's values of those that are needed.
IDLE_DELAY, REPORT_INCHES, X_STEPS_PER_UNIT, X_UNITS_PER_MIN, X_ACCELERATION = 1, 13, 100, 110, 120
FACTORY = {X_STEPS_PER_UNIT: 250.0, X_UNITS_PER_MIN: 500.0, X_ACCELERATION: 10.0}
NEVER_IDLE = 255  # the idle delay that keeps the motor powered
TIME_FACTOR = 1.2  # a move may take this many times as long as its speed and acceleration predict
MISS_STEPS, MISS_UNITS = 1.5, 0.005  # a move ends within their sum: rounding to steps, and in the report

HORUS_ENERGISE_S = 1  # the motor snaps to a step when it is powered
HORUS_TOP_SPEED_DEG_S = 180  # the firmware moves no faster, whatever the feed
HORUS_TIME_FACTOR = 1.5  # more than GRBL's, since its acceleration is not known
HORUS_MISS_DEG = 1  # a move that ends further from its target was cut short

UNWIRED = "grblHAL takes an unwired input as active: if the board has no such switch, set $14=73"
CAUSES = {
    "ALARM:1": "a limit switch tripped. A table needs none, so set $21=0",
    "ALARM:2": "the move is past the soft limits. A table needs none, so set $20=0",
    "ALARM:3": "it was reset during a move",
    "ALARM:10": f"its emergency stop is active. {UNWIRED}",
    "error:9": "it is locked by an alarm",
    "error:13": f"its door input is open. {UNWIRED}",
    "error:20": "it does not know the command",
    "error:46": "it must be homed first. A table has no home, so set $22=0",
    "error:50": f"its emergency stop is active. {UNWIRED}",
    "Door": f"its door input is open. {UNWIRED}",
    "Hold": "its feed hold was pressed, or that input is active",
}


class GrblFamily(SerialTable):
    """Each line gets one `ok` or one error, and `?` gets a status report."""

    prompt = b"\x18"
    halt = b"!"
    message_pattern = r"^\[(?:MSG:)?([^\]\r\n]*)\]"

    def _unlock(self) -> None:
        """A board that expects homing, or was reset in motion, starts locked. A table has no home."""
        self.link.drain(GREETING_S)
        if self._status()[0].startswith("Alarm"):
            self._command("$X")
            self._forget_messages()

    def _drop_move(self) -> None:
        """A hold keeps the move for later, and a reset drops it. At rest, that reset costs no position.

        An alarm or an open door stays as it is, for its owner to see.
        """
        deadline, before = self.link.deadline(BRAKING_S), None
        while (now := self._ask_status()) != before and self.link.clock.monotonic() < deadline:
            before = now
        if now and now[0].startswith(("Alarm", "Door")):
            return
        self.link.send(self.prompt)
        if now and self.link.until(self.greeting, self.link.deadline(REPLY_S)):
            self._unlock()

    def _command(self, line: str, seconds: float = REPLY_S) -> list[str]:
        """Send a line, and return what came before its `ok`."""
        self.link.send(f"{line}\n".encode())
        deadline, replies = self.link.deadline(seconds), []
        while (reply := self._checked_reply(line, deadline)) != "ok":
            replies.append(reply)
        return replies

    def _status(self) -> tuple[str, float]:
        """The state, and X. That is a machine or a work coordinate, but always the same of the two."""
        self.link.send(b"?")
        deadline = self.link.deadline(REPLY_S)
        while not (found := re.match(STATUS, self._checked_reply("?", deadline))):
            pass
        return found[1], float(found[2])

    def _ask_status(self) -> tuple[str, str] | None:
        """The state and X as text, whatever else the board is saying."""
        self.link.send(b"?")
        found = re.findall(STATUS, self.link.drain(STATUS_S).decode("ascii", errors="ignore"))
        return found[-1] if found else None

    def _idle_position(self) -> float:
        state, x = self._status()
        if state != "Idle":
            raise self._not_idle(state)
        return x

    def _unanswered(self, command: str) -> DeviceError:
        """Behind an open door or in a hold, a board answers nothing but `?`."""
        status = self._ask_status()
        return self._not_idle(status[0]) if status and status[0] != "Idle" else super()._unanswered(command)

    def _not_idle(self, state: str) -> DeviceError:
        cause = CAUSES.get(state.partition(":")[0])
        return self._fault(f"is in the state {state}, where it should be idle{f': {cause}' if cause else ''}.")

    def _checked_reply(self, to: str, deadline: float) -> str:
        reply = self._reply(to, deadline)
        cause = f": {CAUSES[reply]}" if reply in CAUSES else ""
        if re.search(self.greeting, reply.encode()):
            raise self._was_reset()
        if reply.startswith("ALARM"):
            raise self._fault(f"raised an alarm ({reply}){cause}.")
        if reply.startswith("error"):
            raise self._fault(f"refused `{to}` ({reply}){cause}.")
        return reply


class Grbl(GrblFamily):
    """Moves are relative, which needs no G92: grblHAL would store that offset for good."""

    title = "GRBL"
    greeting = rb"Grbl\w* \d"
    on_close = b"G90\n"

    def _prepare(self) -> None:
        self._unlock()
        self._zero, self._target = self._idle_position(), 0.0
        listed = re.findall(r"^\$(\d+)=(\d+\.?\d*)", "\n".join(self._command("$$")), re.MULTILINE)
        stored = {int(number): float(value) for number, value in listed}
        motion = {number: stored.get(number) or factory for number, factory in FACTORY.items()}
        self._steps_per_unit = motion[X_STEPS_PER_UNIT]
        self._top_speed, self._acceleration = motion[X_UNITS_PER_MIN] / 60, motion[X_ACCELERATION]
        self._units_per_reported = 25.4 if stored.get(REPORT_INCHES) else 1.0
        self.degrees_per_unit = 360 * self._steps_per_unit / STEPS_PER_TURN
        if stored.get(IDLE_DELAY, NEVER_IDLE) != NEVER_IDLE:
            self.notes = (
                f"{self.name} releases the motor between moves, so the table can slip. "
                "To hold it, send $1=255 once from a G-code terminal.",
            )
        self._command("G21 G91")

    def _move(self, position: float, units_per_s: float) -> float:
        speed = min(units_per_s, self._top_speed)
        distance = round(position - self._target, 4)  # the board adds these up before it rounds to steps
        self._target += distance
        self._command(f"G1 X{distance:.4f} F{60 * speed:.3f}")  # this `ok` only means queued
        self._command("G4 P0.01", REPLY_S + TIME_FACTOR * (abs(distance) / speed + speed / self._acceleration))
        reported = (self._idle_position() - self._zero) * self._units_per_reported
        if abs(reported - position) > MISS_STEPS / self._steps_per_unit + MISS_UNITS:
            raise self._fault(f"stopped at {reported:.3f} on its way to {position:.3f}.")
        return round(reported * self._steps_per_unit) / self._steps_per_unit  # a report has only three decimals


class Horus(GrblFamily):
    title = "Horus"
    bauds = (115200, 19200)
    greeting = rb"Horus \d"
    on_close = b"M18\n"
    counts_degrees = True

    def _prepare(self) -> None:
        self._unlock()
        self._command("M17")
        self.link.clock.sleep(HORUS_ENERGISE_S)
        self._command("G50")
        self._zero = self._idle_position()

    def _move(self, position: float, units_per_s: float) -> float:
        self._command(f"G1 F{units_per_s:.3f}")
        speed = min(units_per_s, HORUS_TOP_SPEED_DEG_S)
        self._command(f"G1 X{position:.4f}", REPLY_S + HORUS_TIME_FACTOR * abs(position - self.position) / speed)
        reported = self._idle_position() - self._zero
        if abs(reported - position) > HORUS_MISS_DEG:
            raise self._fault(f"stopped at {reported:.3f} on its way to {position:.3f}.")
        return reported
