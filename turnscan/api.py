"""The public functions: photographs or clouds to a result folder, in one call."""

import time
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from turnscan.exchange.results import PathLike, numbered, whole_folder
from turnscan.methods import check_options, write_model
from turnscan.report.source import asked
from turnscan.runtime.progress import Stages

Listed = str | float | Sequence[float]  # what a flag takes as numbers with commas


def reconstruct(
    folder: PathLike,
    *,
    out: PathLike | None = None,
    views: int | None = None,
    rig: PathLike | None = None,
    step_deg: float | None = None,
    cameras: PathLike | None = None,
    unit_mm: float | None = None,
    mat: str | None = None,
    height_mm: float | None = None,
    widest_mm: float | None = None,
    length_mm: float | None = None,
    width_mm: float | None = None,
    thickness_mm: float | None = None,
    flipped: PathLike | None = None,
    tolerance_mm: float | None = None,
    support_mm: float | None = None,
    mass_g: float | None = None,
    method: str = "skin",
    at: str | Sequence[float] | None = None,
    progress: Callable[[str], object] | None = None,
) -> dict[str, Any]:
    """Model the photographs in a folder, or a video of one turn, and write the result folder `out`.

    The keywords are the flags of `turnscan reconstruct`. Gives the content of report.json, with `folder` added.
    `progress` is called with the name of each stage as it starts.
    Raises `InputError` for bad input and `FitError` for a fit that failed. No result is written then, but
    diagnosis.html is, if the photographs could be read.
    """
    options = {name: value for name, value in locals().items() if name not in ("folder", "out", "progress")}
    from acquisition.click import clicked
    from acquisition.frames import reading_ahead
    from acquisition.recorded import Scan, own_camera_files, read_scan
    from acquisition.video import is_video, read_video
    from turnscan.methods.request import Request

    folder, out = Path(folder), Path(out) if out else numbered("result")
    modelling = {each.name: options[each.name] for each in fields(Request) if each.name in options}
    request = Request(**modelling, source=asked(folder, options))

    def read(source: Path, kept: str, poses: Path | None) -> Scan:
        if source.is_dir() and out.resolve().is_relative_to(source.resolve()):
            raise InputError(f"--out {out} lies in {source}, and photographs' folders are never written to.")
        if is_video(source):
            if cameras or unit_mm:
                raise InputError(f"--cameras and --unit-mm are for a folder of photographs, and {source} is a video.")
            return read_video(source, out / kept, rig=Path(rig) if rig else None, step_deg=step_deg)
        return read_scan(source, rig=Path(rig) if rig else None, step_deg=step_deg, cameras=poses, unit_mm=unit_mm)

    poses, flipped_poses = Path(cameras) if cameras else None, None
    if poses and flipped:
        poses, flipped_poses = own_camera_files(poses, folder, Path(flipped))
    scan = read(folder, "scan", poses)
    second = read(Path(flipped), "scan-flipped", flipped_poses) if flipped else None
    request.check_scale(scan)
    scan = scan if at is None else clicked(scan, at)
    name = (out if folder == out / "scan" else folder).resolve().name
    with reading_ahead(scan) as scan:
        from turnscan.methods.first_look import first_look

        photos = first_look(scan, request, out, run := Stages(progress))
        from turnscan.methods.scanned import write_scan  # which was loaded meanwhile

        return {**write_scan(scan, photos, second, request, out, name, run), "folder": str(out)}


def model(
    cloud: PathLike,
    *,
    method: str = "skin",
    out: PathLike | None = None,
    unit_mm: float | None = None,
    pixel_mm: float | None = None,
    tolerance_mm: float | None = None,
    region: Listed | PathLike | None = None,
    shape: str | None = None,
    direction: Listed | None = None,
    planes: Listed | None = None,
    slab_mm: float | None = None,
    sections: PathLike | None = None,
    section_degree: Listed | None = None,
    section_points: Listed | None = None,
    parameters: str | None = None,
    knots: str | None = None,
    degree_along: int | None = None,
    points_along: int | None = None,
    parameters_along: str | None = None,
    degree: int | None = None,
    scheme: str | None = None,
    cell_mm: float | None = None,
    smoothing_mm: float | None = None,
) -> dict[str, Any]:
    """Model the file of a cloud, a mesh or a range image, and write the result folder `out`.

    The keywords are the flags of `turnscan model`. Gives the content of report.json, with `folder` added.
    Raises `InputError` for bad input and `FitError` for a fit that failed; nothing is written then.
    """
    flags = dict(locals())
    from turnscan.exchange.reading import read_cloud

    own = {name: flags[name] for name in flags if name not in ("cloud", "method", "out", "unit_mm", "pixel_mm")}
    options, start = check_options(method, own), time.perf_counter()
    data = read_cloud(Path(cloud), unit_mm=unit_mm, pixel_mm=pixel_mm)
    out = Path(out) if out else numbered("model")
    source = asked(Path(cloud), {name: flags[name] for name in flags if name not in ("cloud", "out")})
    with whole_folder(out) as staged:
        seconds = {"reading": time.perf_counter() - start}
        report = write_model(method, data, staged, options=options, seconds=seconds, source=source)
    return {**report, "folder": str(out)}


def register(
    moving: PathLike,
    fixed: PathLike,
    *,
    out: PathLike | None = None,
    unit_mm: float | None = None,
    pixel_mm: float | None = None,
    distance: str = "plane",
) -> dict[str, Any]:
    """Find the rigid motion that lays one file's cloud on another's, and write the result folder `out`.

    The keywords are the flags of `turnscan register`. It gives and raises what `model` does.
    """
    from turnscan.exchange.reading import read_cloud
    from turnscan.methods.alignment import write_alignment

    if distance not in ("plane", "point"):
        raise InputError(f"--distance is plane or point, not {distance!r}.")
    start = time.perf_counter()
    clouds = [read_cloud(Path(path), unit_mm=unit_mm, pixel_mm=pixel_mm) for path in (moving, fixed)]
    seconds, out = {"reading": time.perf_counter() - start}, Path(out) if out else numbered("register")
    source = asked([Path(moving), Path(fixed)], {"unit_mm": unit_mm, "pixel_mm": pixel_mm, "distance": distance})
    with whole_folder(out) as staged:
        to_planes = distance == "plane"
        report = write_alignment(clouds[0], clouds[1], staged, to_planes=to_planes, seconds=seconds, source=source)
    return {**report, "folder": str(out)}
