import errno
import io
import socket
import threading
from types import SimpleNamespace

import pytest
import serial
from serial import rfc2217

from hardware.errors import DeviceError
from hardware.simulated import firmware as simulated
from hardware.turntables.base import Drive
from hardware.turntables.connect import DRIVERS, connect
from hardware.turntables.hand import HandTable
from hardware.turntables.link import SerialLink

DEGREES_PER_UNIT = {"grbl": 28.125, "horus": 1.0, "marlin": -9.0, "comxim": -1.0}
every_driver = pytest.mark.parametrize("name", DRIVERS)


def opened(name, options="", **drive):
    return connect(f"sim://{name}{options}", firmware=name, drive=Drive(DEGREES_PER_UNIT[name], settle_s=0, **drive))


def sent(table):
    return b"".join(data for way, data in table.link.exchanges if way == "sent")


def with_stored(name, stored):
    link = SerialLink(f"sim://{name}", 115200)
    link.port.controller.stored |= stored
    link.port.controller.boot()
    link.drain(2)
    return DRIVERS[name](link, Drive())


@every_driver
def test_the_firmware_and_its_baud_rate_are_recognised(name):
    assert type(connect(f"sim://{name}", drive=Drive())) is DRIVERS[name]


@pytest.mark.parametrize(("name", "baud"), [("marlin", 115200), ("horus", 19200)])
def test_a_firmwares_other_usual_rate_is_found(name, baud):
    assert opened(name, f"?baud={baud}").link.port.baudrate == baud


@every_driver
def test_a_move_returns_only_at_rest_and_reports_the_rounded_angle(name):
    table = opened(name)
    controller, rate = table.link.port.controller, table.degrees_per_unit
    offset_deg = table.move_to(2 / abs(rate)) * rate - controller.table_deg  # the backlash
    for angle_deg in (7.03, 31.4, 360, 2000):  # the last is past Marlin's soft endstop
        reported = table.move_to(angle_deg / abs(rate))
        assert controller.clock.now >= controller.still_at
        assert reported * rate - offset_deg == pytest.approx(controller.table_deg, abs=0.002)
        assert reported * abs(rate) == pytest.approx(angle_deg, abs=0.08)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("grbl", b"??$$\nG21 G91\nG1 X2.5000 F42.667\nG4 P0.01\n?G90\n"),
        ("horus", b"?M17\nG50\n?G1 F20.000\nG1 X2.5000\n?M18\n"),
        (
            "marlin",
            b"M115\nM115\nM503\nM211\nG90\nM114\n"
            b"M211 S0\nG1 X2.5000 F133.333\nG1 F1500\nM211 S1\nM400\nM114\nM211 S1\nM18 X\n",
        ),
        (
            "comxim",
            b"CT+ACK(1);CT+EVENT(1);CT+HEARTBEAT(0);CT+GETOFFSETANGLE();CT+TRUNSINGLE(1,2.5);CT+GETOFFSETANGLE();",
        ),
    ],
)
def test_the_exact_bytes_of_a_session_write_no_stored_setting(name, expected):
    table = opened(name)
    table.move_to(2.5)
    table.close()
    assert sent(table) == expected


@every_driver
@pytest.mark.parametrize(
    ("fault", "cause"), [("silent", "fell silent"), ("alarm", "alarm"), ("reset", "was reset"), ("unplug", "went away")]
)
def test_a_fault_in_mid_move_is_named_within_seconds(name, fault, cause):
    table = opened(name, f"?fault={fault}&move=2")
    table.move_to(5 / abs(table.degrees_per_unit))
    with pytest.raises(DeviceError, match=rf"sim://{name}\S* .*{cause}"):
        table.move_to(30 / abs(table.degrees_per_unit))
    assert table.link.clock.now - table.link.port.controller.still_at < 7


@pytest.mark.parametrize("firmware", [None, *DRIVERS])
def test_a_silent_port_is_named_in_time(firmware, monkeypatch):
    clocks = []
    monkeypatch.setattr(SerialLink, "close", lambda link: clocks.append(link.clock))
    with pytest.raises(DeviceError, match=r"sim://grbl\?fault=silent is silent"):
        connect("sim://grbl?fault=silent", firmware=firmware, drive=Drive())
    assert clocks[0].now < 8  # the simulated clock


