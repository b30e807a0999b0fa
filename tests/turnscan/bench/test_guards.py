"""The bench lets no one in, and keeps to its folder. Every request here goes to a bench of the test's own."""

import re
import shutil
import socket
import subprocess
import sys
from contextlib import closing
from types import SimpleNamespace

import psutil
import pytest

from benchmarks.bench import until
from tests.turnscan.bench.conftest import files_in, photographs
from turnscan.bench import uploads
from turnscan.bench.access import Access
from turnscan.bench.routes import ASSETS, ROUTES
from turnscan.bench.serving import host_and_port
from turnscan.commands import app

TOKEN = "a-token-for-this-test"
EVERY_REQUEST = [f"{method} {re.sub(r'{.*?}', '0', path)}" for method, path, _ in ROUTES]


def test_it_listens_on_the_loopback_address_unless_told_otherwise():
    default = next(option.default for option in app.commands["bench"].params if option.name == "listen")
    assert host_and_port(default)[0] == host_and_port(":80")[0] == host_and_port("80")[0] == "127.0.0.1"
    assert host_and_port("[::1]:80") == ("::1", 80)
    local = Access.to("localhost", "127.0.0.1", 80)
    assert (local.token, local.own_link, local.phone_links) == (None, "http://localhost:80/", [])


def test_anything_wider_gets_a_random_token_that_its_links_carry(monkeypatch):
    """No socket is opened here, and the computer's networks are made up."""
    own = {"lo": "127.0.0.1", "vpn": "10.8.0.2", "wifi": "192.168.1.20", "unplugged": "192.168.9.9"}
    found = {name: [SimpleNamespace(family=socket.AF_INET, address=address)] for name, address in own.items()}
    monkeypatch.setattr(psutil, "net_if_addrs", lambda: found)
    monkeypatch.setattr(psutil, "net_if_stats", lambda: {n: SimpleNamespace(isup=n != "unplugged") for n in own})
    one, other = (Access.to("0.0.0.0", "0.0.0.0", 80) for _ in range(2))
    assert len(one.token) >= 32 and one.token != other.token
    assert one.phone_links == [f"http://{own[name]}:80/?token={one.token}" for name in ("wifi", "vpn")]
    assert one.own_link == f"http://127.0.0.1:80/?token={one.token}"
    assert Access.to("lab", own["wifi"], 80).token


def test_nothing_is_answered_without_the_token(serve):
    bench = serve(token=TOKEN)
    assert {bench.ask(line).status for line in EVERY_REQUEST} == {403}
    assert bench.ask("GET /?token=%C3%A4").status == bench.ask(f"GET /api/state?token={TOKEN}").status == 403
    cookie, *marks = bench.ask(f"GET /?token={TOKEN}", Sec_Fetch_Site="cross-site").headers["set-cookie"].split("; ")
    assert {"HttpOnly", "SameSite=Lax"} <= {*marks}
    assert bench.ask("GET /api/state", Cookie=cookie).status == 200
    assert bench.ask("GET /api/state", Cookie=cookie[:-1]).status == 403
    assert bench.ask("POST /api/rig/stop", Cookie=cookie, Origin="http://other.invalid").status == 403
    assert bench.ask(f"GET /?token={TOKEN}", Host="other.invalid").status == 403


def test_another_hosts_name_is_refused(bench):
    assert {bench.ask(line, Host=f"other.invalid:{bench.port}").status for line in EVERY_REQUEST} == {403}
    for host in ("localhost.other.invalid", "other.invalid@localhost", "", "[::1"):
        assert bench.ask("GET /", Host=host).status == 403
    assert {bench.ask("GET /", Host=f"{name}:{bench.port}").status for name in ("localhost", "[::1]")} == {200}


def test_another_sites_page_is_refused(bench):
    assert {bench.ask(line, Origin="http://other.invalid").status for line in EVERY_REQUEST} == {403}
    for origin in ("null", "http://127.0.0.1:1"):
        assert bench.ask("POST /api/rig/stop", Origin=origin).status == 403
    for site in ("cross-site", "same-site"):
        assert bench.ask("GET /api/state", Sec_Fetch_Site=site).status == 403
    own = bench.ask("POST /api/rig/stop", Origin=bench.link.rstrip("/"), Sec_Fetch_Site="same-origin")
    assert own.status == 200 and "frame-ancestors 'none'" in own.headers["content-security-policy"]


