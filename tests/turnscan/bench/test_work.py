"""The queue and the rig lose nothing, and the commands can take turns with the page."""

import json
import os
import shlex
import shutil
import sys

import pytest

import turnscan
from benchmarks.bench import bench_process, until
from benchmarks.processes import CLI
from tests.turnscan.bench.conftest import files_in, photographs
from turnscan.batches import running, updating
from turnscan.rig.settings import Settings

posix_only = pytest.mark.skipif(os.name == "nt", reason="needs signals")

# A table whose first move lasts until it is interrupted.
TABLE = """
import pathlib, sys, time
log = pathlib.Path(sys.argv[1])
try:
    log.write_text("turning")
    time.sleep(60)
except KeyboardInterrupt:
    log.write_text("halted")
"""


def table_command(log):
    log.touch()
    return shlex.join([sys.executable, "-S", "-c", TABLE, str(log), "{degrees}"])


def long_ago(folder):
    os.utime(folder, (1e9, 1e9))


def test_a_scan_that_fails_or_crashes_leaves_the_queue_working(serve, started):
    bench = serve()
    for id in ("crash", "refused", "fine"):
        bench.send(photographs(), id=id)
    statuses = {"crash": "failed", "refused": "failed", "fine": "good"}
    assert bench.finished() == statuses and "status 9" in bench.details("crash")["failure"]
    refused = bench.details("refused")
    assert refused["failure"] == "Is the table empty? If not, point out the object with “Point out the fruit”."
    assert refused["diagnosis"]
    bench = serve()
    assert bench.statuses() == statuses and len(started()) == 3
    bench.ask(f"POST {bench.path_of('crash')}/attempt")
    assert bench.finished() == statuses and len(started()) == 4


@posix_only
def test_a_killed_bench_halts_the_table_and_its_queue_goes_on_after_a_restart(serve, started, tmp_path, monkeypatch):
    code = f"import turnscan.batches.updating as u, turnscan.commands as c; u.PROGRAM = {updating.PROGRAM}; c.program()"
    (tmp_path / "turnscan.toml").write_text("degrees_per_unit = 1")
    monkeypatch.setenv("PYTHONPATH", str(CLI.parent))
    monkeypatch.chdir(tmp_path)
    flags = "--camera=simulated", f"--turntable={table_command(table := tmp_path / 'table')}"
    with bench_process(tmp_path / "bench", *flags, program=("-c", code)) as (client, process):
        for id in ("slow", "next"):
            assert client.send(photographs(), id=id, options={"mass_g": "12,5"}).status == 200
        client.ask(f"PUT {client.begin(8)}/0", photographs()[0][1])
        client.ask("POST /api/rig/go", {"id": "turned"})
        until(lambda: started() and table.read_text() == "turning", 60)
        process.kill()
    until(lambda: table.read_text() == "halted", 30)
    (tmp_path / "go").touch()
    bench = serve()
    assert bench.finished() == {"slow": "good", "next": "good"}
    assert started()[1:] == ["'slow' --mass-g=12.5", "'next' --mass-g=12.5"]
    assert files_in(bench.root / "fruit/next") == dict(photographs())


@posix_only
def test_stop_halts_the_table_in_mid_move(serve, tmp_path):
    bench = serve(settings=Settings(table_command(table := tmp_path / "table"), camera="simulated", degrees_per_unit=1))
    bench.ask("POST /api/rig/go", {"id": "a"})
    until(lambda: table.read_text() == "turning", 60)
    assert bench.ask("POST /api/rig/go", {"id": "b"}).json["error"] == "The rig is busy with a."
    bench.ask("POST /api/rig/stop")
    until(lambda: bench.state()["rig"]["turn"]["phase"] == "stopped", 30)
    assert table.read_text() == "halted" and not bench.fruit() and not files_in(bench.root / "fruit")


def test_a_new_take_needs_a_word_and_keeps_the_earlier_one(bench):
    bench.send(photographs(), id="a", options={"widest_mm": 70})
    bench.finished()
    assert bench.send(photographs(seed=1), id="a").status == 409
    assert bench.send(photographs(seed=1), id="a", again=True).status == 200
    assert bench.finished() == {"a": "good"} and bench.details("a")["given"] == {"widest_mm": 70}
    assert files_in(bench.root / "fruit/a") == dict(photographs(seed=1))
    assert files_in(bench.root / "fruit/.aside/a-take-1") == dict(photographs())
    assert (bench.root / "results/.aside/a-take-1/report.json").is_file()


