"""A table that a command turns and a network camera, both backed by the simulator: a whole scan, and every cut."""

import base64
import json
import shlex
import subprocess
import sys
import tempfile
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from unittest import mock

from acquisition.rig_file import RigFile, write_rig_file
from acquisition.steady import SteadyCamera
from benchmarks.faults import Bench, Killed, sweep
from benchmarks.protocols import run_turnscan
from hardware.cameras.network import NetworkCamera
from hardware.devices import CameraDevice, Turntable
from hardware.program import Program
from hardware.simulated.camera import SimulatedCamera
from hardware.simulated.controller import Clock
from hardware.simulated.scene import FRUITS, Scene, simulated_rig
from hardware.turntables.base import Drive
from hardware.turntables.command import CommandTable

LOGIN = "grower:s3cret"
Answer = Callable[[BaseHTTPRequestHandler], object]


@contextmanager
def serving(answer: Answer) -> Iterator[str]:
    """A web server on the loopback address. Gives its host and port."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self) -> None:
            with suppress(ConnectionError):
                answer(self)

        def log_message(self, *_: Any) -> None:
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        try:
            yield f"127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def send(request: BaseHTTPRequestHandler, body: bytes = b"", status: int = 200, **headers: str) -> None:
    request.send_response(status)
    for name, value in ({"Content_Type": "image/jpeg", "Content_Length": str(len(body))} | headers).items():
        request.send_header(name.replace("_", "-"), value)
    request.end_headers()
    request.wfile.write(body)


def phone(camera: CameraDevice, *, queued: int = 2) -> Answer:
    """A camera that wants LOGIN, and hands each frame out only `queued` requests after it took it."""
    frames = deque(camera.take() for _ in range(queued))

    def answer(request: BaseHTTPRequestHandler) -> None:
        if request.headers["Authorization"] != f"Basic {base64.b64encode(LOGIN.encode()).decode()}":
            return send(request, status=401, WWW_Authenticate='Basic realm="phone"')
        frames.append(camera.take())
        return send(request, frames.popleft().encoded)

    return answer


class Plate:
    """A table whose program writes each turn into a file. Their sum is its angle, which outlasts any scan."""

    def __init__(self, file: Path) -> None:
        self.file = file
        file.touch()
        code = "import sys; print(sys.argv[2], file=open(sys.argv[1], 'a'))"
        self.command = shlex.join([sys.executable, "-I", "-S", "-c", code, str(file), "{degrees}"])

    def angle_deg(self) -> float:
        return sum(map(float, self.file.read_text().split()))


class HomeMadeBench(Bench):
    CUTS = ("kill", "failed turn")

    def __init__(self, folder: Path, firmware: str = "command") -> None:
        super().__init__(folder, firmware)
        self.plate = Plate(folder.with_name(f"{folder.name}.turns"))

    @contextmanager
    def devices(self, options: str) -> Iterator[tuple[Turntable, CameraDevice]]:
        answer = phone(self.camera(self.plate.angle_deg, first_deg=self.plate.angle_deg()))
        with (
            serving(answer) as host,
            closing(SteadyCamera(NetworkCamera(f"http://{LOGIN}@{host}/shot.jpg"))) as camera,
            mock.patch("acquisition.steady.time", Clock()),
        ):
            yield CommandTable(self.plate.command, Drive(settle_s=0)), camera

    def steps(self, cut: str) -> list[tuple[type, str]]:
        files: list[tuple[type, str]] = [(Path, "replace"), (Path, "rename")]
        return [(Program, "run")] + [(NetworkCamera, "take"), *files] * (cut == "kill")

    def strike(self, cut: str, *arguments: Any) -> None:
        if cut == "failed turn":
            program, (*words, degrees) = arguments
            subprocess.run([program.word, *words, str(0.4 * float(degrees))], check=True)
        raise Killed


def volume_error_pct(folder: Path, fruit: str) -> float:
    """Of `doctor --save` and then `reconstruct --views 12`, each a process of its own, with the true rig file."""
    plate, scene, rig = Plate(folder / "turns"), Scene(fruit), simulated_rig()
    write_rig_file(folder / "rig.json", RigFile(rig.camera, rig.camera_from_table))
    with serving(phone(SimulatedCamera(scene, rig, plate.angle_deg))) as host:
        run_turnscan(
            folder, "doctor", "--turntable", plate.command, "--camera", f"http://{LOGIN}@{host}/shot.jpg", "--save"
        )
        run_turnscan(folder, "reconstruct", "--views", "12", "--rig", "rig.json", "--out", "result")
    if any(LOGIN.encode() in path.read_bytes() for path in (folder / "result").rglob("*.*")):
        raise RuntimeError("The password is in the result.")
    report = json.loads((folder / "result" / "report.json").read_text(encoding="utf-8"))
    return 100 * (report["volume_mm3"] / scene.body.volume_mm3 - 1)


def main(shared: Path | None) -> None:
    for fruit in FRUITS:
        with tempfile.TemporaryDirectory() as scratch:
            print(f"{fruit:7}volume error {volume_error_pct(Path(scratch), fruit):+.2f}%", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        sweep(Path(scratch), HomeMadeBench, ["command"])
