"""`turnscan clump`: overlapping spheres that stand for a fruit."""

from pathlib import Path
from typing import Annotated

import click

from turnscan.commands.flags import Argument, Option


def clump(
    result: Annotated[Path, Argument(help="A result folder, a batch's mean, or the file of a closed mesh in mm.")],
    spheres: Annotated[int, Option(help="How many, from 1 to 1000.")] = 50,
    mass_g: Annotated[float | None, Option(help="The fruit's mass. By default the result's own.")] = None,
    density_kg_m3: Annotated[float | None, Option(help="Or its density. Without either, that of water.")] = None,
    out: Annotated[Path | None, Option(help="A folder, which may be RESULT. By default a new one.")] = None,
) -> None:
    """Fit a clump of overlapping spheres to a result, for discrete elements in LAMMPS and other programs."""
    from turnscan.elements.clumps.clumping import clump_result

    made = clump_result(result, out=out, spheres=spheres, mass_g=mass_g, density_kg_m3=density_kg_m3)
    for warning in made["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    moments = ", ".join(f"{error:+z.1f}%" for error in made["moment_errors_pct"])
    print(
        f"{made['spheres']} sphere{'s' * (made['spheres'] > 1)} for a fruit of {made['volume_mm3']:.0f} mm^3 "
        f"and {made['mass_g']:.4g} g.\n"
        f"From the fruit's: volume {made['volume_error_pct']:+z.2f}%; principal moments {moments}.\n"
        f"From its surface: {made['surface_mean_mm']:.2f} mm on average, which is {made['surface_mean_pct']:.2f}% "
        f"of the diameter, and {made['surface_max_mm']:.2f} mm at most.\n"
        f"clump.csv, clump.json, clump.png and, for LAMMPS, clump.mol are in {made['folder']}."
    )
