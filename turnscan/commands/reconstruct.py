"""`turnscan reconstruct`: the main job."""

import os
from pathlib import Path
from typing import Annotated

from acquisition.errors import InputError
from turnscan.commands.device_options import BaudFlag, CameraFlag, PortFlag, TurntableFlag
from turnscan.commands.flags import Argument, Option
from turnscan.methods import Method

CALIPERS = "By calipers, to set the scale or to check it."


def reconstruct(
    folder: Annotated[Path | None, Argument(help="Recorded photographs, or a video. Without it, scan now.")] = None,
    out: Annotated[Path | None, Option(help="The result folder.  [default: a new result-NNN]")] = None,
    views: Annotated[int | None, Option(help="Pairs to capture (12), or to use of a folder (all).")] = None,
    pair_angle: Annotated[float | None, Option(help="Degrees between a captured pair's two.  [default: 5]")] = None,
    rig: Annotated[Path | None, Option(help="A rig file, in place of the folder's or the settings'.")] = None,
    step: Annotated[float | None, Option(help="Degrees between photographs, or a video's frames, if known.")] = None,
    cameras: Annotated[Path | None, Option(help="Poses from COLMAP, Meshroom, Metashape and others.")] = None,
    unit_mm: Annotated[float | None, Option(help="The unit of --cameras: 1000 for metres.")] = None,
    mat: Annotated[str | None, Option(metavar="BOARD", help="The printed board that the object stands on.")] = None,
    height_mm: Annotated[
        float | None, Option(help="From table top to highest point, for a scan with no scale.")
    ] = None,
    widest_mm: Annotated[
        float | None, Option(help="The greatest width square to the axis, by calipers, for a scan with no scale.")
    ] = None,
    length_mm: Annotated[float | None, Option(help=f"From stem to calyx. {CALIPERS}")] = None,
    width_mm: Annotated[float | None, Option(help=f"The most across the stem's axis. {CALIPERS}")] = None,
    thickness_mm: Annotated[float | None, Option(help=f"Square to length and width. {CALIPERS}")] = None,
    at: Annotated[
        str | None, Option(metavar="[NAME:]X,Y", help="A pixel on the object, in the first photograph or a named one.")
    ] = None,
    flipped: Annotated[Path | None, Option(help="A second scan of the same object, turned over.")] = None,
    tolerance_mm: Annotated[float | None, Option(help="The mean distance to fit to.  [default: the noise]")] = None,
    support_mm: Annotated[float | None, Option(help="The height of a stand under the fruit.")] = None,
    mass_g: Annotated[float | None, Option(help="The object's mass, for its density.")] = None,
    method: Annotated[Method, Option(help="How to model the scanned points.")] = Method.SKIN,
    resume: Annotated[bool, Option(help="Finish the capture in --out, or in the last result-NNN.")] = False,
    turntable: TurntableFlag = None,
    port: PortFlag = None,
    baud: BaudFlag = None,
    camera: CameraFlag = None,
) -> None:
    """Scan an object, or read its photographs, and model it as a closed solid."""
    for_capture = {"pair-angle": pair_angle, "resume": resume, "turntable": turntable, "port": port, "camera": camera}
    for_folder = {"step": step, "cameras": cameras, "unit-mm": unit_mm, "at": at}
    if stray := [flag for flag, value in (for_capture if folder else for_folder).items() if value]:
        raise InputError(f"--{stray[0]} is for {'a new scan, not for a folder' if folder else 'a recorded folder'}.")

    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as `threads` does, but before they start
    from turnscan import api
    from turnscan.exchange.results import numbered
    from turnscan.runtime.progress import on_terminal

    if folder is None:
        from turnscan.methods.request import Request
        from turnscan.reconstruction.rehearsal import rehearsing
        from turnscan.rig.scanning import capture_scan, last_scan
        from turnscan.rig.settings import load_settings

        request = Request(
            method=method,
            mat=mat,
            support_mm=support_mm,
            height_mm=height_mm,
            widest_mm=widest_mm,
            tolerance_mm=tolerance_mm,
            mass_g=mass_g,
            length_mm=length_mm,
            width_mm=width_mm,
            thickness_mm=thickness_mm,
        )
        settings = load_settings(turntable=turntable, port=port, baud=baud, camera=camera, rig=rig)
        out = out or (last_scan("result-[0-9]*/scan").parent if resume else numbered("result"))
        folder, need_rig = out / "scan", not (mat or request.sizes_mm)
        capture_scan(
            folder,
            settings,
            views=views,
            pair_angle_deg=pair_angle,
            resume=resume,
            need_rig=need_rig,
            meanwhile=rehearsing(),
        )
        views = rig = None  # the folder now holds both

    with on_terminal() as progress:
        report = api.reconstruct(
            folder,
            out=out,
            views=views,
            rig=rig,
            step_deg=step,
            cameras=cameras,
            unit_mm=unit_mm,
            mat=mat,
            height_mm=height_mm,
            widest_mm=widest_mm,
            length_mm=length_mm,
            width_mm=width_mm,
            thickness_mm=thickness_mm,
            flipped=flipped,
            tolerance_mm=tolerance_mm,
            support_mm=support_mm,
            mass_g=mass_g,
            method=method,
            at=at,
            progress=progress,
        )
    from turnscan.report.deliver import summary  # only now: the numerics load while the photographs are decoded

    print(summary(report, Path(report["folder"])))
