"""Scans that are cut at each of their steps and resumed, and how soon each fault is named."""

import itertools
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from acquisition.capture import capture
from acquisition.folder import Record, ScanFolder, read_record
from acquisition.plan import Plan
from acquisition.recorded import read_scan
from acquisition.rig_file import RigFile
from hardware.devices import CameraDevice, Exposure, Turntable
from hardware.errors import DeviceError
from hardware.simulated.camera import SimulatedCamera
from hardware.simulated.controller import FAULTS
from hardware.simulated.protocol_sim import Serial
from hardware.simulated.render import Renderer
from hardware.simulated.scene import Scene, simulated_rig
from hardware.turntables.base import Drive
from hardware.turntables.connect import connect
from hardware.turntables.link import SerialLink

DEGREES_PER_UNIT = {"grbl": 28.125, "horus": 1.0, "marlin": -9.0, "comxim": -1.0}  # as `calibrate` would find them
SCENE, RIG, PLAN = Scene("apple", background="clutter"), simulated_rig(size=(320, 240)), Plan(views=6)
CTRL_C_AFTER_S = 0.7  # into a wait for the controller, which is well into a move


class Killed(BaseException):
    """Stands for Ctrl-C or a crash. The capture writes no file on its way out, so both leave the same files."""


class Bench:
    """A table and an object that outlast the program, and the truth about every photograph taken of them."""

    CUTS: tuple[str, ...] = ("kill", "ctrl-c", "closed port")

    def __init__(self, folder: Path, firmware: str) -> None:
        self.folder, self.firmware = folder, firmware
        self.standing_deg = 0.0
        self.true_deg: dict[bytes, float] = {}
        self.warnings: list[str] = []
        self.stored: list[bytes] = []

    def scan(self, options: str = "") -> None:
        """Begin or resume, with a controller that starts afresh."""
        with self.devices(options) as (table, camera):
            rig, fresh = RigFile(RIG.camera, RIG.camera_from_table), read_record(self.folder) is None
            folder = (
                ScanFolder.create(self.folder, Record(PLAN, True), rig) if fresh else ScanFolder.reopen(self.folder)
            )
            for image, _ in capture(folder, table, camera, rig=rig, warn=self.warnings.append):
                self.stored.append(image.read_bytes())

    @contextmanager
    def devices(self, options: str) -> Iterator[tuple[Turntable, CameraDevice]]:
        drive = Drive(DEGREES_PER_UNIT[self.firmware])
        with closing(connect(f"sim://{self.firmware}{options}", firmware=self.firmware, drive=drive)) as table:
            self.port = table.link.port
            controller = self.port.controller
            camera = self.camera(lambda: controller.table_deg, first_deg=self.standing_deg)
            try:
                yield table, camera
            finally:
                self.seconds_since_motion = controller.clock.now - controller.still_at
                controller.clock.sleep(60)  # a move that nobody stopped runs to its end
                self.standing_deg = camera.scene_deg if self.stored or (self.folder / "angles.csv").exists() else 0.0

    def camera(self, table_deg: Callable[[], float], *, first_deg: float) -> SimulatedCamera:
        return _RecordingCamera(self, table_deg, first_deg)

    def steps(self, cut: str) -> list[tuple[type, str]]:
        """The methods before each call of which a scan can be cut."""
        if cut == "ctrl-c":
            return [(SerialLink, "until")]
        return [(Serial, "write"), (SimulatedCamera, "take"), (Path, "replace"), (Path, "rename")]

    def strike(self, cut: str, *arguments: Any) -> None:
        if not hasattr(self, "port"):
            raise Killed
        if cut == "ctrl-c":
            self.port.clock.sleep(CTRL_C_AFTER_S)
        else:
            self.port.close()
        if cut != "closed port":
            raise Killed

    def worst_error_deg(self) -> float:
        """Of the recorded angles against the truth. Infinite if a photograph is missing or was replaced."""
        scan = read_scan(self.folder)
        files = [image.read_bytes() for image in scan.images]
        if len(files) != len(PLAN.angles_deg) or not set(self.stored) <= set(files) or scan.angles_deg is None:
            return np.inf
        errors_deg = scan.angles_deg - [self.true_deg[file] - self.true_deg[files[0]] for file in files]
        return float(np.abs((errors_deg + 180) % 360 - 180).max())


