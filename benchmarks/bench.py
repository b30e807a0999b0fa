"""The bench's page: how soon it answers during a scan, how soon it opens with 1,000 results, and an upload's memory."""

import http.client
import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import cv2
import numpy as np
import psutil

from benchmarks.processes import CLI
from benchmarks.spoilt import FAULTS, write_spoilt_scan

RESULTS, UPLOAD_MB, PHONE_PX = 1000, 500, (4032, 3024)
PATIENCE_S = 300  # for a first scan, which compiles the kernels
CHROMIUM_FLAGS = [
    *("--disable-gpu", "--enable-unsafe-swiftshader"),  # a 3D view all the same
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    # The browser's own toolbar would take a second for each window.
    "--disable-features=InitialWebUI,WebUIReloadButton,WebUIOmniboxPopup,WebUIOmniboxAimPopup",
]


@dataclass(frozen=True)
class Answer:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self) -> Any:
        return json.loads(self.body)


@dataclass(frozen=True)
class Client:
    """Asks a bench on the loopback address what its page would."""

    port: int

    @property
    def link(self) -> str:
        return f"http://127.0.0.1:{self.port}/"

    def connect(self) -> http.client.HTTPConnection:
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE_S)

    def ask(self, line: str, body: dict | bytes | Iterable[bytes] | None = None, **headers: str) -> Answer:
        """`line` is a method and a path. A header's name has `_` for `-`."""
        with closing(self.connect()) as connection:
            sent = {name.replace("_", "-"): value for name, value in headers.items()}
            method, path = line.split()
            connection.request(method, path, json.dumps(body) if isinstance(body, dict) else body, sent)
            response = connection.getresponse()
            return Answer(response.status, response.headers, response.read())

    def begin(self, count: int = 1, size_bytes: int = 0) -> str:
        """Gives the path of a new upload."""
        return "/api/uploads/" + self.ask("POST /api/uploads", {"count": count, "bytes": size_bytes}).json["upload"]

    def send(self, files: Sequence[tuple[str, bytes]], what: str = "fruit", **details: object) -> Answer:
        path = self.begin(len(files))
        for number, (_, contents) in enumerate(files):
            self.ask(f"PUT {path}/{number}", contents)
        return self.ask(f"POST {path}/{what}", {"names": [name for name, _ in files], **details})

    def state(self) -> dict[str, Any]:
        return self.ask("GET /api/state").json

    def fruit(self) -> dict[str, Any]:
        """By id."""
        return {one["id"]: one for one in self.state()["fruit"]}

    def statuses(self) -> dict[str, str]:
        return {id: one["status"] for id, one in self.fruit().items()}

    def finished(self) -> dict[str, str]:
        """The statuses, once the queue is empty."""
        until(lambda: "waiting" not in self.statuses().values())
        return self.statuses()


def until(condition: Callable[[], object], patience_s: float = PATIENCE_S) -> None:
    deadline = time.monotonic() + patience_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("It did not come about.")
        time.sleep(0.02)


@contextmanager
def bench_process(
    folder: Path, *flags: str, program: Sequence[object] = (CLI,)
) -> Iterator[tuple[Client, psutil.Process]]:
    command = [sys.executable, *map(str, program), "bench", str(folder), "--listen=127.0.0.1:0", "--no-browser", *flags]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert process.stdout
            yield Client(urlsplit(process.stdout.readline().split()[-1]).port or 0), psutil.Process(process.pid)
        finally:
            process.terminate()


