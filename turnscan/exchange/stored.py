"""A result folder, read back."""

import json
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from acquisition.text import MAX_DATA_BYTES, read_text
from modelling.nurbs.surface import Surface
from turnscan.exchange.geomdl_json import read_surface_json
from turnscan.exchange.results import PathLike, put_right

REPORT_VERSION = 1


def read_report(result: Path) -> dict[str, Any]:
    put_right(result)
    path = result / "report.json"
    text = read_text(path, limit=MAX_DATA_BYTES)
    try:
        report = json.loads(text)
        newer = report["version"] > REPORT_VERSION
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not a report of turnscan's.") from error
    if newer:
        raise InputError(f"{path} has version {report['version']}, which is newer than this turnscan. Upgrade it.")
    return report


def read_surface(result: Path) -> Surface:
    put_right(result)
    path = result / "model.json"
    if not path.is_file():
        raise InputError(f"{result} has no model.json. Give the folder of a result whose model is one NURBS surface.")
    if len(surfaces := read_surface_json(path)) > 1:
        raise InputError(f"{path} holds {len(surfaces)} surfaces, not one. geomdl.exchange.import_json reads them all.")
    return surfaces[0]


def geomdl_surface(result: PathLike) -> Any:
    """The solid in a result folder, as a `geomdl.NURBS.Surface` in the result's frame and unit.

    u runs round the solid and v from pole to pole, both from 0 to 1. Raises `InputError` if there is no one surface.
    """
    from geomdl import NURBS

    stored = read_surface(Path(result))
    cut, surface = stored.on(stored.u.clamped(), stored.v.clamped()), NURBS.Surface()
    surface.degree_u, surface.degree_v = cut.u.degree, cut.v.degree
    surface.set_ctrlpts(cut.homogeneous.reshape(-1, 4).tolist(), cut.u.count, cut.v.count)
    surface.knotvector_u, surface.knotvector_v = cut.u.knots.tolist(), cut.v.knots.tolist()
    return surface
