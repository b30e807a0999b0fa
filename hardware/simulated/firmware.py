"""The firmwares at their factory settings, with the quirks that a driver must handle, on a 3,200-step table."""

import re

from hardware.simulated.controller import FAULTS, Controller

BRAKING_S = 0.3  # from a feed hold to rest
MARLIN_BOOT_S = 2  # for which Marlin shows its logo, and ignores its port
SOFT_RESET = 0x18  # GRBL's Ctrl-X


def _words(line: str) -> list[tuple[str, float]]:
    """G-code has no exponents: X1e-05 is X1 and an E word."""
    return [(letter, float(number)) for letter, number in re.findall(r"([A-Z])\s*([-+]?\d*\.?\d+)", line.upper())]


class Grbl(Controller):
    """`ok` means queued, CR and LF each get a reply, a unit is 250 steps, and a hold keeps its move for later."""

    line_ends = b"\r\n"
    welcome = "\r\nGrbl 1.1h ['$' for help]\r\n"
    unlock_text = "[MSG:'$H'|'$X' to unlock]\r\n"
    alarm_text = "ALARM:1\r\n[MSG:Reset to continue]\r\nok\r\n"
    reset_text = "ok\r\n" + welcome
    abort_text = "ALARM:3\r\n"
    keeps_offset = False  # G92's, through a reset

    def __init__(self, *, fault: str | None = None, move: int = 0) -> None:
        super().__init__(fault=fault, move=move)
        # By their $ numbers: idle delay, report mask, inches, soft limits, homing, and X's steps a unit, top speed,
        # acceleration and travel.
        self.stored = {1: 25.0, 10: 1, 13: 0, 20: 0, 22: 0, 100: 250, 110: 500, 120: 10, 130: 200}
        self.locked, self.offset = False, 0.0

    def boot(self) -> None:
        self.locked = bool(self.stored[22])
        self._restart(at=1.5)

    def receive(self, byte: int) -> None:
        if byte == SOFT_RESET and not self.halted:
            self._line = b""
            if self.clock.now < self.still_at:
                self.stop()
                self.say(self.abort_text)
                self.locked = True
            self._restart(at=0)
        elif byte == ord("?"):
            self.say(self._report())
        elif byte == ord("!"):
            self.stop(braking_s=BRAKING_S)
            self.held = not self.locked
        elif not self.state.startswith(("Hold", "Door")):
            super().receive(byte)

    def execute(self, line: str) -> None:
        if line.startswith("$"):
            self._system(line)
        elif line and self.locked:
            self.say("error:9\r\n")
        else:
            self._gcode(_words(line))

    def _restart(self, *, at: float) -> None:
        self._feed, self._reports, self.relative, self.held = 0.0, 0, False, False
        self.offset, self._target = self.offset * self.keeps_offset, self._machine_x
        self.say(self.welcome + self.unlock_text * self.locked, at=at)

    @property
    def state(self) -> str:
        moving = self.clock.now < self.still_at
        return "Alarm" if self.locked else f"Hold:{moving:d}" if self.held else "Run" if moving else "Idle"

    @property
    def _machine_x(self) -> float:
        return self.steps_at(self.clock.now) / self.stored[100]

    def _report(self) -> str:
        name, x = ("MPos", self._machine_x) if self.stored[10] else ("WPos", self._machine_x - self.offset)
        shown = f"{x / 25.4:.4f}" if self.stored[13] else f"{x:.3f}"
        extra = {0: f"|WCO:{self.offset:.3f},0.000,0.000", 1: "|Ov:100,100,100"}.get(self._reports % 10, "")
        self._reports += 1
        return f"<{self.state}|{name}:{shown},0.000,0.000|FS:0,0{extra}>\r\n"

    def _system(self, line: str) -> None:
        if line == "$$":
            self.say("".join(f"${number}={value:g}\r\n" for number, value in self.stored.items()) + "ok\r\n")
        elif line == "$X":
            self.say("[MSG:Caution: Unlocked]\r\n" * self.locked + "ok\r\n")
            self.locked = False
        elif setting := re.fullmatch(r"\$(\d+)=(\d+\.?\d*)", line):
            self.stored[int(setting[1])] = float(setting[2])
            self.say("ok\r\n")
        else:
            self.say("error:3\r\n")

    def _gcode(self, words: list[tuple[str, float]]) -> None:
        codes, values = {number for letter, number in words if letter == "G"}, dict(words)
        self._feed = values.get("F", self._feed)
        self.relative = 91 in codes or (self.relative and 90 not in codes)
        target = values.get("X", 0) + (self._target if self.relative else self.offset)
        if codes - {1, 4, 21, 90, 91, 92} or values.keys() - set("GXFP"):
            self.say("error:20\r\n")
        elif 1 in codes and not self._feed:
            self.say("error:22\r\n")
        elif 1 in codes and self.stored[20] and not -self.stored[130] <= target <= 0:
            self.say("ALARM:2\r\n[MSG:Reset to continue]\r\n")
            self.halted = True
        else:
            self.say("ok\r\n", at=self.still_at if 4 in codes else 0)
            if 92 in codes:
                self.offset = self._machine_x - values.get("X", 0)
            elif "X" in values:
                steps_per_s = min(self._feed, self.stored[110]) / 60 * self.stored[100]
                self._target = target
                self.run_to(round(target * self.stored[100]), steps_per_s)


