"""`turnscan scan`."""

from pathlib import Path
from typing import Annotated

from turnscan.commands.device_options import BaudFlag, CameraFlag, PortFlag, TurntableFlag
from turnscan.commands.flags import Option


def scan(
    views: Annotated[int | None, Option(help="Pairs of photographs in one turn.  [default: 12]")] = None,
    pair_angle: Annotated[float | None, Option(help="Degrees between a pair's two.  [default: 5]")] = None,
    out: Annotated[Path | None, Option(help="The scan folder.  [default: a new scan-NNN]")] = None,
    resume: Annotated[bool, Option(help="Finish the scan in --out, or the last scan-NNN.")] = False,
    rig: Annotated[Path | None, Option(help="The rig file that `calibrate` wrote.")] = None,
    turntable: TurntableFlag = None,
    port: PortFlag = None,
    baud: BaudFlag = None,
    camera: CameraFlag = None,
) -> None:
    """Photograph the object all round into a scan folder, without modelling it."""
    from turnscan.exchange.results import numbered
    from turnscan.rig.scanning import capture_scan, last_scan
    from turnscan.rig.settings import load_settings

    settings = load_settings(turntable=turntable, port=port, baud=baud, camera=camera, rig=rig)
    folder = out or (last_scan("scan-[0-9]*") if resume else numbered("scan"))
    capture_scan(folder, settings, views=views, pair_angle_deg=pair_angle, resume=resume, need_rig=False)
