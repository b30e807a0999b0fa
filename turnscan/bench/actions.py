"""All that a person can change from the page."""

import shutil
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from http import HTTPStatus
from pathlib import Path

from acquisition.errors import InputError
from acquisition.images import list_images
from turnscan.bench import marks
from turnscan.bench.catalogue import Catalogue, Entry, key_for
from turnscan.bench.details import RESERVED, Cells
from turnscan.bench.folder import BenchFolder, opened_folder
from turnscan.bench.inheritance import adopt, options_of
from turnscan.bench.looking import Picture
from turnscan.bench.naming import Sent, gather
from turnscan.bench.refusal import RefusedError
from turnscan.bench.rig import BenchRig, Turn
from turnscan.bench.rolls import next_roll
from turnscan.bench.sheet import cells_of, write_cells
from turnscan.bench.uploads import Uploads
from turnscan.bench.worker import Worker
from turnscan.methods.request import AS_IT_STOOD
from turnscan.rig.settings import Settings
from turnscan.trials.ids import escaped, folder_name, id_of
from turnscan.trials.sheet import read_sheet

WATCH_S = 2.0  # between looks at the folder, for what commands and people change in it
NEW_TAKE: Cells = {"at": None, "exclude": None}  # both were about the earlier photographs


class Bench:
    def __init__(self, folder: BenchFolder, settings: Settings, views: int | None) -> None:
        self.folder, self.catalogue, self.uploads = folder, Catalogue(folder), Uploads(folder.uploads)
        self.worker = Worker(self.catalogue, self._file_from_roll)
        self.rig = BenchRig(folder, settings, views, self._file_turn)

    def entry(self, key: str) -> Entry:
        if (entry := self.catalogue.listing.entries.get(key)) is None:
            raise RefusedError("There is no such fruit in the bench's folder.", HTTPStatus.NOT_FOUND)
        return entry

    def photographs(self, entry: Entry) -> list[Path]:
        scan = entry.fruit.scan
        with suppress(InputError):
            return [*filter(self.folder.holds, list_images(scan))] if scan and scan.parent == self.folder.fruit else []
        return []

    def photograph(self, key: str, number: int) -> Path:
        if number >= len(photographs := self.photographs(self.entry(key))):
            raise RefusedError("The fruit has no such photograph.", HTTPStatus.NOT_FOUND)
        return photographs[number]

    def check_new(self, id: str, cells: Cells, *, again: bool) -> None:
        """Refuse a new take before its photographs are sent or taken."""
        if fault := self.catalogue.listing.fault:
            raise RefusedError(fault)
        if (entry := self._entry_of(id)) is None and (twin := self._entry_named(folder_name(id))):
            raise RefusedError(f"There is a fruit {twin.fruit.id}. Give that id, or one that differs more.", field="id")
        if entry and entry.fruit.scan and not again:
            raise RefusedError(f"{id} has been photographed already.", HTTPStatus.CONFLICT, field="again")
        _check_one_scale({**(entry.fruit.options if entry else {}), **cells})

    def add_fruit(
        self, upload: str, names: Sequence[str], id: str, cells: Cells, *, again: bool
    ) -> tuple[str, list[str]]:
        """Gives the fruit's key, and notes on what was left out."""
        self.check_new(id, cells, again=again)
        with self._gathered(upload, names) as (photographs, notes):
            return self._file(id, photographs, {**NEW_TAKE, **cells}, again=again), notes

    def add_roll(self, upload: str, names: Sequence[str]) -> list[str]:
        with self._gathered(upload, names, is_roll=True) as (photographs, notes), self.catalogue.changing():
            self.folder.move(photographs, next_roll(self.folder).photographs)
        return notes

    def add_sheet(self, path: Path) -> tuple[int, list[str]]:
        """Its cells join the bench's sheet. Gives the number of its rows, and notes on how it was read."""
        sheet = read_sheet(path)
        changes = cells_of(sheet)
        with self.catalogue.changing():
            for id, cells in changes.items():
                _check_one_scale(cells, id)
            if self.folder.sheet.exists():
                shutil.copyfile(self.folder.inside(self.folder.sheet), self.folder.inside(self.folder.earlier_sheet))
            self._write(changes)
        self.worker.wake()
        return len(changes), sheet.notes

    def correct(self, key: str, cells: Cells) -> None:
        """A result takes up a new size or mass without its photographs, so work under way may go on."""
        with self.catalogue.changing():
            entry = self.entry(key)
            _check_one_scale({**options_of(entry), **cells})
            adopt(self.catalogue, entry)
            self._write({entry.fruit.id: cells})
        self.worker.wake()

    def exclude(self, key: str, reason: str | None) -> None:
        """None takes it in again."""
        fruit = self.entry(key).fruit
        with self.worker.holding(fruit.name), self.catalogue.changing():
            self._write({fruit.id: {"exclude": reason}})

    def try_again(self, key: str) -> None:
        with self._redoing(key):
            pass

    def point_out(self, key: str, number: int, shares: tuple[float, float]) -> None:
        """Masks would outrank the click, so they move aside."""
        photograph = self.photograph(key, number)
        x, y = Picture.read(photograph).stored_pixel(shares)
        with self._redoing(key) as entry:
            self._write({entry.fruit.id: {"at": f"{photograph.name}:{x},{y}"}})
            marks.put_masks_aside(self.folder, photograph.parent)

    def paint(self, key: str, number: int, painting: Path) -> None:
        photograph = self.photograph(key, number)
        png = marks.painted_mask(painting, Picture.read(photograph))
        with self._redoing(key) as entry:
            self._write({entry.fruit.id: {"at": None}})
            marks.store_mask(self.folder, photograph, png)

    def unmark(self, key: str) -> None:
        scan = self.photograph(key, 0).parent
        with self._redoing(key) as entry:
            self._write({entry.fruit.id: {"at": None}})
            marks.put_masks_aside(self.folder, scan)

    def photograph_on_rig(self, id: str, cells: Cells, *, again: bool) -> None:
        """A size that can only set a scale would clash with the rig's, so it moves to a column that is not used."""
        entry = self._entry_of(id)
        sizes = entry.fruit.options if entry and self.rig.gives_scale else {}
        for name in sizes.keys() & {*AS_IT_STOOD}:
            cells = {**cells, name: None, f"unused_{name}": sizes[name]}
        self.check_new(id, cells, again=again)
        self.rig.go(id, cells)

    def _entry_of(self, id: str) -> Entry | None:
        return next((entry for entry in self.catalogue.listing.entries.values() if entry.fruit.id == id), None)

    def _entry_named(self, name: str) -> Entry | None:
        """In any case, since Windows and macOS take such folders for one."""
        entries = self.catalogue.listing.entries.values()
        return next((entry for entry in entries if entry.fruit.name.casefold() == name.casefold()), None)

    def _name_for(self, id: str) -> str:
        """Of its folder, which is never another fruit's."""
        if (entry := self._entry_of(id)) and entry.fruit.scan:
            return entry.fruit.name
        twin = self._entry_named(name := folder_name(id))
        return escaped(id) if (twin and twin.fruit.scan) or name.casefold() in RESERVED else name

    def _write(self, changes: dict[str, Cells]) -> None:
        write_cells(self.folder.inside(self.folder.sheet), changes)

    @contextmanager
    def _gathered(
        self, upload: str, names: Sequence[str], *, is_roll: bool = False
    ) -> Iterator[tuple[Path, list[str]]]:
        files = [*map(Sent, self.uploads.files(upload, len(names)), names)]
        try:
            photographs = self.uploads.folder(upload) / "gathered"
            yield photographs, gather(files, photographs, is_roll=is_roll)
        finally:
            self.uploads.discard(upload)

    @contextmanager
    def _redoing(self, key: str) -> Iterator[Entry]:
        name = self.entry(key).fruit.name
        with self.worker.holding(name), self.catalogue.changing():
            adopt(self.catalogue, entry := self.entry(key))
            yield entry
            self.catalogue.ask(name)

    def _file(self, id: str, photographs: Path, cells: Cells, *, again: bool = True) -> str:
        """The row comes before the photographs, so that they are never measured without their size."""
        name = self._name_for(id)
        with self.worker.holding(name), self.catalogue.changing():
            if not again:  # another tab may have been quicker
                self.check_new(id, cells, again=False)
            if cells:
                self._write({id: cells})
            self.folder.put_take(name, photographs)
            self.catalogue.ask(name)
        return key_for(name)

    def _file_from_roll(self, name: str, photographs: Path) -> None:
        entry = self._entry_of(id := id_of(name))
        self._file(id, photographs, {"at": None} if entry and "at" in entry.fruit.options else {})

    def _file_turn(self, turn: Turn) -> None:
        self._file(turn.id, turn.path, {**NEW_TAKE, **turn.cells})


def _check_one_scale(options: Cells, whose: str = "A fruit") -> None:
    if all(options.get(name) for name in AS_IT_STOOD):
        raise RefusedError(
            f"{whose} has a greatest width or a height, not both. The width is surer.", field="height_mm"
        )


@contextmanager
def running_bench(root: Path, settings: Settings, views: int | None = None) -> Iterator[Bench]:
    """With its queue at work, and an eye on its folder."""
    with opened_folder(root) as folder, ExitStack() as stack:
        bench, is_closed = Bench(folder, settings, views), threading.Event()

        def watch() -> None:
            while not is_closed.wait(WATCH_S):
                with suppress(OSError):
                    bench.catalogue.refresh()

        threading.Thread(target=watch, daemon=True).start()
        bench.worker.start()
        for close in (is_closed.set, bench.worker.close, bench.rig.close):
            stack.callback(close)
        yield bench