class GrblHal(Grbl):
    """It stores a G92 offset, takes an unwired door for an open one, and can insist on being homed."""

    faults = (*FAULTS, "door", "homing")
    welcome = "\r\nGrblHAL 1.1f ['$' or '$HELP' for help]\r\n"
    keeps_offset = True

    @property
    def state(self) -> str:
        return "Door:1" if self._fault == "door" else "Alarm:11" if self._fault == "homing" else super().state

    def execute(self, line: str) -> None:
        if self._fault == "homing":
            self.say("error:46\r\n" if line == "$X" else "error:9\r\n")
        else:
            super().execute(line)

    def _restart(self, *, at: float) -> None:
        super()._restart(at=at)
        if remark := {"door": "Check Door", "homing": "Homing cycle required"}.get(self._fault or ""):
            self.say(f"[MSG:{remark}]\r\n", at=at)


class Horus(Grbl):
    """`ok` means finished, a unit is a degree, errors are text, and most of GRBL's codes are missing."""

    welcome = "\r\nHorus 0.2 ['$' for help]\r\n"
    unlock_text = "['$H'|'$X' to unlock]\r\n"
    abort_text = "ALARM: Abort during cycle\r\n"
    alarm_text = abort_text + welcome + unlock_text
    reset_text = welcome

    @property
    def _machine_x(self) -> float:
        return self.steps_at(self.clock.now) * self.degrees_per_step

    def execute(self, line: str) -> None:
        if line == "$X":
            self.say("[Caution: Unlocked]\r\n" * self.locked + "ok\r\n")
            self.locked = False
        elif line and self.locked:
            self.say("error: Alarm lock\r\n")
        elif line:
            self._gcode(_words(line))

    def _report(self) -> str:
        machine, work = self._machine_x, self._machine_x - self.offset
        return f"<{self.state.partition(':')[0]},MPos:{machine:.3f},0.000,0.000,WPos:{work:.3f},0.000,0.000>\r\n"

    def _gcode(self, words: list[tuple[str, float]]) -> None:
        values = dict(words)
        self._feed = values.get("F", self._feed)
        if not words or words[0] not in {("G", 1), ("G", 50), ("M", 17), ("M", 18)} or values.keys() - set("GMXF"):
            self.say("error: Unsupported command\r\n")
        elif "X" in values and not self._feed:
            self.say("error: Undefined feed rate\r\n")
        else:
            if words[0] == ("G", 50):
                self.offset = self._machine_x
            elif "X" in values:
                step_deg = self.degrees_per_step
                self.run_to(round((values["X"] + self.offset) / step_deg), min(self._feed, 180) / step_deg)
            self.say("ok\r\n", at=self.still_at)