class _RecordingCamera(SimulatedCamera):
    """Renders each angle only once, since the sweep passes the same ones again and again."""

    def __init__(self, bench: Bench, table_deg: Callable[[], float], first_deg: float) -> None:
        super().__init__(SCENE, RIG, table_deg, first_deg=first_deg)
        self._bench = bench

    def render(self, angle_deg: float, shot: int) -> Exposure:
        photo = _photo(round(angle_deg % 360, 3), shot % 2)
        self._bench.true_deg[photo.encoded] = angle_deg
        return photo


@cache
def _renderer() -> Renderer:
    return Renderer(SCENE, RIG)


@cache
def _photo(angle_deg: float, shot: int) -> Exposure:
    return Exposure.of(_renderer().photograph(angle_deg, shot=2 * round(1000 * angle_deg) + shot))


def interrupted(bench: Bench, step: int, cut: str) -> Bench | None:
    """The bench after a scan that was cut just before this step, and then resumed. None if a scan has fewer steps."""
    steps = itertools.count()

    def counted(original: Callable) -> Callable:
        def call(*arguments: Any, **keywords: Any) -> Any:
            if next(steps) == step:
                bench.strike(cut, *arguments)
            return original(*arguments, **keywords)

        return call

    try:
        with ExitStack() as stack:
            for owner, name in bench.steps(cut):
                stack.enter_context(mock.patch.object(owner, name, counted(getattr(owner, name))))
            bench.scan()
    except (Killed, DeviceError):
        bench.scan()
    return bench if next(steps) > step else None


def sweep(scratch: Path, kind: type[Bench], protocols: Iterable[str]) -> None:
    print(f"{'protocol':9}{'stopped by':13}{'steps':>6}{'frames lost':>13}{'worst angle, deg':>18}{'warnings':>10}")
    for protocol, cut in itertools.product(protocols, kind.CUTS):
        runs = (interrupted(kind(scratch / f"{protocol}-{cut}-{n}", protocol), n, cut) for n in itertools.count())
        benches = [bench for bench in itertools.takewhile(bool, runs) if bench]
        errors = np.array([bench.worst_error_deg() for bench in benches])
        print(
            f"{protocol:9}{cut:13}{len(errors):6}{np.isinf(errors).sum():13}"
            f"{errors.max():18.3f}{sum(len(bench.warnings) for bench in benches):10}",
            flush=True,
        )


def _faults(scratch: Path) -> None:
    """A fault in the fifth move, and the time from the end of motion to its message. A slip takes a whole turn."""
    print(f"\n{'protocol':9}{'fault':9}{'after, s':>9}{'resumed, deg':>14}  message")
    for firmware, fault in itertools.product(DEGREES_PER_UNIT, FAULTS):
        bench, resumed = Bench(scratch / f"{firmware}-{fault}", firmware), "-"
        try:
            bench.scan(f"?fault={fault}&move=5")
            message, seconds = " ".join(bench.warnings) or "NOT NOTICED", bench.seconds_since_motion
        except DeviceError as error:
            message, seconds = str(error).replace(f"?fault={fault}&move=5", ""), bench.seconds_since_motion
            bench.scan()
            resumed = f"{bench.worst_error_deg():.3f}"
        after = "turn" if fault == "slip" else f"{seconds:.1f}"
        print(f"{firmware:9}{fault:9}{after:>9}{resumed:>14}  {message[:75]}")


def _openings() -> None:
    """A port that never answers and one at another rate, with the firmware named and with it left to be recognised."""
    print(f"{'protocol':9}{'port':14}{'named, s':>9}{'auto, s':>9}  message")
    for firmware, options in itertools.product(DEGREES_PER_UNIT, ("fault=silent", "baud=57600")):
        seconds, message = "", "NOT NOTICED"
        for named in (firmware, None):
            with mock.patch.object(Serial, "close", autospec=True) as close:
                try:
                    connect(f"sim://{firmware}?{options}", firmware=named, drive=Drive()).close()
                except DeviceError as error:
                    message = str(error).replace(f"?{options}", "")
            seconds += f"{close.call_args.args[0].clock.now:9.1f}"
        print(f"{firmware:9}{options:14}{seconds}  {message[:75]}")


def main(shared: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        _openings()
        _faults(Path(scratch))
        print()
        sweep(Path(scratch), Bench, DEGREES_PER_UNIT)
