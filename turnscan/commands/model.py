"""`turnscan model`: a model from any scanner's points."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from turnscan.methods import Method


def model(
    cloud: Annotated[Path, Argument(help="A cloud, a mesh or a range image.")],
    method: Annotated[Method, Option(help="How to model it.")] = Method.SKIN,
    out: Annotated[Path | None, Option(help="The result folder; by default a new numbered one.")] = None,
    unit_mm: Annotated[float | None, Option(help="The file's unit: 1000 for metres. By default 1.")] = None,
    pixel_mm: Annotated[float | None, Option(help="The spacing of a range image's pixels.")] = None,
    # The flags below go to the method's `fit`, by name.
    tolerance_mm: Annotated[float | None, Option(help="How closely to fit; by default from the noise.")] = None,
    region: Annotated[
        str | None, Option(help="patch, grid, polynomials: a box X0,Y0,X1,Y1 or a mask image; by default all.")
    ] = None,
) -> None:
    """Model a point cloud, a mesh or a range image from any scanner."""
    flags = dict(locals())
    options = {name: flags[name] for name in flags if name not in ("cloud", "method", "out", "unit_mm", "pixel_mm")}

    from turnscan.exchange.reading import read_cloud
    from turnscan.methods import check_options, write_model
    from turnscan.methods.reporting import announce
    from turnscan.results import numbered, whole_folder

    check_options(method, options)
    start = time.perf_counter()
    data = read_cloud(cloud, unit_mm=unit_mm, pixel_mm=pixel_mm)
    out = out or numbered("model")
    with whole_folder(out) as folder:
        outcome = write_model(method, data, folder, options=options, seconds={"reading": time.perf_counter() - start})
    announce(outcome, out)
