"""Progress through a pipeline's stages, and the time that each takes."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any, ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")

# The share of a usual scan's time that is over when each stage starts.
DONE_BEFORE = {"silhouettes": 0.1, "poses": 0.2, "matching": 0.4, "points": 0.5, "outlines": 0.65, "solid": 0.7}
DONE_BEFORE |= {"verdict": 0.87, "writing": 0.9}
FIRST_RUN = (
    "Compiling inner loops for this computer. Each is compiled once after installing, in under a minute for all."
)


@dataclass(frozen=True)
class Stages:
    """Runs a pipeline's stages: it announces and times each, and keeps the last value of each type."""

    announce: Callable[[str], object] | None = None
    seconds: dict[str, float] = field(default_factory=dict)
    values: dict[type, Any] = field(default_factory=dict)

    def __call__(self, name: str, stage: Callable[P, R], /, *arguments: P.args, **keywords: P.kwargs) -> R:
        if self.announce and name not in self.seconds:
            self.announce(name)
        start = time.perf_counter()
        value = stage(*arguments, **keywords)
        self.seconds[name] = self.seconds.get(name, 0) + time.perf_counter() - start
        self.values[type(value)] = value
        return value

    def latest(self, kind: type[R]) -> R | None:
        return self.values.get(kind)


@contextmanager
def on_terminal() -> Iterator[Callable[[str], None]]:
    """Gives a function to call with each stage's name: it moves a bar on a terminal, and adds a line to a log."""
    with ExitStack() as stack:
        show = stack.enter_context(_bar()) if sys.stderr.isatty() else lambda stage: _say(f"{stage}...")

        def announce(stage: str) -> None:
            if stage == "poses":  # numba is loaded by now
                from turnscan.runtime.first_run import compiling_aside

                stack.enter_context(compiling_aside(lambda: _say(FIRST_RUN)))
            show(stage)

        yield announce


def _say(line: str) -> None:
    print(line, file=sys.stderr, flush=True)


@contextmanager
def _bar() -> Iterator[Callable[[str], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = "{task.description:12}", BarColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("starting", total=1.0)
        yield lambda stage: bar.update(task, description=stage, completed=DONE_BEFORE.get(stage))
