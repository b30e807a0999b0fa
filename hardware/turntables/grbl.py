"""GRBL 1.1 and its descendant Horus, with the table on the X axis."""

import re

from hardware.turntables.base import REPLY_S, STEPS_PER_TURN, SerialTable

CAUSES = {
    "ALARM:1": "a limit switch tripped. A table needs none, so set $21=0",
    "ALARM:2": "the move is past the soft limits. A table needs none, so set $20=0",
    "ALARM:3": "it was reset during a move",
    "error:9": "it is locked by an alarm",
    "error:20": "it does not know the command",
}


class GrblFamily(SerialTable):
    """Each line earns one `ok` or one error, and `?` earns a status report."""

    prompt = b"\x18"

    def _unlock(self) -> None:
        """A board that expects homing, or was reset in motion, starts locked. A table has no home."""
        self.link.drain(0.3)
        if self._status()[0] == "Alarm":
            self._command("$X")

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
        while not (found := re.match(r"<(\w+).*?[MW]Pos:(-?\d+\.?\d*)", self._checked_reply("?", deadline))):
            pass
        return found[1], float(found[2])

    def _resting_place(self) -> float:
        state, x = self._status()
        if state != "Idle":
            raise self._fault(f"is in the state {state}, where it should be idle.")
        return x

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
    title = "GRBL"
    greeting = rb"Grbl\w* \d"

    def _prepare(self) -> None:
        self._unlock()
        listed = re.findall(r"^\$(\d+)=(\d+\.?\d*)", "\n".join(self._command("$$")), re.MULTILINE)
        stored = {int(number): float(value) for number, value in listed}
        self._steps_per_unit = stored.get(100) or 250.0
        self._top_speed, self._acceleration = (stored.get(110) or 500.0) / 60, stored.get(120) or 10.0
        self._units_per_reported = 25.4 if stored.get(13) else 1.0
        self.degrees_per_unit = 360 * self._steps_per_unit / STEPS_PER_TURN
        if stored.get(1, 255) != 255:
            self.notes = (
                f"{self.name} releases the motor between moves, so the table can slip. "
                "To hold it, send $1=255 once from a G-code terminal.",
            )
        self._command("G21 G90")
        self._command("G92 X0")
        self._zero = self._resting_place()

    def _move(self, position: float, units_per_s: float) -> float:
        speed = min(units_per_s, self._top_speed)
        self._command(f"G1 X{position:.4f} F{60 * speed:.3f}")  # this `ok` only means queued
        self._command("G4 P0.01", REPLY_S + 1.2 * (abs(position - self.position) / speed + speed / self._acceleration))
        reported = (self._resting_place() - self._zero) * self._units_per_reported
        if abs(reported - position) > 1.5 / self._steps_per_unit + 0.005:
            raise self._fault(f"stopped at {reported:.3f} on its way to {position:.3f}.")
        return round(reported * self._steps_per_unit) / self._steps_per_unit  # a report has only three decimals


class Horus(GrblFamily):
    title = "Horus"
    bauds = (115200, 19200)
    greeting = rb"Horus \d"
    farewell = b"M18\n"
    counts_degrees = True

    def _prepare(self) -> None:
        self._unlock()
        self._command("M17")
        self.link.clock.sleep(1)  # the motor snaps to a step as it takes hold
        self._command("G50")
        self._zero = self._resting_place()

    def _move(self, position: float, units_per_s: float) -> float:
        self._command(f"G1 F{units_per_s:.3f}")
        self._command(f"G1 X{position:.4f}", REPLY_S + 1.5 * abs(position - self.position) / min(units_per_s, 180))
        reported = self._resting_place() - self._zero
        if abs(reported - position) > 1:
            raise self._fault(f"stopped at {reported:.3f} on its way to {position:.3f}.")
        return reported