def test_excluding_a_fruit_gives_up_its_scan(bench, started, tmp_path):
    for id in ("slow", "next"):
        bench.send(photographs(), id=id)
    until(lambda: (bench.state()["job"] or {}).get("stage") == "solid", 30)
    assert b"missing,It has not been measured yet." in bench.ask("GET /measurements.csv").body
    bench.ask(f"POST {bench.path_of('slow')}/exclusion")
    assert bench.finished() == {"slow": "excluded", "next": "good"}
    (tmp_path / "go").touch()
    bench.ask(f"DELETE {bench.path_of('slow')}/exclusion")
    assert bench.finished() == {"slow": "good", "next": "good"} and len(started()) == 3


def test_a_batch_and_the_page_take_turns(serve, started, monkeypatch):
    monkeypatch.setattr(running, "write_summary", lambda out, fruit, *_: fruit)
    bench = serve()
    bench.send(photographs(), id="A/1")
    bench.finished()
    root, states = bench.root, {}
    for name in ("by-batch", "by-hand"):
        long_ago(shutil.copytree(root / "fruit/A%2F1", root / f".{name}"))
    scans = [root / "fruit/A%2F1", (root / ".by-batch").rename(root / "by-batch")]
    turnscan.batch(scans, sheet=root / "sheet.csv", out=root / "results", progress=states.__setitem__)
    assert states == {"A%2F1": "kept", "by-batch": "done"}
    scans[1].rename(root / "fruit/by-batch")
    (root / ".by-hand").rename(root / "fruit/by-hand")
    assert serve().finished() == dict.fromkeys(["A/1", "by-batch", "by-hand"], "good")
    assert started() == ["'A%2F1'", "'by-batch'", "'by-hand'"]


def test_a_commands_result_keeps_its_options_when_the_page_redoes_it(serve, started, result, tmp_path):
    report = json.loads((result / "report.json").read_text())
    options = {"mat": "charuco:11x11:14:10:DICT_4X4_100", "method": "skin", "at": [3, 4]}
    own = shutil.copytree(result, tmp_path / "bench/results/a")
    (own / "report.json").write_text(json.dumps(report | {"source": {"options": options}}))
    (scan := tmp_path / "bench/fruit/a").mkdir(parents=True)
    long_ago(scan)
    bench = serve()
    assert bench.statuses() == {"a": "good"}
    bench.ask(f"POST {bench.path_of('a')}/options", {"mass_g": "5"})
    assert bench.finished() == {"a": "good"} and started() == [f"'a' --mat={options['mat']} --at=3,4 --mass-g=5.0"]


def test_a_result_among_the_photographs_fails_once(serve, result, tmp_path):
    long_ago(shutil.copytree(result, tmp_path / "bench/fruit/a"))
    bench = serve()
    assert bench.finished() == {"a": "failed"} and "Move it to results" in bench.details("a")["failure"]


def test_a_faulty_sheet_holds_up_the_work_and_is_not_written_over(bench, started):
    (sheet := bench.root / "sheet.csv").write_text(text := "id,mass_g\na,heavy\n")
    assert 'row 2: "heavy"' in bench.send(photographs(), id="b").json["error"]
    assert bench.state()["faults"][0].startswith("sheet.csv, row 2") and sheet.read_text() == text and not started()
    assert bench.ask("POST /api/sheet?name=new.csv", b"id;Weight (kg)\na;0,25\n").json["rows"] == 1
    assert not bench.state()["faults"] and bench.fruit()["a"]["given"] == {"mass_g": 250}
    assert (bench.root / "sheet-earlier.csv").read_text() == text


def test_a_result_outlives_its_row(bench, started):
    bench.send(photographs(), id="a", options={"widest_mm": 70})
    bench.finished()
    (bench.root / "sheet.csv").unlink()
    bench.bench.catalogue.refresh()
    assert bench.statuses() == {"a": "good"} and len(started()) == 1
