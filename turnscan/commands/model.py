"""`turnscan model`: a model from any scanner's points."""

from pathlib import Path
from typing import Annotated

from turnscan.commands.flags import Argument, Option
from turnscan.methods import Method, Scheme


def _skin(text: str) -> object:
    return Option(help=f"skin: {text}")


def model(
    cloud: Annotated[Path, Argument(help="A cloud, a mesh or a range image.")],
    method: Annotated[Method, Option(help="How to model it.")] = Method.SKIN,
    out: Annotated[Path | None, Option(help="The result folder; by default a new numbered one.")] = None,
    unit_mm: Annotated[float | None, Option(help="The file's unit, if it states none: 1000 for metres.")] = None,
    pixel_mm: Annotated[float | None, Option(help="The spacing of a range image's pixels.")] = None,
    # The flags below go to the method's `fit`, by name.
    tolerance_mm: Annotated[float | None, Option(help="How closely to fit; by default to the noise.")] = None,
    region: Annotated[
        str | None, Option(help="patch, grid, polynomials: a box X0,Y0,X1,Y1 or a mask image; by default all.")
    ] = None,
    shape: Annotated[str | None, _skin("closed, tube or open; by default from the points.")] = None,
    direction: Annotated[str | None, _skin("the normal of the slicing planes: x, y, z or X,Y,Z.")] = None,
    planes: Annotated[str | None, _skin("how many planes (20), or their heights in mm: 5,10,20.")] = None,
    slab_mm: Annotated[float | None, _skin("the width of the slab of points about each plane.")] = None,
    sections: Annotated[Path | None, _skin("given sections: geomdl curves, or a table x, y, z, section.")] = None,
    section_degree: Annotated[str | None, _skin("the sections' degree (3); a list goes to them in turn.")] = None,
    section_points: Annotated[str | None, _skin("their control points (20); likewise.")] = None,
    parameters: Annotated[str | None, _skin("base (the default), chord, centripetal or uniform.")] = None,
    knots: Annotated[str | None, _skin("averaged (the default), separate for each section, or simple.")] = None,
    degree_along: Annotated[int | None, _skin("the degree from section to section (3).")] = None,
    points_along: Annotated[int | None, _skin("control points that way; by default enough to interpolate.")] = None,
    parameters_along: Annotated[str | None, _skin("as --parameters, from section to section.")] = None,
    degree: Annotated[int | None, Option(help="patch: the degree each way; by default 2.")] = None,
    scheme: Annotated[Scheme | None, Option(help="grid: how to get the depths; by default weighted.")] = None,
    cell_mm: Annotated[float | None, Option(help="grid: the nodes' spacing; by default the points'.")] = None,
    smoothing_mm: Annotated[float | None, Option(help="grid: how widely to smooth; by default from the data.")] = None,
) -> None:
    """Model a point cloud, a mesh or a range image from any scanner."""
    flags = dict(locals())

    from turnscan import api
    from turnscan.methods.reporting import announce

    announce(api.model(**flags))
