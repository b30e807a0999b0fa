"""`turnscan doctor`."""

import sys
from typing import Annotated

import click

from turnscan.commands.device_options import BaudFlag, CameraFlag, PortFlag, TurntableFlag
from turnscan.commands.flags import Option


def doctor(
    turntable: TurntableFlag = None,
    port: PortFlag = None,
    baud: BaudFlag = None,
    camera: CameraFlag = None,
    preview: Annotated[bool, Option(help="Show the live picture, to aim and focus.")] = False,
    save: Annotated[bool, Option(help="Write what worked into turnscan.toml without asking.")] = False,
) -> None:
    """List ports and cameras, then turn the table a little and take a frame."""
    from turnscan.rig.doctor import list_devices, show_preview, try_devices
    from turnscan.rig.progress import plain_console
    from turnscan.rig.settings import load_settings, save_settings

    console = plain_console()
    settings = load_settings(turntable=turntable, port=port, baud=baud, camera=camera)
    if preview:
        show_preview(settings, console)
        return
    list_devices(console)
    if not (settings.turntable or settings.port or settings.camera):
        console.print("No rig is set up. Try yours with `turnscan doctor --port PORT --camera CAMERA`.")
        return
    working = try_devices(settings, console)
    if working == load_settings():
        return
    if save or (sys.stdin.isatty() and click.confirm("Write these devices into turnscan.toml?")):
        console.print(f"Wrote {save_settings(working)}.")
    else:
        console.print("Add --save to write these devices into turnscan.toml.")
