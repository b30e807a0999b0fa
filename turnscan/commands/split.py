"""`turnscan split`: one camera roll into a folder for each fruit."""

import sys
from pathlib import Path
from typing import Annotated

import click

from turnscan.commands.flags import Argument, Option


def split(
    roll: Annotated[list[Path], Argument(help="The camera's folder, or several.")],
    out: Annotated[Path | None, Option(help="Where the fruit's folders go.  [default: a new fruit-NNN]")] = None,
) -> None:
    """Cut a camera roll at its labels, and copy each fruit's photographs into a folder named by its id."""
    from turnscan.trials.splitting import split_roll

    done = split_roll(roll, out=out, progress=_count if sys.stderr.isatty() else None)
    for id, fruit in done["fruit"].items():
        click.echo(f"{len(fruit['photographs']):4}  {id if id.isprintable() else ascii(id)}")
    for warning in done["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    click.echo(f"{done['summary']} Their folders are in {done['folder']}. Open {done['contact_sheet']} to check them.")


def _count(done: int, total: int) -> None:
    click.echo(f"\rReading {done} of {total}", nl=done == total, err=True)