@every_driver
def test_a_wrong_baud_rate_is_told_from_silence_and_can_be_put_right(name):
    with pytest.raises(DeviceError, match="baud rate is wrong"):
        opened(name, "?baud=9600")
    assert connect(f"sim://{name}?baud=9600", baud=9600, drive=Drive()).move_to(1) == pytest.approx(1, abs=0.06)


def test_another_firmware_than_was_asked_for_is_named():
    with pytest.raises(DeviceError, match="answers as Horus, not as GRBL"):
        connect("sim://horus", firmware="grbl", drive=Drive())


@every_driver
def test_a_board_that_does_not_greet_on_opening_is_prompted(name, monkeypatch):
    say = simulated.Controller.say
    monkeypatch.setattr(simulated.Controller, "say", lambda self, text, at=0: self.clock.now and say(self, text, at=at))
    assert type(connect(f"sim://{name}", drive=Drive())) is DRIVERS[name]


@pytest.mark.parametrize("stored", [{22: 1}, {10: 0}, {13: 1, 100: 80}, {110: 5}])
def test_grbl_works_locked_in_work_coordinates_in_inches_and_throttled(stored):
    table = with_stored("grbl", stored)
    assert table.move_to(3) == pytest.approx(3, abs=0.002)
    assert table.link.port.controller.stored.items() >= stored.items()


def test_grbl_explains_soft_limits_and_a_released_motor():
    assert "$1=255" in opened("grbl").notes[0]
    assert not with_stored("grbl", {1: 255}).notes
    with pytest.raises(DeviceError, match=r"ALARM:2.*\$20=0"):
        with_stored("grbl", {20: 1, 22: 1}).move_to(1)


def interrupt(table, degrees, *, after_s):
    """Ctrl-C in a move. Gives the table's angle at that moment, and lets a minute pass after the port has closed."""
    port, angles_deg = table.link.port, []
    read, at = port.read, port.clock.now + after_s

    def interrupted_read(size):
        if port.clock.now >= at and not angles_deg:
            angles_deg.append(port.controller.table_deg)
            raise KeyboardInterrupt
        return read(size)

    port.read = interrupted_read
    with pytest.raises(KeyboardInterrupt):
        table.move_to(degrees / abs(table.degrees_per_unit))
    table.close()
    port.clock.sleep(60)
    return angles_deg[0]


@every_driver
@pytest.mark.parametrize("after_s", [0, 0.02, 1, 3])
def test_ctrl_c_stops_the_table(name, after_s):
    table = opened(name)
    then_deg = interrupt(table, 120, after_s=after_s)
    assert abs(table.link.port.controller.table_deg - then_deg) < 6.5  # GRBL brakes for 0.3 s


@pytest.mark.parametrize("name", ["grbl", "horus"])
@pytest.mark.parametrize("braking_s", [0.3, 10])
def test_after_ctrl_c_no_hold_alarm_or_relative_mode_is_left(name, braking_s, monkeypatch):
    monkeypatch.setattr(simulated, "BRAKING_S", braking_s)
    table = opened(name)
    interrupt(table, 360, after_s=1)
    controller = table.link.port.controller
    assert (controller.state, controller.relative) == ("Idle", False)
    assert controller.table_deg < 75


def test_grblhal_keeps_its_stored_offset_and_many_relative_moves_add_up():
    link = SerialLink("sim://grblhal", 115200)
    link.port.controller.offset = 12.5
    link.drain(2)
    table = DRIVERS["grbl"](link, Drive(28.125))
    assert [table.move_to(0.03003 * count) for count in range(1, 101)][-1] == pytest.approx(3.004)
    table.close()
    assert (link.port.controller.offset, link.port.controller.relative) == (12.5, False)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("door", r'state Door:1.*\$14=73. It said: "Check Door"'),
        ("homing", r'`\$X` \(error:46\).*\$22=0. It said: "Homing cycle required"'),
    ],
)
def test_grblhal_is_heard_when_it_will_not_start(fault, message):
    with pytest.raises(DeviceError, match=message):
        connect(f"sim://grblhal?fault={fault}", drive=Drive())


