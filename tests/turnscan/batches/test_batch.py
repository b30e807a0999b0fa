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
from turnscan.batches import jobs, running, updating

STAND_IN = """
import os, sys, time
report, scan, out = sys.argv[1], sys.argv[2], sys.argv[3].removeprefix("--out=")
text = open(os.path.join(scan, "0.jpg")).read()
with open(report + ".log", "a") as log:
    print(os.getppid(), ascii(os.path.basename(scan)), *sys.argv[4:], file=log)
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
    monkeypatch.setattr(updating, "PROGRAM", ("-S", "-c", STAND_IN, str(stored)))
    (log := tmp_path / "report.log").touch()
    return lambda: [line.split(" ", 1) for line in log.read_text().splitlines()]


def scans(*names, text="fine"):
    for name in names:
        Path(name).mkdir(parents=True, exist_ok=True)
        Path(name, "0.jpg").write_text(text)
    return list(names)


def rows(name="measurements.csv"):
    with Path("out", name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def statuses():
    return {row["scan"]: row["status"] for row in rows()}


def test_the_table_has_the_colours_that_were_measured(run, started, tmp_path):
    stored, colours = tmp_path / "report", {"colour_lab": [58.25, -2.5, 55.0], "hue_deg": 92.5, "blush_share": None}
    stored.write_text(json.dumps(json.loads(stored.read_text()) | colours))
    assert run("batch", *scans("lemon"), "--out", "out")[0] == 0
    assert [rows()[0][key] for key in (*colours, "blemish_area_mm2")] == ["58.25 -2.5 55", "92.5", "", ""]
    assert [rows()[0][f"colour_{key}"] for key in ("l", "a", "b", "corrected")] == ["58.25", "-2.5", "55", "false"]


def test_one_broken_scan_of_twenty_and_a_second_run(run, started):
    crateful = scans(*(f"fruit-{number}" for number in range(19))) + scans("bruised", text="broken")
    status, text = run("batch", *crateful, "--out", "out")
    assert status == 1 and "Failed: bruised: 0.jpg is not an image." in text
    assert [row["scan"] for row in rows()] == crateful and rows()[19]["cause"] == "0.jpg is not an image."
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
    assert page.index("<mark>doubtful") < page.index("<mark>good") and "leave out 1 doubtful" in page
    volume = running.run_batch(["a", "b", "c"], out="out")["statistics"]["volume_mm3"]
    assert (volume["count"], volume["mean"], volume["sd"]) == (2, pytest.approx(1507.964), 0)


def test_a_refused_scan_links_to_its_diagnosis_and_is_tried_again(run, started):
    def linked():
        return [name for name in "ab" if f'href="./{name}/diagnosis.html"' in Path("out/index.html").read_text("utf-8")]

    run("batch", *scans("a"), "--out", "out")
    status, text = run("batch", *scans("a", "b", text="refused"), "--out", "out")
    assert status == 1 and "Failed: a: The table did not turn." in text and str(Path("out/b/diagnosis.html")) in text
    assert linked() == ["a", "b"] and rows()[0]["volume_mm3"] == "" and Path("out/a/report.json").exists()
    run("batch", *scans("a", text="broken"), *scans("b"), "--out", "out")
    assert linked() == [] and statuses() == {"a": "failed", "b": "good"} and len(started()) == 5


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
    assert status == 1 and "Failed: a:" in text and "Failed: absent:" in text
    assert statuses() == {"a": "failed", "absent": "failed", "b": "good"}


def test_the_real_program_is_reached_and_its_reason_kept(run):
    status, text = run("batch", *scans("a"), "--out", "out")
    assert status == 1 and "Failed: a:" in text and "Traceback" not in text and "No module" not in text


@pytest.mark.skipif(sys.platform == "win32", reason="Windows allows no such names")
def test_odd_and_equal_names_stay_text_and_apart(run, started):
    assert run("batch", *scans('<b>"ä"&', "=1+1", "x/scan", "y/scan"), "--out", "out")[0] == 0
    names = [row["scan"] for row in rows()]
    assert names == ['<b>"ä"&', "'=1+1", "x-scan", "y-scan"]
    page = Path("out/index.html").read_text(encoding="utf-8")
    assert "<b>" not in page and '"./%3Cb%3E%22%C3%A4%22%26/report.html">&lt;b&gt;&quot;ä&quot;&amp;<' in page


@pytest.mark.parametrize("out", [".", "a/results"])
def test_results_never_go_among_the_photographs(run, out):
    assert run("batch", *scans("a"), "--out", out)[0] == 2
    assert [path.name for path in Path("a").iterdir()] == ["0.jpg"]


def test_every_row_and_every_folder_has_a_status_and_its_own_options(run, started):
    Path("trial.csv").write_text(
        "id;Status;widest_mm;mat;mass (kg);exclude;flipped;note\n"
        "007;ripe;61,5;;0,12;;;=1+1\n"
        "A/1;;;chessboard:9x6:25;;no;A/1 under;-2,5\n"
        "8;;;;0,1;;;\n"
        "9;;rotten;;;split open;;\n"
    )
    folders = scans("007", "A%2F1", "A%2F1 under", "008", "9")
    status, text = run("batch", *folders, "--sheet", "trial.csv", "--out", "out", "--views", 6)
    assert status == 0 and "1 missing, 1 excluded" in text
    assert statuses() == {"007": "good", "A%2F1": "good", "8": "missing", "9": "excluded", "008": "good"}
    assert sorted(job for _, job in started()) == [
        "'007' --views=6 --widest-mm=61.5 --mass-g=120.0",
        "'008' --views=6",
        f"'A%2F1' --views=6 --mat=chessboard:9x6:25 --flipped={Path('A%2F1 under').resolve()}",
    ]
    first, second, missing, excluded, unlisted = rows()
    assert (first["sheet_status"], first["note"], second["id"], missing["mass_g"]) == ("ripe", "'=1+1", "A/1", "100")
    assert "If it is 008" in missing["cause"] and "split open" in excluded["cause"] and "no row" in unlisted["cause"]
    upload = rows("breedbase.csv")
    assert [row["observationunit_name"] for row in upload] == ["007", "A/1", "008"] and "status" not in upload[0]
    assert Path("out/breedbase.csv").read_bytes().startswith(b"observationunit_name,volume_mm3,")


@pytest.mark.parametrize(
    ("text", "flags", "words"),
    [
        ("id,mass_g\na,1\nb,-1", [], "row 3: --mass-g must be more than 0"),
        ("id,mat\na,plaid", [], "row 2:"),
        ("id,plot\na,1", ["--by", "genotype"], 'no column "genotype". Those to group by are plot.'),
    ],
)
def test_a_fault_of_the_sheet_stops_the_batch_before_any_work(run, started, text, flags, words):
    Path("trial.csv").write_text(text)
    status, said = run("batch", *scans("a"), "--sheet", "trial.csv", "--out", "out", *flags)
    assert status == 2 and words in said and not started() and not Path("out").exists()


def test_nested_folders_join_a_sheet_however_it_spells_them(run, started):
    Path("trial.csv").write_text("id\nnorth/1\nnorth_2\nsouth-1\n3\n")
    nested = scans("day/north/1", "day/north/2", "day/south/1", "day/south/3")
    assert run("batch", *nested, "--sheet", "trial.csv", "--out", "out")[0] == 0
    assert statuses() == dict.fromkeys(["north-1", "north-2", "south-1", "south-3"], "good")
    assert list(running.run_batch(scans("x/photos", "y/photos"))["reports"]) == ["x", "y"]


def test_an_unscaled_fruit_has_no_sizes(run, started, tmp_path):
    stored = tmp_path / "report"
    stored.write_text(json.dumps(json.loads(stored.read_text()) | {"metric": False}))
    run("batch", *scans("a"), "--out", "out")
    assert not any(cell for key, cell in rows()[0].items() if "_mm" in key) and float(rows()[0]["aspect_ratio"]) > 0


def test_a_run_that_drops_rows_says_so_and_keeps_them(run, started):
    assert "drops" not in run("batch", *scans("a", "=b"), "--out", "out")[1]
    assert "drops 1 of the 2 rows" in run("batch", "=b", "--out", "out")[1]
    assert len(rows("measurements-earlier.csv")) == 2 and len(rows()) == 1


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
            Path("trial.csv").write_text("id,mass_g\na,1.5\n")
            flags = "--scheduler", address, "--sheet", "trial.csv", "--out", "out"
            status, _ = run("batch", *scans(*"abcdef", text="slow"), *flags)
        finally:
            killer.join()
            workers[1].kill()
            workers[1].wait()
    assert status == 0 and len(rows()) == 6 and len(started()) == 7
    assert "'a' --mass-g=1.5" in [job for _, job in started()]
    assert json.loads(Path("out/mean/report.json").read_text())["mean_of"] == [*"abcdef"]
