"""Results on disk, as a batch reads them: its own, those of earlier releases, and those that it is given."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from acquisition.errors import InputError
from acquisition.images import list_images
from acquisition.recorded import MIN_IMAGES
from modelling.nurbs.tessellation import tessellate
from turnscan.exchange.reading import read_cloud
from turnscan.exchange.results import DIAGNOSIS, put_right
from turnscan.exchange.stored import read_report, read_surface
from turnscan.reconstruction.body import Body
from turnscan.traits.shape import SHAPE_TRAITS, measure_shape

MEASURED = {"volume_mm3", "axes", "seen_share", "rests_on_unseen", "model", "metric", "simulated", "warnings"}

Report = Mapping[str, Any]


def is_result(folder: Path) -> bool:
    """Whether `reconstruct` wrote this folder. A result has two images, where a scan has many."""
    with suppress(OSError, InputError):
        put_right(folder)
        files = {path.name for path in folder.iterdir()}
        return (files >= {"report.json", "model.json"} or DIAGNOSIS in files) and len(list_images(folder)) < MIN_IMAGES
    return False


def is_mean(folder: Path) -> bool:
    with suppress(OSError, InputError):
        put_right(folder)
        return (folder / "report.json").is_file() and "mean_of" in read_report(folder)
    return False


def is_doubtful(report: Report) -> bool:
    """A result of an earlier release has no verdict, and is not doubted for that."""
    return report.get("verdict") == "doubtful"


def read_result(folder: Path) -> dict[str, Any]:
    """Its report, with `folder` added, and with the shape traits if it is from before them. No file is changed."""
    if (folder / DIAGNOSIS).is_file() and not (folder / "report.json").exists():
        raise InputError(f"Its photographs were refused. {folder / DIAGNOSIS} shows why.")
    report = read_report(folder)
    if not report.keys() >= MEASURED:
        raise InputError(f"{folder} holds no measurements of a fruit. `reconstruct` makes them, with --method skin.")
    if not report.keys() >= {*SHAPE_TRAITS}:
        with suppress(InputError):  # without its model, the cells stay empty
            report |= _shape_traits(folder, report)
    return {**report, "folder": str(folder)}


def stored_body(folder: Path, report: Report) -> Body:
    """The mesh of the body that was measured. A result does not store which parts of it were seen."""
    if report["model"] == "nurbs":
        if not (surface := read_surface(folder)).closed:
            raise InputError(f"{folder / 'model.json'} holds no closed solid.")
        mesh = tessellate(surface)
        vertices, faces = mesh.vertices_mm, mesh.faces
    else:
        cloud = read_cloud(folder / "model.stl")
        vertices, faces = cloud.points_mm, np.asarray(cloud.faces)
    return Body(vertices, faces, np.ones(len(vertices), bool), np.zeros(len(vertices)))


def _shape_traits(folder: Path, report: Report) -> dict[str, Any]:
    body = replace(stored_body(folder, report), roughness_mm=report.get("skin_roughness_mm", 0.0))
    marks = report["rests_on_unseen"]
    traits = asdict(measure_shape(body, np.array(report["axes"]["length"])))
    return traits | {"rests_on_unseen": [*marks, *(SHAPE_TRAITS if "volume_mm3" in marks else ())]}
