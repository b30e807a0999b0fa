"""A scan from the settings to a folder, with its progress on the terminal."""

from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack, closing
from pathlib import Path

from rich.console import Console

from acquisition.capture import capture
from acquisition.errors import InputError
from acquisition.folder import Record, ScanFolder, check_unused, read_record
from acquisition.plan import Plan
from acquisition.rig_file import RigFile, read_rig_file
from hardware.devices import CameraDevice, Turntable
from hardware.errors import DeviceError
from hardware.simulated.camera import SimulatedCamera
from turnscan.rig.devices import no_rig_set_up, open_camera, open_table
from turnscan.rig.progress import counting, plain_console
from turnscan.rig.settings import NAME, Settings

CALIBRATE = "Run `turnscan calibrate --board BOARD` with the same devices"

Progress = Callable[[Path, int, int], object]  # hears each photograph once it is stored, its number, and their total


def capture_scan(
    path: Path,
    settings: Settings,
    *,
    views: int | None = None,
    pair_angle_deg: float | None = None,
    resume: bool = False,
    need_rig: bool = True,
    meanwhile: AbstractContextManager | None = None,
    progress: Progress | None = None,
) -> None:
    """Fill a scan folder. `meanwhile` is held while real devices work, which leaves the processor idle."""
    console = plain_console()
    folder = ScanFolder.reopen(path) if resume and read_record(path) else None
    plan = _plan(folder, views, pair_angle_deg)
    if folder is None:
        check_unused(path)
    elif folder.record.finished:
        console.print(f"The scan in {path} is already complete.")
        return
    with ExitStack() as background, open_table(settings) as table:
        rig = _rig(settings, folder, needed=need_rig and not no_rig_set_up(settings))
        with closing(open_camera(settings, table, rig)) as camera:
            simulator = camera if isinstance(camera, SimulatedCamera) else None
            _check_match(settings, rig, folder, simulated=simulator is not None)
            if simulator:
                rig = _prepare_simulator(simulator, settings, folder, rig, console)
            if not no_rig_set_up(settings):
                for note in (*_unit_notes(settings, table), *table.notes, *camera.notes):
                    console.print(f"Note: {note}")
            folder = folder or ScanFolder.create(path, Record(plan, simulated=simulator is not None), rig)
            if meanwhile and not simulator:
                background.enter_context(meanwhile)
            _run(folder, table, camera, rig, console, progress)


def last_scan(pattern: str) -> Path:
    """The scan that --resume means when there is no --out: the last in the working folder that fits the pattern."""
    if scans := [path for path in Path().glob(pattern) if read_record(path)]:
        return max(scans, key=lambda path: (len(str(path)), path))
    raise InputError("There is no scan to resume in the working folder. Name its folder with --out.")


def _prepare_simulator(
    simulator: SimulatedCamera, settings: Settings, folder: ScanFolder | None, rig: RigFile | None, console: Console
) -> RigFile | None:
    """Announce it and, for a resumed scan, restore its angle. Returns the rig: its true one, if none is set up."""
    reason = "No rig is set up, so this is the simulator" if no_rig_set_up(settings) else "Simulator"
    console.print(f"{reason}: the photographs are rendered, and show a simulated {simulator.scene.subject}.")
    if folder and folder.angles_deg:
        simulator.first_deg = list(folder.angles_deg.values())[-1]  # a real table would have stayed there
    if rig is None and no_rig_set_up(settings):
        return RigFile(simulator.rig.camera, simulator.rig.camera_from_table, simulated=True)
    return rig


def _plan(folder: ScanFolder | None, views: int | None, pair_angle_deg: float | None) -> Plan:
    usual = folder.record.plan if folder else Plan()
    plan = Plan(
        usual.views if views is None else views, usual.pair_angle_deg if pair_angle_deg is None else pair_angle_deg
    )
    if folder and plan != usual:
        raise InputError(
            f"The scan in {folder.path} was begun with --views {usual.views} --pair-angle {usual.pair_angle_deg:g}, "
            "and can only be resumed with those."
        )
    return plan


def _rig(settings: Settings, folder: ScanFolder | None, *, needed: bool) -> RigFile | None:
    path = folder.path / "rig.json" if folder and (folder.path / "rig.json").exists() else settings.rig
    rig = read_rig_file(path) if path else None
    if needed and rig is None:
        raise InputError(f"These devices have no rig file, so a scan could not be measured. {CALIBRATE} first.")
    if needed and rig and rig.rig is None:
        raise InputError(f"{path} holds only the lens, not the table's axis. {CALIBRATE} first.")
    return rig


def _check_match(settings: Settings, rig: RigFile | None, folder: ScanFolder | None, *, simulated: bool) -> None:
    if folder and folder.record.simulated != simulated:
        kind = "the simulated" if folder.record.simulated else "a real"
        raise InputError(f"The scan in {folder.path} was begun with {kind} camera. Resume it with the same devices.")
    if rig and rig.simulated != simulated:
        if simulated:
            raise InputError(f"{settings.rig} is the file of a real rig. Name its devices with --port and --camera.")
        raise InputError(f"{settings.rig} was calibrated on the simulator. {CALIBRATE}.")


def _unit_notes(settings: Settings, table: Turntable) -> list[str]:
    """Refuse a table whose degrees per unit are unknown, or note the direction that is assumed for it."""
    if settings.degrees_per_unit is not None or table.by_hand:
        return []
    if not table.counts_degrees:
        raise InputError(
            f"How far {table.name} turns for one unit is not known. {CALIBRATE}, or set degrees_per_unit in {NAME}."
        )
    return [f"The table is taken to turn counter-clockwise. If it does not, set degrees_per_unit = -1 in {NAME}."]


def _run(
    folder: ScanFolder,
    table: Turntable,
    camera: CameraDevice,
    rig: RigFile | None,
    console: Console,
    progress: Progress | None,
) -> None:
    total, done = len(folder.record.plan.angles_deg), len(folder.angles_deg)
    if done:
        console.print(f"Resuming after photograph {done} of {total}: checking the table against it.")
    try:
        with counting(console, "Photograph", total, done=done, prompts=table.by_hand) as count:
            for path, angle_deg in capture(
                folder, table, camera, rig=rig, warn=lambda text: console.print(f"Warning: {text}")
            ):
                count(f"{angle_deg + 0:.1f} degrees")
                if progress:
                    progress(path, len(folder.angles_deg), total)
    except (DeviceError, KeyboardInterrupt):
        if folder.angles_deg:
            kept = f"{len(folder.angles_deg)} of {total} photographs are safe in {folder.path}"
            console.print(f"{kept}. Leave the object as it is, and run the same command with --resume.")
        raise
    console.print(f"Took {total} photographs into {folder.path}.")
