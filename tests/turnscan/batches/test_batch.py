"""The batch's own work: what to run, where, and the table. A quick script stands in for `reconstruct`."""

import csv
import json
import shutil
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

from benchmarks.fruit_shapes import store
from modelling.nurbs.shapes import ellipsoid
from turnscan.batches import jobs, running

STAND_IN = """
import os, sys, time
report, scan, out = sys.argv[1], sys.argv[2], sys.argv[3].removeprefix("--out=")
text = open(os.path.join(scan, "0.jpg")).read()
with open(report + ".log", "a") as log:
    print(os.getppid(), ascii(os.path.basename(scan)), file=log)
while text == "slow" and not os.path.exists(report + ".go"):
    time.sleep(0.02)
if text == "broken":
    sys.exit("Error: 0.jpg is not an image.")
if text == "crash":
    os._exit(9)
os.makedirs(out, exist_ok=True)
if text == "refused":
    open(os.path.join(out, "diagnosis.html"), "w").close()
    sys.exit("Error: The table did not turn.")
content = open(report).read()
open(os.path.join(out, "report.json"), "w").write(content.replace('"good"', '"doubtful"', text == "doubtful"))
if text in ("solid", "slow"):
    open(os.path.join(out, "model.json"), "w").write(open(report + ".model").read())
"""


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return store(tmp_path_factory.mktemp("result"), ellipsoid((9, 8, 5)))


@pytest.fixture
def started(tmp_path, monkeypatch, result):
    """Gives the parent process and the scan of each job that has started."""
    stored = shutil.copy(result / "report.json", tmp_path / "report")
    shutil.copy(result / "model.json", tmp_path / "report.model")
    monkeypatch.setattr(running, "PROGRAM", ("-S", "-c", STAND_IN, str(stored)))
    (log := tmp_path / "report.log").touch()
    return lambda: [line.split(" ", 1) for line in log.read_text().splitlines()]


def scans(*names, text="fine"):
    for name in names:
        Path(name).mkdir(parents=True, exist_ok=True)
        Path(name, "0.jpg").write_text(text)
    return list(names)


