"""`turnscan register`: the rigid motion between two overlapping clouds."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

from turnscan.commands.flags import Argument, Option


class Distance(StrEnum):
    PLANE = "plane"
    POINT = "point"


def register(
    moving: Annotated[Path, Argument(help="The cloud to move.")],
    fixed: Annotated[Path, Argument(help="The cloud that stays.")],
    out: Annotated[Path | None, Option(help="The result folder; by default a new numbered one.")] = None,
    unit_mm: Annotated[float | None, Option(help="Both files' unit, if they state none: 1000 for metres.")] = None,
    pixel_mm: Annotated[float | None, Option(help="The spacing of the range images' pixels.")] = None,
    distance: Annotated[
        Distance, Option(help="Minimise the distance to tangent planes, or to points.")
    ] = Distance.PLANE,
) -> None:
    """Find the rigid motion that lays one cloud on another, with no starting pose."""
    from turnscan import api
    from turnscan.methods.reporting import announce

    announce(api.register(moving, fixed, out=out, unit_mm=unit_mm, pixel_mm=pixel_mm, distance=distance))
