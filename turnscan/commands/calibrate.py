"""`turnscan calibrate`: a rig file from photographs of a board."""

from pathlib import Path
from typing import Annotated

from acquisition.errors import InputError
from turnscan.commands.device_options import BaudFlag, CameraFlag, PortFlag, TurntableFlag
from turnscan.commands.flags import Argument, Option


def calibrate(
    board: Annotated[str, Option(help="Such as charuco:9x7:15:11:DICT_4X4_100 or chessboard:9x6:25.")],
    folder: Annotated[
        Path | None, Argument(help="Photographs in hand/ and table/. Without it, the rig takes them.")
    ] = None,
    out: Annotated[Path | None, Option(help="The rig file.  [default: a new calibration-NNN/rig.json]")] = None,
    board_thickness_mm: Annotated[
        float, Option(within=(0, 1000), help="Of a board that lies on the table, with its card.")
    ] = 0.0,
    board_height_mm: Annotated[
        float | None, Option(within=(0, 1000), help="Of a standing board's lowest corner, above the table.")
    ] = None,
    turntable: TurntableFlag = None,
    port: PortFlag = None,
    baud: BaudFlag = None,
    camera: CameraFlag = None,
) -> None:
    """Measure the lens and the table's axis with a printed board, and write a rig file."""
    import math

    from acquisition.board_images import calibrate_folder
    from acquisition.board_option import board_option
    from acquisition.rig_file import read_own_rig_file
    from turnscan.exchange.results import numbered
    from turnscan.rig.calibrating import calibrate_devices, save_calibration
    from turnscan.rig.settings import load_settings

    pattern, own_folder = board_option(board), numbered("calibration")
    if math.isnan(board_thickness_mm + (board_height_mm or 0)):
        raise InputError("--board-thickness-mm and --board-height-mm must be numbers.")
    out = out or own_folder / "rig.json"
    out = out / "rig.json" if out.is_dir() else out
    try:
        if out.exists() and out.stat().st_size:
            read_own_rig_file(out)
    except InputError as error:
        raise InputError(f"{out} is not a rig file, so it stays. Give another --out.") from error
    if folder is None:
        settings = load_settings(turntable=turntable, port=port, baud=baud, camera=camera)
        calibrate_devices(
            settings, pattern, out, photographs=own_folder, thickness_mm=board_thickness_mm, lowest_mm=board_height_mm
        )
    elif turntable or port or baud or camera:
        raise InputError("Give either a folder of photographs or the devices, not both.")
    else:
        fit = calibrate_folder(folder, pattern, thickness_mm=board_thickness_mm, lowest_mm=board_height_mm)
        save_calibration(fit, out)
