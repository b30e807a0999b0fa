"""`turnscan labels`: a QR label for each row of a sheet."""

from pathlib import Path
from typing import Annotated

import click

from turnscan.commands.flags import Argument, Option


def labels(
    sheet: Annotated[Path, Argument(help="CSV or xlsx, with a column headed id.")],
    out: Annotated[Path | None, Option(help="A .pdf file, or a folder.  [default: a new labels-NNN.pdf]")] = None,
) -> None:
    """Write a PDF with a QR label for each row of a sheet, to photograph before each fruit."""
    from turnscan.trials.labels import write_labels

    done = write_labels(sheet, out=out)
    for note in done["notes"]:
        click.echo(f"Note: {note}", err=True)
    click.echo(f"{done['file']} has {len(done['ids'])} labels, for A4 paper or for stickers of 63.5 x 38.1 mm.")
