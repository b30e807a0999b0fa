"""Heavy work runs in processes of its own, so that it can neither slow the page nor take it down."""

import subprocess
import sys
from collections.abc import Sequence
from typing import Any

from turnscan.batches.jobs import python_command


def start_python(arguments: Sequence[str], **options: Any) -> subprocess.Popen[str]:
    """A Ctrl-C on the terminal does not reach it, so that the bench can tell its own end from a failure."""
    command, environment = python_command(arguments)
    if sys.platform == "win32":
        options["creationflags"] = subprocess.CREATE_NEW_PROCESS_GROUP
    else:
        options["process_group"] = 0
    return subprocess.Popen(command, env=environment, encoding="utf-8", errors="replace", **options)
