"""One scan's reconstruction as a process of its own, here or on a cluster.

So a scan that crashes takes no other with it, and its memory goes back to the system when it ends.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

import cv2

from acquisition.errors import InputError
from turnscan.runtime import parent

THREAD_VARIABLES = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "OPENCV_FOR_THREADS_NUM")
MOST_WORKERS = 8  # by default, since each may need over a gigabyte
CONNECT_S = 10  # for a scheduler to answer
NO_WORKERS_S = 60  # after this long with no workers, a cluster is given up

Arguments = Sequence[str]
Runner = Callable[[Mapping[str, Arguments]], Iterator[tuple[str, str | None]]]


def run_python(arguments: Arguments, threads: int | None = None) -> str | None:
    """Run this Python, with this turnscan. Gives the reason if it fails."""
    command, environment = python_command(arguments, threads)
    done = subprocess.run(command, env=environment, capture_output=True, check=False)
    return why_failed(done.returncode, done.stderr.decode(errors="replace"))


def python_command(arguments: Arguments, threads: int | None = None) -> tuple[list[str], dict[str, str]]:
    """The command line and its environment, in which a command of turnscan's ends if this process does."""
    paths = filter(None, [str(Path(__file__).parents[2]), os.environ.get("PYTHONPATH")])
    limits = dict.fromkeys(THREAD_VARIABLES, str(threads)) if threads else {}
    environment = {**limits, **os.environ, "PYTHONPATH": os.pathsep.join(paths), "PYTHONIOENCODING": "utf-8"}
    environment[parent.VARIABLE] = str(os.getpid())
    return [sys.executable, "-P", *arguments], environment


def why_failed(status: int, stderr: str) -> str | None:
    """From a process's exit status and its last words. None if it did not fail."""
    if status == 0:
        return None
    if status < 0 or not (stderr := stderr.strip()):
        return f"Its process was stopped with status {status}, perhaps for want of memory."
    return (
        " ".join(stderr.rpartition("Error: ")[2].split()) if "\nError: " in f"\n{stderr}" else stderr.splitlines()[-1]
    )


def on_this_machine(jobs: Mapping[str, Arguments], workers: int | None) -> Iterator[tuple[str, str | None]]:
    """The name of each job as it ends, and its reason if it failed."""
    cores = cv2.getNumberOfCPUs()
    workers = min(workers or min(cores, MOST_WORKERS), len(jobs))
    pool = ThreadPoolExecutor(workers)
    try:
        names = {pool.submit(run_python, job, max(1, cores // workers)): name for name, job in jobs.items()}
        for future in as_completed(names):
            yield names[future], future.result()
    finally:
        pool.shutdown(cancel_futures=True)


def on_cluster(jobs: Mapping[str, Arguments], scheduler: str) -> Iterator[tuple[str, str | None]]:
    """The same on a Dask cluster, which gives a lost worker's jobs to the others."""
    try:
        import distributed
    except ImportError as error:
        raise InputError("--scheduler needs Dask, from the extra `cluster`: pip install distributed") from error
    try:
        client = distributed.Client(scheduler, timeout=CONNECT_S)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler}. Give it as tcp://HOST:PORT.") from error
    with client:
        names = {client.submit(run_python, job, pure=False): name for name, job in jobs.items()}
        no_workers = False
        while names:
            try:
                distributed.wait(list(names), timeout=NO_WORKERS_S / 2, return_when="FIRST_COMPLETED")
            except TimeoutError:
                had_no_workers, no_workers = no_workers, not client.nthreads()
                if no_workers and had_no_workers:
                    yield from ((name, f"The cluster at {scheduler} has no workers.") for name in names.values())
                    return
            except distributed.client.CancelledError:
                pass  # the scheduler is lost, which each job now reports
            for future in [future for future in names if future.done()]:
                try:
                    failure = future.result()
                except (Exception, distributed.client.CancelledError) as error:
                    failure = f"The cluster could not run it: {type(error).__name__}: {error}"
                yield names.pop(future), failure
