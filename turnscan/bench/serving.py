"""The server: its socket, its start and its end."""

import errno
import os
import re
import signal
import socket
import sys
import threading
import webbrowser
from pathlib import Path

import uvicorn

from acquisition.errors import InputError
from turnscan.bench.access import Access
from turnscan.bench.actions import Bench, running_bench
from turnscan.bench.routes import application
from turnscan.rig.settings import Settings
from turnscan.runtime.threads import own_threads_only

LAST_PORT = 65535
CLOSING_S = 2  # for requests under way, such as a long upload
OPEN_TO_NETWORK = "Anyone in this network who has that whole link can use the bench. The link is not encrypted."


def serve(root: Path, listen: str, settings: Settings, *, views: int | None, open_browser: bool) -> None:
    """Until Ctrl-C or `kill`, either of which stops the table and leaves the queue for the next start."""
    host, port = host_and_port(listen)
    with listening(host, port) as listener, own_threads_only(), running_bench(root, settings, views) as bench:
        access = Access.to(host, *listener.getsockname()[:2])
        lines = [f"The bench is at {access.own_link}", *[OPEN_TO_NETWORK] * bool(access.token)]
        print(*lines, f"Its files are in {bench.folder.root}. Ctrl-C ends it.", sep="\n", flush=True)
        if open_browser and _has_screen():
            threading.Thread(target=webbrowser.open, args=[access.own_link], daemon=True).start()
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        server(bench, access).run([listener])


def server(bench: Bench, access: Access) -> uvicorn.Server:
    """It logs no requests, since a link may hold the token, and trusts no proxy's headers."""
    config = uvicorn.Config(
        application(bench, access),
        loop="asyncio",
        http="h11",
        ws="none",
        lifespan="off",
        log_level="error",
        access_log=False,
        proxy_headers=False,
        server_header=False,
        timeout_graceful_shutdown=CLOSING_S,
    )
    return uvicorn.Server(config)


def host_and_port(listen: str) -> tuple[str, int]:
    """With no host, it is the loopback address."""
    found = re.fullmatch(r"(?:(?:\[(.+)\]|([^:]*)):)?([0-9]{1,5})", listen.strip())
    if not found or int(found[3]) > LAST_PORT:
        raise InputError(f"--listen is HOST:PORT, such as 127.0.0.1:8765, and not {listen!r}.")
    return found[1] or found[2] or "127.0.0.1", int(found[3])


def listening(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, dualstack_ipv6=host == "::")
    except (OSError, TypeError, ValueError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            raise InputError(
                f"Port {port} is in use, perhaps by another bench. Give another, as in --listen {host}:{port + 1}."
            ) from error
        cause = str(getattr(error, "strerror", error)).partition(" (while")[0]
        raise InputError(f"The bench cannot listen on {host}:{port}: {cause}. Give another --listen.") from error
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)  # or a short answer waits 40 ms for its headers' ACK
    return listener


def _has_screen() -> bool:
    """Without one, a text browser would take over the terminal."""
    return sys.platform in ("win32", "darwin") or any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER")))
