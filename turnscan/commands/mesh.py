"""`turnscan mesh`: finite elements in a result's solid."""

from pathlib import Path
from typing import Annotated

import click

from turnscan.commands.flags import Argument, Option


def mesh(
    result: Annotated[Path, Argument(help="A result folder, with its model.step.")],
    size_mm: Annotated[float | None, Option(help="Element size. By default a twelfth of the diameter.")] = None,
    contact: Annotated[
        list[str] | None, Option(metavar="X,Y,Z", help="A point of the surface to refine around. Repeatable.")
    ] = None,
    contact_size_mm: Annotated[float | None, Option(help="Size there. By default a fifth of the other.")] = None,
    centred: Annotated[bool, Option(help="Put the centroid at the origin, and the stem axis along z.")] = False,
    out: Annotated[Path | None, Option(help="A folder, which may be RESULT. By default a new one.")] = None,
) -> None:
    """Fill a result's solid with ten-node tetrahedra, for Abaqus, CalculiX, Gmsh and ParaView."""
    from turnscan.elements.meshing import mesh_result

    points = [text.split(",") for text in contact or []]
    made = mesh_result(
        result, out=out, size_mm=size_mm, contact=points, contact_size_mm=contact_size_mm, centred=centred
    )
    for warning in made["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    print(
        f"{made['elements']} ten-node tetrahedra of up to {made['size_mm']:.3g} mm, on {made['nodes']} nodes.\n"
        f"Volume {made['volume_mm3']:.0f} mm^3, {made['volume_error_pct']:+.3f}% from the solid's.\n"
        f"Quality (1 is best): shape {made['median_shape']:.2f} median and {made['min_shape']:.2f} worst; "
        f"Jacobian ratio {made['min_jacobian_ratio']:.2f} worst, so none is inverted.\n"
        f"mesh.inp, mesh.msh and mesh.vtu are in {made['folder']}. The body is named SOLID and its surface OUTER."
    )
