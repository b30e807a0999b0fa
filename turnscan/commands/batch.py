"""`turnscan batch`: many scans into one table."""

from pathlib import Path
from typing import Annotated

import click

from turnscan.commands.flags import Argument, Option

AS_RECONSTRUCT = "As in `reconstruct`, for every scan."


def batch(
    folders: Annotated[list[Path], Argument(help="Scan folders or finished results, one a fruit.")],
    out: Annotated[Path | None, Option(help="Give an earlier batch's, to do only what is new or changed.")] = None,
    workers: Annotated[int | None, Option(help="Scans at a time. By default one a core, up to 8.")] = None,
    scheduler: Annotated[str | None, Option(help="A Dask cluster to use instead, as tcp://HOST:PORT.")] = None,
    rig: Annotated[Path | None, Option(help=AS_RECONSTRUCT)] = None,
    step: Annotated[float | None, Option(help=AS_RECONSTRUCT)] = None,
    cameras: Annotated[Path | None, Option(help=AS_RECONSTRUCT)] = None,
    unit_mm: Annotated[float | None, Option(help=AS_RECONSTRUCT)] = None,
    mat: Annotated[str | None, Option(help=AS_RECONSTRUCT)] = None,
    views: Annotated[int | None, Option(help=AS_RECONSTRUCT)] = None,
    tolerance_mm: Annotated[float | None, Option(help=AS_RECONSTRUCT)] = None,
    support_mm: Annotated[float | None, Option(help=AS_RECONSTRUCT)] = None,
) -> None:
    """Reconstruct many scans, and make their table, their statistics and their mean fruit."""
    from turnscan.batches.running import run_batch
    from turnscan.batches.stored import is_doubtful
    from turnscan.batches.summary import doubt

    done = run_batch(
        folders,
        out=out,
        workers=workers,
        scheduler=scheduler,
        views=views,
        rig=rig,
        step_deg=step,
        cameras=cameras,
        unit_mm=unit_mm,
        mat=mat,
        tolerance_mm=tolerance_mm,
        support_mm=support_mm,
        progress=_tell,
    )
    out, reports, failures = Path(done["folder"]), done["reports"], done["failures"]
    for name, reason in failures.items():
        click.echo(f"Failed: {name}: {reason}", err=True)
        if name in done["diagnoses"] and done["diagnoses"][name] not in reason:
            click.echo(f"  Open {done['diagnoses'][name]} to see why.", err=True)
    for name, report in reports.items():
        if is_doubtful(report):
            click.echo(doubt(name, report), err=True)
    warned = sum(bool(report["warnings"]) for report in reports.values())
    click.echo(f"{len(reports)} measured ({warned} with warnings), {len(failures)} failed.")
    if (volume := done["statistics"].get("volume_mm3")) and volume["count"] > 1:
        click.echo(f"Volume: mean {volume['mean']:.0f} mm^3, standard deviation {volume['sd']:.0f}.")
    click.echo(done["summary"])
    click.echo(f"The table is {out / 'measurements.csv'}. Open {out / 'index.html'} to see each scan.")
    if failures:
        raise click.exceptions.Exit(1)


def _tell(name: str, state: str) -> None:
    click.echo(f"{state:7}{click.format_filename(name)}")