def test_a_hold_and_the_message_after_an_alarm_reach_the_user():
    table = opened("grbl")
    table.link.send(b"!")
    with pytest.raises(DeviceError, match=r"Hold:0.*feed hold"):
        table.move_to(1)
    assert table.link.port.controller.state == "Idle"  # so that no button can start the move later
    with pytest.raises(DeviceError, match=r'ALARM:1.*It said: "Reset to continue"'):
        opened("grbl", "?fault=alarm&move=1").move_to(1)


@pytest.mark.parametrize("report", [simulated.Marlin.endstop_report, "echo:Soft endstops: {word}  Min:  X0.00\n"])
@pytest.mark.parametrize("clips", [True, False])
@pytest.mark.parametrize("ending", ["closed", "ctrl-c", "ctrl-c at once", "cable pulled"])
def test_a_printer_is_left_as_it_was_found(report, clips, ending):
    link = SerialLink("sim://marlin", 250000)
    printer = link.port.controller
    printer.endstop_report, printer.clips, printer.offset = report, clips, -30.0
    table = DRIVERS["marlin"](link, Drive(-9))
    assert table.move_to(250) == 250  # past the soft endstop
    if ending == "closed":
        table.close()
    elif ending.startswith("ctrl-c"):
        interrupt(table, 9 * 260, after_s=1 if ending == "ctrl-c" else 0)
    assert (printer.clips, printer.offset, printer.feed, printer.idle_s) == (clips, -30, 1500, 120)
    assert printer.motor_on == (ending == "cable pulled")
    assert printer.steps >= 250 * 80


def test_marlin_notices_a_clipped_move_and_passes_on_why():
    table = opened("marlin")
    printer = table.link.port.controller
    printer._go = lambda values: printer.say("echo:Home X First\n")
    with pytest.raises(DeviceError, match=r'clipped.*It said: "Home X First"'):
        table.move_to(210)


def test_a_printer_that_halts_as_it_starts_says_why():
    link = SerialLink("sim://marlin", 250000)
    link.port.controller.say("Error:MINTEMP triggered, system stopped! Heater_ID: 0\n", at=1.5)
    link.port.controller.halted = True
    with pytest.raises(DeviceError, match="MINTEMP triggered"):
        DRIVERS["marlin"](link, Drive())


@pytest.mark.filterwarnings("ignore::DeprecationWarning:serial.rfc2217")
def test_a_port_is_reached_over_rfc2217():
    def serve(listener):
        connection, _ = listener.accept()
        with connection, serial.serial_for_url("loop://") as port:
            manager = rfc2217.PortManager(port, SimpleNamespace(write=connection.sendall))
            while data := connection.recv(1024):
                connection.sendall(b"".join(manager.filter(data)))

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, args=[listener], daemon=True).start()
        link = SerialLink(f"rfc2217://127.0.0.1:{listener.getsockname()[1]}", 115200)
        link.send(b"echo\n")
        assert link.until(b"\n", link.deadline(10)) == b"echo\n"
        link.close()


def test_comxim_with_the_other_spelling_and_no_angle_report(monkeypatch):
    monkeypatch.setattr(simulated.Comxim, "turn_command", "TURNSINGLE")
    monkeypatch.setattr(simulated.Comxim, "reports_angle", False)
    with pytest.raises(DeviceError, match='comxim_command = "TURNSINGLE"'):
        opened("comxim").move_to(5)
    assert opened("comxim", comxim_command="TURNSINGLE").move_to(5.04) == 5


@pytest.mark.parametrize(
    ("number", "advice"), [(errno.EACCES, "dialout"), (errno.EBUSY, "another program"), (errno.ENOENT, "no such port")]
)
def test_a_port_that_will_not_open_is_explained(number, advice, monkeypatch):
    def refuse(*_, **__):
        raise serial.SerialException(number, "could not open port")

    monkeypatch.setattr(serial, "serial_for_url", refuse)
    with pytest.raises(DeviceError, match=f"PORT7.*{advice}"):
        connect("PORT7", drive=Drive())


def test_a_hand_turned_table_records_what_is_typed_and_asks_again_after_nonsense(monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("\nwhat\n300\nnan\n30,5\n1\n"))
    table = HandTable()
    assert [table.move_to(angle) for angle in (5, 30, 360)] == pytest.approx([5, 30.5, 361])
    with pytest.raises(DeviceError, match="keyboard"):
        table.move_to(365)
