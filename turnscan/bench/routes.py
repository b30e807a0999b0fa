"""The page's addresses. Each reads its request, and calls on the bench in a thread."""

import asyncio
import inspect
import json
import shutil
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from http import HTTPStatus
from pathlib import Path
from typing import Any

from starlette.applications import Starlette
from starlette.background import BackgroundTask
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, Response
from starlette.routing import Route
from starlette.types import ASGIApp

from acquisition.errors import InputError
from turnscan.batches.table import TABLE
from turnscan.bench import downloads, marks, pictures, showing, uploads
from turnscan.bench.access import Access, Guard
from turnscan.bench.actions import Bench
from turnscan.bench.details import Cells, typed_id, typed_options
from turnscan.bench.looking import Picture, look
from turnscan.bench.refusal import RefusedError, reason_for
from turnscan.bench.requests import Form, body_of, length_of, new_scratch, single_file
from turnscan.bench.rolls import list_rolls
from turnscan.bench.wording import for_page
from turnscan.trials.filing import CONTACT_SHEET

ASSETS = {path.name: path for path in Path(__file__).with_name("assets").iterdir()}
MEDIA = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
# A stored page runs its scripts as a stranger to the bench, and can load nothing.
STORED_PAGE = {
    "content-security-policy": "sandbox allow-scripts; default-src 'none'; img-src data:; connect-src data:; "
    "style-src 'unsafe-inline'; script-src 'unsafe-inline'; frame-ancestors 'self'"
}
VERSIONED = {"cache-control": "private, max-age=86400"}  # for an address that changes with its content
EXCLUDED = "set aside on the bench"

Handler = Callable[["Page", Request], Any]
ROUTES: list[tuple[str, str, Handler]] = []


def route(line: str) -> Callable[[Handler], Handler]:
    """The handler gives a response, or else what is to be sent as JSON."""

    def register(handler: Handler) -> Handler:
        method, path = line.split()
        ROUTES.append((method, path, handler))
        return handler

    return register


def application(bench: Bench, access: Access) -> ASGIApp:
    page = Page(bench, access)
    routes = [Route(path, page.endpoint(handler), methods=[method]) for method, path, handler in ROUTES]
    return Guard(Starlette(routes=routes), access)