def test_the_page_names_nothing_outside_and_adds_text_only_as_text():
    for path in ASSETS.values():
        text = path.read_text(encoding="utf-8").replace("http://www.w3.org/2000/svg", "")
        assert not re.search(r"https?://|innerHTML|insertAdjacentHTML", text), path


def test_no_address_leads_to_a_file_outside(bench, tmp_path):
    (secret := tmp_path / "secret.txt").write_text("secret")
    key = bench.send(photographs(), id="a").json["key"]
    assert bench.finished() == {"a": "good"}
    (bench.root / "results/a/link.txt").symlink_to(secret)
    ups = ("../../../secret.txt", "..%2F..%2F..%2Fsecret.txt", "..%5C..%5Csecret.txt", "link.txt", "%00", "..")
    for home in (f"/fruit/{key}/files", "/assets", "/api/fruit", "/rolls"):
        assert {bench.ask(f"GET {home}/{name}").status for name in ups} == {404}
    assert b"link.txt" not in bench.ask(f"GET /fruit/{key}/archive").body
    assert bench.ask("PUT /api/uploads/../0", b"x").status == 404
    assert bench.ask("DELETE /api/uploads/..").status == 200 and bench.bench.folder.uploads.is_dir()
    assert bench.ask(f"GET /fruit/{key}/files/report.json").status == 200


def test_links_that_lead_out_are_not_followed(serve, tmp_path, started):
    (outside := tmp_path / "outside").mkdir()
    (outside / "0.jpg").write_bytes(photographs()[0][1])
    (inner := tmp_path / "bench/fruit/inner").mkdir(parents=True)
    (inner / "0.jpg").symlink_to(outside / "0.jpg")
    inner.with_name("whole").symlink_to(outside)
    bench = serve()
    bench.ask(f"POST {bench.path_of('inner')}/attempt")
    assert bench.finished() == {"inner": "failed"} and not started()
    assert "leads out" in bench.details("inner")["failure"] and not bench.details("inner")["photographs"]
    assert bench.send(photographs(), id="whole").status == 400 and [*files_in(outside)] == ["0.jpg"]


def test_ids_and_file_names_stay_text(bench, tmp_path):
    ids = ["../../up", "--out=x", "=1+1", "<b>'a\";$(b)", "CON", "007"]
    names = ["../../up.jpg", "C:\\up.jpg", "/up.jpg", ".hidden.jpg", "a\0b.jpg", "x" * 999, "\ud800.jpg", ""]
    for id in ids:
        assert bench.send([*zip(names, dict(photographs()).values(), strict=True)], id=id).status == 200
    assert bench.finished() == dict.fromkeys(ids, "good")
    assert {path.name for path in tmp_path.iterdir()} == {"bench", "log"}
    assert [len([*folder.glob("[!.]*")]) for folder in (bench.root / "fruit").iterdir()] == [8] * len(ids)
    for table in (bench.ask("GET /measurements.csv").body, (bench.root / "sheet.csv").read_bytes()):
        assert b"'=1+1" in table and b"\n=1+1" not in table
    for id in ("", "a\nb", "é" * 200, "Batch.json", "--OUT=x", 7):
        assert bench.send(photographs(), id=id).json["field"] == "id"


def test_no_request_names_a_device_or_a_file(bench, tmp_path, started):
    for name in ("camera", "turntable", "port", "rig", "cameras", "flipped"):
        for line in ("POST /api/rig/go", "POST /api/uploads"):
            assert bench.ask(line, {"id": "a", "count": 1, "bytes": 1, "options": {name: "x"}}).status == 400
    assert bench.state()["rig"]["turn"] is None
    for cell in (tmp_path / "rig.json", "../rig.json", "C:rig.json"):
        assert "lies outside" in bench.ask("POST /api/sheet", f"id,rig\na,{cell}\n".encode()).json["error"]
    (tmp_path / "rig.json").touch()
    (bench.root / "sheet.csv").write_text("id,rig\na,../rig.json\n")
    bench.send(photographs(), id="a")
    assert bench.finished() == {"a": "failed"} and not started()


