"""`turnscan bench`: the local page."""

from pathlib import Path
from typing import Annotated

from turnscan.commands.device_options import BaudFlag, CameraFlag, PortFlag, TurntableFlag
from turnscan.commands.flags import Argument, Option

LISTEN = "0.0.0.0:8765 lets in a phone that has the page's QR code. Port 0 is any that is free."


def bench(
    folder: Annotated[
        Path, Argument(help="Where photographs, sheet and results are kept: bench, if not given.")
    ] = Path("bench"),
    listen: Annotated[str, Option(metavar="HOST:PORT", help=LISTEN)] = "127.0.0.1:8765",
    no_browser: Annotated[bool, Option(help="Only print the page's address.")] = False,
    views: Annotated[int | None, Option(help="Pairs of photographs in one turn of the rig.  [default: 12]")] = None,
    rig: Annotated[Path | None, Option(help="The rig file that `calibrate` wrote.")] = None,
    turntable: TurntableFlag = None,
    port: PortFlag = None,
    baud: BaudFlag = None,
    camera: CameraFlag = None,
) -> None:
    """Scan fruit after fruit from a page in your browser."""
    from turnscan.bench.serving import serve
    from turnscan.rig.settings import load_settings

    settings = load_settings(turntable=turntable, port=port, baud=baud, camera=camera, rig=rig)
    serve(folder, listen, settings, views=views, open_browser=not no_browser)
