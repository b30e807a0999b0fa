import hashlib
import io
import socket
import threading
import traceback
from urllib.request import parse_http_list, parse_keqv_list

import numpy as np
import pytest
from PIL import Image

from benchmarks.home_made import send, serving
from hardware.addresses import without_secrets
from hardware.cameras import network
from hardware.cameras.network import NetworkCamera
from hardware.devices import Exposure
from hardware.errors import DeviceError

JPEG = Exposure.of(np.random.default_rng(0).integers(0, 255, (40, 60, 3), np.uint8)).encoded


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(network, "RETRY_PAUSE_S", 0)


def take(answer, login="me:s3cret@", path="/s3cret/shot.jpg?pwd=s3cret"):
    with serving(answer) as host:
        return NetworkCamera(f"HTTP://{login}{host}{path}").take()


def failure(answer, **address):
    with pytest.raises(DeviceError) as caught:
        take(answer, **address)
    assert "s3cret" not in "".join(traceback.format_exception(caught.value, limit=0))
    assert str(caught.value).startswith("The camera at http://127.0.0.1:")
    return str(caught.value)


def test_the_file_is_kept_byte_for_byte_whatever_its_stated_type_and_no_cache_or_proxy_is_used(monkeypatch):
    def answer(request):
        asked.append((request.path, request.headers["Cache-Control"], request.headers["Authorization"]))
        send(request, JPEG, Content_Type="text/html")

    asked = []
    with serving(lambda request: send(request, status=502)) as proxy:
        monkeypatch.setenv("http_proxy", f"http://{proxy}")
        assert take(answer, path="/é b.jpg?q=%41").encoded == JPEG
    assert asked == [("/%C3%A9%20b.jpg?q=%41", "no-cache", None)]


@pytest.mark.parametrize("half", [JPEG[:-900], JPEG[: len(JPEG) // 2] + JPEG[-2:]], ids=["cut off", "with an end mark"])
def test_passing_failures_are_tried_again(half):
    answers = iter([lambda r: send(r, status=503), lambda r: send(r, half), lambda r: send(r, JPEG)])
    assert take(lambda request: next(answers)(request)).encoded == JPEG


def endless(request, kind, piece):
    request.wfile.write(f"HTTP/1.0 200 OK\r\nContent-Type: {kind}\r\n\r\n".encode())
    while True:
        request.wfile.write(piece)


def huge_png():
    Image.new("1", (2000, 2000)).save(file := io.BytesIO(), "png")
    return file.getvalue()


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda r: send(r, r.path.encode(), Content_Type="text/html; charset=utf-8"), "a web page"),
        (lambda r: send(r, b"\n<!DOCTYPE html><html>"), "a web page"),
        (lambda r: endless(r, "multipart/x-mixed-replace; boundary=frame", JPEG), "a video stream"),
        (lambda r: endless(r, "image/jpeg", JPEG), "limit of 0.1 MB"),
        (lambda r: send(r, Content_Length="900000000"), "limit of 0.1 MB"),
        (lambda r: send(r, huge_png()), "limit of 1 megapixels"),
        (lambda r: send(r, b'{"error": "s3cret"}', Content_Type="application/json"), "(application/json) that is no"),
        (lambda r: r.send_error(404, r.path), "error 404 (Not Found)"),
        (lambda r: send(r, status=500), "error 500 (Internal Server Error). It was asked 3 times"),
        (lambda r: send(r, status=401), "refuses the user name or the password"),
        (lambda r: send(r, JPEG, Content_Length=str(len(JPEG) + 9)), "cut off"),
        (lambda r: send(r), "empty"),
        (lambda r: None, "hung up"),
        (lambda r: r.wfile.write(f"what is {r.path}\r\n".encode()), "is not HTTP"),
        (lambda r: send(r, status=302, Location=r.path), "redirects again and again"),
        (lambda r: send(r, status=302, Location=f"http://me:s3cret@localhost:{r.server.server_port}"), "not followed"),
    ],
)
def test_what_is_no_photograph_is_named_and_the_password_is_not(answer, cause, monkeypatch):
    monkeypatch.setattr(network, "MAX_BYTES", 100_000)
    monkeypatch.setattr(network, "MAX_PIXELS", 1_000_000)
    assert cause in failure(answer)


