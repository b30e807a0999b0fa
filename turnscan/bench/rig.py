"""The rig as the page drives it. Its devices are those that the bench was started with, and no request names any."""

import json
import shutil
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from http import HTTPStatus
from pathlib import Path
from typing import Any

from acquisition.errors import InputError
from acquisition.plan import Plan
from turnscan.bench.details import Cells
from turnscan.bench.folder import BenchFolder
from turnscan.bench.processes import start_python
from turnscan.bench.refusal import RefusedError
from turnscan.rig.devices import no_rig_set_up
from turnscan.rig.settings import Settings
from turnscan.trials.ids import folder_name

PROGRAM = ("-m", "turnscan.bench.rig_process")
CLOSING_S = 5  # for the process to halt the table and close the devices
CRASHED = "The program that drives the rig has ended. Check the devices with `turnscan doctor`."


@dataclass(frozen=True)
class Turn:
    """One fruit's time on the table. Its photographs lie aside until they are all there."""

    id: str
    cells: Cells
    path: Path
    total: int
    done: int = 0
    phase: str = "turning"  # then perhaps stopping; and at last stopped or finished
    question: str | None = None  # of a table that is turned by hand
    notes: tuple[str, ...] = ()
    fault: str | None = None

    @property
    def is_under_way(self) -> bool:
        return self.phase in ("turning", "stopping")


class BenchRig:
    """`file_turn` is given each turn that is whole."""

    def __init__(
        self, folder: BenchFolder, settings: Settings, views: int | None, file_turn: Callable[[Turn], object]
    ) -> None:
        self.is_simulator = no_rig_set_up(settings) or settings.simulated
        self.gives_scale = no_rig_set_up(settings) or settings.rig is not None
        self.turn: Turn | None = None
        self.latest: tuple[int, Path] | None = None  # the newest picture, and a number that tells it from the last
        self.camera_fault: str | None = None
        self._total = len((Plan() if views is None else Plan(views)).angles_deg)
        self._start = {"settings": vars(settings), "views": views, "scratch": folder.scratch}
        self._folder, self._file_turn, self._lock = folder, file_turn, threading.RLock()
        self._process: subprocess.Popen[str] | None = None
        self._is_looking, self._pictures = False, 0

    def look(self) -> None:
        """Ask for a new picture. During a turn, its photographs serve."""
        with self._lock:
            if not self._is_looking and not (self.turn and self.turn.is_under_way):
                self._is_looking = True
                self._order("look")

    def go(self, id: str, cells: Cells) -> None:
        path = self._folder.inside(self._folder.fruit / self._folder.next_take(folder_name(id)))
        self._begin(Turn(id, cells, path, self._total))

    def resume(self) -> None:
        if not ((turn := self.turn) and turn.phase == "stopped"):
            raise RefusedError("There is no stopped turn to go on with.", HTTPStatus.CONFLICT)
        self._begin(replace(turn, phase="turning", fault=None))

    def answer(self) -> None:
        with self._lock:
            if self.turn and self.turn.question:
                self._update(question=None)
                self._order("answer")

    def stop(self) -> None:
        with self._lock:
            if self.turn and self.turn.phase == "turning":
                self._update(phase="stopping", question=None)
                self._order("stop")

    def close(self) -> None:
        if (process := self._process) and process.stdin:
            with suppress(OSError):
                process.stdin.close()
            try:
                process.wait(CLOSING_S)
            except subprocess.TimeoutExpired:
                process.kill()

    def _begin(self, turn: Turn) -> None:
        with self._lock:
            if self.turn and self.turn.is_under_way:
                raise RefusedError(f"The rig is busy with {self.turn.id}.", HTTPStatus.CONFLICT)
            self._order("scan", path=turn.path, resume=turn.path.exists())
            self.turn = turn

    def _update(self, **changes: Any) -> None:
        assert self.turn
        self.turn = replace(self.turn, **changes)

    def _order(self, order: str, **details: object) -> None:
        lines: list[dict[str, Any]] = [{"order": order, **details}]
        if self._process is None:
            self._process = start_python(PROGRAM, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
            threading.Thread(target=self._listen, args=[self._process], daemon=True).start()
            lines.insert(0, self._start)
        with suppress(OSError, ValueError):  # `_listen` tells of a process that has ended
            print(*(json.dumps(line, default=str) for line in lines), sep="\n", file=self._process.stdin, flush=True)

    def _listen(self, process: subprocess.Popen[str]) -> None:
        with suppress(OSError), process:
            for line in process.stdout or ():
                with suppress(ValueError):  # a camera's driver may print too
                    self._hear(json.loads(line))
        with self._lock:
            self._process, self._is_looking, self.camera_fault = None, False, CRASHED
            if self.turn and self.turn.is_under_way:
                self._update(phase="stopped", question=None, fault=CRASHED)

    def _hear(self, news: object) -> None:
        if isinstance(news, dict) and news.get("news") == "ended":
            self._end(is_whole=news["is_whole"], fault=news["fault"])
        with self._lock:
            match news:
                case {"news": "seen", "path": path}:
                    self._is_looking = False
                    self._show(path)
                case {"news": "blind", "text": text}:
                    self._is_looking, self.camera_fault = False, text
                case {"news": "taken", "path": path, "done": done, "total": total}:
                    self._update(done=done, total=total)
                    self._show(path)
                case {"news": "note", "text": text} if self.turn:
                    self._update(notes=tuple(dict.fromkeys([*self.turn.notes, text])))
                case {"news": "question", "text": text}:
                    self._update(question=text)

    def _show(self, path: str) -> None:
        self._pictures += 1
        self.latest, self.camera_fault = (self._pictures, Path(path)), None

    def _end(self, *, is_whole: bool, fault: str | None) -> None:
        assert self.turn
        try:
            if is_whole:
                self.latest = None
                self._file_turn(self.turn)
            elif not any(self.turn.path.glob("[0-9]*")):
                shutil.rmtree(self.turn.path, ignore_errors=True)
        except (InputError, OSError) as error:
            is_whole, fault = False, str(error)
        with self._lock:
            self._update(phase="finished" if is_whole else "stopped", question=None, fault=fault)
            self._is_looking = False
