"""Marlin, with the table on the X axis."""

import re

from hardware.turntables.base import REPLY_S, STEPS_PER_TURN, SerialTable

BOOT_S = 10.0  # for the board to start answering
IDENTIFY_S, QUIET_S = 2, 0.5  # for the answer to one `M115`, and for stray lines before and after it
FACTORY_STEPS_PER_UNIT = 80  # assumed for a build that does not report its own
TIME_FACTOR = 1.2  # a move may take this many times as long as its speed predicts
MISS_UNITS = 0.011  # `M114` reports two decimals, so a target further off was clipped
RESTORE_FEED = "G1 F1500"  # as after a reset. No command reports the feed that was in force


class Marlin(SerialTable):
    """The board may go back to printing. Its origin and its motors' idle time are never set, and its soft endstops are
    off only while a move is being queued, so that even a pulled cable leaves them as they were.
    """

    title = "Marlin"
    bauds = (250000, 115200)
    greeting = rb"Marlin|(?:^|\n)start\r?\n"
    prompt = b"\nM115\n"
    halt = b"M410\n"  # acted on as it arrives, ahead of the queue
    message_pattern = r"^(?:echo:(?!busy: processing|Soft endstops)|Error:|//)(.*)"

    def _prepare(self) -> None:
        self._await_boot()
        listed = re.search(r"M92 X(\d+\.?\d*)", self._command("M503", optional=True))
        self._steps_per_unit = float(listed[1]) if listed else 0.0
        self.degrees_per_unit = 360 * (self._steps_per_unit or FACTORY_STEPS_PER_UNIT) / STEPS_PER_TURN
        endstops = self._command("M211", optional=True)  # they clip a move and say nothing
        self._clips = not re.search(r"(?i)Unknown command|M211 S0|endstops:\s*off", endstops)
        self.on_close = b"M211 S1\n" * self._clips + b"M18 X\n"
        self._forget_messages()
        self._command("G90")
        self._zero, self._zero_steps = self._reported_position()

    def _await_boot(self) -> None:
        """Lines sent while it starts are lost or answered late, so ask until it answers, then let it finish."""
        deadline = self.link.deadline(BOOT_S)
        while self.link.clock.monotonic() < deadline:
            self.link.drain(QUIET_S)
            self.link.send(b"M115\n")
            if self.link.until(rb"(?s)FIRMWARE_NAME.*\nok", self.link.deadline(IDENTIFY_S)):
                self.link.drain(QUIET_S)
                return
        raise self._fault("greeted us but does not answer `M115`. It may have halted: switch it off and on.")

    def _move(self, position: float, units_per_s: float) -> float:
        for line in self._unclipped(f"G1 X{self._zero + position:.4f} F{60 * units_per_s:.3f}", RESTORE_FEED):
            self._command(line)  # this `ok` only means queued
        self._command("M400", REPLY_S + TIME_FACTOR * abs(position - self.position) / units_per_s)
        target, steps = self._reported_position()
        if abs(target - self._zero - position) > MISS_UNITS:
            raise self._fault(
                f"clipped the move to X{self._zero + position:.2f} at X{target:.2f}. "
                "Its firmware must allow moves without homing, and past the soft endstops."
            )
        if steps is None or self._zero_steps is None or not self._steps_per_unit:
            return position
        return (steps - self._zero_steps) / self._steps_per_unit

    def _drop_move(self) -> None:
        self.link.send("".join(f"{line}\n" for line in self._unclipped(RESTORE_FEED)).encode())
        super()._drop_move()

    def _unclipped(self, *lines: str) -> tuple[str, ...]:
        """Even a G1 with no axis is clipped, which would turn the table back to its endstop."""
        return ("M211 S0", *lines, "M211 S1") if self._clips else lines

    def _reported_position(self) -> tuple[float, int | None]:
        """The last target, and the step counter if this build reports one."""
        reply = self._command("M114")
        if not (target := re.search(r"^X: ?(-?\d+\.?\d*)", reply, re.MULTILINE)):
            raise self._fault(f"answered `M114` with {reply!r}, which holds no position.")
        count = re.search(r"Count X: ?(-?\d+)(?![\d.])", reply)
        return float(target[1]), int(count[1]) if count else None

    def _command(self, line: str, seconds: float = REPLY_S, *, optional: bool = False) -> str:
        """Send a line, and return what came before its `ok`. That `ok` follows a failure too."""
        self.link.send(f"{line}\n".encode())
        deadline, replies = self.link.deadline(seconds), []
        while not re.match(r"ok\b", reply := self._reply(line, deadline)):
            if reply == "start":
                raise self._was_reset()
            if "halted" in reply or "endstops hit" in reply:
                raise self._fault(f"raised an alarm ({reply}).")
            if reply.startswith(("Error:", "Resend:")) or ("Unknown command" in reply and not optional):
                raise self._fault(f"refused `{line}` ({reply}).")
            if "busy: processing" in reply:
                deadline = max(deadline, self.link.deadline(REPLY_S))
            replies.append(reply)
        return "\n".join(replies)
