"""The devices that the settings name. A simulator is used only where one is named, or nothing is."""

import re
import signal
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields, replace

from acquisition.errors import InputError
from acquisition.rig_file import RigFile
from acquisition.steady import SteadyCamera
from hardware.addresses import without_secrets
from hardware.cameras.network import NetworkCamera, is_address
from hardware.cameras.still import PRESETS, StillCamera, is_command
from hardware.cameras.webcam import Webcam
from hardware.devices import CameraDevice, Turntable
from hardware.simulated.camera import SimulatedCamera
from hardware.simulated.scene import SUBJECTS, Scene, simulated_rig
from hardware.turntables.base import Drive, SerialTable
from hardware.turntables.command import CommandTable
from hardware.turntables.connect import connect
from hardware.turntables.hand import HandTable
from hardware.turntables.link import ports_here
from turnscan.rig.settings import NAME, Settings

STOCK_GRBL_DEGREES_PER_UNIT = 28.125  # 250 steps a unit, on a table of 3,200 steps a turn
MAX_WEBCAM_DIGITS = 3  # a longer number is no device index
CAMERA_FORMS = (
    f"a webcam's number, {', '.join(PRESETS)}, a command with {{file}} in it, the http:// address of a still image, "
    "or simulated[:FRUIT[:SEED]]"
)
STOP_SIGNALS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


@dataclass(frozen=True)
class Devices:
    table: Turntable
    camera: CameraDevice

    @property
    def simulator(self) -> SimulatedCamera | None:
        """The camera if it is simulated: it holds the scene and the true rig."""
        return self.camera if isinstance(self.camera, SimulatedCamera) else None


def no_rig_set_up(settings: Settings) -> bool:
    """Whether the settings name no device, but perhaps the simulator's fruit."""
    return not (settings.turntable or settings.port) and (settings.camera or "simulated").startswith("simulated")


@contextmanager
def open_devices(settings: Settings) -> Iterator[Devices]:
    """Both devices as the settings have them, whatever any rig file says."""
    with open_table(settings) as table, closing(open_camera(settings, table)) as camera:
        yield Devices(table, camera)


@contextmanager
def open_table(settings: Settings) -> Iterator[Turntable]:
    """The table, which is stopped and closed however the program is asked to end."""
    with _signals_as_interrupts(), closing(_table(settings)) as table:
        yield table


@contextmanager
def _signals_as_interrupts() -> Iterator[None]:
    """Make `kill` and a closed terminal act as Ctrl-C does, unless they are ignored, as under nohup."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in STOP_SIGNALS if is_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


def _table(settings: Settings) -> Turntable:
    if no_rig_set_up(settings):
        settings = Settings(port="sim://grbl", degrees_per_unit=STOCK_GRBL_DEGREES_PER_UNIT)
    if settings.turntable == "hand":
        return HandTable(clockwise=(settings.degrees_per_unit or 1) < 0)
    drive = Drive(
        **{field.name: value for field in fields(Drive) if (value := getattr(settings, field.name)) is not None}
    )
    if settings.turntable and settings.table_is_command:
        return CommandTable(settings.turntable, drive)
    if settings.port is None:
        raise InputError(
            f"Name the turntable's port with --port or in {NAME}, or use --turntable hand or "
            f"--turntable 'PROGRAM {{degrees}}'. {ports_here()}"
        )
    firmware = None if settings.turntable == "auto" else settings.turntable
    return connect(settings.port, firmware=firmware, baud=settings.baud, drive=drive)


def open_camera(settings: Settings, table: Turntable | None, rig: RigFile | None = None) -> CameraDevice:
    """The camera, at the frame size and focus at which `rig` was calibrated."""
    controller = getattr(table.link.port, "controller", None) if isinstance(table, SerialTable) else None
    name = settings.camera or ("simulated" if no_rig_set_up(settings) or settings.simulated else None)
    if name is None:
        raise InputError(f"Name the camera with --camera or in {NAME}: {CAMERA_FORMS}.")
    if name.startswith("simulated"):

        def true_deg() -> float:
            if controller:
                return controller.table_deg
            return table.position * table.degrees_per_unit if table else 0.0

        return SimulatedCamera(_scene(name), simulated_rig(), true_deg)
    if controller:
        raise InputError("A real camera cannot see a simulated table. Name a real one with --port or --turntable.")
    if is_address(name):
        return SteadyCamera(NetworkCamera(name)) if table else NetworkCamera(name)
    return _local_camera(name, settings, rig)


def _local_camera(name: str, settings: Settings, rig: RigFile | None) -> CameraDevice:
    """A still camera's command, or a webcam."""
    if rig:
        focus = settings.focus if rig.focus is None else rig.focus
        settings = replace(settings, width=rig.camera.width, height=rig.camera.height, focus=focus)
    if is_command(name):
        return StillCamera(name, focus=settings.focus, calibrated=rig is not None)
    if not (name.isdecimal() and len(name) <= MAX_WEBCAM_DIGITS) and not name.startswith("/dev/"):
        what = "a video stream, not a still image" if re.match(r"(?i)rt[sm]ps?://", name) else "not a camera"
        raise InputError(f'"{without_secrets(name)}" is {what}. Give {CAMERA_FORMS}.')
    size = (settings.width, settings.height) if settings.width and settings.height else None
    return Webcam(name, size=size, focus=settings.focus, exposure=settings.exposure)


def _scene(name: str) -> Scene:
    found = re.fullmatch(rf"simulated(?::({'|'.join(SUBJECTS)})(?::(\d+))?)?", name)
    if found is None:
        raise InputError(f'"{name}" should be simulated[:FRUIT[:SEED]], where FRUIT is one of {", ".join(SUBJECTS)}.')
    return Scene(found[1] or "pear", seed=int(found[2] or 0))