class Marlin(Controller):
    """A long banner, `ok` for anything, keep-alive lines, and soft endstops that clip in silence."""

    baud = 250000
    line_ends = b"\r\n"
    degrees_per_step = -Controller.degrees_per_step
    alarm_text = "Error:Printer halted. kill() called!\n"
    reset_text = "start\necho: External Reset\nMarlin 2.1.2\necho: Last Updated: 2023-01-01\necho:SD init fail\n"
    steps_per_unit, travel = 80, 200.0
    endstop_report = "  M211 S{on:d} ; {word}\n"  # older builds say "echo:Soft endstops: {word}"

    def boot(self) -> None:
        self.clips, self.offset, self.feed, self.idle_s, self.motor_on = True, 0.0, 1500.0, 120.0, False
        self._x = 0.0
        self.say(self.reset_text, at=1.0)

    def execute(self, line: str) -> None:
        if not line or self.clock.now < MARLIN_BOOT_S:
            return
        code, values = line.split()[0], dict(_words(line)[1:])
        if code == "M410":
            self.stop()
            self._x = self.steps / self.steps_per_unit
        self.say(self._answer(code, line))
        if code == "M400":
            for busy_at in range(2, int(self.still_at - self.clock.now) + 1, 2):
                self.say("echo:busy: processing\n", at=self.clock.now + busy_at)
        self.say("ok P15 B3\n", at=self.still_at if code == "M400" else 0)
        if code == "M211":
            self.clips = bool(values.get("S", self.clips))
        elif code in ("M18", "M84") and "S" in values:
            self.idle_s = values["S"]
        elif code in ("M17", "M18", "M84"):
            self.motor_on = code == "M17"
        elif code == "G92":
            self.offset = self._x - values.get("X", 0)
        elif code == "G1":
            self._go(values)

    def _go(self, values: dict[str, float]) -> None:
        """Even a line that names no axis is clipped, and so moves a table that is past its endstop."""
        self.feed, target = values.get("F", self.feed), values.get("X", self._x - self.offset) + self.offset
        self._x = min(max(target, 0), self.travel) if self.clips else target
        if (steps := round(self._x * self.steps_per_unit)) != self.steps and not self.halted:
            self.motor_on = True
            self.run_to(steps, self.feed / 60 * self.steps_per_unit)

    def _answer(self, code: str, line: str) -> str:
        if line == "M211":
            return self.endstop_report.format(on=self.clips, word="ON" if self.clips else "OFF")
        return {
            "M114": f"X:{self._x - self.offset:.2f} Y:0.00 Z:0.00 E:0.00 Count X: {self.steps} Y:0 Z:0\n",
            "M115": "FIRMWARE_NAME:Marlin 2.1.2 PROTOCOL_VERSION:1.0\nCap:EEPROM:1\nCap:AUTOREPORT_TEMP:1\n",
            "M503": f"echo:; Steps per unit:\necho:  M92 X{self.steps_per_unit:.2f} Y80.00 Z400.00 E93.00\n",
            **dict.fromkeys(("G1", "G90", "G92", "M17", "M18", "M84", "M211", "M400", "M410"), ""),
        }.get(code, f'echo:Unknown command: "{line}"\n')


class Comxim(Controller):
    """Relative turns, replies with no line end, heartbeats, noise at the start, and a degree sign in GBK."""

    line_ends = b";"
    degrees_per_step = -0.04
    alarm_text = "CR+ERR=7;"
    reset_text = "\xfe\xff\xfeCR+ERR=31;"
    turn_command = "TRUNSINGLE"
    reports_angle = True  # only newer tables do

    def boot(self) -> None:
        self._next_beat = 0.2
        self.say(self.reset_text, at=0.4)

    def transmit(self) -> bytes:
        """The heartbeat goes on even when it is switched off: nobody has confirmed that command."""
        while self._next_beat < self.clock.now and not self.halted:
            self.say("#")
            self._next_beat += 1
        return super().transmit()

    def execute(self, line: str) -> None:
        if turn := re.fullmatch(rf"CT\+{self.turn_command}\(([01]),(\d+\.?\d*)\)", line):
            self.say("CR+OK;")
            count = round(float(turn[2]) / abs(self.degrees_per_step)) * (1 if turn[1] == "1" else -1)
            self.run_to(self.steps + count, 12 / abs(self.degrees_per_step))
            self.say("CR+EVENT=TB_PAUSE;CR+EVENT=TB_END;", at=self.still_at)
        elif line == "CT+GETOFFSETANGLE()" and self.reports_angle:
            self.say(f"OffsetAngle= {self.steps * self.degrees_per_step % 360:+.2f}\xa1\xe3\r\nCR+OK;")
        elif line == "CT+SETSTOP()":
            self.stop()
            self.say("CR+OK;")
        elif re.fullmatch(r"CT\+(ACK|EVENT|HEARTBEAT)\([01]\)", line):
            self.say("CR+OK;")
        elif line:
            self.say("CR+ERR=1;")


FIRMWARES: dict[str, type[Controller]] = {
    twin.__name__.lower(): twin for twin in (Grbl, GrblHal, Horus, Marlin, Comxim)
}
