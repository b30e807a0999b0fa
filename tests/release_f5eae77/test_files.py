"""What users stored with release f5eae77 opens whole.

That release wrote `files/` by `batch pear --out batch --tolerance-mm 1`, from the scan that release c219510 stored. The
result's five largest files are left out.
"""

import shutil
from pathlib import Path

import pytest

import turnscan
from acquisition.camera_files.colmap import read_colmap
from modelling.nurbs.measure import volume
from tests.release_c219510.test_files import FILES as EARLIER
from tests.release_c219510.test_files import stored, table
from turnscan.batches import ledger
from turnscan.exchange.stored import read_report, read_surface

BATCH = Path(__file__).with_name("files") / "batch"
RESULT = BATCH / "pear"


def test_the_result_and_its_cameras():
    report = read_report(RESULT)
    assert report == stored(RESULT / "report.json")
    assert volume(read_surface(RESULT)) == pytest.approx(report["volume_mm3"])
    assert [name for name, _ in read_colmap(RESULT / "cameras")] == [f"{number:03}.jpg" for number in range(12)]


def test_the_batch_resumes_and_its_table_only_grows(tmp_path, monkeypatch):
    out, heard = shutil.copytree(BATCH, tmp_path / "batch"), []
    for name, size in stored(out / "batch.json")["scans"]["pear"]["sizes"].items():
        if not (out / "pear" / name).exists():
            (out / "pear" / name).write_bytes(bytes(size))
    monkeypatch.setattr(ledger, "program_version", lambda: "0.4.0")  # any other release measures it again
    turnscan.batch(EARLIER / "pear", out=out, tolerance_mm=1, progress=lambda *said: heard.append(said))
    (then,), (now,) = table(BATCH), table(out)
    assert heard == [("pear", "kept")] and list(now)[: len(then)] == list(then) and now.items() >= then.items()


def test_the_result_takes_a_mass_from_a_sheet(tmp_path):
    (sheet := tmp_path / "trial.csv").write_text("id,mass_g\npear,160\n")
    (row,) = turnscan.batch(RESULT, sheet=sheet, out=tmp_path / "out")["rows"]
    assert row["density_kg_m3"] == pytest.approx(160e6 / read_report(RESULT)["volume_mm3"])
