"""`turnscan batch`: many scans into one table."""

from collections import Counter
from pathlib import Path
from typing import Annotated

import click

from turnscan.commands.flags import Argument, Option

AS_RECONSTRUCT = "As in `reconstruct`, for every scan."


def batch(
    folders: Annotated[list[Path], Argument(help="Scan folders or finished results, one a fruit.")],
    out: Annotated[Path | None, Option(help="Give an earlier batch's, to do only what is new or changed.")] = None,
    sheet: Annotated[Path | None, Option(help="CSV or xlsx: each fruit's id, sizes, mass and other columns.")] = None,
    by: Annotated[str | None, Option(metavar="COLUMN", help="The column of the sheet to group the fruit by.")] = None,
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

    done = run_batch(
        folders,
        out=out,
        sheet=sheet,
        by=by,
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
        notice=lambda note: click.echo(f"Note: {note}", err=True),
    )
    out, reports, failures = Path(done["folder"]), done["reports"], done["failures"]
    for name, reason in failures.items():
        click.echo(f"Failed: {name}: {reason}", err=True)
        if name in done["diagnoses"] and done["diagnoses"][name] not in reason:
            click.echo(f"  Open {done['diagnoses'][name]} to see why.", err=True)
    for row in done["rows"]:
        if row["status"] == "doubtful" or (row["cause"] and row["status"] in ("good", "missing")):
            click.echo(f"{click.format_filename(row['scan'])} is {row['status']}. {row['cause'] or ''}", err=True)
    warned = sum(bool(report["warnings"]) for report in reports.values())
    counts = Counter(row["status"] for row in done["rows"])
    others = "".join(f", {counts[status]} {status}" for status in ("missing", "excluded") if counts[status])
    click.echo(f"{len(reports)} measured ({warned} with warnings), {len(failures)} failed{others}.")
    if (volume := done["statistics"].get("volume_mm3")) and volume["count"] > 1:
        click.echo(f"Volume: mean {volume['mean']:.0f} mm^3, standard deviation {volume['sd']:.0f}.")
    click.echo(done["summary"])
    click.echo(f"The table is {out / 'measurements.csv'}. Open {out / 'index.html'} to see each scan.")
    if failures:
        raise click.exceptions.Exit(1)


def _tell(name: str, state: str) -> None:
    click.echo(f"{state:8}{click.format_filename(name)}")
