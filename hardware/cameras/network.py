"""Phones and network cameras that answer a GET with one still image.

No error shows more of the address than its host, or repeats the camera's own text, which may quote the address.
"""

import io
import re
import socket
import ssl
import string
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection, responses
from urllib.parse import SplitResult, quote, unquote, urljoin, urlsplit

from PIL import Image

from hardware.addresses import without_secrets
from hardware.cameras.login import DIGESTS, authorization
from hardware.devices import CameraDevice, Exposure
from hardware.errors import DeviceError

SILENCE_S = 8.0  # a phone focuses and exposes in less
LIMIT_S = 30.0  # for one photograph, with all its tries
TRIES, RETRY_PAUSE_S = 3, 0.5  # for a camera that is busy, or a network that drops an answer
MAX_BYTES, MAX_PIXELS = 64_000_000, 160_000_000  # bound the memory that one answer can take
SNIFFED_BYTES = 1000  # of an answer, by which a web page is recognised
MAX_REQUESTS = 6  # for one try: redirects, and a login
HEADERS = {"User-Agent": "turnscan", "Accept": "image/*, */*;q=0.1", "Cache-Control": "no-cache", "Pragma": "no-cache"}
REDIRECTS, BUSY = (301, 302, 303, 307, 308), (408, 409, 429)
STILL_ADDRESS = "Give the address of one still image, which often ends in /shot.jpg, /photo.jpg, /snapshot or /capture."
ESCAPES = "In a password or a query, write @ as %40, / as %2F, ? as %3F, # as %23, [ as %5B and ] as %5D."


class _TransientError(Exception):
    """A failure that is worth a retry. Its text follows the camera's name."""


class NetworkCamera(CameraDevice):
    """Gives the frame that the camera has at hand, which may be an old one: see `acquisition.steady`."""

    def __init__(self, address: str) -> None:
        self._address = _parsed(address.strip())
        self.name = f"The camera at {self._address.scheme}://{self._address.netloc.rpartition('@')[2]}"

    def take(self) -> Exposure:
        deadline = time.monotonic() + LIMIT_S
        for tries in range(1, TRIES + 1):
            try:
                return self._fetch(deadline)
            except _TransientError as failure:
                cause = f"{failure} It was asked {tries} times." if tries > 1 else str(failure)
            if tries == TRIES or time.monotonic() + RETRY_PAUSE_S > deadline:
                break
            time.sleep(RETRY_PAUSE_S)
        raise self._fault(cause)

    def _fetch(self, deadline: float) -> Exposure:
        address, login = self._address, None
        for _ in range(MAX_REQUESTS):
            with _get(address, login, deadline) as reply:
                if reply.status in (401, 403) and login is None and (login := self._login(address, reply)):
                    continue
                if reply.status in REDIRECTS and "Location" in reply.headers:
                    address, login = self._redirected(address, reply.headers["Location"]), None
                    continue
                self._check_status(reply.status, logged_in=login is not None)
                return self._photo(reply)
        raise self._fault("redirects again and again.")

    def _login(self, address: SplitResult, reply: HTTPResponse) -> str | None:
        """The password goes only to the scheme, host and port for which it was given."""
        own = self._address
        if own.username is None or (address.scheme, _port(address)) != (own.scheme, _port(own)):
            return None
        challenges = reply.headers.get_all("WWW-Authenticate", [])
        if login := authorization(unquote(own.username), unquote(own.password or ""), challenges, _target(address)):
            return login
        raise self._fault(f"asks for an unknown kind of login. Set it to Digest ({', '.join(DIGESTS)}) or Basic.")

    def _redirected(self, address: SplitResult, location: str) -> SplitResult:
        after = urlsplit(urljoin(address.geturl(), location))
        if not is_address(after.geturl()) or after.hostname != address.hostname:
            elsewhere = without_secrets(f"{after.scheme}://{after.netloc}")
            raise self._fault(f"redirects to {elsewhere}, which is not followed. If that is the camera, name it.")
        return after

    def _check_status(self, status: int, *, logged_in: bool) -> None:
        if status == 200:
            return
        error = f"answers with the error {status} ({responses.get(status, 'unknown')})."
        if status >= 500 or status in BUSY:
            raise _TransientError(error)
        if status not in (401, 403):
            raise self._fault(f"{error} {STILL_ADDRESS}")
        if logged_in:
            raise self._fault(f"{error} It refuses the user name or the password.")
        raise self._fault(f"{error} It wants a login, as in http://USER:PASSWORD@HOST/shot.jpg.")

    def _photo(self, reply: HTTPResponse) -> Exposure:
        kind = reply.headers.get_content_type() if "Content-Type" in reply.headers else "of no stated type"
        if kind.startswith(("multipart/", "video/")) or kind.endswith(("mpegurl", "event-stream")):
            raise self._fault(f"answers with a video stream ({kind}), not a photograph. {STILL_ADDRESS}")
        content_length = reply.length or 0
        if content_length > MAX_BYTES or len(data := reply.read(MAX_BYTES + 1)) > MAX_BYTES:
            raise self._fault(f"sends more than the limit of {MAX_BYTES / 1e6:g} MB. {STILL_ADDRESS}")
        if _has_too_many_pixels(data):
            raise self._fault(f"sends more than the limit of {MAX_PIXELS / 1e6:g} megapixels.")
        if len(data) >= content_length and (photo := Exposure.decode(data)):
            return photo
        if "html" in kind or re.match(rb"(?is)\W*<(!doctype html|html|head|body|\?xml.*<html)", data[:SNIFFED_BYTES]):
            raise self._fault(f"answers with a web page, not a photograph. {STILL_ADDRESS}")
        if not data or len(data) < content_length or kind.startswith("image/"):
            raise _TransientError(
                "sends an image that is empty, cut off or damaged. Set it to JPEG, and check the network."
            )
        raise self._fault(f"answers with something ({kind}) that is no photograph. {STILL_ADDRESS}")

    def _fault(self, what: str) -> DeviceError:
        return DeviceError(f"{self.name} {what}")


