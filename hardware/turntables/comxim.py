"""ComXim photographic turntables. The protocol is known only from other people's programs."""

import re

from hardware.turntables.base import REPLY_S, SerialTable

PAUSE_S = 0.3  # between commands
BOOT_S = 1  # for the noise and the error that it sends as it starts
FIRST_TURN_DEG, FIRST_TURN_S = 30, 12.0  # allowed until a turn has been timed: enough at the slowest level
TIME_FACTOR = 1.5  # a turn may take this many times as long as the longest so far predicts
MAX_MISS_DEG = 1  # between a turn and the table's report of it; with more, it stopped early


class Comxim(SerialTable):
    title = "ComXim"
    greeting = rb"CR\+(?:OK|ERR|EVENT)"
    prompt = b";CT+ACK(1);"
    halt = b"CT+SETSTOP();"
    counts_degrees = True

    def _prepare(self) -> None:
        self._longest_turn = 0.0, FIRST_TURN_S
        self.link.drain(BOOT_S)
        for command in ("ACK(1)", "EVENT(1)", "HEARTBEAT(0)", "GETOFFSETANGLE()"):  # older tables refuse some
            self.link.send(f"CT+{command};".encode())
            answer = self.link.drain(PAUSE_S)
        self._offset_deg = _offset_deg(answer.decode("ascii", errors="ignore"))

    def _move(self, position: float, units_per_s: float) -> float:
        """Turns are relative, so none is ever sent twice. The speed stays as it is set on the table."""
        turn_deg = round(position - self.position, 1)
        if turn_deg == 0:
            return self.position
        command = f"CT+{self.drive.comxim_command}({int(turn_deg > 0)},{abs(turn_deg):g});"
        self._command(command)
        self._await_end(command, abs(turn_deg))
        if self._offset_deg is None:
            return self.position + turn_deg
        before, self._offset_deg = self._offset_deg, _offset_deg(self._command("CT+GETOFFSETANGLE();"))
        if self._offset_deg is None:
            raise self._fault("no longer reports its angle.")
        change = self._offset_deg - before  # which way it counts is not known
        excess_deg = min(((sign * change - turn_deg + 180) % 360 - 180 for sign in (1, -1)), key=abs)
        if abs(excess_deg) > MAX_MISS_DEG:
            raise self._fault(f"stopped {abs(excess_deg):.1f} degrees from the end of a {turn_deg:g}-degree turn.")
        return self.position + turn_deg + excess_deg

    def _await_end(self, command: str, turn_deg: float) -> None:
        """The table's speed is unknown, so the longest turn so far shows how long to wait."""
        longest_deg, longest_s = self._longest_turn
        started = self.link.clock.monotonic()
        allowed_s = REPLY_S + TIME_FACTOR * longest_s * max(turn_deg / (longest_deg or FIRST_TURN_DEG), 1)
        self._await("CR+EVENT=TB_END", command, allowed_s)
        self._longest_turn = max(self._longest_turn, (turn_deg, self.link.clock.monotonic() - started))

    def _command(self, command: str) -> str:
        if b"CR+ERR" in self.link.drain(PAUSE_S).replace(b"#", b""):
            raise self._was_reset()
        self.link.send(command.encode())
        return self._await("CR+OK", command, REPLY_S)

    def _await(self, wanted: str, command: str, seconds: float) -> str:
        deadline = self.link.deadline(seconds)
        while wanted not in (reply := self._reply(command, deadline, end=b";").replace("#", "")):
            if "CR+ERR=31" in reply:  # what it says as it starts
                raise self._was_reset()
            if "CR+ERR" in reply and wanted != "CR+OK":
                raise self._fault(f"raised an alarm ({reply}) during `{command}`.")
            if "CR+ERR" in reply:
                other = "TURNSINGLE" if self.drive.comxim_command == "TRUNSINGLE" else "TRUNSINGLE"
                raise self._fault(f'refused `{command}` ({reply}). Try comxim_command = "{other}" in turnscan.toml.')
        return reply


def _offset_deg(answer: str) -> float | None:
    found = re.search(r"OffsetAngle=\s*([-+]?\d+\.?\d*)", answer.replace("#", ""))
    return float(found[1]) if found else None