class Page:
    def __init__(self, bench: Bench, access: Access) -> None:
        self.bench, self.access = bench, access
        # One thread each, since a thread loads the networks for itself and a large photograph takes much memory.
        self._looking, self._thumbnails = ThreadPoolExecutor(1), ThreadPoolExecutor(1)

    def endpoint(self, handler: Handler) -> Callable[[Request], Awaitable[Response]]:
        async def answer(request: Request) -> Response:
            try:
                is_async = inspect.iscoroutinefunction(handler)
                given = await (handler(self, request) if is_async else run_in_threadpool(handler, self, request))
                return given if isinstance(given, Response) else _json(given or {})
            except ClientDisconnect:
                return Response(status_code=HTTPStatus.BAD_REQUEST)
            except Exception as error:
                usual = HTTPStatus.BAD_REQUEST if isinstance(error, InputError) else HTTPStatus.INTERNAL_SERVER_ERROR
                text = for_page(reason_for(error), self.bench.folder.root)
                said = {"error": text, "field": getattr(error, "field", None)}
                return _json(said, getattr(error, "status", usual))

        return answer

    async def _look(self, work: Callable[[], Any]) -> Any:
        return await asyncio.wrap_future(self._looking.submit(work))

    @route("GET /")
    @route("GET /assets/{name}")
    def asset(self, request: Request) -> Response:
        path = _found(ASSETS.get(request.path_params.get("name", "index.html")))
        return Response(path.read_bytes(), media_type=MEDIA[path.suffix])

    @route("GET /api/state")
    def state(self, request: Request) -> Response:
        return _json(showing.state(self.bench, request.query_params.get("revision")))

    @route("GET /api/phone")
    def phone(self, request: Request) -> Any:
        links = [{"link": link, "code": pictures.qr_code(link)} for link in self.access.phone_links]
        return {"links": links, "is_open": self.access.token is not None, "port": self.access.port}

    @route("POST /api/uploads")
    async def begin_upload(self, request: Request) -> Any:
        form = await Form.read(request)
        if "id" in form.fields:
            id, cells, again = _new_take(form)
            self.bench.check_new(id, cells, again=again)
        return {
            "upload": await run_in_threadpool(self.bench.uploads.begin, form.one("count", int), form.one("bytes", int))
        }

    @route("PUT /api/uploads/{upload}/{number:int}")
    async def upload_file(self, request: Request) -> None:
        path = self.bench.uploads.place(request.path_params["upload"], request.path_params["number"])
        chunks = body_of(request, uploads.MOST_FILE_BYTES)
        self.bench.uploads.check_room(length_of(request))
        await uploads.receive(chunks, path)

    @route("DELETE /api/uploads/{upload}")
    def give_up_upload(self, request: Request) -> None:
        self.bench.uploads.discard(request.path_params["upload"])

    @route("POST /api/uploads/{upload}/fruit")
    async def add_fruit(self, request: Request) -> Any:
        form = await Form.read(request)
        upload, names, (id, cells, again) = request.path_params["upload"], form.texts("names"), _new_take(form)
        key, notes = await run_in_threadpool(self.bench.add_fruit, upload, names, id, cells, again=again)
        return {"key": key, "notes": notes}

    @route("POST /api/uploads/{upload}/roll")
    async def add_roll(self, request: Request) -> Any:
        names = (await Form.read(request)).texts("names")
        return {"notes": await run_in_threadpool(self.bench.add_roll, request.path_params["upload"], names)}

    @route("POST /api/sheet")
    async def add_sheet(self, request: Request) -> Any:
        async with single_file(self.bench, request) as path:
            rows, notes = await run_in_threadpool(self.bench.add_sheet, path)
        return {"rows": rows, "notes": [for_page(note, self.bench.folder.root) for note in notes]}

    @route("POST /api/shot")
    async def test_shot(self, request: Request) -> Any:
        async with single_file(self.bench, request) as path:
            return await self._look(lambda: _look_at(path))

    @route("POST /api/label")
    async def read_label(self, request: Request) -> Any:
        async with single_file(self.bench, request) as path:
            return {"id": await self._look(lambda: pictures.id_on_label(path))}

    @route("POST /api/rig/look")
    async def look_through_camera(self, request: Request) -> Any:
        """The newest picture, unless the page has it. Asking keeps them coming."""
        known, rig = (await Form.read(request)).one("known", int, 0), self.bench.rig
        await run_in_threadpool(rig.look)
        if (latest := rig.latest) and latest[0] != known:
            with suppress(InputError):  # the turn has ended, and its photographs have moved
                return await self._look(lambda: _look_at(latest[1])) | {"number": latest[0]}
        return None

    @route("POST /api/rig/go")
    async def go(self, request: Request) -> None:
        id, cells, again = _new_take(await Form.read(request))
        await run_in_threadpool(self.bench.photograph_on_rig, id, cells, again=again)

    @route("POST /api/rig/stop")
    async def stop(self, request: Request) -> None:
        """It waits for no thread."""
        self.bench.rig.stop()

    @route("POST /api/rig/resume")
    def resume(self, request: Request) -> None:
        self.bench.rig.resume()

    @route("POST /api/rig/turned")
    def turned_by_hand(self, request: Request) -> None:
        self.bench.rig.answer()

    @route("GET /api/fruit/{key}")
    def details(self, request: Request) -> Any:
        return showing.details(self.bench, self.bench.entry(request.path_params["key"]))

    @route("POST /api/fruit/{key}/options")
    async def correct(self, request: Request) -> None:
        cells = typed_options((await Form.read(request)).fields)
        await run_in_threadpool(self.bench.correct, request.path_params["key"], cells)

    @route("POST /api/fruit/{key}/exclusion")
    @route("DELETE /api/fruit/{key}/exclusion")
    def exclude(self, request: Request) -> None:
        self.bench.exclude(request.path_params["key"], EXCLUDED if request.method == "POST" else None)

    @route("POST /api/fruit/{key}/attempt")
    def try_again(self, request: Request) -> None:
        self.bench.try_again(request.path_params["key"])

    @route("POST /api/fruit/{key}/photographs/{number:int}/look")
    async def look_at_photograph(self, request: Request) -> Any:
        """With the outline that a click would give, or else the one that holds now."""
        form, key = await Form.read(request), request.path_params["key"]
        place = form.place() if "at" in form.fields else None

        def work() -> Any:
            picture = Picture.read(path := self.bench.photograph(key, request.path_params["number"]))
            if place:
                return look(picture, picture.mask(at=place))
            click, given = marks.click_on(path, self.bench.entry(key).fruit.options.get("at")), marks.mask_file(path)
            at = click and picture.shares(click)
            return look(picture, picture.mask(at=at, given=given and self.bench.folder.inside(given)))

        return await self._look(work)

    @route("POST /api/fruit/{key}/photographs/{number:int}/click")
    async def point_out(self, request: Request) -> None:
        place = (await Form.read(request)).place()
        await run_in_threadpool(self.bench.point_out, request.path_params["key"], request.path_params["number"], place)

    @route("POST /api/fruit/{key}/photographs/{number:int}/paint")
    async def paint(self, request: Request) -> None:
        async with single_file(self.bench, request) as path:
            await run_in_threadpool(self.bench.paint, request.path_params["key"], request.path_params["number"], path)

    @route("DELETE /api/fruit/{key}/marks")
    def unmark(self, request: Request) -> None:
        self.bench.unmark(request.path_params["key"])

    @route("GET /fruit/{key}/thumbnail")
    async def thumbnail(self, request: Request) -> Response:
        bench, entry = self.bench, self.bench.entry(request.path_params["key"])
        made = self._thumbnails.submit(lambda: pictures.thumbnail(bench.folder, entry, bench.photographs(entry)))
        with suppress(InputError):
            if picture := await asyncio.wrap_future(made):
                return Response(picture, media_type="image/jpeg", headers=VERSIONED)
        return Response(ASSETS["blank.svg"].read_bytes(), media_type=MEDIA[".svg"])

    @route("GET /fruit/{key}/view")
    def view(self, request: Request) -> Response:
        files = downloads.result_files(self.bench.folder, self.bench.entry(request.path_params["key"]))
        return HTMLResponse(pictures.viewer(_found(files.get("report.html"))), headers=STORED_PAGE)

    @route("GET /fruit/{key}/files/{name}")
    def result_file(self, request: Request) -> Response:
        entry = self.bench.entry(request.path_params["key"])
        path = _found(downloads.result_files(self.bench.folder, entry).get(request.path_params["name"]))
        return _stored_page(path) if path.suffix == ".html" else _download(path, f"{entry.fruit.name}-{path.name}")

    @route("GET /fruit/{key}/archive")
    def archive(self, request: Request) -> Response:
        entry, path = self.bench.entry(request.path_params["key"]), new_scratch(self.bench) / "archive"
        downloads.write_archive(self.bench.folder, entry, path)
        return _download(path, f"{entry.fruit.name}.zip", BackgroundTask(shutil.rmtree, path.parent))

    @route(f"GET /{TABLE}")
    def table(self, request: Request) -> Response:
        scratch = new_scratch(self.bench)
        downloads.write_tables(self.bench.folder, self.bench.catalogue.listing.entries.values(), scratch)
        return _download(scratch / TABLE, TABLE, BackgroundTask(shutil.rmtree, scratch))

    @route("GET /rolls/{number:int}")
    def contact_sheet(self, request: Request) -> Response:
        sheets = {int(roll.path.name): roll.fruit / CONTACT_SHEET for roll in list_rolls(self.bench.folder)}
        path = _found(sheets.get(request.path_params["number"]))
        return _stored_page(self.bench.folder.inside(_found(path if path.is_file() else None)))


def _new_take(form: Form) -> tuple[str, Cells, bool]:
    """A field that is left empty keeps what the sheet has."""
    id, options = typed_id(form.fields.get("id")), typed_options(form.fields.get("options", {}))
    return id, {name: value for name, value in options.items() if value is not None}, form.one("again", bool, False)


def _look_at(path: Path) -> dict[str, Any]:
    return look(picture := Picture.read(path), picture.mask())


def _found(thing: Any) -> Any:
    if thing is None:
        raise RefusedError("There is no such file.", HTTPStatus.NOT_FOUND)
    return thing


def _json(content: object, status: int = HTTPStatus.OK) -> Response:
    """In ASCII, which also holds a folder's name that is no valid text."""
    return Response(json.dumps(content), status, media_type="application/json")


def _stored_page(path: Path) -> Response:
    return FileResponse(path, media_type=MEDIA[".html"], headers=STORED_PAGE)


def _download(path: Path, name: str, afterwards: BackgroundTask | None = None) -> Response:
    name = name.encode(errors="replace").decode()
    return FileResponse(path, media_type="application/octet-stream", filename=name, background=afterwards)
