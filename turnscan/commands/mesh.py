"""`turnscan mesh`: finite elements in a result's solid."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import click

from turnscan.commands.flags import Argument, Option


def mesh(
    result: Annotated[Path, Argument(help="A result folder, with its model.step.")],
    size_mm: Annotated[float | None, Option(help="Element size. By default a twelfth of the diameter.")] = None,
    contact: Annotated[
        list[str] | None, Option(metavar="X,Y,Z", help="A point of the surface to refine around. Repeatable.")
    ] = None,
    contact_size_mm: Annotated[float | None, Option(help="Size there. By default a fifth of the other.")] = None,
    centred: Annotated[
        bool, Option(help="Put the centroid at the origin and the stem axis along z, and write the solid so too.")
    ] = False,
    skin_mm: Annotated[float | None, Option(help="Lay a skin of wedges, this thick, under the surface.")] = None,
    core: Annotated[
        float | None, Option(metavar="SHARE", help="Assume a core with this share of the volume, such as 0.05.")
    ] = None,
    out: Annotated[Path | None, Option(help="A folder, which may be RESULT. By default a new one.")] = None,
) -> None:
    """Fill a result's solid with quadratic elements, for Abaqus, CalculiX, Gmsh and ParaView."""
    from turnscan.elements.meshing import mesh_result

    points = [text.split(",") for text in contact or []]
    made = mesh_result(
        result,
        out=out,
        size_mm=size_mm,
        contact=points,
        contact_size_mm=contact_size_mm,
        centred=centred,
        skin_mm=skin_mm,
        core=core,
    )
    for warning in made["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    print(*_summary(made), sep="\n")


def _summary(made: dict[str, Any]) -> Iterator[str]:
    wedges = made["layers"].get("SKIN", {}).get("elements", 0)
    kinds = f"{made['elements'] - wedges} ten-node tetrahedra" + f" and {wedges} fifteen-node wedges" * bool(wedges)
    yield f"{kinds} of up to {made['size_mm']:.3g} mm, on {made['nodes']} nodes."
    yield f"Volume {made['volume_mm3']:.0f} mm^3, {made['volume_error_pct']:+.3f}% from the solid's."
    for name, layer in made["layers"].items():
        thickness = f", {layer['mean_thickness_mm']:.3g} mm thick on average" if name == "SKIN" else ""
        assumed = ". Its shape is assumed, not measured" * (name == "CORE")
        yield f"  {name}: {layer['elements']} elements, {layer['share']:.1%} of the volume{thickness}{assumed}."
    yield (
        f"Quality (1 is best): shape {made['median_shape']:.2f} median and {made['min_shape']:.2f} worst; "
        f"Jacobian ratio {made['min_jacobian_ratio']:.2f} worst, so none is inverted."
    )
    yield f"mesh.inp, mesh.msh and mesh.vtu are in {made['folder']}. The body is named SOLID and its surface OUTER."
    if made["solid_files"]:
        yield f"{' and '.join(made['solid_files'])} hold the solid in the same frame. mesh.json has its principal axes."
