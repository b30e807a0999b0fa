"""What comes with a request, within stated limits."""

import json
import secrets
import shutil
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from http import HTTPStatus
from pathlib import Path
from typing import Any, TypeVar

from starlette.requests import Request

from turnscan.bench.actions import Bench
from turnscan.bench.naming import Sent
from turnscan.bench.refusal import RefusedError
from turnscan.bench.uploads import receive

MOST_FORM_BYTES = 2_000_000  # holds the names of the largest upload
MOST_SINGLE_BYTES = 200_000_000  # of a test shot, a label, a painting or a sheet
MISSHAPEN = "The request is not one that the page makes."

T = TypeVar("T")


def body_of(request: Request, most_bytes: int) -> AsyncIterator[bytes]:
    """The server holds a body to the length that it states, so that can be judged before any of it is read."""
    if "transfer-encoding" in request.headers:
        raise RefusedError("An upload must state its length.", HTTPStatus.LENGTH_REQUIRED)
    if (size := length_of(request)) > most_bytes:
        text = f"That is {size / 1e6:,.0f} MB, and the limit is {most_bytes / 1e6:,.0f} MB."
        raise RefusedError(text, HTTPStatus.REQUEST_ENTITY_TOO_LARGE)
    return request.stream()


def length_of(request: Request) -> int:
    return int(request.headers.get("content-length", 0))


class Form:
    """A request's JSON object."""

    def __init__(self, fields: dict[str, Any]) -> None:
        self.fields = fields

    @staticmethod
    async def read(request: Request) -> "Form":
        data = b"".join([chunk async for chunk in body_of(request, MOST_FORM_BYTES)])
        try:
            fields = json.loads(data or b"{}")
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            raise RefusedError(MISSHAPEN)
        return Form(fields)

    def one(self, name: str, kind: type[T], default: T | None = None) -> T:
        if not isinstance(value := self.fields.get(name, default), kind):
            raise RefusedError(MISSHAPEN)
        return value

    def texts(self, name: str) -> list[str]:
        if not all(isinstance(text, str) for text in self.one(name, list)):
            raise RefusedError(MISSHAPEN)
        return self.fields[name]

    def place(self) -> tuple[float, float]:
        """On a picture, as shares of its width and height."""
        match self.fields.get("at"):
            case [int() | float() as x, int() | float() as y] if 0 <= x <= 1 and 0 <= y <= 1:
                return x, y
        raise RefusedError(MISSHAPEN)


def new_scratch(bench: Bench) -> Path:
    (folder := bench.folder.scratch / secrets.token_hex(8)).mkdir(parents=True)
    return folder


@asynccontextmanager
async def single_file(bench: Bench, request: Request) -> AsyncIterator[Path]:
    """The body, as a file that lasts for the block. Messages call it by the `name` in the query."""
    chunks, scratch = body_of(request, MOST_SINGLE_BYTES), new_scratch(bench)
    try:
        bench.uploads.check_room(length_of(request))
        await receive(chunks, path := scratch / Sent(scratch, request.query_params.get("name", "")).plain)
        yield path
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
