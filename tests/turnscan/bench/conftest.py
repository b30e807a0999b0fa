"""A bench on the loopback address, in this process. A quick script stands in for `reconstruct`."""

import threading
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import pytest

from benchmarks.bench import Client
from benchmarks.fruit_shapes import store
from modelling.nurbs.shapes import ellipsoid
from turnscan.batches import updating
from turnscan.bench.access import Access
from turnscan.bench.actions import Bench, running_bench
from turnscan.bench.serving import listening, server
from turnscan.rig.settings import Settings

# It copies a finished result. The fruit's name can make it crash, be refused, be doubted, or wait for the file `go`.
STAND_IN = """
import os, shutil, sys, time
result, home, scan, out = *sys.argv[1:4], sys.argv[4].removeprefix("--out=")
name = os.path.basename(scan)
with open(os.path.join(home, "log"), "a") as log:
    print(ascii(name), *sys.argv[5:], file=log)
print("reading...", "solid...", sep="\\n", file=sys.stderr, flush=True)
parent = os.getppid()
while "slow" in name and not os.path.exists(os.path.join(home, "go")):
    time.sleep(0.02)
    if os.getppid() != parent:
        sys.exit()
if "crash" in name:
    os._exit(9)
if "refused" in name and not any(flag.startswith("--at") for flag in sys.argv):
    os.makedirs(out, exist_ok=True)
    with open(page := os.path.join(out, "diagnosis.html"), "w") as file:
        file.write("<h1>What was found</h1>")
    advice = "point out the object with --at X,Y or a mask in masks/"
    sys.exit(f"Error: {scan}: Is the table empty? If not, {advice}. Open {page} to see why.")
shutil.rmtree(out, ignore_errors=True)
shutil.copytree(result, out)
if "doubted" in name:
    text = open(report := os.path.join(out, "report.json")).read().replace('"good"', '"doubtful"')
    open(report, "w").write(text.replace('"warnings": [', '"warnings": ["Photograph a full turn."'))
"""


@dataclass(frozen=True)
class Served(Client):
    bench: Bench

    @property
    def root(self) -> Path:
        return self.bench.folder.root

    def details(self, id):
        return self.ask(f"GET {self.path_of(id)}").json

    def path_of(self, id):
        return f"/api/fruit/{self.fruit()[id]['key']}"


def photographs(count=8, seed=0):
    """Small ones, each with its name."""
    pixels = np.random.default_rng(seed).integers(0, 255, (count, 48, 64, 3), np.uint8)
    return [(f"IMG_{at}.jpg", cv2.imencode(".jpg", one)[1].tobytes()) for at, one in enumerate(pixels)]


def files_in(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="session")
def result(tmp_path_factory):
    return store(tmp_path_factory.mktemp("result"), ellipsoid((9, 8, 5)))


@pytest.fixture
def started(tmp_path, monkeypatch, result):
    """Gives the fruit and the flags of each scan that has started."""
    monkeypatch.setattr(updating, "PROGRAM", ("-S", "-c", STAND_IN, str(result), str(tmp_path)))
    (log := tmp_path / "log").touch()
    return lambda: log.read_text().splitlines()


@contextmanager
def serving(folder, settings=None, views=None, token=None):
    """The server closes its socket in its own time, which the next test need not wait for."""
    with running_bench(folder, settings or Settings(), views) as bench:
        port = (listener := listening("127.0.0.1", 0)).getsockname()[1]
        web = server(bench, Access("127.0.0.1", port, token))
        threading.Thread(target=web.run, args=[[listener]], daemon=True).start()
        yield Served(port, bench)
        web.should_exit = True


@pytest.fixture
def serve(tmp_path, started):
    """Starts a bench in `tmp_path/bench`, after ending the one before."""
    with ExitStack() as stack:

        def start(**options):
            stack.close()
            return stack.enter_context(serving(tmp_path / "bench", **options))

        yield start


@pytest.fixture
def bench(serve):
    return serve()
