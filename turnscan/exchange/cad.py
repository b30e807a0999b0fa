"""The CAD files of a result folder."""

import json
from collections.abc import Sequence
from pathlib import Path

from modelling.layers.record import describe
from modelling.nurbs.surface import Surface
from modelling.skin.skinning import Skin
from turnscan.exchange.geomdl_json import write_curve_json, write_surface_json
from turnscan.exchange.iges import write_iges
from turnscan.exchange.step import write_step

LAYERS_VERSION = 1


def write_surfaces(folder: Path, surfaces: Sequence[Surface], *, name: str = "model") -> None:
    """Write `model.step`, `model.igs` and `model.json`. One closed surface makes a solid; `name` is the part's."""
    write_step(folder / "model.step", surfaces, name=name)
    write_iges(folder / "model.igs", surfaces, name=name)
    write_surface_json(folder / "model.json", surfaces)


def write_stages(folder: Path, skin: Skin) -> None:
    """Write what a skin was made from: `layers.json` and `sections.json`."""
    layers = {"version": LAYERS_VERSION, "layers": [describe(layer, segments) for layer, segments in skin.layers]}
    (folder / "layers.json").write_text(json.dumps(layers, indent=1), encoding="utf-8")
    write_curve_json(folder / "sections.json", skin.sections)