def is_address(text: str) -> bool:
    return text.lstrip().lower().startswith(("http://", "https://"))


def _parsed(address: str) -> SplitResult:
    """Refuse an @ after the host: a password with a / in it would make a part of the login pass for the host."""
    with suppress(ValueError):
        parts = urlsplit(address)
        plain_host = re.fullmatch(r"[\w.:%-]+", parts.hostname or "")
        if plain_host and _port(parts) and "@" not in parts.path + parts.query + parts.fragment:
            return parts
    raise DeviceError(f"The camera's address is not of the form http://[USER:PASSWORD@]HOST[:PORT]/PATH. {ESCAPES}")


def _port(address: SplitResult) -> int:
    return address.port or (443 if address.scheme == "https" else 80)


def _target(address: SplitResult) -> str:
    return quote((address.path or "/") + (f"?{address.query}" if address.query else ""), safe=string.punctuation)


@contextmanager
def _get(address: SplitResult, login: str | None, deadline: float) -> Iterator[HTTPResponse]:
    """One request, straight to the host and through no proxy. It ends by `deadline`, however slow the reply is."""
    kind = HTTPSConnection if address.scheme == "https" else HTTPConnection
    try:
        with closing(kind(address.hostname or "", _port(address), timeout=SILENCE_S)) as connection:
            connection.connect()
            with _shut_down_at(connection.sock, deadline):
                connection.request(
                    "GET", _target(address), headers=HEADERS | ({"Authorization": login} if login else {})
                )
                with connection.getresponse() as reply:
                    yield reply
    except (OSError, HTTPException, ValueError) as error:
        raise _TransientError(_explain(error)) from None


@contextmanager
def _shut_down_at(sock: socket.socket, deadline: float) -> Iterator[None]:
    was_cut = threading.Event()

    def cut() -> None:
        was_cut.set()
        with suppress(OSError):
            sock.shutdown(socket.SHUT_RDWR)

    timer = threading.Timer(deadline - time.monotonic(), cut)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        if was_cut.is_set():
            raise _TransientError(f"did not finish its answer in {LIMIT_S:g} s: it is a stream, or too slow.") from None


def _explain(error: Exception) -> str:
    if isinstance(error, TimeoutError):
        return f"was silent for {SILENCE_S:g} s. Is it awake, and on this computer's network?"
    if isinstance(error, ConnectionRefusedError):
        return "refuses the connection. Start the server in its app, and check the port."
    if isinstance(error, socket.gaierror):
        return "cannot be found: no host has that name. Try its IP address."
    if isinstance(error, ssl.SSLCertVerificationError):
        return "has a certificate that is not trusted. Use http://, or name the certificate in SSL_CERT_FILE."
    if isinstance(error, ssl.SSLError):
        return "does not speak HTTPS. Try http://."
    if isinstance(error, OSError):
        return f"cannot be reached: {error.strerror or 'it hung up'}."
    return "sends an answer that is cut off, or is not HTTP. Check the port and the network."


def _has_too_many_pixels(data: bytes) -> bool:
    """By the file's header, before any memory is taken for them."""
    try:
        with Image.open(io.BytesIO(data)) as image:
            return image.width * image.height > MAX_PIXELS
    except Image.DecompressionBombError:
        return True
    except (OSError, ValueError):
        return False
