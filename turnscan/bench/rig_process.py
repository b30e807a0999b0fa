"""The process that holds the rig's devices. It takes orders and gives news as lines of JSON.

An order to stop is a Ctrl-C to it, which halts the table in mid-move. So is the end of the bench.
"""

import _thread
import io
import json
import queue
import signal
import sys
import threading
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from acquisition.rig_file import read_rig_file
from hardware.devices import CameraDevice
from hardware.errors import DeviceError
from hardware.simulated.scene import FRUITS
from turnscan.rig.devices import no_rig_set_up, open_camera
from turnscan.rig.scanning import capture_scan
from turnscan.rig.settings import Settings

UNWATCHED_S = 10  # after this long with no one looking, the camera is left to other programs

Order = dict[str, Any]


def tell(news: str, **details: object) -> None:
    with suppress(OSError):  # the bench has gone, and the table must still be stopped
        print(json.dumps({"news": news, **details}), file=sys.__stdout__, flush=True)


class Terminal(io.TextIOBase):
    """Stands for the terminal of `turnscan scan`. Its notes and a hand-turned table's questions go to the page."""

    def __init__(self, orders: queue.Queue[Order]) -> None:
        self._orders, self._line = orders, ""

    def write(self, text: str) -> int:
        *lines, self._line = (self._line + text).split("\n")
        for kind, _, note in (line.partition(": ") for line in lines):
            if kind in ("Note", "Warning"):
                tell("note", text=note)
        return len(text)

    def readline(self, size: int | None = -1, /) -> str:  # type: ignore[override]
        tell("question", text=self._line.partition(" Then")[0])
        self._line = ""
        while True:
            with suppress(queue.Empty):  # an endless wait would not hear an order to stop
                if self._orders.get(timeout=0.1)["order"] == "answer":
                    return "\n"


class Operator:
    def __init__(self, settings: Settings, views: int | None, scratch: Path) -> None:
        self._settings, self._views, self._scratch = settings, views, scratch
        self._orders, self._watching = queue.Queue[Order](), ExitStack()
        self._camera: CameraDevice | None = None
        self._is_scanning = self._must_stop = self._is_over = False
        self._scans = 0

    def run(self) -> None:
        signal.signal(signal.SIGINT, self._interrupt)
        threading.Thread(target=self._listen, args=[sys.stdin], daemon=True).start()
        sys.stdin = sys.stdout = Terminal(self._orders)
        with self._watching:
            while not self._is_over:
                if (order := self._next_order())["order"] == "look":
                    self._look()
                elif order["order"] == "scan":
                    tell("ended", **self._scan(Path(order["path"]), resume=order["resume"]))

    def _listen(self, lines: io.TextIOBase) -> None:
        for order in map(json.loads, lines):
            if order["order"] == "stop":
                self._stop()
            else:
                self._must_stop &= order["order"] != "scan"
                self._orders.put(order)
        self._is_over = True
        self._stop()
        self._orders.put({"order": "end"})

    def _stop(self) -> None:
        self._must_stop = True
        _thread.interrupt_main()

    def _interrupt(self, *_: object) -> None:
        """Only once, so that a second order cannot cut off the halt."""
        if self._is_scanning:
            self._is_scanning = False
            raise KeyboardInterrupt

    def _next_order(self) -> Order:
        try:
            return self._orders.get(timeout=UNWATCHED_S)
        except queue.Empty:
            self._release_camera()
            return self._orders.get()

    @property
    def _devices(self) -> Settings:
        """The simulator has another fruit on its table each time."""
        if self._settings.camera or not no_rig_set_up(self._settings):
            return self._settings
        return replace(self._settings, camera=f"simulated:{FRUITS[self._scans % len(FRUITS)]}:{self._scans}")

    def _release_camera(self) -> None:
        self._watching.close()
        self._camera = None

    def _look(self) -> None:
        try:
            if self._camera is None:
                rig = read_rig_file(self._settings.rig) if self._settings.rig else None
                self._camera = self._watching.enter_context(closing(open_camera(self._devices, None, rig)))
            photo, path = self._camera.take(), self._scratch / "live"
            path.with_suffix(".part").write_bytes(photo.encoded)
            tell("seen", path=str(path.with_suffix(".part").replace(path)))
        except (InputError, DeviceError, OSError) as error:
            self._release_camera()
            tell("blind", text=str(error))

    def _scan(self, path: Path, *, resume: bool) -> dict[str, object]:
        def progress(photograph: Path, done: int, total: int) -> None:
            tell("taken", path=str(photograph), done=done, total=total)

        self._release_camera()
        try:
            self._is_scanning = True
            try:
                if self._must_stop:
                    raise KeyboardInterrupt
                capture_scan(path, self._devices, views=self._views, resume=resume, need_rig=False, progress=progress)
            finally:
                self._is_scanning = False
        except KeyboardInterrupt:
            return {"is_whole": False, "fault": None}
        except (InputError, DeviceError, OSError) as error:
            return {"is_whole": False, "fault": str(error)}
        self._scans += 1
        return {"is_whole": True, "fault": None}


if __name__ == "__main__":
    start = json.loads(
        sys.stdin.readline()
    )  # not among the arguments, which all can see: an address may hold a password
    rig = start["settings"].pop("rig")
    Operator(Settings(**start["settings"], rig=rig and Path(rig)), start["views"], Path(start["scratch"])).run()