@contextmanager
def chromium() -> Iterator[Any]:
    """The system's own, as playwright drives it."""
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium")
    with sync_playwright() as driver, driver.chromium.launch(executable_path=path, args=CHROMIUM_FLAGS) as browser:
        yield browser


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def _during_scan(client: Client, id: str, photographs: Sequence[tuple[str, bytes]]) -> str:
    """The page, the whole list and one fruit are asked for again and again, from the upload to the verdict."""
    key, seconds = client.send(photographs, id=id, options={"widest_mm": 70}).json["key"], list[float]()
    while client.ask(f"GET /api/fruit/{key}").json["status"] == "waiting":
        seconds += [_seconds(partial(client.ask, f"GET {path}")) for path in ("/", "/api/state", f"/api/fruit/{key}")]
        time.sleep(0.1)
    figures = f"a median of {np.median(seconds):.3f} s and at most {max(seconds):.3f} s"
    return f"{len(seconds)} answers took {figures}. The fruit is {client.statuses()[id]}."


def _upload_adds_mb(client: Client, server: psutil.Process) -> float:
    before, peak, is_over = server.memory_info().rss, [0], threading.Event()

    def watch() -> None:
        while not is_over.wait(0.005):
            peak[0] = max(peak[0], server.memory_info().rss)

    threading.Thread(target=watch).start()
    block, path = b"\0\0\0\x18ftypmp42".ljust(10**6, b"x"), client.begin()
    client.ask(f"PUT {path}/0", (block for _ in range(UPLOAD_MB)), Content_Length=str(UPLOAD_MB * len(block)))
    assert client.ask(f"POST {path}/fruit", {"names": ["turn.mp4"], "id": "large"}).status == 200
    is_over.set()
    return (peak[0] - before) / 1e6


def _multiply(folder: Path, sources: Mapping[str, Path]) -> None:
    """Each result gets a row, a folder of photographs and its own links to the files of one."""
    ids = [f"plot-{number:04}" for number in range(RESULTS)]
    for id in ids:
        for home, source in sources.items():
            shutil.copytree(source, folder / home / id, copy_function=os.link)
    (folder / "sheet.csv").write_text("id,widest_mm,genotype\n" + "".join(f"{id},70,{id[-1]}\n" for id in ids))


def _opening_s(browser: Any, client: Client) -> float:
    """In a new profile, until the last row is in the list and a frame has been drawn."""
    with browser.new_context() as context:
        page = context.new_page()
        page.goto(client.link, wait_until="commit")
        page.wait_for_function(f"() => document.querySelectorAll('#rows li').length >= {RESULTS}")
        drawn = "done => requestAnimationFrame(() => setTimeout(() => done(performance.now())))"
        return page.evaluate(f"() => new Promise({drawn})") / 1000


def main(shared: Path | None) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        small, large = Path(scratch, "small"), Path(scratch, "large")
        paths = sorted(write_spoilt_scan(Path(scratch, "scan"), FAULTS["clean"]).glob("*.jpg"))
        photographs = [(path.name, path.read_bytes()) for path in paths]
        shot = cv2.imencode(".jpg", cv2.resize(np.asarray(cv2.imread(str(paths[0]))), PHONE_PX))[1].tobytes()
        with bench_process(small) as (client, server):
            print(f"A {UPLOAD_MB} MB upload adds {_upload_adds_mb(client, server):.0f} MB to the server's memory.")
            client.finished()
            first, later = (_seconds(lambda: client.ask("POST /api/shot", shot)) for _ in range(2))
            print(f"A test shot of 12 megapixels takes {first:.2f} s the first time, and then {later:.2f} s.")
            print("During a scan,", _during_scan(client, "first", photographs))
        _multiply(large, {home: small / home / "first" for home in ("fruit", "results")})
        start = time.perf_counter()
        with bench_process(large) as (client, server):
            print(f"With {RESULTS:,} results, the command gives its address after {time.perf_counter() - start:.1f} s.")
            if shutil.which("chromium"):
                with chromium() as browser:
                    print("The page opens in", ", ".join(f"{_opening_s(browser, client):.2f}" for _ in range(3)), "s.")
            print(f"The table takes {_seconds(lambda: client.ask('GET /measurements.csv')):.2f} s.")
            print("During a scan,", _during_scan(client, "second", photographs))