def rows():
    with Path("out/measurements.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_table_has_the_colours_that_were_measured(run, started, tmp_path):
    stored, colours = tmp_path / "report", {"colour_lab": [58.25, -2.5, 55.0], "hue_deg": 92.5, "blush_share": None}
    stored.write_text(json.dumps(json.loads(stored.read_text()) | colours))
    assert run("batch", *scans("lemon"), "--out", "out")[0] == 0
    assert [rows()[0][key] for key in (*colours, "blemish_area_mm2")] == ["58.25 -2.5 55", "92.5", "", ""]


def test_one_broken_scan_of_twenty_and_a_second_run(run, started):
    crateful = scans(*(f"fruit-{number}" for number in range(19))) + scans("bruised", text="broken")
    status, text = run("batch", *crateful, "--out", "out")
    assert status == 1 and "Failed: bruised: 0.jpg is not an image." in text
    assert [row["scan"] for row in rows()] == crateful[:19]
    assert next(column for column in rows()[0] if "volume" in column) == "volume_mm3"
    assert float(rows()[0]["volume_mm3"]) == pytest.approx(1507.964)

    scans("bruised", "fruit-2")  # mended, and rewritten the same
    scans("fruit-3", text="other")
    Path("out/fruit-4/report.json").unlink()
    assert run("batch", *crateful, "--out", "out")[0] == 0 and len(rows()) == 20
    assert sorted(name for _, name in started()[20:]) == ["'bruised'", "'fruit-3'", "'fruit-4'"]
    assert run("batch", "fruit-0", "--out", "out", "--tolerance-mm", 0.5)[0] == 0 and len(started()) == 24


def test_the_function_gives_plain_values_and_shares_the_commands_results(run, started):
    heard = []
    done = running.run_batch([*scans("a"), Path("gone")], step_deg=5, progress=lambda *said: heard.append(said))
    assert json.loads(json.dumps(done)) == done and sorted(heard) == [("a", "done"), ("gone", "failed")]
    assert (done["folder"], list(done["failures"])) == ("batch-001", ["gone"])
    assert Path(done["reports"]["a"]["folder"], "report.json").is_file()
    assert list(running.run_batch("a", out="batch-001", step_deg=5)["reports"]) == ["a"]
    assert "kept" in run("batch", "a", "--out", "batch-001", "--step", 5)[1] and len(started()) == 1


def test_a_doubtful_fruit_has_its_row_and_stays_out_of_the_statistics(run, started):
    status, text = run("batch", *scans("a", "b"), *scans("c", text="doubtful"), "--out", "out")
    assert status == 0 and "c is doubtful." in text and "of 2 fruit, and leave out 1 doubtful" in text
    assert [row["verdict"] for row in rows()] == ["good", "good", "doubtful"]
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert "<td>doubtful</td>" in page and "leave out 1 doubtful" in page
    volume = running.run_batch(["a", "b", "c"], out="out")["statistics"]["volume_mm3"]
    assert (volume["count"], volume["mean"], volume["sd"]) == (2, pytest.approx(1507.964), 0)


def test_a_refused_scan_links_to_its_diagnosis_and_is_tried_again(run, started):
    def linked():
        return [name for name in "ab" if f'href="./{name}/diagnosis.html"' in Path("out/index.html").read_text("utf-8")]

    run("batch", *scans("a"), "--out", "out")
    status, text = run("batch", *scans("a", "b", text="refused"), "--out", "out")
    assert status == 1 and "Failed: a: The table did not turn." in text and str(Path("out/b/diagnosis.html")) in text
    assert linked() == ["a", "b"] and rows() == [] and Path("out/a/report.json").exists()
    run("batch", *scans("a", text="broken"), *scans("b"), "--out", "out")
    assert linked() == [] and [row["scan"] for row in rows()] == ["b"] and len(started()) == 5


def test_a_scan_called_mean_keeps_its_name_and_its_result(run, started):
    assert "mean/." in run("batch", *scans("a", "b", text="solid"), "--out", "out")[1]
    status, text = run("batch", "a", *scans("mean", text="solid"), "--out", "out")
    assert status == 0 and "in mean-2/, since mean/ is taken" in text
    assert sorted(path.name for path in Path("out/mean").iterdir()) == ["model.json", "report.json"]
    assert json.loads(Path("out/mean-2/report.json").read_text())["mean_of"] == ["a", "mean"]
    assert "There is no mean fruit" in run("batch", "a", "--out", "out")[1] and not Path("out/mean-2").exists()
    assert Path("out/mean/report.json").read_text() == Path("report").read_text() and len(started()) == 3


@pytest.mark.parametrize("option", [("--workers", 0), ("--tolerance-mm", -1), ("--mat", "plaid")])
def test_an_option_that_would_fail_every_scan_stops_the_batch(run, started, option):
    assert run("batch", *scans("a"), *option)[0] == 2 and not started()


def test_a_missing_extra_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, text = run("batch", *scans("a"), "--scheduler", "tcp://127.0.0.1:8786")
    assert status == 2 and "pip install distributed" in text


def test_a_crash_or_a_missing_folder_is_one_failure(run, started):
    status, text = run("batch", *scans("a", text="crash"), "absent", *scans("b"), "--out", "out", "--workers", 1)
    assert status == 1 and "Failed: a:" in text and "Failed: absent:" in text and len(rows()) == 1


def test_the_real_program_is_reached_and_its_reason_kept(run):
    status, text = run("batch", *scans("a"), "--out", "out")
    assert status == 1 and "Failed: a:" in text and "Traceback" not in text and "No module" not in text and rows() == []


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such names")
def test_odd_and_equal_names_stay_text_and_apart(run, started):
    assert run("batch", *scans('<b>"ä"&', "=1+1", "x/scan", "y/scan"), "--out", "out")[0] == 0
    names = [row["scan"] for row in rows()]
    assert names[:2] == ['<b>"ä"&', "'=1+1"] and names[2].startswith("x-scan") and names[3].startswith("y-scan")
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert "<b>" not in page and '"./%3Cb%3E%22%C3%A4%22%26/report.html">&lt;b&gt;&quot;ä&quot;&amp;<' in page


@pytest.mark.parametrize("out", [".", "a/results"])
def test_results_never_go_among_the_photographs(run, out):
    assert run("batch", *scans("a"), "--out", out)[0] == 2
    assert [path.name for path in Path("a").iterdir()] == ["0.jpg"]


def test_a_cluster_outlives_a_killed_worker(run, started, monkeypatch):
    distributed = pytest.importorskip("distributed", reason="needs the extra `cluster`")
    settings = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with distributed.LocalCluster(n_workers=0, **settings) as cluster:
        address = cluster.scheduler_address
        monkeypatch.setattr(jobs, "NO_WORKERS_S", 0.2)
        assert "has no workers" in run("batch", *scans("a"), "--scheduler", address)[1]
        monkeypatch.setattr(jobs, "NO_WORKERS_S", 600)
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard"]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]

        def kill_one_at_work():
            deadline = time.monotonic() + 120
            while len(started()) < 2 and time.monotonic() < deadline:
                time.sleep(0.05)
            workers[0].kill()
            workers[0].wait()
            Path("report.go").touch()

        (killer := threading.Thread(target=kill_one_at_work)).start()
        try:
            status, _ = run("batch", *scans(*"abcdef", text="slow"), "--scheduler", address, "--out", "out")
        finally:
            killer.join()
            workers[1].kill()
            workers[1].wait()
    assert status == 0 and len(rows()) == 6 and len(started()) == 7
    assert json.loads(Path("out/mean/report.json").read_text())["mean_of"] == [*"abcdef"]
