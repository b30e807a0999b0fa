"""A calibration on the devices, from the settings to a rig file, and what the terminal says of any calibration."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import click
import numpy as np

from acquisition.board_capture import BoardCapture
from acquisition.errors import InputError
from acquisition.rig_file import RigFile, write_rig_file
from calibration.boards.board import Board
from calibration.boards.rig_from_board import BoardCalibration
from hardware.errors import DeviceError
from hardware.simulated.camera import SimulatedCamera
from hardware.simulated.scene import Printout, Scene
from turnscan.rig.devices import no_rig_set_up, open_devices
from turnscan.rig.progress import counting, plain_console
from turnscan.rig.settings import Settings, save_settings

PLACES = ("in the middle", "at the top left", "at the top right", "at the bottom right", "at the bottom left")
TILTS = ("top", "left", "bottom", "right")
PRINT_PX = 1600  # along the longer side of the simulator's board


def calibrate_devices(
    settings: Settings, board: Board, out: Path, *, photographs: Path, thickness_mm: float, lowest_mm: float | None
) -> None:
    """Write the rig file, and name it in turnscan.toml together with the devices and the table's measured rate."""
    if no_rig_set_up(settings):
        raise InputError(
            "Give a folder of photographs of the board, or name the devices with --port and --camera. "
            "To try it with no devices, use --port sim://grbl."
        )
    with open_devices(settings) as devices:
        if devices.simulator:
            print("Simulator: the photographs are rendered, and the rig file is for the simulated rig only.")
        arrange = _simulated_operator(devices.simulator, board, thickness_mm) if devices.simulator else _ask_operator
        for note in (*devices.table.notes, *devices.camera.notes):
            print(f"Note: {note}")
        console = plain_console()
        progress = partial(counting, console, prompts=devices.table.by_hand)
        capture = BoardCapture(devices.table, devices.camera, board, photographs, arrange, console.print, progress)
        fit, degrees_per_unit = capture.calibrate(thickness_mm=thickness_mm, lowest_mm=lowest_mm)
    save_calibration(fit, out, focus=devices.camera.focus, simulated=devices.simulator is not None)
    degrees_per_unit = float(f"{degrees_per_unit:.6g}")
    saved = save_settings(replace(settings, rig=out, degrees_per_unit=degrees_per_unit))
    sense = "counter-clockwise" if degrees_per_unit > 0 else "clockwise"
    print(f"One unit turns the table {abs(degrees_per_unit):g} degrees {sense}.")
    print(f"{saved} now holds that, the devices and the rig file's name. The photographs are in {photographs}.")


def save_calibration(fit: BoardCalibration, out: Path, *, focus: float | None = None, simulated: bool = False) -> None:
    """Write the rig file, and say what it holds and how sure that is."""
    write_rig_file(out, RigFile(fit.camera, fit.camera_from_table, focus, fit.table_height_known, simulated))
    camera, notes = fit.camera, list(fit.notes)
    print(f"The board was used in {fit.view_count} photographs, with a residual of {fit.rms_px:.3f} px.")
    print(f"Focal length: {camera.focal_px:.1f} +- {fit.focal_sigma_px:.2g} px at {camera.width} x {camera.height}.")
    if fit.camera_from_table is None:
        print("No photograph shows the board on the table, so the rig file holds only the lens.")
    else:
        _, y_mm, z_mm = fit.camera_from_table.inverse().translation_mm
        level = "the table" if fit.table_height_known else "the pattern's lowest corner"
        print(f"Camera: {-y_mm:.1f} mm from the axis and {z_mm:.1f} mm above {level}, +- {fit.centre_sigma_mm:.2g} mm.")
    if not fit.table_height_known:
        notes.append("The board does not lie flat, so the table's height is unknown. --board-height-mm gives it.")
    for note in notes:
        click.echo(f"Warning: {note}", err=True)
    print(f"The rig is in {out}.")


def _ask_operator(pose: int | None) -> None:
    if pose is None:
        request = "Lay the board on the middle of the table, so that it cannot slip. Do not move the camera from now on"
    else:
        place, edge = PLACES[pose % len(PLACES)], TILTS[pose % len(TILTS)]
        request = f"Hold the board still, {place} of the picture, with its {edge} edge tilted 30 degrees away"
    try:
        input(f"{request}. Then press Enter: ")
    except EOFError as error:
        raise DeviceError("Calibrating a real rig needs someone at the keyboard, and the input has ended.") from error


def _simulated_operator(simulator: SimulatedCamera, board: Board, thickness_mm: float) -> Callable[[int | None], None]:
    """A function that puts the board into the simulator's scene, as `_ask_operator` has a person do."""
    px_per_mm = round(PRINT_PX / max(board.across, board.down)) / board.square_mm
    margin_px = round(px_per_mm * board.square_mm / 2)
    picture = np.pad(board.image(px_per_mm), margin_px, constant_values=255)

    def arrange(pose: int | None) -> None:
        if pose is None:
            simulator.scene = Scene("none", sheet=Printout.lying(picture, px_per_mm, thickness_mm=thickness_mm))
        else:
            simulator.scene = Scene("none", sheet=Printout.in_hand(picture, px_per_mm, simulator.rig, seed=pose))

    return arrange