@pytest.mark.parametrize("start", [b"HTTP/1.0 200 OK\r\nServer: ", b"HTTP/1.0 200 OK\r\n\r\n"])
def test_an_answer_that_drips_is_cut_off(start, monkeypatch):
    def drip(request):
        request.wfile.write(start)
        while not threading.Event().wait(0.01):
            request.wfile.write(b"x")

    monkeypatch.setattr(network, "LIMIT_S", 0.1)
    assert "did not finish its answer" in failure(drip)


def test_a_silent_camera_and_a_closed_port_are_told_apart(monkeypatch):
    with socket.socket() as port:
        port.bind(("127.0.0.1", 0))
        camera = NetworkCamera(f"http://127.0.0.1:{port.getsockname()[1]}")
        with pytest.raises(DeviceError, match="refuses the connection"):
            camera.take()
        port.listen()
        monkeypatch.setattr(network, "SILENCE_S", 0.03)
        with pytest.raises(DeviceError, match=r"was silent.*asked 3 times"):
            camera.take()


@pytest.mark.parametrize("others", ["", 'Basic realm="x", Digest nonce="x", algorithm=SHA-1, '])
@pytest.mark.parametrize("session", ["", "-sess"])
@pytest.mark.parametrize(("algorithm", "name"), [("MD5", "md5"), ("SHA-256", "sha256"), ("SHA-512-256", "sha512_256")])
def test_a_digest_login_after_a_redirect(algorithm, name, session, others):
    def hashed(text):
        return hashlib.new(name, text.encode()).hexdigest()

    def answer(request):
        if request.path == "/":
            return send(request, status=302, Location="/now.jpg")
        if not (login := request.headers["Authorization"]):
            challenge = f'Digest realm="a, b", qop="auth,auth-int", nonce="n=", algorithm={algorithm}{session}'
            return send(request, status=401, WWW_Authenticate=others + challenge)
        got, secret = parse_keqv_list(parse_http_list(login.removeprefix("Digest "))), hashed("me:a, b:p@ss/é")
        secret = hashed(f"{secret}:n=:{got['cnonce']}") if session else secret
        right = hashed(f"{secret}:n=:{got['nc']}:{got['cnonce']}:auth:{hashed('GET:/now.jpg')}")
        return send(request, JPEG, status=200 if got["response"] == right else 401)

    assert take(answer, login="me:p@ss%2Fé@", path="").encoded == JPEG


@pytest.mark.parametrize("challenge", ['Digest realm="basic", nonce="n", algorithm=SHA-1', "Negotiate"])
def test_an_unknown_kind_of_login_is_named_as_the_cause_and_gets_no_password(challenge):
    def guarded(request):
        logins.append(request.headers["Authorization"])
        send(request, status=401, WWW_Authenticate=challenge)

    logins = []
    assert "unknown kind of login" in failure(guarded) and logins == [None]


def test_a_login_is_asked_for_and_never_follows_a_redirect_to_another_port():
    def guarded(request):
        logins.append(request.headers["Authorization"])
        send(request, status=401, WWW_Authenticate="Basic")

    logins = []
    assert "wants a login" in failure(guarded, login="")
    with serving(guarded) as other:
        assert "401" in failure(lambda request: send(request, status=307, Location=f"http://{other}/"))
    assert logins == [None, None]


@pytest.mark.parametrize(
    "rest",
    ["me:s3cret", "me:s3cret#1@h.invalid/", "me:1/s3cret@h.invalid", "me:a@s3cret?@h.invalid", "me:[s3cret@h", ""],
)
def test_an_address_that_could_be_misread_is_refused_unseen(rest):
    with pytest.raises(DeviceError, match="write @ as %40") as caught:
        NetworkCamera(f"http://{rest}")
    assert "s3cret" not in str(caught.value) + without_secrets(f"http://{rest}")