def test_only_photographs_and_videos_are_kept(bench):
    assert (
        "no photograph" in bench.send([("turn.mp4", b"ffconcat version 1.0\nfile other.mp4\n")], id="a").json["error"]
    )
    sent = bench.send([*photographs(), ("turnscan.toml", b"camera = 'x {file}'")], id="a")
    assert "turnscan.toml" in sent.json["notes"][0] and files_in(bench.root / "fruit/a") == dict(photographs())


def test_a_stored_page_runs_as_a_stranger(bench):
    key = bench.send(photographs(), id="refused").json["key"]
    bench.finished()
    policy = bench.ask(f"GET /fruit/{key}/files/diagnosis.html").headers["content-security-policy"]
    assert policy.startswith("sandbox allow-scripts; default-src 'none'")


def test_an_upload_has_limits(bench, monkeypatch):
    path = bench.begin()
    assert bench.state()["limits"] == {"files": 5000, "bytes": 4e9}
    assert bench.ask("POST /api/uploads", {"count": 5001, "bytes": 1}).status == 413
    assert bench.ask(f"PUT {path}/5000", b"x").status == 413
    assert "limit is 4,000 MB" in bench.ask(f"PUT {path}/0", Content_Length="4000000001").json["error"]
    assert bench.ask(f"PUT {path}/0", Transfer_Encoding="chunked").status == 411
    assert bench.ask("POST /api/shot", Content_Length="200000001").status == 413
    assert bench.ask("POST /api/rig/go", Content_Length="2000001").status == 413
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=uploads.SPARE_BYTES))
    assert bench.ask(f"PUT {path}/0", b"x").status == 507
    assert not files_in(bench.bench.folder.uploads)


def test_an_upload_goes_to_disk_as_it_comes_and_counts_only_when_whole(bench):
    path, home = bench.begin(8), bench.bench.folder.uploads
    for number, (_, contents) in enumerate(photographs(7)):
        bench.ask(f"PUT {path}/{number}", contents)
    with closing(bench.connect()) as tab:
        tab.request("PUT", f"{path}/7", bytes(500_000), {"Content-Length": "1000000"})
        until(lambda: any(part.stat().st_size > 400_000 for part in home.glob("*/.*")))
    until(lambda: not any(home.glob("*/.*")))
    finish = f"POST {path}/fruit", {"id": "a", "names": [*dict(photographs())]}
    assert "1 of the 8 files did not arrive" in bench.ask(*finish).json["error"] and not bench.fruit()
    bench.ask(f"PUT {path}/7", photographs()[7][1])
    assert bench.ask(*finish).status == 200 and not any(home.iterdir())


@pytest.mark.parametrize("body", [b"[", b"[]", b'{"count": "1"}', b'{"count": -1, "bytes": 0}'])
def test_a_misshapen_request_gets_a_plain_answer(bench, body):
    assert bench.ask("POST /api/uploads", body).status == 400


def test_a_busy_port_and_a_folder_that_cannot_be_used_get_clear_errors(bench, run, tmp_path):
    (tmp_path / "file").touch()
    for folder, listen, words in [
        ("new", f"127.0.0.1:{bench.port}", f"Port {bench.port} is in use"),
        ("new", "127.0.0.1", "--listen is HOST:PORT"),
        ("file/new", "127.0.0.1:0", "cannot be written: "),
        ("bench", "127.0.0.1:0", "Another bench is at work"),
    ]:
        status, said = run("bench", folder, "--listen", listen, "--no-browser")
        assert status == 2 and words in said and said.count("\n") == 1
    assert not (tmp_path / "new").exists()


def test_other_commands_do_not_load_it():
    code = "import sys, turnscan.commands; print({'starlette', 'uvicorn', 'turnscan.bench'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
