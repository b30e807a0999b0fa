"""The command line: one thin module a command.

A command's module imports the numerics inside its function, so that `--help` answers at once.
"""

import gc
import importlib
import io
import os
import sys

import click

from acquisition.errors import InputError
from calibration.errors import CalibrationError
from hardware.errors import DeviceError
from matching.errors import NoObjectError
from modelling.errors import FitError
from turnscan.commands.flags import command
from turnscan.report.source import program_version
from turnscan.runtime.memory import keep_freed_memory
from turnscan.runtime.parent import end_with_parent

COMMANDS = (
    "reconstruct",
    "scan",
    "board",
    "calibrate",
    "doctor",
    "match",
    "model",
    "register",
    "mesh",
    "clump",
    "labels",
    "split",
    "batch",
    "bench",
)
BAD_INPUT = (InputError, NoObjectError)
FAILURES = (DeviceError, CalibrationError, FitError, OSError)
INTERRUPTED = 130  # the exit status that shells give for Ctrl-C


class _Commands(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:
            ctx.exit(INTERRUPTED)


def _show_version(context: click.Context, option: click.Parameter, wanted: bool) -> None:
    if wanted:
        click.echo(f"turnscan {program_version()}")
        context.exit()


app = _Commands(
    params=[
        click.Option(
            ["--version"], is_flag=True, expose_value=False, callback=_show_version, help="Show the version and exit."
        )
    ],
    help="Photographs of a fruit on a turntable go in. A closed NURBS solid in millimetres comes out.",
    commands=[command(getattr(importlib.import_module(f"{__name__}.{name}"), name)) for name in COMMANDS],
)


def program() -> None:
    """`main` as a whole process."""
    end_with_parent()
    try:
        main()
    finally:
        gc.freeze()  # or the collector would search all that the libraries made, several times, as Python ends


def main(arguments: list[str] | None = None) -> None:
    """Run a command and exit: 0 done, 2 bad input or usage, 1 a device or a fit failed, 130 interrupted."""
    if arguments is None:  # the process is ours
        gc.set_threshold(200_000, 100, 100)  # or the collector would walk the libraries' objects again and again
        keep_freed_memory()
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app(arguments, prog_name="turnscan")
    except (*BAD_INPUT, *FAILURES) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, BAD_INPUT) else 1)
    except MemoryError:
        sys.exit("Error: turnscan ran out of memory. Close other programs, or use smaller images or fewer points.")
    except Exception as error:
        if os.environ.get("TURNSCAN_DEBUG"):
            raise
        sys.exit(f"Error: turnscan failed with {error!r}. Set TURNSCAN_DEBUG=1 to see where.")
