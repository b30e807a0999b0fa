"""Who may use the page: this computer alone or, with a token, whoever has been shown it. Never another site's page."""

import ipaddress
import secrets
import socket
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus
from urllib.parse import urlsplit

import psutil
from starlette.datastructures import MutableHeaders
from starlette.requests import HTTPConnection
from starlette.responses import HTMLResponse, PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK_NAMES = ("localhost", "127.0.0.1", "::1")
TOKEN_BYTES = 24
HEADERS = {  # of every answer that has none of its own
    "content-security-policy": "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'none'",
    "cross-origin-resource-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "referrer-policy": "same-origin",
    "cache-control": "no-store",
}
REFUSING_PAGE = '<!DOCTYPE html><meta name="viewport" content="width=device-width"><title>turnscan bench</title><p>'
WRONG_HOST = "The bench does not answer to this name. Open the address that it printed."
OTHER_SITE = "The bench takes no requests from other sites. Type its address into the browser."
NO_TOKEN = "This link is not, or no longer, the bench's. Open the address that it printed, or scan its QR code again."


@dataclass(frozen=True)
class Access:
    host: str  # as --listen has it
    port: int
    token: str | None = None  # None on the loopback address

    @staticmethod
    def to(host: str, address: str, port: int) -> "Access":
        """For a server that was asked to listen on `host`, and does so at this numeric address."""
        is_local = ipaddress.ip_address(address).is_loopback
        return Access(host, port, None if is_local else secrets.token_urlsafe(TOKEN_BYTES))

    @property
    def own_link(self) -> str:
        """For this computer."""
        return self._link({"0.0.0.0": "127.0.0.1", "::": "::1"}.get(self.host, self.host))

    @property
    def phone_links(self) -> list[str]:
        """One for each network that the bench can be reached from."""
        hosts = _own_addresses() if self.host in ("0.0.0.0", "::") else [self.host]
        return [*map(self._link, hosts)] if self.token else []

    def _link(self, host: str) -> str:
        return f"http://{f'[{host}]' if ':' in host else host}:{self.port}/" + f"?token={self.token}" * bool(self.token)

    @property
    def cookie(self) -> str:
        """Its name. Browsers share cookies between ports."""
        return f"turnscan-{self.port}"

    def is_token(self, text: str | None) -> bool:
        return bool(self.token and text) and secrets.compare_digest(ascii(text), ascii(self.token))

    def refusal(self, request: HTTPConnection) -> str | None:
        """Another site can point its own name at this computer, so only names that cannot be another's are answered."""
        host, reached = request.headers.get("host", ""), request.scope["server"][0].removeprefix("::ffff:")
        if _name_in(host) not in (*LOOPBACK_NAMES, self.host.lower(), reached):
            return WRONG_HOST
        if self.is_invited(request):
            return None
        origin, site = request.headers.get("origin"), request.headers.get("sec-fetch-site")
        if origin not in (None, f"http://{host}") or site not in (None, "none", "same-origin"):
            return OTHER_SITE
        return NO_TOKEN if self.token and not self.is_token(request.cookies.get(self.cookie)) else None

    def is_invited(self, request: HTTPConnection) -> bool:
        """Whether it opens the page by its whole link, which may come from any app."""
        asked = request.scope["method"], request.scope["path"]
        return asked == ("GET", "/") and self.is_token(request.query_params.get("token"))


class Guard:
    """Stands before the whole application."""

    def __init__(self, app: ASGIApp, access: Access) -> None:
        self._app, self._access = app, access

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        access, request = self._access, HTTPConnection(scope)
        refusal = access.refusal(request)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
                if not refusal and access.is_invited(request):
                    headers["set-cookie"] = f"{access.cookie}={access.token}; Path=/; HttpOnly; SameSite=Lax"
            await send(message)

        app = _refusing(request, refusal) if refusal else self._app
        await app(scope, receive, send_guarded)


def _refusing(request: HTTPConnection, text: str) -> Response:
    """A person gets a page that a phone can show, and the page's own script gets the words alone."""
    if "text/html" in request.headers.get("accept", ""):
        return HTMLResponse(REFUSING_PAGE + text, HTTPStatus.FORBIDDEN)
    return PlainTextResponse(text, HTTPStatus.FORBIDDEN)


def _name_in(host: str) -> str | None:
    with suppress(ValueError):
        return None if "@" in host else urlsplit(f"//{host}").hostname
    return None


def _own_addresses() -> list[str]:
    """Those of a home's or an office's Wi-Fi usually begin with 192.168, and come first."""
    up = {name for name, state in psutil.net_if_stats().items() if state.isup}
    found = (one for name, own in psutil.net_if_addrs().items() if name in up for one in own)
    addresses = [ipaddress.ip_address(one.address) for one in found if one.family == socket.AF_INET]
    usable = [str(address) for address in addresses if not (address.is_loopback or address.is_link_local)]
    return sorted(usable, key=lambda address: not address.startswith("192.168."))
