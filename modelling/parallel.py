"""Work on several threads. OpenCV, numpy and our kernels release the interpreter's lock."""

import itertools
import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial
from typing import Any, TypeVar

R = TypeVar("R")

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
THREADS = int(_asked) if (_asked := os.environ.get("NUMBA_NUM_THREADS", "")).isdecimal() and int(_asked) else CORES

_helpers = ThreadPoolExecutor(THREADS)  # one to spare, which takes the place of a caller that waits


def parallel_map(work: Callable[..., R], *columns: Iterable[Any]) -> list[R]:
    """Like `map`. The caller works too, with the helpers that are free, so a call within a call never waits for one."""
    jobs, turns = [partial(work, *row) for row in zip(*columns, strict=False)], itertools.count()
    results: dict[int, R] = {}
    errors: dict[int, BaseException] = {}

    def take_turns() -> None:
        while not errors and (turn := next(turns)) < len(jobs):
            try:
                results[turn] = jobs[turn]()
            except BaseException as error:
                errors[turn] = error

    helping = [_helpers.submit(take_turns) for _ in range(min(THREADS, len(jobs)) - 1)]
    take_turns()
    wait([helper for helper in helping if not helper.cancel()])
    jobs.clear()  # a cancelled call stays in the queue until a helper is free, and must not keep its arrays alive
    if errors:
        raise errors[min(errors)]
    return [results.pop(turn) for turn in range(len(results))]


def side_by_side(*jobs: Callable[[], Any]) -> list[Any]:
    return parallel_map(lambda job: job(), jobs)
