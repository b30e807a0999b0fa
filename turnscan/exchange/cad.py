"""The CAD files of a result folder."""

from collections.abc import Sequence
from pathlib import Path

from modelling.nurbs.surface import Surface
from modelling.skin.skinning import Skin
from turnscan.exchange.geomdl_json import write_curve_json, write_surface_json
from turnscan.exchange.iges import write_iges
from turnscan.exchange.layers_json import write_layers
from turnscan.exchange.step import write_step


def write_surfaces(folder: Path, surfaces: Sequence[Surface], *, name: str = "model") -> None:
    """Write `model.step`, `model.igs` and `model.json`. One closed surface makes a solid; `name` is the part's."""
    write_step(folder / "model.step", surfaces, name=name)
    write_iges(folder / "model.igs", surfaces, name=name)
    write_surface_json(folder / "model.json", surfaces)


def write_stages(folder: Path, skin: Skin) -> None:
    """Write what a skin was made from: `layers.json` and `sections.json`."""
    write_layers(folder / "layers.json", skin.layers)
    write_curve_json(folder / "sections.json", skin.sections)
